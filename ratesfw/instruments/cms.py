"""Swaps and options on constant-maturity swap rates, and on the spread between two."""

from __future__ import annotations

from typing import ClassVar

import QuantLib as ql

from ratesfw.claims import (
    Call,
    Claims,
    Contingent,
    Digital,
    FixedPeriods,
    Linear,
    Payments,
    Periods,
    Put,
    SwapRates,
    SwapRateSpreads,
    Vanilla,
)
from ratesfw.claims.periods import payment_calendar
from ratesfw.foundation.arrays import Numbers, flag, number, numbers
from ratesfw.foundation.dates import BusinessDays, DateLike, Dates, DatesLike, serial, to_quantlib
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.native import require
from ratesfw.instruments.caps import bounded_rate
from ratesfw.instruments.instrument import Trade
from ratesfw.instruments.swaps import leg_notionals


def fixing_in_advance(
    swap_index: ql.SwapIndex, schedule: DatesLike, payment_lag: int, day_count: ql.DayCounter | None
) -> tuple[FixedPeriods, Dates]:
    """The periods of a CMS leg, and the date on which each one's rate fixes."""
    require(swap_index, ql.SwapIndex, "swap_index", "a ql.SwapIndex")
    calendar, day_count = swap_index.fixingCalendar(), swap_index.dayCounter() if day_count is None else day_count
    periods = FixedPeriods(
        schedule, day_count, payment_lag=payment_lag, calendar=payment_calendar(schedule, swap_index)
    )
    days = BusinessDays.of(calendar, int(periods.start[0]), int(periods.end[-1]))
    return periods, days.earlier(periods.start, swap_index.fixingDays())


class CmsDigital(Trade):
    """Pays `notional` if lower ≤ swap rate ≤ upper on `fixing_date`; on that date, or on a later `payment_date`.

    Examples:
        >>> npv(rf.CmsDigital(swap_index, "2026-09-15", lower=0.05, notional=1e4))
        1579
    """

    def __init__(
        self,
        swap_index: ql.SwapIndex,
        fixing_date: DateLike,
        *,
        lower: float | None = None,
        upper: float | None = None,
        payment_date: DateLike | None = None,
        notional: float = 1.0,
    ) -> None:
        fixing = serial(fixing_date, "fixing_date")
        payment = fixing if payment_date is None else serial(payment_date, "payment_date")
        self.swap_index, self.fixing_date, self.payment_date = swap_index, to_quantlib(fixing), to_quantlib(payment)
        self.lower, self.upper, self.notional = lower, upper, number(notional, "notional")
        bounds = (None if bound is None else number(bound, "a bound") for bound in (lower, upper))
        super().__init__(Contingent(SwapRates(swap_index, fixing), Digital(*bounds), payment, self.notional))


class CmsCapFloor(Trade):
    """An option on the swap rate that fixes before each period, paid at its end. One period makes a caplet.

    The accrual is in `day_count`, by default that of the swap's fixed leg.
    """

    _payoff: ClassVar[type[Vanilla]]

    def __init__(
        self,
        swap_index: ql.SwapIndex,
        schedule: DatesLike,
        strike: Numbers,
        *,
        notional: Numbers = 1.0,
        payment_lag: int = 0,
        day_count: ql.DayCounter | None = None,
    ) -> None:
        periods, fixings = fixing_in_advance(swap_index, schedule, payment_lag, day_count)
        rates = SwapRates(swap_index, fixings)
        self.swap_index, self.periods, self.strike, self.notional = swap_index, periods, strike, notional
        super().__init__(periods.contingent(rates, self._payoff(numbers(strike, "strike", len(periods))), notional))


class CmsCap(CmsCapFloor):
    """Pays notional·accrual·(swap rate − strike)⁺ for each period. The terms are those of `CmsCapFloor`.

    Examples:
        >>> npv(rf.CmsCap(swap_index, dates, 0.04, notional=1e6))
        4300
    """

    _payoff = Call


class CmsFloor(CmsCapFloor):
    """Pays notional·accrual·(strike − swap rate)⁺ for each period. The terms are those of `CmsCapFloor`.

    Examples:
        >>> npv(rf.CmsFloor(swap_index, dates, 0.04, notional=1e6))
        3089
    """

    _payoff = Put


class CmsSwap(Trade):
    """The swap rate plus `spread`, against a `fixed_rate` or against `other_index` plus `other_spread`.

    A `payer` receives the swap rate, which fixes before each period and is kept between `floor` and `cap`. It accrues
    in `day_count`, by default that of the index's fixed leg, and so does a fixed rate. The other leg has the same
    schedule unless it is given its own. `notional` is a number, or one for each period of either leg.

    Examples:
        >>> swap = rf.CmsSwap(swap_index, dates, 0.04, notional=1e6)
        >>> npv(swap, rf.MarketEngine(curve, swaptions=0.01)), round(swap.fairRate(), 5)
        (1305, 0.0414)
    """

    def __init__(
        self,
        swap_index: ql.SwapIndex,
        schedule: DatesLike,
        fixed_rate: Numbers | None = None,
        *,
        other_index: ql.IborIndex | None = None,
        other_schedule: DatesLike | None = None,
        other_spread: Numbers = 0.0,
        notional: Numbers = 1.0,
        payer: bool = True,
        spread: Numbers = 0.0,
        floor: Numbers | None = None,
        cap: Numbers | None = None,
        payment_lag: int = 0,
        day_count: ql.DayCounter | None = None,
    ) -> None:
        if (fixed_rate is None) == (other_index is None):
            raise InputError("a CmsSwap needs a fixed_rate or an other_index, and not both")
        if other_index is None and numbers(other_spread, "other_spread").any():
            raise InputError(f"other_spread is {other_spread}, but there is no other_index; add it to the fixed rate")
        periods, fixings = fixing_in_advance(swap_index, schedule, payment_lag, day_count)
        other_dates, sign = (
            schedule if other_schedule is None else other_schedule,
            1.0 if flag(payer, "payer") else -1.0,
        )
        if other_index is None:
            other, _ = fixing_in_advance(swap_index, other_dates, payment_lag, day_count)
        else:
            other = Periods(other_index, other_dates, payment_lag=payment_lag)
        notionals, other_notionals = leg_notionals(notional, None, periods, other)

        payoff = Linear(spread=numbers(spread, "spread", len(periods)))
        coupons = periods.contingent(SwapRates(swap_index, fixings), payoff, sign * notionals)
        self._cms_leg = bounded_rate(coupons, floor, cap, spread)
        self._annuity = Payments(other.payment, -sign * other_notionals * other.accrual)
        if isinstance(other, Periods):
            self._other_leg: Claims = other.floating(-sign * other_notionals, spread=other_spread)
            self._other_rate = numbers(other_spread, "other_spread", len(other))
        else:
            self._other_rate = numbers(0.0 if fixed_rate is None else fixed_rate, "fixed rate", len(other))
            self._other_leg = other.fixed(self._other_rate, -sign * other_notionals)
        self.swap_index, self.periods, self.fixed_rate, self.other_index = swap_index, periods, fixed_rate, other_index
        self.notional, self.payer = notional, payer
        super().__init__([*self._cms_leg, self._other_leg])

    def fairRate(self) -> float:
        """The one fixed rate, or the one spread over the other index, at which the swap is worth nothing."""
        annuities = [[self._annuity], [self._annuity.scaled(self._other_rate)]]
        annuity, of_own_rate = self._values("annuities", lambda: annuities)
        if not annuity:
            raise InputError("the swap has no coupon left to pay, so no fair rate")
        return float((of_own_rate - self.NPV()) / annuity)


class CmsSpreadCapFloor(Trade):
    """An option on one swap rate less another, which fix before each period. It is paid at the period's end.

    Fixing dates and the default `day_count` are those of the `first` index. Only `MarketEngine` prices it, for one
    factor would make the spread almost certain.
    """

    _payoff: ClassVar[type[Vanilla]]

    def __init__(
        self,
        first: ql.SwapIndex,
        second: ql.SwapIndex,
        schedule: DatesLike,
        strike: Numbers,
        *,
        notional: Numbers = 1.0,
        payment_lag: int = 0,
        day_count: ql.DayCounter | None = None,
    ) -> None:
        periods, fixings = fixing_in_advance(first, schedule, payment_lag, day_count)
        self.first, self.second, self.periods, self.strike, self.notional = first, second, periods, strike, notional
        payoff = self._payoff(numbers(strike, "strike", len(periods)))
        super().__init__(periods.contingent(SwapRateSpreads(first, second, fixings), payoff, notional))


class CmsSpreadCap(CmsSpreadCapFloor):
    """Pays notional·accrual·(first rate − second rate − strike)⁺ for each period, as in `CmsSpreadCapFloor`.

    Examples:
        >>> short = ql.EuriborSwapIsdaFixA(ql.Period("2Y"), curve)
        >>> engine = rf.MarketEngine(curve, swaptions=0.01, correlation=0.8)
        >>> npv(rf.CmsSpreadCap(swap_index, short, dates, 0.0, notional=1e6), engine)
        2799
    """

    _payoff = Call


class CmsSpreadFloor(CmsSpreadCapFloor):
    """Pays notional·accrual·(strike − first rate + second rate)⁺ for each period, as in `CmsSpreadCapFloor`.

    Examples:
        >>> short = ql.EuriborSwapIsdaFixA(ql.Period("2Y"), curve)
        >>> engine = rf.MarketEngine(curve, swaptions=0.01, correlation=0.8)
        >>> npv(rf.CmsSpreadFloor(swap_index, short, dates, 0.0, notional=1e6), engine)
        2412
    """

    _payoff = Put
