"""Swaps whose two legs compound, and pay once."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import QuantLib as ql
import scipy  # which loads its solvers only when they are used

from ratesfw.claims import FixedPeriods, Payments
from ratesfw.foundation.arrays import Floats, number
from ratesfw.foundation.conventions import is_overnight
from ratesfw.foundation.dates import DateLike, DatesLike, increasing, iso, serials, to_quantlib
from ratesfw.foundation.errors import InputError, TermError
from ratesfw.instruments.floating_legs import FloatingLeg, LegTerms, floating_leg, leg_periods
from ratesfw.instruments.swaps import Swap, side_of


class ZeroCouponSwap(Swap):
    """A `payer` pays notional·((1 + fixed_rate)^years − 1) at the end, and receives the index compounded until then.

    The years are in `fixed_day_count`, by default the index's. With a `fixed_schedule` the rate compounds simply over
    each of its periods instead. Or give the `fixed_payment` itself. The payments fall on `payment_date`, or else
    `payment_lag` business days after `end`.

    `LegTerms` lists the floating leg's keywords. An Ibor index rolls back from `end` unless it is given `resets`, and
    its spread compounds "straight" unless `compounding` says otherwise.

    Examples:
        >>> swap = rf.ZeroCouponSwap(sofr, "2025-09-17", "2035-09-17", 0.04, notional=1e6)
        >>> npv(swap), round(swap.fairRate(), 6)
        (2344, 0.040241)
    """

    def __init__(
        self,
        index: ql.IborIndex,
        start: DateLike,
        end: DateLike,
        fixed_rate: float | None = None,
        fixed_day_count: ql.DayCounter | None = None,
        *,
        notional: float = 1.0,
        payer: bool = True,
        spread: float = 0.0,
        fixed_payment: float | None = None,
        fixed_schedule: DatesLike | None = None,
        payment_lag: int = 0,
        payment_date: DateLike | None = None,
        **terms: Unpack[LegTerms],
    ) -> None:
        if (fixed_rate is None) == (fixed_payment is None):
            raise TermError("strike", "a zero-coupon swap needs a fixed rate or a fixed_payment, and not both")
        if payment_date is not None and payment_lag:
            raise TermError("payment_date", f"give payment_date or a payment_lag of {payment_lag}, not both")
        dates, sign = increasing([start, end], "start and end"), side_of(payer)
        if not is_overnight(index):
            terms["compounding"] = terms.get("compounding") or "straight"
        periods = leg_periods(index, dates, payment_lag, terms)
        leg = floating_leg(index, dates, periods, sign * number(notional, "notional"), spread, terms)
        if payment_date is not None:
            payment = serials([payment_date], "payment_date")
            if payment < periods.rates.known_on():
                raise TermError("payment_date", f"the rate is not known on {iso(payment[0])}; pay later")
            leg = FloatingLeg(leg.coupons.replace(payment=payment), leg.stubs, leg.spread_rule)

        day_count = index.dayCounter() if fixed_day_count is None else fixed_day_count
        fixed = FixedPeriods(dates if fixed_schedule is None else fixed_schedule, day_count)
        if fixed.dates[[0, -1]].tolist() != dates.tolist():
            raise InputError(f"fixed_schedule must run from {iso(dates[0])} to {iso(dates[1])}")
        self.index, (self.start, self.end) = index, map(to_quantlib, dates.tolist())
        self.fixed_rate, self.notional, self.payer = fixed_rate, notional, payer
        self._years, self._is_annual = fixed.accrual, fixed_schedule is None
        if fixed_rate is None:
            self._set_legs(number(fixed_payment, "fixed_payment") / _not_zero(notional), leg)
        else:
            self._set_legs(self._growth(_above_minus_one(fixed_rate)) - 1, leg)

    def fairFixedPayment(self) -> float:
        """The fixed payment at which the swap is worth nothing."""
        return abs(self._signed_notional) * self._fair_interest()

    def fairRate(self) -> float:
        """The rate that gives that payment, compounded as the swap's is."""
        return self._rate_earning(self._fair_interest())

    def _set_legs(self, interest: float, floating: FloatingLeg) -> None:
        """`interest` is on a notional of one. The annuity is the payment's derivative by the rate."""
        coupon, rate = floating.coupons, self._rate_earning(interest)
        self._signed_notional = float(coupon.amount[0] / coupon.accrual[0])
        slope = (1 + interest) * np.sum(self._years / (1 + rate * (1.0 if self._is_annual else self._years)))
        period = {"start": coupon.start, "end": coupon.end, "accrual": self._years.sum()}
        amounts = -self._signed_notional * np.array([interest, slope])
        super().__init__(Payments(coupon.payment, amounts[0], annuity=amounts[1], **period), floating)

    def _fair_interest(self) -> float:
        paid = self._value_of([Payments(self._fixed_leg.payment, self._signed_notional)])
        return self.floatingLegNPV() / self._outstanding(paid)

    def _growth(self, rate: float) -> float:
        factors: Floats = (1 + rate) ** self._years if self._is_annual else 1 + rate * self._years
        return float(factors.prod())

    def _rate_earning(self, interest: float) -> float:
        annual = float((1 + _above_minus_one(interest)) ** (1 / _not_zero(self._years.sum())) - 1)
        if self._is_annual:
            return annual
        return float(scipy.optimize.newton(lambda rate: self._growth(rate) - 1 - interest, annual, tol=1e-14))


def _above_minus_one(rate: float) -> float:
    if number(rate, "fixed rate") <= -1:
        raise InputError(f"the fixed leg earns {rate:g} of its notional, which loses more than the whole of it")
    return float(rate)


def _not_zero(value: float) -> float:
    if not value:
        raise InputError("a zero-coupon swap with no notional, or that counts no time, has no fixed rate")
    return value
