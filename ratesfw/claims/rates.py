"""Observed interest rates: term, compounded, averaged and rolled. Each is a strip of index fixings."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, NamedTuple, get_args

import numpy as np
import QuantLib as ql

from ratesfw.claims.rows import Rows, nested
from ratesfw.foundation.arrays import Array, Floats, Ints, Objects, Ragged, flag, number, whole_number
from ratesfw.foundation.conventions import is_overnight
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.dates import BusinessDays, DateLike, Dates, DatesLike, increasing, iso, serials, to_quantlib
from ratesfw.foundation.dates.accruals import counts_business_days
from ratesfw.foundation.dates.deposits import deposit_dates
from ratesfw.foundation.dates.serials import DAYS_PER_YEAR, FIRST, LAST, year_fractions
from ratesfw.foundation.errors import InputError, TermError, UnsupportedError, suggestion, warn
from ratesfw.foundation.native import explained, require

Compounding = Literal["daily", "continuous", "average"]
LONGEST_LAG = 250  # business days


def require_order(start: Dates, end: Dates) -> None:
    backwards = end <= start
    if backwards.any():
        start, end = np.broadcast_arrays(start, end)
        at = backwards.argmax()
        raise InputError(f"a period must end after it starts, not run from {iso(start[at])} to {iso(end[at])}")


class Observable(Rows, ABC):
    """A quantity that payoffs depend on, one observation to a row."""

    @abstractmethod
    def known_on(self) -> Dates:
        """The first date on which each observation can be paid."""

    @abstractmethod
    def describe(self) -> str:
        """A few words for messages and cash-flow tables."""


class Deposits(NamedTuple):
    """What index fixings refer to: the rate set on `fixing` for the `accrual` years from `start` to `end`."""

    fixing: Dates
    start: Dates
    end: Dates
    accrual: Floats


class Strip(NamedTuple):
    """Rates as pieces. Piece i earns the fixing of deposit `deposit[i]` for `weight[i]` years.

    A row's pieces are in order of fixing. Its rate is (∏(1 + weight·fixing) − 1)/Σ weight, or for an average
    Σ weight·fixing/Σ weight.
    """

    deposits: Deposits
    deposit: Ints
    weight: Floats
    rows: Ragged


class Rates(Observable):
    """Simple rates of one index, each for the period from `start` to `end`.

    The fast engines take a rate of many fixings to have a law that they know. Until that has been measured for a new
    kind of rate, they price only its linear payoffs.
    """

    has_option_formulas: ClassVar[bool] = False
    index: IndexLink
    start: Dates
    end: Dates
    compounding: Compounding = "daily"
    daily_spread: float = 0.0
    rounding: float = 0.0  # the step to which a rate is rounded once all its fixings are in, as an exchange does

    @property
    def averages_over_time(self) -> bool:
        """Whether it adds up fixings that are set through its period, so that most are paid late."""
        return self.compounding == "average"

    def indexes_of(self, deposits: Deposits) -> dict[IndexLink, Ints] | None:
        """For a rate of several indexes, the numbers of each one's deposits among those of its strip."""
        return None

    @abstractmethod
    def strip(self) -> Strip:
        """The fixings that make up each rate."""

    @abstractmethod
    def keys(self) -> tuple[Array, ...]:
        """Columns on which two rows agree only if they are the same rate."""


class TermRates(Rates):
    """Single fixings of an index, each for the index's own start and end dates.

    With `end` the forecast runs to those dates instead, as for QuantLib's at-par coupons.

    Examples:
        >>> npv(rf.Contingent(rf.TermRates(euribor, dates[0]), rf.Call(0.04), dates[1], amount=500_000))
        1812
    """

    has_option_formulas = True
    fixing: Dates
    accrual: Floats

    def __init__(self, index: ql.IborIndex, fixing: DatesLike, *, end: DatesLike | None = None) -> None:
        require(index, ql.IborIndex, "index", "a QuantLib overnight or Ibor index, such as ql.Euribor6M(curve)")
        link, fixing = IndexLink.of(index), serials(fixing, "fixing date")
        if link.compounds_annually:
            raise UnsupportedError(f"a single fixing of {link.label} is not priced, only its compounding")
        start, own_end, accrual = deposit_dates(index, fixing)
        if end is not None:
            own_end = serials(end, "end")
            require_order(start, own_end)
            accrual = year_fractions(index.dayCounter(), start, own_end)
        super().__init__(index=link, fixing=fixing, start=start, end=own_end, accrual=accrual)

    def known_on(self) -> Dates:
        return self.fixing

    def describe(self) -> str:
        return self.index.label

    def keys(self) -> tuple[Array, ...]:
        return self.fixing, self.start, self.end

    def strip(self) -> Strip:
        deposits = Deposits(self.fixing, self.start, self.end, self.accrual)
        return Strip(deposits, np.arange(len(self)), self.accrual, Ragged(np.ones(len(self), dtype=np.int64)))


class OvernightRates(Rates):
    """An overnight index compounded or averaged over periods.

    Every calendar day of a period accrues once, at the latest fixing on or before it. A `lookback` takes each fixing
    from that many business days earlier; with `observation_shift` the day weights move back with it. A `lockout`
    repeats one fixing over the last business days. Continuous compounding applies to the days not yet fixed.
    `daily_spread` is added to each fixing before it is compounded.

    Examples:
        >>> rates = rf.OvernightRates(sofr, dates[:-1], dates[1:], lookback=5, observation_shift=True)
        >>> npv(rf.Contingent(rates, rf.Linear(), dates[1:], amount=500_000))
        37158
    """

    has_option_formulas = True
    calendar: BusinessDays
    days_per_year: float | None  # None counts 252 business days to the year
    lookback: int
    lockout: int
    shifted: bool

    def __init__(
        self,
        index: ql.OvernightIndex,
        start: DatesLike,
        end: DatesLike,
        *,
        lookback: int = 0,
        lockout: int = 0,
        observation_shift: bool = False,
        compounding: Compounding = "daily",
        daily_spread: float = 0.0,
    ) -> None:
        if not is_overnight(index) or index.fixingDays():
            raise InputError(f"{index.name()} is not an overnight index that fixes on the day it starts")
        link, day_count = IndexLink.of(index), index.dayCounter().name()
        if day_count not in DAYS_PER_YEAR and not counts_business_days(index.dayCounter()):
            raise UnsupportedError(f"{link.label} counts days by {day_count}; use Actual/360, /365 or Business/252")
        if compounding not in get_args(Compounding):
            raise InputError(f"compounding is {compounding!r}; {suggestion(str(compounding), get_args(Compounding))}")
        if compounding == "average" and link.compounds_annually:
            raise UnsupportedError(f"an average of {link.label} is not priced, only its compounding")
        lookback = whole_number(lookback, "lookback", 0, LONGEST_LAG)
        lockout = whole_number(lockout, "lockout", 0, LONGEST_LAG)
        shifted = flag(observation_shift, "observation_shift") and lookback > 0
        if observation_shift and not shifted:
            warn("observation_shift has no effect without a lookback")
        if compounding == "continuous" and (lockout or daily_spread or (lookback and not shifted)):
            feature = "a lockout" if lockout else "a daily spread" if daily_spread else "a lookback without shift"
            raise UnsupportedError(f"continuous compounding has no daily fixings for {feature}; use 'daily'")
        start, end = serials(start, "start"), serials(end, "end")
        span = (int(start.min()), int(end.max())) if len(start) and len(end) else (40000, 40000)
        if span[0] < FIRST + 800 or span[1] > LAST - 30:
            raise InputError(f"a period from {iso(span[0])} to {iso(span[1])} is too near the ends of QuantLib's dates")
        super().__init__(
            index=link,
            start=start,
            end=end,
            calendar=BusinessDays.of(index.fixingCalendar(), *span),
            days_per_year=DAYS_PER_YEAR.get(day_count),
            lookback=lookback,
            lockout=lockout,
            shifted=shifted,
            compounding=compounding,
            daily_spread=number(daily_spread, "daily_spread"),
        )
        require_order(self.start, self.end)

    def known_on(self) -> Dates:
        # An overnight rate is published when its own period ends.
        published = self.calendar.days[self.calendar.on_or_after(self.end) - self.lookback - self.lockout]
        return np.asarray(np.minimum(published, self.end))

    def describe(self) -> str:
        return f"{'averaged' if self.compounding == 'average' else 'compounded'} {self.index.label}"

    def keys(self) -> tuple[Array, ...]:
        return self.start, self.end

    def strip(self) -> Strip:
        days = self.calendar.days
        first, stop = self.calendar.on_or_before(self.start), self.calendar.on_or_after(self.end)
        rows = Ragged(stop - first)
        day = rows.count_from(first)
        observed = day - self.lookback
        if self.shifted:
            weight = self._years(days[observed], days[observed + 1])
        else:
            since, until = days[day], days[day + 1]
            since[rows.starts], until[rows.stops - 1] = self.start, self.end
            weight = self._years(since, until)
            if self.days_per_year is None:  # a period that starts on a holiday earns nothing until the next day
                weight[rows.starts] *= days[first] == self.start
        if self.lockout:
            observed = np.minimum(observed, rows.spread(stop - 1 - self.lookback - self.lockout))
        lowest = observed.min()
        # One more deposit than is observed lets the next day's forecast stand in for an unpublished fixing.
        starts, ends = days[lowest : observed.max() + 2], days[lowest + 1 : observed.max() + 3]
        return Strip(Deposits(starts, starts, ends, self._years(starts, ends)), observed - lowest, weight, rows)

    def _years(self, starts: Dates, ends: Dates) -> Floats:
        return np.full(len(starts), 1 / 252) if self.days_per_year is None else (ends - starts) / self.days_per_year


class RolledRates(Rates):
    """Deposits of a term index rolled over from `start` to `end`, each fixed with the index's own lag.

    The roll dates count forward from `start`. A short last period earns the index's fixing for its own length.

    Examples:
        >>> npv(rf.Contingent(rf.RolledRates(euribor, dates[0], dates[-1]), rf.Call(0.04), dates[-1], amount=1e6))
        3997
    """

    has_option_formulas = True
    fixings: Objects
    weights: Objects

    def __init__(self, index: ql.IborIndex, start: DateLike, end: DateLike) -> None:
        first, last = increasing([start, end], "start and end").tolist()
        with explained(f"{index.name()} cannot roll from {iso(first)} to {iso(last)}"):
            schedule = ql.Schedule(
                to_quantlib(first),
                to_quantlib(last),
                index.tenor(),
                index.fixingCalendar(),
                index.businessDayConvention(),
                ql.Unadjusted,
                ql.DateGeneration.Forward,
                index.endOfMonth(),
            )
        rolls = serials(schedule)[1:-1]
        self._roll(index, np.array([first, last]), np.concatenate([[first], rolls[rolls < last], [last]]), 0.0)

    @classmethod
    def over(cls, index: ql.IborIndex, dates: DatesLike, resets: DatesLike, spread: float = 0.0) -> RolledRates:
        """A rate for each period of `dates`, rolled over on the `resets`. `spread` is added to each fixing."""
        dates, resets = increasing(dates, "schedule dates"), increasing(resets, "resets")
        for date in np.setdiff1d(dates, resets):
            raise TermError("compounding", f"the period's date {iso(date)} is not among the dates of the resets")
        if resets[0] < dates[0] or resets[-1] > dates[-1]:
            raise TermError("compounding", f"the resets go beyond the periods from {iso(dates[0])} to {iso(dates[-1])}")
        rates = cls.__new__(cls)
        rates._roll(index, dates, resets, number(spread, "a compounded spread"))
        return rates

    def _roll(self, index: ql.IborIndex, dates: Dates, resets: Dates, spread: float) -> None:
        calendar = BusinessDays.of(index.fixingCalendar(), int(dates[0]), int(dates[-1]))
        fixings = TermRates(index, calendar.earlier(resets[:-1], index.fixingDays()))
        weights = year_fractions(index.dayCounter(), resets[:-1], resets[1:])
        by_period = np.split(np.arange(len(weights)), resets.searchsorted(dates[1:-1]))
        super().__init__(
            index=IndexLink.of(index),
            start=dates[:-1],
            end=dates[1:],
            fixings=nested([fixings.take(own) for own in by_period]),
            weights=nested([weights[own] for own in by_period]),
            daily_spread=spread,
        )

    def known_on(self) -> Dates:
        return np.array([rates.fixing[-1] for rates in self.fixings], dtype=np.int64)

    def describe(self) -> str:
        return f"rolled {self.index.label}"

    def keys(self) -> tuple[Array, ...]:
        return (np.arange(len(self)),)

    def strip(self) -> Strip:
        single = TermRates.join(self.fixings.tolist()).strip()
        rows = Ragged(np.array([len(weights) for weights in self.weights]))
        return Strip(single.deposits, single.deposit, np.concatenate(self.weights), rows)


class FuturesRates(Observable):
    """The rate implied on `expiry` by the price of a future on `rates`: 1 − price/100.

    Examples:
        >>> on_expiry = rf.FuturesRates(rf.OvernightRates(sofr, "2026-09-16", "2026-12-16"), "2026-09-11")
        >>> npv(rf.Contingent(on_expiry, rf.Put(0.04), "2026-09-11", amount=2.5e6))
        9714
    """

    rates: Rates
    expiry: Dates

    def __init__(self, rates: Rates, expiry: DatesLike) -> None:
        require(rates, Rates, "rates", "TermRates, OvernightRates or RolledRates")
        super().__init__(rates=rates, expiry=serials(expiry, "expiry"))

    def known_on(self) -> Dates:
        return self.expiry

    def describe(self) -> str:
        return f"{self.rates.describe()} future"
