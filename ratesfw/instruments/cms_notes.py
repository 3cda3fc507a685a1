"""Notes whose coupons are set by a swap rate, or by the spread between two."""

from __future__ import annotations

import QuantLib as ql

from ratesfw.claims import Linear, Observable, SwapRates, SwapRateSpreads
from ratesfw.foundation.arrays import Numbers, numbers
from ratesfw.foundation.dates import Dates, DatesLike
from ratesfw.instruments.bond import Bond
from ratesfw.instruments.bonds import bond_terms, repayments
from ratesfw.instruments.caps import bounded_rate
from ratesfw.instruments.cms import fixing_in_advance


class CmsNote(Bond):
    """Coupons of gearing·swap rate + spread, kept between `floor` and `cap`, and principal.

    The rate fixes before each period, which accrues in `day_count`, by default that of the swap's fixed leg. Each term
    is a number or one for each period, and a gearing of zero makes a coupon fixed. `CallableBond` adds calls.

    Examples:
        >>> npv(rf.CmsNote(swap_index, dates, gearing=0.9, floor=0.03, notional=1e6))
        958749
    """

    def __init__(
        self,
        swap_index: ql.SwapIndex,
        schedule: DatesLike,
        *,
        notional: Numbers = 1.0,
        gearing: Numbers = 1.0,
        spread: Numbers = 0.0,
        floor: Numbers | None = None,
        cap: Numbers | None = None,
        payment_lag: int = 0,
        day_count: ql.DayCounter | None = None,
    ) -> None:
        periods, fixings = fixing_in_advance(swap_index, schedule, payment_lag, day_count)
        self.swap_index, self.periods, self.notional = swap_index, periods, notional
        self.gearing, self.spread, self.floor, self.cap = gearing, spread, floor, cap
        payoff = Linear(numbers(gearing, "gearing", len(periods)), numbers(spread, "spread", len(periods)))
        interest = periods.contingent(self._observed(fixings), payoff, notional)
        coupons, day_count = (
            bounded_rate(interest, floor, cap, spread, gearing),
            swap_index.dayCounter() if day_count is None else day_count,
        )
        terms = bond_terms(coupons, repayments(periods, notional), schedule, day_count)
        super().__init__(terms, [*coupons, terms.principal])

    def _observed(self, fixings: Dates) -> Observable:
        return SwapRates(self.swap_index, fixings)


class CmsSpreadNote(CmsNote):
    """A `CmsNote` on the `first` swap rate less the `second`: a steepener, if the first is the longer.

    Examples:
        >>> short = ql.EuriborSwapIsdaFixA(ql.Period("2Y"), curve)
        >>> engine = rf.MarketEngine(curve, swaptions=0.01, correlation=0.8)
        >>> npv(rf.CmsSpreadNote(swap_index, short, dates, gearing=4, floor=0.0, cap=0.08, notional=1e6), engine)
        934283
    """

    def __init__(
        self,
        first: ql.SwapIndex,
        second: ql.SwapIndex,
        schedule: DatesLike,
        *,
        notional: Numbers = 1.0,
        gearing: Numbers = 1.0,
        spread: Numbers = 0.0,
        floor: Numbers | None = None,
        cap: Numbers | None = None,
        payment_lag: int = 0,
        day_count: ql.DayCounter | None = None,
    ) -> None:
        self.second = second
        super().__init__(
            first,
            schedule,
            notional=notional,
            gearing=gearing,
            spread=spread,
            floor=floor,
            cap=cap,
            payment_lag=payment_lag,
            day_count=day_count,
        )

    def _observed(self, fixings: Dates) -> Observable:
        return SwapRateSpreads(self.swap_index, self.second, fixings)
