"""The market files of one day, one for each currency."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from ratesfw.files.market.market_file import read_market
from ratesfw.files.tables.cells import FilePath
from ratesfw.foundation.errors import InputError, suggestion, warn
from ratesfw.market import Market
from ratesfw.market.description import MarketDescription
from ratesfw.risk.scenarios import ALL_VOLATILITIES, movable_names

MarketFiles: TypeAlias = FilePath | Sequence[FilePath]


def by_currency(paths: MarketFiles) -> dict[str, MarketDescription]:
    described: dict[str, MarketDescription] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        market = read_market(Path(path))
        for other in described.values():
            if other.currency == market.currency:
                raise InputError(
                    f"{other.path} and {market.path} are both in {market.currency}; give one for each currency"
                )
            if other.date != market.date:
                raise InputError(
                    f"{other.path} is of {other.date}, and {market.path} of {market.date}; give markets of one date"
                )
        described[market.currency] = market
    if not described:
        raise InputError("give at least one market file")
    return described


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
