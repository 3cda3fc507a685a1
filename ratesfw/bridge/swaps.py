"""QuantLib's swaps as ratesfw's: fixed against floating, basis and zero-coupon ones, or else plain claims."""

import numpy as np
import QuantLib as ql

from ratesfw.bridge.cashflows import leg_claims
from ratesfw.claims import Claims, Contingent, Linear, Payments, Rates, RolledRates, TermRates
from ratesfw.claims.interpolated_rates import InterpolatedRates
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.instruments import BasisSwap, Instrument, Swap, Trade, ZeroCouponSwap
from ratesfw.instruments.floating_legs import FloatingLeg
from ratesfw.instruments.stubs import Stubs


class ConvertedBasisSwap(BasisSwap):
    """Its first leg is the one that has a spread, or else QuantLib's first."""

    def __init__(self, first: FloatingLeg, second: FloatingLeg, indexes: list[ql.IborIndex]) -> None:
        if second.spread.any() and not first.spread.any():
            first, second, indexes = second, first, indexes[::-1]
        self.index, self.other_index = indexes
        self.spread, self.notional = first.spread, np.abs(first.coupons.amount / first.coupons.accrual)
        self.payer = bool(first.coupons.amount.sum() < 0)
        self._set_legs(first, second)


def swap_of(native: ql.Swap) -> Instrument:
    legs = [native.leg(number) for number in range(native.numberOfLegs())]
    coupons = filter(None, (ql.as_floating_rate_coupon(flow) for leg in legs for flow in leg))
    currencies = {coupon.index().currency().code() for coupon in coupons if coupon.index().currency()}
    if len(currencies) > 1:
        raise UnsupportedError(f"a swap in {' and '.join(sorted(currencies))} cannot be priced on one discount curve")
    if isinstance(native, ql.ZeroCouponSwap):
        return _zero_coupon_swap(native)
    signs = [-1.0 if native.payer(number) else 1.0 for number in range(len(legs))]
    by_leg = [[table.scaled(sign) for table in leg_claims(leg)] for leg, sign in zip(legs, signs, strict=True)]
    fixed = [tables[0] for tables in by_leg if len(tables) == 1 and isinstance(tables[0], Payments)]
    floating = list(filter(None, map(_floating_leg, by_leg)))
    match len(by_leg), fixed, floating:
        case 2, [Payments() as payments], [leg] if payments.annuity.all():
            return Swap(payments, leg)
        case 2, [], [first, second] if all(isinstance(leg.coupons.observable, Rates) for leg in floating):
            indexes = [ql.as_iborindex(ql.as_floating_rate_coupon(leg[len(leg) // 2]).index()) for leg in legs]
            return ConvertedBasisSwap(first, second, indexes)
    return Trade([table for tables in by_leg for table in tables])


def _floating_leg(tables: list[Claims]) -> FloatingLeg | None:
    """The leg, if it is of linear coupons of one kind, but for stubs that take other tenors."""
    linear = [table for table in tables if isinstance(table, Contingent) and isinstance(table.payoff, Linear)]
    if not tables or len(linear) < len(tables):
        return None
    regular, *others = sorted(linear, key=len, reverse=True)
    if not others:
        return _leg(regular)
    stubs = [table.take(np.array([row])) for table in others for row in range(len(table))]
    observed = [stub.observable for stub in stubs if isinstance(stub.observable, TermRates | InterpolatedRates)]
    if not len(observed) == len(stubs) <= 2:
        return None
    # The stubs keep their places among the coupons, whose own rate they do not use.
    stand_in = regular.observable.take(np.zeros(1, dtype=np.int64))
    coupons = Contingent.join([*(stub.replace(observable=stand_in) for stub in stubs), regular])
    return FloatingLeg(coupons, Stubs(dict(enumerate(observed))))


def _leg(coupons: Contingent) -> FloatingLeg:
    """A spread that QuantLib compounds with the Ibor fixings is the leg's own, if it has no other."""
    rates, payoff = coupons.observable, coupons.payoff
    assert isinstance(payoff, Linear)
    if (
        isinstance(rates, RolledRates)
        and rates.daily_spread
        and not payoff.spread.any()
        and np.allclose(payoff.gearing, 1, rtol=0, atol=1e-14)
    ):
        spread = Linear(payoff.gearing, np.full(len(coupons), rates.daily_spread))
        return FloatingLeg(
            coupons.replace(observable=rates.replace(daily_spread=0.0), payoff=spread), spread_rule="straight"
        )
    return FloatingLeg(coupons)


def _zero_coupon_swap(native: ql.ZeroCouponSwap) -> ZeroCouponSwap:
    """QuantLib shows the fixed leg's day count only if the swap was given a rate."""
    (floating,), (fixed,) = native.floatingLeg(), native.fixedLeg()
    resets, at_a_rate = list(ql.as_multiple_resets_coupon(floating).valueDates()), ql.as_fixed_rate_coupon(fixed)
    return ZeroCouponSwap(
        native.iborIndex(),
        resets[0],
        resets[-1],
        fixed_rate=at_a_rate.rate() if at_a_rate else None,
        fixed_day_count=at_a_rate.dayCounter() if at_a_rate else None,
        fixed_payment=None if at_a_rate else native.fixedPayment(),
        notional=native.baseNominal(),
        payer=native.type() == ql.Swap.Payer,
        payment_date=floating.date(),
        resets=resets,
    )
