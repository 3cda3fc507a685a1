"""Caps, floors and collars, and coupons that accrue within a range."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import QuantLib as ql

from ratesfw.claims import (
    Call,
    Claims,
    Contingent,
    Digital,
    FixedPeriods,
    OvernightRates,
    Periods,
    Put,
    Rates,
    TermRates,
)
from ratesfw.claims.overnight_terms import OvernightTerms, require_overnight_terms
from ratesfw.claims.periods import payment_calendar
from ratesfw.claims.shared_periods import shared
from ratesfw.foundation.arrays import Floats, Numbers, Ragged, numbers, unique_rows
from ratesfw.foundation.conventions import is_overnight
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.dates import BusinessDays, DatesLike
from ratesfw.foundation.errors import InputError, TermError, UnsupportedError
from ratesfw.instruments.instrument import Trade
from ratesfw.instruments.stubs import StubRate, Stubs


class CapFloor(Trade):
    """An option on the rate of every period of a schedule, the first included, on an overnight or an Ibor index.

    `strike` and `notional` are numbers, or one for each period. `IborSwap` explains `stub_rate`, and `Periods` the
    other terms.

    Examples:
        >>> [npv(kind(euribor, dates, [0.04, 0.045], notional=1e6)) for kind in (rf.Cap, rf.Floor)]
        [3047, 5548]
    """

    def __init__(
        self,
        index: ql.IborIndex,
        schedule: DatesLike,
        strike: Numbers,
        *,
        notional: Numbers = 1.0,
        payment_lag: int = 0,
        in_arrears: bool = False,
        stub_rate: StubRate = "index",
        stub_indexes: Sequence[ql.IborIndex] = (),
        **overnight: Unpack[OvernightTerms],
    ) -> None:
        require_overnight_terms(overnight)
        periods = shared(
            Periods,
            index,
            schedule,
            payment_lag=payment_lag,
            in_arrears=in_arrears,
            **overnight,
        )
        self.index, self.periods, self.strike, self.notional = index, periods, strike, notional
        options, stubs = self._options(periods), Stubs.of(index, schedule, periods, stub_rate, stub_indexes)
        super().__init__(stubs.applied_to_all(options))

    def _options(self, periods: Periods) -> list[Claims]:
        raise InputError("CapFloor is the base of Cap, Floor and Collar; use one of those")


class Cap(CapFloor):
    """Pays notional·accrual·(rate − strike)⁺ for each period. The terms are those of `CapFloor`.

    Examples:
        >>> npv(rf.Cap(sofr, dates, 0.04, notional=1e6))
        4314
    """

    def _options(self, periods: Periods) -> list[Claims]:
        return [periods.pay(Call(numbers(self.strike, "strike", len(periods))), self.notional)]


class Floor(CapFloor):
    """Pays notional·accrual·(strike − rate)⁺ for each period. The terms are those of `CapFloor`.

    Examples:
        >>> npv(rf.Floor(sofr, dates, 0.04, notional=1e6))
        4456
    """

    def _options(self, periods: Periods) -> list[Claims]:
        return [periods.pay(Put(numbers(self.strike, "strike", len(periods))), self.notional)]


class Collar(CapFloor):
    """A cap bought and a floor sold, as in QuantLib. The other terms are those of `CapFloor`.

    Examples:
        >>> npv(rf.Collar(sofr, dates, cap=0.05, floor=0.035, notional=1e6))
        -1291
    """

    def __init__(
        self,
        index: ql.IborIndex,
        schedule: DatesLike,
        cap: Numbers,
        floor: Numbers,
        *,
        notional: Numbers = 1.0,
        payment_lag: int = 0,
        in_arrears: bool = False,
        stub_rate: StubRate = "index",
        stub_indexes: Sequence[ql.IborIndex] = (),
        **overnight: Unpack[OvernightTerms],
    ) -> None:
        self.floor = floor
        super().__init__(
            index,
            schedule,
            cap,
            notional=notional,
            payment_lag=payment_lag,
            in_arrears=in_arrears,
            stub_rate=stub_rate,
            stub_indexes=stub_indexes,
            **overnight,
        )

    def _options(self, periods: Periods) -> list[Claims]:
        cap, floor = numbers(self.strike, "cap", len(periods)), numbers(self.floor, "floor", len(periods))
        require_floor_below_cap(floor, cap)
        return [periods.pay(Call(cap), self.notional), periods.pay(Put(floor), self.notional).scaled(-1.0)]


def require_floor_below_cap(floor: Floats, cap: Floats) -> None:
    if (floor > cap).any():
        at = (floor > cap).argmax()
        raise TermError("floor", f"the floor of {floor[at]:g} is above the cap of {cap[at]:g}")


def bounded_rate(
    interest: Contingent, floor: Numbers | None, cap: Numbers | None, spread: Numbers = 0.0, gearing: Numbers = 1.0
) -> list[Claims]:
    """Floating `interest`, with the options that keep gearing·rate + spread between a floor and a cap."""
    size, claims = len(interest), list[Claims]([interest])
    if floor is not None and cap is not None:
        require_floor_below_cap(numbers(floor, "floor", size), numbers(cap, "cap", size))
    for name, bound, sign in (("floor", floor, -1.0), ("cap", cap, 1.0)):
        if bound is None:
            continue
        gearing = numbers(gearing, "gearing", size)
        room, is_fixed = numbers(bound, name, size) - numbers(spread, "spread", size), gearing == 0
        if is_fixed.all() or ((gearing > 0).any() and (gearing < 0).any()):
            raise TermError("gearing", f"with a {name}, the gearing must be positive throughout, or negative")
        if (is_beyond := is_fixed & (sign * room < 0)).any():
            raise TermError(name, f"coupon {is_beyond.argmax() + 1} has no gearing, and is fixed beyond its {name}")
        strike = np.divide(room, gearing, out=np.zeros(size), where=~is_fixed)
        option = Call(strike) if sign * gearing.sum() > 0 else Put(strike)
        options = interest.replace(payoff=option).scaled(-sign * np.abs(gearing))
        claims.append(options.take(np.flatnonzero(~is_fixed)) if is_fixed.any() else options)
    return claims


class RangeAccrual(Trade):
    """Pays notional·accrual·rate for each period, times the share of its days on which lower ≤ index ≤ upper.

    Each calendar day from a period's start up to, not including, its end counts at the latest fixing on or before
    it. The accrual is in `day_count`, by default the index's.

    Examples:
        >>> npv(rf.RangeAccrual(sofr, dates, 0.06, lower=0.03, upper=0.05, notional=1e6))
        34487
    """

    def __init__(
        self,
        index: ql.IborIndex,
        schedule: DatesLike,
        rate: Numbers,
        *,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        notional: Numbers = 1.0,
        payment_lag: int = 0,
        day_count: ql.DayCounter | None = None,
    ) -> None:
        overnight, calendar = is_overnight(index), index.fixingCalendar()
        if IndexLink.of(index).compounds_annually:
            raise UnsupportedError(f"a range on single fixings of {index.name()} is not priced")
        day_count = index.dayCounter() if day_count is None else day_count
        periods = FixedPeriods(schedule, day_count, payment_lag=payment_lag, calendar=payment_calendar(schedule, index))
        days = Ragged(periods.end - periods.start)
        business = BusinessDays.of(calendar, int(periods.start[0]), int(periods.end[-1]))
        fixings = business.earlier(days.count_from(periods.start), 0)
        # One claim stands for all the days of a period that count at the same fixing.
        observed = unique_rows(days.row, fixings)
        period, fixings = days.row[observed.representatives], fixings[observed.representatives]
        share = np.bincount(observed.inverse) / days.counts[period]
        bounds = [
            None if bound is None else numbers(bound, name, len(periods))[period]
            for name, bound in (("lower", lower), ("upper", upper))
        ]
        rates: Rates = OvernightRates(index, fixings, fixings + 1) if overnight else TermRates(index, fixings)
        self.index, self.periods, self.rate, self.lower, self.upper = index, periods, rate, lower, upper
        self.notional = notional
        super().__init__(
            Contingent(
                rates,
                Digital(*bounds),
                periods.payment[period],
                periods.fixed(rate, notional).amount[period] * share,
                start=periods.start[period],
                end=periods.end[period],
                accrual=periods.accrual[period] * share,
            )
        )
