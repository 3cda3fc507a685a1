"""What `MarketEngine` is given: volatilities by index, a mean reversion and correlations."""

from collections.abc import Hashable, Mapping
from typing import Literal, TypeAlias, get_args

import numpy as np
import QuantLib as ql

from ratesfw.engines.quoted.sources import QuotedVolatility, kind_of, volatility_source
from ratesfw.engines.quoted.structures import STRUCTURES, Structure
from ratesfw.engines.quoted.surface import Surface, SurfaceVolatility
from ratesfw.engines.quoted.volatility import Keying, Product, QuotedOptions, Quotes, VolatilitySource
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.conventions import standard_name
from ratesfw.foundation.curves import Curve, IndexLink
from ratesfw.foundation.curves.index_link import label_of
from ratesfw.foundation.dates.schedules import Tenor, whole_months
from ratesfw.foundation.errors import InputError, MarketDataError, suggestion, warn
from ratesfw.foundation.native import Live, Parameter, shown_value
from ratesfw.foundation.text import fold_name

Volatilities: TypeAlias = QuotedVolatility | Mapping[str, QuotedVolatility]
Correlations: TypeAlias = Parameter | Mapping[str | tuple[Tenor, Tenor], Parameter]
Simulated = Literal["quotes", "model"]

_FILE_KEYS = {"caplets": "caps", "swaptions": "swaptions", "futures_options": "futures_options"}
_HIGHEST_REVERSION = 0.5


def checked_simulation(simulation: Simulated) -> Simulated:
    if simulation not in get_args(Simulated):
        raise InputError(f"simulation is {simulation!r}; {suggestion(str(simulation), get_args(Simulated))}")
    return simulation


def _key(name: str) -> str:
    return fold_name(standard_name(label_of(name)) or standard_name(name) or label_of(name))


class MissingVolatility(VolatilitySource):
    """Stands in where none was given, since a rate that has fixed needs none."""

    def __init__(self, message: str) -> None:
        super().__init__("normal")
        self._message = message

    def state(self) -> Hashable:
        return None

    def quotes(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        if len(strike):
            raise MarketDataError(self._message)
        return Quotes(np.zeros(0), np.zeros(0))


class VolatilitiesByIndex:
    """One of the engine's arguments. A `Surface` serves its own index; anything else that stands alone serves all."""

    def __init__(self, argument: str, product: Product, given: Volatilities | None, keyed_by: Keying | None) -> None:
        self._argument, self._product = argument, product
        named: Mapping[str | None, QuotedVolatility] = {} if given is None else {None: given}
        if isinstance(given, Mapping):
            named = {name.name() if isinstance(name, ql.Index) else str(name): one for name, one in given.items()}
        self._sources: dict[str | None, VolatilitySource] = {}
        self.quotes: dict[str, ql.SimpleQuote] = {}  # those that vega can move
        self.has_hidden_quotes = self.may_read_curves = False
        self._named = named
        for name, one in named.items():
            self._add(name, one, keyed_by)
        if keyed_by is not None and not any(isinstance(one, STRUCTURES["caplet"]) for one in named.values()):
            raise InputError("keyed_by is for a QuantLib optionlet structure; leave it out")

    def __repr__(self) -> str:
        shown = [
            shown_value(one) if name is None or isinstance(one, Surface) else f"{name}: {shown_value(one)}"
            for name, one in self._named.items()
        ]
        return f"{self._argument}={shown[0] if len(shown) == 1 else '[' + ', '.join(shown) + ']'}"

    @property
    def sources(self) -> list[VolatilitySource]:
        return list(self._sources.values())

    def find(self, index: IndexLink) -> VolatilitySource | None:
        return self._sources.get(_key(index.name)) or self._sources.get(None)

    def of(self, index: IndexLink) -> VolatilitySource:
        return self.find(index) or MissingVolatility(
            f"there are no {self._product} volatilities for {index}; give MarketEngine {self._argument} for it, or "
            f"the market file {_FILE_KEYS[self._argument]} under its [volatilities]"
        )

    def for_bonds(self, discount: Curve) -> VolatilitySource | None:
        """A bond names no index, and takes the volatilities of the discount curve's; or else the only ones."""
        for source in self.sources:
            if isinstance(source, SurfaceVolatility) and source.surface.link.curve.target() == discount.target():
                return source
        return self.sources[0] if len(self._sources) == 1 else None

    def _add(self, name: str | None, given: QuotedVolatility, keyed_by: Keying | None) -> None:
        if isinstance(given, int | float) and not isinstance(given, bool):
            given = ql.SimpleQuote(Live(given, self._argument).value())
        is_optionlets = isinstance(given, STRUCTURES["caplet"])
        if is_optionlets or isinstance(given, STRUCTURES["swaption"]):
            given = Structure(given, name, {}, keyed_by if is_optionlets else None)
        source = volatility_source(kind_of(given), given)
        key = None if name is None else _key(name)
        if isinstance(given, Surface):
            if given.product != self._product:
                raise InputError(f"{self._argument} must be {self._product} volatilities, not a {given!r}")
            if name is not None and standard_name(name) and key != _key(given.link.name):
                raise InputError(f"{self._argument} for {name} are given as {given!r}, of another index")
            key = _key(given.link.name)
            self.quotes |= given.quotes
        elif self._product == "future option":
            raise InputError(f"futures_options must be FutureOptionVolatilities, not {type(given).__name__}")
        elif isinstance(given, ql.SimpleQuote):
            self.quotes[f"{name} {self._argument}" if name else self._argument] = given
        elif isinstance(given, Structure):
            self.quotes |= given.quotes
            self.may_read_curves = True
        else:
            self.has_hidden_quotes = self.may_read_curves = True
        if self._sources.setdefault(key, source) is not source:
            raise InputError(f"{self._argument} has two entries for {name}")


class MeanReversion(Live):
    def __init__(self, source: Parameter) -> None:
        super().__init__(source, "mean_reversion")
        self.unstated_in: str | None = None  # the market file that leaves it at zero by saying nothing
        self.value()

    def warn_if_unstated(self) -> None:
        if self.unstated_in:
            warn(
                f"{self.unstated_in} gives no mean_reversion, so Bermudans, callables, CMS rates and paths are priced "
                "with zero; set one above its tables, such as 0.03, or 0 if that is meant"
            )

    def value(self) -> float:
        value = super().value()
        if abs(value) > _HIGHEST_REVERSION:
            raise InputError(f"mean_reversion is {value:g}, but must lie within ±{_HIGHEST_REVERSION}; 3% is 0.03")
        return value


class Correlation(Live):
    def value(self) -> float:
        value = super().value()
        if abs(value) > 1:
            raise InputError(f"{self.name} is {value:g}, but must lie between -1 and 1")
        return value


class CorrelationsByTenors:
    """The correlation of two swap rates: one for all, or one for each pair of tenors, such as "10Y-2Y"."""

    def __init__(self, given: Correlations | None) -> None:
        self._by_months: dict[frozenset[int] | None, Correlation] = {}
        if isinstance(given, Mapping):
            for pair, value in given.items():
                tenors = pair.split("-") if isinstance(pair, str) else pair
                if not isinstance(tenors, list | tuple) or len(tenors) != 2:
                    raise InputError(f'a correlation is for two tenors, such as "10Y-2Y", not for {pair!r}')
                months = frozenset(whole_months(tenor) for tenor in tenors)
                if months in self._by_months:
                    raise InputError(f"the correlation of {pair} is given twice")
                self._by_months[months] = Correlation(value, f"the correlation of {pair}")
        elif given is not None:
            self._by_months[None] = Correlation(given, "correlation")
        self.state()

    def shown(self) -> list[str]:
        values = [shown_value(one.source) for one in self._by_months.values()]
        return [f"correlation={values[0] if len(values) == 1 else '[' + ', '.join(values) + ']'}"] if values else []

    def find(self, months: tuple[int, int]) -> Correlation | None:
        return self.of_pair(months) or self._by_months.get(None)

    def of_pair(self, months: tuple[int, int]) -> Correlation | None:
        """Only one that is given for this very pair."""
        return self._by_months.get(frozenset(months))

    def state(self) -> Hashable:
        return tuple(one.value() for one in self._by_months.values())

    def observables(self) -> list[ql.Observable]:
        return [quote for one in self._by_months.values() for quote in one.observables]
