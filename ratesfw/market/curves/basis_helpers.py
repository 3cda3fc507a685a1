"""QuantLib's helpers for quotes of one curve against another."""

from dataclasses import dataclass

import QuantLib as ql

from ratesfw.foundation import older_quantlib
from ratesfw.foundation.conventions import Conventions, basis_frequency, basis_payment_lag, is_overnight
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.dates.schedules import CONVENTIONS
from ratesfw.foundation.errors import InputError
from ratesfw.instruments.live_instrument import Relay


@dataclass(frozen=True)
class OtherCurve:
    """The index that a basis is against, with its conventions, and one of the `BASIS_STYLES`."""

    index: ql.IborIndex
    conventions: Conventions
    style: str


def swap_rate_over(
    other: OtherCurve, tenor: ql.Period, basis: ql.Quote, discount: ql.YieldTermStructureHandle
) -> ql.Quote:
    """The fair rate of the other index's swap that starts spot from today, plus the basis."""
    index, conventions = other.index, other.conventions
    if IndexLink.of(index).compounds_annually:
        raise InputError(f"the swap rates of {index.name()} compound annually, and take no basis")
    fixed, floating = conventions.schedules(index, conventions.spot(index), tenor)
    lag, annuity = (
        conventions.payment_lag,
        ql.FixedRateLeg(fixed, conventions.day_count(index), [1.0], [1.0], paymentLag=conventions.payment_lag),
    )
    if is_overnight(index):
        coupons = ql.OvernightLeg([1.0], floating, index, paymentLag=lag, telescopicValueDates=True)
    else:
        coupons = ql.IborLeg([1.0], floating, index, paymentLag=lag, withIndexedCoupons=True)
    swap = ql.Swap(annuity, coupons)
    swap.setPricingEngine(ql.DiscountingSwapEngine(discount))
    swap.alwaysForwardNotifications()
    return Relay([swap, basis]).quote(lambda: basis.value() - swap.legNPV(1) / swap.legNPV(0))


def spread_helper(
    index: ql.IborIndex,
    conventions: Conventions,
    other: OtherCurve,
    quote: ql.QuoteHandle,
    tenor: ql.Period,
    *,
    spot_lag: int,
    end_of_month: bool,
    discount: ql.YieldTermStructureHandle,
) -> ql.RateHelper:
    """A swap of the two floating legs. QuantLib's first index has the spread, unless the helper is told otherwise."""
    older_quantlib.require_quantlib("1.44", "a curve of basis quotes that are spreads on one leg")
    is_on_own = other.style == "spread-on-own"
    dates = quote, tenor, spot_lag, index.fixingCalendar(), CONVENTIONS[conventions.convention], end_of_month
    with_spread, without = (index, other.index) if is_on_own else (other.index, index)
    if is_overnight(index) and is_overnight(other.index):
        lag, frequency = basis_payment_lag(index, other.index, conventions), basis_frequency(index, index).frequency()
        return ql.OvernightOvernightBasisSwapRateHelper(
            *dates, with_spread, without, discount, is_on_own, lag, frequency, telescopicValueDates=True
        )
    if not is_overnight(index) and not is_overnight(other.index):
        return ql.IborIborBasisSwapRateHelper(*dates, with_spread, without, discount, is_on_own, True)
    overnight, term = (index, other.index) if is_overnight(index) else (other.index, index)
    return ql.OvernightIborBasisSwapRateHelper(
        *dates,
        overnight,
        term,
        discount,
        bootstrapBaseCurve=overnight is index,
        useIndexedCoupons=True,
        telescopicValueDates=True,
        basisOnIborLeg=with_spread is term,
    )
