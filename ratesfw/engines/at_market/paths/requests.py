"""What one claim asks of the market's paths: its levels, its dates of payment, and the states that it decides on."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ratesfw.claims import Observable, PathDependent, Rates, SwapRates, SwapRateSpreads
from ratesfw.engines.at_market.inputs import CorrelationsByTenors, VolatilitiesByIndex
from ratesfw.engines.at_market.paths.discounting import Ladder, end_to_end, gaps
from ratesfw.engines.at_market.paths.drivers import Tenors
from ratesfw.engines.at_market.paths.levels import (
    Deposits,
    Fillers,
    Levels,
    ShortRates,
    ShortSwaps,
    SwapLevels,
    Timing,
    floating_link,
)
from ratesfw.engines.core.context import Context
from ratesfw.engines.quoted.volatility import VolatilitySource
from ratesfw.engines.simulation.observables import LevelPaths, SpreadPaths
from ratesfw.engines.simulation.quantities import DeflatedBonds, Paths
from ratesfw.engines.simulation.reading import NEVER, first_payments
from ratesfw.foundation.arrays import Floats, Ints, unique_rows
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.dates import Dates
from ratesfw.foundation.errors import UnsupportedError, warn


class NotQuotedError(UnsupportedError):
    """The quotes do not give the law of something that a claim observes."""


@dataclass(frozen=True, eq=False)
class DrawnLevels:
    """The `shocks` of the market's paths are the levels themselves."""

    rows: Ints

    def on(self, paths: Paths) -> Floats:
        return np.asarray(paths.shocks[self.rows])


@dataclass(frozen=True, eq=False)
class Plan:
    """A block of paths has a shock for each level and then for each state, and a growth for each of `dates`."""

    parts: list[Levels]
    observed: int  # the number of the parts that are not fillers
    timing: Timing  # of the levels, and then of the states
    tenors: Tenors
    ladder: Ladder
    dates: Dates  # those that pricers have asked for, and then each level's own
    discount_slots: slice  # of those dates

    @property
    def levels(self) -> int:
        return sum(map(len, self.parts))

    def slices(self) -> list[slice]:
        stops = np.cumsum([len(part) for part in self.parts]).tolist()
        return list(map(slice, [0, *stops], stops))


class QuotedRequests:
    """`PathRequests` at the market. A rate that several legs observe is drawn once."""

    def __init__(
        self, caplets: VolatilitiesByIndex, swaptions: VolatilitiesByIndex, correlations: CorrelationsByTenors
    ) -> None:
        self._caplets, self._swaptions, self._correlations = caplets, swaptions, correlations
        self._parts: list[Levels] = []
        self._row_of: dict[Hashable, int] = {}
        self._dates: list[Dates] = []
        self._states: list[tuple[Dates, int]] = []
        self._compared: dict[IndexLink, int] = {}  # the months of each index whose short rates a function observes
        self.has_a_right = False
        self.borrowing: list[IndexLink] = []  # the indexes whose optional payoffs have no caplets of their own

    def levels(self, observable: Observable, paid: Dates, context: Context, *, is_linear: bool = False) -> LevelPaths:
        if isinstance(observable, SwapRateSpreads):
            if not is_linear and self._correlations.find(observable.months) is None:
                raise NotQuotedError(f"{observable.describe()} has no correlation")
            return SpreadPaths(*(self.levels(one, paid, context) for one in (observable.first, observable.second)))
        if isinstance(observable, SwapRates):
            source, keys = (
                self._swap_source(observable),
                [(observable.index, date) for date in observable.date.tolist()],
            )
            return self._added(keys, lambda new: SwapLevels(observable.take(new), paid[new], source, context))
        if not isinstance(observable, Rates) or not (is_linear or observable.has_option_formulas):
            raise NotQuotedError(f"no quote gives the law of {observable.describe()}")
        source = self._rate_source(observable.index, is_linear)
        return self._added(_names(observable), lambda new: ShortRates(observable.take(new), source, context))

    def function_levels(self, claims: PathDependent, context: Context) -> list[LevelPaths]:
        """A swap rate's law depends on when it is paid, which only the function knows."""
        found, payments = [], np.append(np.sort(claims.payment), claims.payment.max())
        for number, observable in enumerate(claims.observables):
            known = observable.known_on()
            paid = payments[payments[:-1].searchsorted(known)]
            if isinstance(observable, SwapRates | SwapRateSpreads):
                first = first_payments(claims, number)
                paid = np.where(first == NEVER, paid, first)
            elif isinstance(observable, Rates):
                months = round(float(np.median(observable.end - observable.start)) * 12 / 365.25)
                self._compared.setdefault(observable.index, months)
            found.append(self.levels(observable, np.maximum(paid, known), context))
        return found

    def bonds(self, seen: Dates, maturity: Dates, context: Context) -> DeflatedBonds:
        """The deflator of the maturity has the bond's value as its mean, and serves for it."""
        (distinct, of_row), first = unique_rows(maturity), sum(map(len, self._dates))
        self._dates.append(np.maximum(maturity[distinct], context.clock.reference))
        return DeflatedBonds(context.discount(self._dates[-1]), slice(first, first + len(distinct)), of_row)

    def curve_moves(self, date: Dates, near: Dates, end: Dates) -> list[slice]:
        """They are the last shocks, however many levels there come to be."""
        self._states = [(date, months) for months in (0, *self._swap_months())]
        starts = range(-len(date) * len(self._states), 0, len(date))
        slots = [slice(start, start + len(date) or None) for start in starts]
        return [*slots, slots[0]]

    def warn_of_short_rates(self, subject: str) -> None:
        """The basis between two indexes is deterministic, so their short rates can have no correlation but one."""
        for (first, months), (second, other_months) in itertools.combinations(self._compared.items(), 2):
            stated = self._correlations.of_pair((months, other_months))
            if stated is None:
                warn(f"in {subject}, {first} and {second} move as one, for the basis between them is deterministic")
            elif stated.value() != 1:
                raise UnsupportedError(f"{stated.name} is {stated.value():g}, but two short rates can only move as one")

    def close(self, context: Context) -> Plan:
        quoted = [part for part in self._parts if not isinstance(part.source, ShortSwaps)]
        if not quoted:
            links = ", ".join(dict.fromkeys(str(part.link) for part in self._parts))
            raise NotQuotedError(f"there are no caplet volatilities for {links}" if links else "it observes no rate")
        today, payments = context.today.date, np.concatenate(self._dates)
        horizon = int(max(payments.max(), *(part.timing.paid.max() for part in self._parts)))
        level, deposits = _short_rates(self._parts)
        chosen, parts = end_to_end(deposits, payments, today, horizon), list(self._parts)
        start, end = gaps(deposits.start[chosen], deposits.end[chosen], today, horizon)
        if len(start):
            parts.append(Fillers(start, end, quoted[0], context))
            chosen = np.append(chosen, len(level) + np.arange(len(start)))
            level, deposits = _short_rates(parts)
        ladder = Ladder.of(level[chosen], Deposits(*(column[chosen] for column in deposits)), today)

        states = [Timing(date, date, date, np.full(len(date), months)) for date, months in self._states]
        timing = Timing(*map(np.concatenate, zip(*(part.timing for part in parts), *states, strict=True)))
        dates = np.concatenate([payments, *(part.timing.paid for part in parts)])
        tenors = Tenors(self._swap_months(), next(iter(self._compared.values()), None))
        slots = context.discount(np.minimum(dates, context.last_date()))
        return Plan(parts, len(self._parts), timing, tenors, ladder, dates, slots)

    def _swap_months(self) -> tuple[int, ...]:
        return tuple(sorted({int(part.timing.months[0]) for part in self._parts} - {0}))

    def _added(self, keys: Sequence[Hashable], levels_of: Callable[[Ints], Levels]) -> DrawnLevels:
        new = []
        for row, key in enumerate(keys):
            if key not in self._row_of:
                self._row_of[key] = len(self._row_of)
                new.append(row)
        if new:
            self._parts.append(levels_of(np.array(new)))
        return DrawnLevels(np.array([self._row_of[key] for key in keys]))

    def _swap_source(self, rates: SwapRates) -> VolatilitySource:
        if (cube := _with_wings(self._swaptions.find(floating_link(rates)))) is None:
            raise NotQuotedError(f"there are no swaption volatilities at every strike for {rates.describe()}")
        return cube

    def _rate_source(self, index: IndexLink, is_linear: bool) -> VolatilitySource:
        if caplets := _with_wings(self._caplets.find(index)):
            return caplets
        cubes = (_with_wings(cube) for cube in (self._swaptions.find(index), *self._swaptions.sources))
        if (cube := next(filter(None, cubes), None)) is None:
            raise NotQuotedError(f"there are no caplet volatilities at every strike for {index}")
        self.borrowing += [] if is_linear else [index]
        return ShortSwaps(cube)


def _names(rates: Rates) -> list[Hashable]:
    """Equal for rows of any two tables that are the same rate: those that give the same fixings the same weights."""
    deposits, deposit, weight, rows = rates.strip()
    pieces = np.column_stack([deposits.fixing[deposit], deposits.end[deposit], weight])
    shared = rates.index, rates.compounding, rates.daily_spread
    return [(*shared, pieces[own].tobytes()) for own in rows.slices()]


def _with_wings(source: VolatilitySource | None) -> VolatilitySource | None:
    return source if source is not None and source.has_wings else None


def _short_rates(parts: list[Levels]) -> tuple[Ints, Deposits]:
    """The numbers of the levels that are short rates, and their deposits."""
    is_short = np.concatenate([np.full(len(part), part.deposits is not None) for part in parts])
    none = Deposits(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))
    tables = [part.deposits for part in parts if part.deposits is not None]
    return np.flatnonzero(is_short), Deposits(*map(np.concatenate, zip(none, *tables, strict=True)))
