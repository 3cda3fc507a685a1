"""The markets of one day, one for each currency."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias, TypeVar, cast

from ratesfw.files.tables.python_data import is_open_file
from ratesfw.foundation.dates import iso
from ratesfw.foundation.errors import InputError, suggestion, warn
from ratesfw.market import Market
from ratesfw.market.description import MarketDescription
from ratesfw.market.market import MarketSource
from ratesfw.risk.scenarios import ALL_VOLATILITIES, movable_names

MarketSources: TypeAlias = MarketSource | Iterable[MarketSource]
Day = TypeVar("Day", bound=Market | MarketDescription)


def listed(sources: MarketSources) -> list[MarketSource]:
    if isinstance(sources, Mapping) and sources and all(isinstance(one, Market) for one in sources.values()):
        return list(sources.values())  # by currency, as `Desk.markets` is
    if isinstance(sources, str | Mapping) or is_open_file(sources) or not isinstance(sources, Iterable):
        return [cast("MarketSource", sources)]
    return list(sources)


def by_currency(markets: Iterable[Day]) -> dict[str, Day]:
    found: dict[str, Day] = {}
    for market in markets:
        path, date = _path_and_date(market)
        for other in found.values():
            other_path, other_date = _path_and_date(other)
            if other.currency == market.currency:
                raise InputError(f"{other_path} and {path} are both in {market.currency}; give one for each currency")
            if other_date != date:
                raise InputError(f"{other_path} is of {other_date}, and {path} of {date}; give markets of one date")
        found[market.currency] = market
    if not found:
        raise InputError("give at least one market file")
    return found


def _path_and_date(market: Market | MarketDescription) -> tuple[str, str]:
    if isinstance(market, Market):
        return market._description.path, iso(market._session.today)
    return market.path, market.date.isoformat()


def moves_by_currency(names: Sequence[str], markets: Mapping[str, Market]) -> dict[str, list[str]]:
    """The columns of a table of scenarios that each market has. Some, such as "parallel", belong to all."""
    columns = {currency: _movable_among(names, market) for currency, market in markets.items()}
    for name in names:
        if not any(name in own for own in columns.values()):
            known = [one for market in markets.values() for one in movable_names(market, with_volatilities=True)]
            raise InputError(f"a scenario moves {name!r}, which is no quote; {suggestion(str(name), known)}")
    # A quote's name says whose it is. These do not, so one might think that they move every market.
    for name in (
        name for name in names if name == ALL_VOLATILITIES or name.startswith(("volatility", "mean_reversion"))
    ):
        if unmoved := [currency for currency in markets if name not in columns[currency]]:
            warn(f"scenarios that move {name!r} leave {' and '.join(unmoved)} unmoved: that name is not in its market")
    return columns


def _movable_among(names: Sequence[str], market: Market) -> list[str]:
    known = set(movable_names(market, with_volatilities=False))
    if not known.issuperset(names):  # only then are its surfaces built
        known = set(movable_names(market, with_volatilities=True))
    return [name for name in names if name in known]
