"""Swaps of fixed against overnight or Ibor rates, and forward rate agreements."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import QuantLib as ql
import scipy  # which loads its solvers only when they are used

from ratesfw.claims import (
    Batch,
    Claims,
    Contingent,
    DiscountedSettlement,
    FixedPeriods,
    Linear,
    Payments,
    Periods,
    PricingEngine,
    TermRates,
)
from ratesfw.claims.overnight_terms import OvernightTerms, require_overnight_terms
from ratesfw.claims.periods import payment_calendar
from ratesfw.claims.shared_periods import shared
from ratesfw.foundation.arrays import Floats, Ints, Numbers, flag, number, numbers
from ratesfw.foundation.conventions import is_overnight
from ratesfw.foundation.dates import DateLike, DatesLike, iso, serial, serials, to_quantlib, year_fractions
from ratesfw.foundation.dates.accruals import counts_business_days, simple_equivalent
from ratesfw.foundation.errors import InputError, TermError
from ratesfw.foundation.native import explained
from ratesfw.instruments.floating_legs import (
    BASIS_POINT,
    FloatingLeg,
    IborCompounding,
    LegTerms,
    floating_leg,
    leg_periods,
)
from ratesfw.instruments.instrument import Trade, fair_rate
from ratesfw.instruments.stubs import StubRate

_FRA_ROLLED_DAYS = 7
_DISCOUNTED_AT_OWN_RATES = "AUD", "NZD"


class Swap(Trade):
    """A fixed leg against a floating one. Leg values carry the holder's sign, as in QuantLib.

    Examples:
        >>> swap = rf.standard_swap(sofr, "5Y", 0.04)
        >>> swap.setPricingEngine(rf.DiscountingEngine(curve))
        >>> round(swap.fairRate(), 6), round(swap.annuity(), 4)
        (0.040252, 4.5032)
    """

    def __init__(self, fixed_leg: Payments, floating_leg: Contingent | FloatingLeg) -> None:
        self._fixed_leg = fixed_leg
        self._floating = floating_leg if isinstance(floating_leg, FloatingLeg) else FloatingLeg(floating_leg)
        super().__init__([fixed_leg, *self._floating.claims()])

    def fixedLegNPV(self) -> float:
        return float(self._leg_values()[0])

    def floatingLegNPV(self) -> float:
        return float(self._leg_values()[1])

    def fixedLegBPS(self) -> float:
        """The change of value for one basis point on the fixed rate."""
        return float(self._leg_values()[2]) * BASIS_POINT

    def floatingLegBPS(self) -> float:
        """The change of value for one basis point on the spread."""
        up, down = self._values("spreads", self._floating.either_side)
        return float(up - down)

    def annuity(self) -> float:
        """Σ notional·accrual·P(0, payment) over the outstanding fixed coupons."""
        return abs(float(self._leg_values()[2]))

    def fairRate(self) -> float:
        """The one fixed rate at which the swap is worth nothing."""
        _, floating, annuity = self._leg_values()
        return -float(floating) / self._outstanding(annuity)

    def fairSpread(self) -> float:
        """The one spread at which the swap is worth nothing. On an overnight index it is added after compounding."""
        return self._floating.spread_worth(-self.fixedLegNPV(), self._value_of)

    def _at_the_money(self, forwards: PricingEngine) -> float:
        twin = copy.copy(self)
        twin._relays = None
        twin.setPricingEngine(forwards)
        return twin.fairRate()

    def _outstanding(self, annuity: float) -> float:
        if not annuity:
            raise InputError(
                f"the swap has no coupon left to pay, so no fair rate: it ends on {iso(self._fixed_leg.end[-1])}"
            )
        return float(annuity)

    def _leg_values(self) -> Floats:
        """Of the fixed leg, of the floating leg, and of the fixed leg at a rate of one."""
        fixed = self._fixed_leg
        return self._values("legs", lambda: [[fixed], self._floating.claims(), [fixed.replace(amount=fixed.annuity)]])


def side_of(payer: bool) -> float:
    """The sign of the leg that a payer receives."""
    return 1.0 if flag(payer, "payer") else -1.0


def leg_notionals(
    notional: Numbers, fixed_notional: Numbers | None, floating: FixedPeriods, fixed: FixedPeriods
) -> tuple[Floats, Floats]:
    """The floating and the fixed leg's notionals. One list serves both legs if it fits either schedule."""
    if fixed_notional is None and isinstance(notional, float | int):
        return numbers(notional, "notional", len(floating)), numbers(notional, "notional", len(fixed))
    given = numbers(notional, "notional")
    if fixed_notional is not None or len(given) == 1 or floating is fixed:
        own = given if fixed_notional is None else fixed_notional
        return numbers(given, "notional", len(floating)), numbers(own, "fixed notional", len(fixed))
    source = fixed if len(given) == len(fixed) != len(floating) else floating
    given = numbers(given, "notional", len(source))
    results = []
    for leg in (floating, fixed):
        slack = np.minimum(5, (leg.end - leg.start - 1) // 2)  # the two schedules may roll a date differently
        first, last = (
            source.start[1:].searchsorted(dates, side="right") for dates in (leg.start + slack, leg.end - 1 - slack)
        )
        steps = np.append(0, np.diff(given) != 0).cumsum()
        if (steps[first] != steps[last]).any():
            within = iso(leg.start[(steps[first] != steps[last]).argmax()])
            raise InputError(f"the notional changes within the period from {within}; give fixed_notional as well")
        results.append(given[first])
    return results[0], results[1]


class OvernightIndexedSwap(Swap):
    """Fixed against a compounded or averaged overnight rate. A `payer` pays fixed.

    `notional`, `fixed_rate`, `gearing` and `spread` are numbers, or one for each period. The spread is added after
    compounding, or with `compound_spread` before it. The fixed leg has the floating leg's schedule, day count and
    payment lag unless it is given its own. `OvernightTerms` lists the other keywords.

    On a BUS/252 index the fixed rate compounds as the fixings do: a coupon is notional·((1 + rate)^accrual − 1).

    Examples:
        >>> npv(rf.OvernightIndexedSwap(sofr, dates, 0.035, notional=1e6, payment_lag=2))
        4583
    """

    def __init__(
        self,
        index: ql.OvernightIndex,
        schedule: DatesLike,
        fixed_rate: Numbers,
        *,
        notional: Numbers = 1.0,
        payer: bool = True,
        spread: Numbers = 0.0,
        payment_lag: int = 0,
        compound_spread: bool = False,
        fixed_schedule: DatesLike | None = None,
        fixed_day_count: ql.DayCounter | None = None,
        fixed_notional: Numbers | None = None,
        gearing: Numbers = 1.0,
        **overnight: Unpack[OvernightTerms],
    ) -> None:
        if not is_overnight(index):
            raise InputError(f"{index.name()} is not an overnight index; use IborSwap")
        require_overnight_terms(overnight)
        floating = shared(
            Periods,
            index,
            schedule,
            payment_lag=payment_lag,
            daily_spread=number(spread, "a compounded spread") if flag(compound_spread, "compound_spread") else 0.0,
            **overnight,
        )
        fixed: FixedPeriods = floating
        day_count = index.dayCounter() if fixed_day_count is None else fixed_day_count
        if fixed_schedule is not None or fixed_day_count is not None:
            dates = schedule if fixed_schedule is None else fixed_schedule
            fixed = shared(
                FixedPeriods, dates, day_count, payment_lag=payment_lag, calendar=payment_calendar(dates, index)
            )
        self.index, self.periods = index, floating
        self.fixed_rate, self.notional, self.payer = fixed_rate, notional, payer
        notionals = leg_notionals(notional, fixed_notional, floating, fixed)
        self._compounded_rates: Floats | None = None
        if floating.rates.index.compounds_annually and counts_business_days(day_count):
            self._compounded_rates = numbers(fixed_rate, "fixed rate", len(fixed))
            fixed_rate = simple_equivalent(self._compounded_rates, fixed.accrual)
        if compound_spread and (numbers(gearing, "gearing") != 1).any():
            raise TermError("gearing", "a geared rate takes its spread after compounding, and no other way")
        sign = side_of(payer)
        coupons = floating.floating(sign * notionals[0], gearing=gearing, spread=0.0 if compound_spread else spread)
        super().__init__(fixed.fixed(fixed_rate, -sign * notionals[1]), coupons)

    def fixedLegBPS(self) -> float:
        if self._compounded_rates is None:
            return super().fixedLegBPS()
        slopes = (1 + self._compounded_rates) ** (self._fixed_leg.accrual - 1)
        return float(self._coupon_annuities() @ slopes) * BASIS_POINT

    def fairRate(self) -> float:
        simple_rate = super().fairRate()
        if self._compounded_rates is None:
            return simple_rate
        annuities, years = self._coupon_annuities(), self._fixed_leg.accrual

        def excess(rate: float) -> float:
            return (
                float(annuities @ simple_equivalent(np.full(len(years), rate), years) / annuities.sum()) - simple_rate
            )

        return float(scipy.optimize.newton(excess, simple_rate, tol=1e-14))

    def _coupon_annuities(self) -> Floats:
        """notional·accrual·P(0, payment) for each fixed coupon, and zero for those that are paid."""
        annuity = self._fixed_leg.replace(amount=self._fixed_leg.annuity)
        return self._values("coupons", lambda: [[annuity.take(row)] for row in np.arange(len(annuity))[:, None]])

    overnightLegNPV = Swap.floatingLegNPV
    overnightLegBPS = Swap.floatingLegBPS


class IborSwap(Swap):
    """Fixed against an Ibor rate. A `payer` pays fixed.

    `notional` is a number, or one for each period of either schedule. A floating period pays gearing·fixing +
    spread. `in_arrears` fixes before the period's end, and `payment_lag` delays both legs; a model's engine prices
    their convexity.

    A stub takes the index's own fixing. Or its `stub_rate` is an agreed one; or "interpolated", by days, between the
    nearest two tenors of the index and its `stub_indexes`; or "interpolated-30", as if each month had 30 days.

    With `compounding` each period compounds several fixings, on the dates of `resets`. The spread is compounded with
    them, "straight"; or at the later fixings alone, "flat"; or not at all, "spread-exclusive".

    Examples:
        >>> annual = [dates[0], dates[-1]]
        >>> npv(rf.IborSwap(euribor, dates, annual, 0.035, ql.Thirty360(ql.Thirty360.BondBasis), notional=1e6))
        5364
    """

    def __init__(
        self,
        index: ql.IborIndex,
        floating_schedule: DatesLike,
        fixed_schedule: DatesLike,
        fixed_rate: Numbers,
        fixed_day_count: ql.DayCounter,
        *,
        notional: Numbers = 1.0,
        payer: bool = True,
        spread: Numbers = 0.0,
        in_arrears: bool = False,
        payment_lag: int = 0,
        fixed_notional: Numbers | None = None,
        gearing: Numbers = 1.0,
        stub_rate: StubRate = "index",
        stub_indexes: Sequence[ql.IborIndex] = (),
        compounding: IborCompounding | None = None,
        resets: DatesLike | None = None,
    ) -> None:
        if is_overnight(index):
            raise InputError(f"{index.name()} is an overnight index; use OvernightIndexedSwap")
        terms = LegTerms(in_arrears=in_arrears, gearing=gearing, compounding=compounding, resets=resets)
        terms["stub_rate"], terms["stub_indexes"] = stub_rate, stub_indexes
        floating = leg_periods(index, floating_schedule, payment_lag, terms)
        fixed = shared(
            FixedPeriods,
            fixed_schedule,
            fixed_day_count,
            payment_lag=payment_lag,
            calendar=payment_calendar(fixed_schedule, index),
        )
        self.index, self.periods = index, floating
        self.fixed_rate, self.notional, self.payer = fixed_rate, notional, payer
        self._schedules, self._fixed_day_count = (floating_schedule, fixed_schedule), fixed_day_count
        self._fixed, self._notionals = fixed, leg_notionals(notional, fixed_notional, floating, fixed)
        sign = side_of(payer)
        leg = floating_leg(index, floating_schedule, floating, sign * self._notionals[0], spread, terms)
        super().__init__(fixed.fixed(fixed_rate, -sign * self._notionals[1]), leg)

    def adjusted_ois(self, index: ql.OvernightIndex | None = None, *, per_coupon: bool = False) -> OvernightIndexedSwap:
        """The OIS with the same dates and value, whose fixed rate has absorbed today's basis and spread.

        One adjustment serves all the coupons; or, `per_coupon`, each fixed period matches on its own. `index` is by
        default an overnight index on the engine's discount curve. The result has this swap's engine, and its rates do
        not follow the market.
        """
        engine, ibor = self._require_engine(), self.index
        if index is None:
            terms = ibor.currency(), ibor.fixingCalendar(), ibor.dayCounter()
            index = ql.OvernightIndex("Discount", 0, *terms, engine.curve)

        def swap(rates: Numbers) -> OvernightIndexedSwap:
            result = OvernightIndexedSwap(
                index,
                self._schedules[0],
                rates,
                notional=self._notionals[0],
                payer=self.payer,
                payment_lag=self.periods.payment_lag,
                fixed_schedule=self._schedules[1],
                fixed_day_count=self._fixed_day_count,
                fixed_notional=self._notionals[1],
            )
            result.setPricingEngine(engine)
            return result

        rates, periods = numbers(self.fixed_rate, "fixed rate", len(self._fixed)), np.arange(len(self._fixed))

        def within(leg: Claims) -> Ints:
            return np.asarray(np.minimum(self._fixed.end.searchsorted(leg.end - 5), periods[-1]))

        def by_period() -> list[list[Claims]]:
            legs = *self._floating.claims(), swap(rates)._floating.coupons.scaled(-1.0)
            annuity = self._fixed_leg.replace(amount=self._fixed_leg.annuity)
            gaps: list[list[Claims]] = [
                [leg.take(np.flatnonzero(within(leg) == period)) for leg in legs] for period in periods
            ]
            return gaps + [[annuity.take(periods[period : period + 1])] for period in periods]

        gaps, annuities = engine.valuation(Batch(by_period())).npvs().reshape(2, -1)
        if flag(per_coupon, "per_coupon"):
            return swap(rates + np.divide(gaps, annuities, out=np.zeros(len(rates)), where=annuities != 0))
        adjusted = rates + gaps.sum() / self._outstanding(annuities.sum())
        return swap(adjusted if np.ptp(rates) else float(adjusted[0]))


class ForwardRateAgreement(Trade):
    """The index's fixing against `rate`, for the deposit that begins on `start`. A `payer` pays the fixed rate.

    As in the market, the difference is paid on `start`, discounted at the fixing; without `discounted`, in full at the
    end. In AUD and NZD each side is discounted at its own rate. Interest accrues until the deposit ends, or until an
    `end` that holidays have put within a week of that.

    Examples:
        >>> npv(rf.ForwardRateAgreement(euribor, "2026-09-15", 0.035, notional=1e6))
        2295
    """

    def __init__(
        self,
        index: ql.IborIndex,
        start: DateLike,
        rate: float,
        *,
        notional: float = 1.0,
        payer: bool = True,
        discounted: bool = True,
        end: DateLike | None = None,
    ) -> None:
        self.index, self.start, self.rate = index, to_quantlib(serial(start, "start")), number(rate, "rate")
        self.notional, self.payer = number(notional, "notional"), flag(payer, "payer")
        rates, signed = deposit_starting(index, self.start), self.notional if payer else -self.notional
        last, accrual = rates.end, rates.accrual
        if end is not None:
            last = serials(
                index.fixingCalendar().adjust(to_quantlib(serial(end, "end")), index.businessDayConvention())
            )
            if abs(last[0] - rates.end[0]) > _FRA_ROLLED_DAYS or last[0] <= rates.start[0]:
                raise TermError("end", f"a FRA on {rates.index} from {self.start.ISO()} ends on {iso(rates.end[0])}")
            accrual = year_fractions(index.dayCounter(), rates.start, last)
        self.end = to_quantlib(int(last[0]))
        if not flag(discounted, "discounted"):
            payoff, amount = Linear(spread=-self.rate), signed * accrual
            super().__init__(Contingent(rates, payoff, last, amount, start=rates.start, end=last, accrual=accrual))
            return
        if rates.index.history.currency in _DISCOUNTED_AT_OWN_RATES:  # 1/(1 + δ·rate) − 1/(1 + δ·L)
            signed = signed / (1 + float(accrual[0]) * self.rate)
        super().__init__(DiscountedSettlement(rates, rate, signed, (last, accrual)))

    def _at_the_money(self, forwards: PricingEngine) -> float:
        (claims,) = self.owed
        assert isinstance(claims, Contingent)
        return fair_rate([Contingent(claims.observable, Linear(), claims.end)], [Payments(claims.end, 1.0)], forwards)


def deposit_starting(index: ql.IborIndex, start: ql.Date) -> TermRates:
    """The fixing of a term index for the deposit that begins on `start`."""
    if is_overnight(index):
        raise InputError(f"{index.name()} is an overnight index, and this product needs a term rate")
    with explained(f"no {index.name()} deposit starts on {start.ISO()}"):
        rates = TermRates(index, index.fixingCalendar().adjust(index.fixingDate(start), ql.Preceding))
    if rates.start[0] != start.serialNumber():
        raise InputError(
            f"no {index.name()} deposit starts on {start.ISO()}; the nearest does on {iso(rates.start[0])}"
        )
    return rates
