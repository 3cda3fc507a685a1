"""From a schedule and an index to the claims of a leg."""

from __future__ import annotations

from functools import cached_property
from typing import Unpack

import QuantLib as ql

from ratesfw.claims.claims import Contingent, Payments
from ratesfw.claims.overnight_terms import OvernightTerms, refuse_overnight_terms, require_overnight_terms
from ratesfw.claims.payoffs import Linear, Payoff
from ratesfw.claims.rates import LONGEST_LAG, Observable, OvernightRates, Rates, RolledRates, TermRates
from ratesfw.foundation.arrays import Numbers, flag, numbers, whole_number
from ratesfw.foundation.conventions import is_overnight
from ratesfw.foundation.dates import BusinessDays, DatesLike, increasing, serials
from ratesfw.foundation.dates.accruals import Accruals
from ratesfw.foundation.dates.business_days import own_calendar
from ratesfw.foundation.dates.schedules import MOST_PERIODS, StandardSchedule
from ratesfw.foundation.errors import InputError, TermError, UnsupportedError, warn
from ratesfw.foundation.native import require

_ROLLING = 10  # days by which holidays can make a period longer than the deposit that it fixes on


class FixedPeriods:
    """The `start`, `end`, `payment` and `accrual` of each period of a schedule.

    `schedule` is a `ql.Schedule` or a list of dates. Payments fall `payment_lag` business days after each end, on the
    schedule's calendar, or on `calendar` if the schedule has none.

    Examples:
        >>> rf.FixedPeriods(dates, ql.Thirty360(ql.Thirty360.BondBasis)).fixed(0.04, notional=1e6).amount.tolist()
        [20000.0, 20000.0]
    """

    _has_warned = False

    def __init__(
        self,
        schedule: DatesLike,
        day_count: ql.DayCounter,
        *,
        payment_lag: int = 0,
        calendar: ql.Calendar | None = None,
    ) -> None:
        require(day_count, ql.DayCounter, "day count", "a QuantLib day counter, such as ql.Actual360()")
        dates = increasing(schedule, "schedule dates")
        if not 2 <= len(dates) <= MOST_PERIODS + 1:
            raise InputError(f"a schedule needs from 2 to {MOST_PERIODS + 1:,} dates, not {len(dates):,}")
        dates.setflags(write=False)
        self.dates, self.start, self.end = dates, dates[:-1], dates[1:]
        if (own := own_calendar(schedule)) is not None:
            if calendar is not None and calendar.name() != own.name():
                warn(f"calendar has no effect: payments follow the schedule's own, {own.name()}")
            calendar = own
        self.payment_lag = whole_number(payment_lag, "payment_lag", 0, LONGEST_LAG)
        if calendar is None and self.payment_lag:
            raise InputError(f"a payment_lag of {payment_lag} needs a calendar; give a ql.Schedule that has one")
        self.payment = self.end
        if isinstance(schedule, StandardSchedule) and schedule.payment_calendar is not None:
            rule = self.payment_lag, ql.Days, schedule.cycle.convention
            self.payment = serials([schedule.payment_calendar.advance(end, *rule) for end in schedule.dates()[1:]])
        elif calendar is not None:
            self.payment = BusinessDays.of(calendar, int(dates[0]), int(dates[-1])).later(self.end, self.payment_lag)
        self.accrual = Accruals(schedule, dates, day_count).whole
        self.payment.setflags(write=False)
        self.accrual.setflags(write=False)

    def __len__(self) -> int:
        return len(self.start)

    def fixed(self, rate: Numbers, notional: Numbers = 1.0) -> Payments:
        """notional·accrual·rate for each period."""
        annuity = numbers(notional, "notional", len(self)) * self.accrual
        amount = annuity * numbers(rate, "fixed rate", len(self))
        return self._unit_payments.replace(amount=amount, annuity=annuity)

    @cached_property
    def _unit_payments(self) -> Payments:
        return Payments(self.payment, self.accrual, start=self.start, end=self.end, accrual=self.accrual)

    def contingent(self, observable: Observable, payoff: Payoff, notional: Numbers = 1.0) -> Contingent:
        """notional·accrual·payoff(level) for each period, given an observation for each."""
        amount = numbers(notional, "notional", len(self)) * self.accrual
        return Contingent(
            observable, payoff, self.payment, amount, start=self.start, end=self.end, accrual=self.accrual
        )


class Periods(FixedPeriods):
    """The periods of a schedule, with the `rates` that an index gives for them.

    An overnight index is compounded or averaged over each period. An Ibor index fixes before the start, or with
    `in_arrears` before the end, for its own tenor whatever the period's length. With `resets`, a finer schedule
    that has all the dates of this one, its fixings are compounded. `OvernightTerms` lists the other keywords.

    Examples:
        >>> periods = rf.Periods(sofr, dates, lookback=2)
        >>> npv(periods.floating(1e6, spread=0.001))
        38616
    """

    def __init__(
        self,
        index: ql.IborIndex,
        schedule: DatesLike,
        *,
        payment_lag: int = 0,
        daily_spread: float = 0.0,
        in_arrears: bool = False,
        day_count: ql.DayCounter | None = None,
        resets: DatesLike | None = None,
        **overnight: Unpack[OvernightTerms],
    ) -> None:
        require_overnight_terms(overnight)
        is_daily, calendar = is_overnight(index), index.fixingCalendar()
        day_count = index.dayCounter() if day_count is None else day_count
        super().__init__(schedule, day_count, payment_lag=payment_lag, calendar=payment_calendar(schedule, index))
        if is_daily:
            if in_arrears:
                raise UnsupportedError(f"in_arrears is for Ibor indexes; {index.name()} is in arrears already")
            if resets is not None:
                raise UnsupportedError(f"resets are for Ibor indexes; {index.name()} resets every day")
            self.rates: Rates = OvernightRates(
                index,
                self.start,
                self.end,
                daily_spread=daily_spread,
                **overnight,
            )
            self._has_warned = overnight.get("observation_shift", False) and not overnight.get("lookback")
        elif resets is not None:
            refuse_overnight_terms(index, overnight)
            if in_arrears:
                raise TermError("in_arrears", "fixings in arrears are not compounded")
            self.rates = RolledRates.over(index, self.dates, resets, daily_spread)
        else:
            refuse_overnight_terms(index, overnight)
            if daily_spread:
                raise UnsupportedError(f"a daily spread is for overnight indexes, and {index.name()} is a term rate")
            days = BusinessDays.of(calendar, int(self.dates[0]), int(self.dates[-1]))
            anchors = self.end if flag(in_arrears, "in_arrears") else self.start
            self.rates = TermRates(index, days.earlier(anchors, index.fixingDays()))
            self._warn_of_long_periods(index)

    def _warn_of_long_periods(self, index: ql.IborIndex) -> None:
        """A long stub is shorter than two of the index's periods, and has regular ones beside it."""
        lengths, tenors = self.end - self.start, self.rates.end - self.rates.start
        long = lengths > tenors + _ROLLING
        if not long.any():
            return
        regular = long[1:-1].any() or (len(long) == 2 and long.all())
        if regular or (long & (lengths > 2 * tenors - _ROLLING)).any():
            self._has_warned = True
            warn(
                f"one fixing of {self.rates.describe()} accrues for {lengths.max():,} days, though its tenor is "
                f"{index.tenor()}; to compound its fixings, give the compounding, or use a zero-coupon swap"
            )

    def pay(self, payoff: Payoff, notional: Numbers = 1.0) -> Contingent:
        """notional·accrual·payoff(rate) for each period."""
        if not (isinstance(payoff, Payoff) and len(payoff) == len(self)):
            return self.contingent(self.rates, payoff, notional)
        amount = numbers(notional, "notional", len(self)) * self.accrual
        return self._unit_interest.replace(payoff=payoff._as_priced(), amount=amount)

    @cached_property
    def _unit_interest(self) -> Contingent:
        return self.contingent(self.rates, Linear())

    def floating(self, notional: Numbers = 1.0, *, gearing: Numbers = 1.0, spread: Numbers = 0.0) -> Contingent:
        """notional·accrual·(gearing·rate + spread) for each period."""
        if self.rates.index.compounds_annually and (numbers(gearing, "gearing") != 1).any():
            raise TermError(
                "gearing", f"a percentage of {self.rates.index.label} gears each day's rate, which is not priced"
            )
        if isinstance(gearing, float) and isinstance(spread, float) and (gearing, spread) == (1.0, 0.0):
            return self.pay(self._unit_interest.payoff, notional)
        return self.pay(Linear(numbers(gearing, "gearing", len(self)), numbers(spread, "spread", len(self))), notional)


def payment_calendar(schedule: DatesLike, index: ql.InterestRateIndex) -> ql.Calendar | None:
    """The index's calendar, for a schedule that has none of its own."""
    return index.fixingCalendar() if own_calendar(schedule) is None else None
