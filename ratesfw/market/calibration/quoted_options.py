"""The market's standard options, with their quotes."""

import QuantLib as ql

from ratesfw.claims import Batch, Payments, VolatilityKind
from ratesfw.engines import DiscountingEngine
from ratesfw.engines.quoted.volatility import Keying
from ratesfw.foundation.conventions import Conventions
from ratesfw.foundation.curves import CurveLike
from ratesfw.foundation.dates.schedules import Tenor
from ratesfw.instruments import Cap, Swap
from ratesfw.instruments.standard import standard_cap, standard_swaption
from ratesfw.market.calibration.basket import OptionQuote


def at_the_money(cap: Cap, curve: CurveLike) -> float:
    """The strike at which a cap and its floor are worth the same."""
    periods = cap.periods
    legs = Batch([[periods.floating()], [Payments(periods.payment, periods.accrual)]])
    floating, annuity = DiscountingEngine(curve).valuation(legs).npvs()
    return float(floating / annuity)


def cap_quote(
    index: ql.IborIndex,
    curve: CurveLike,
    tenor: Tenor,
    strike: float | None,
    volatility: float | None,
    *,
    conventions: Conventions | None = None,
    price: float | None = None,
    kind: VolatilityKind = "normal",
    shift: float = 0.0,
    weight: float = 1.0,
    name: str | None = None,
    keyed_by: Keying | None = None,
) -> OptionQuote:
    """A standard cap with its flat volatility. A `strike` of None is at the money, when discounted on `curve`.

    The keywords from `price` on are those of `OptionQuote`.
    """
    if name is None:
        name = f"{tenor} cap " + ("ATM" if strike is None else f"{strike:.4g}")
    if strike is None:
        strike = at_the_money(standard_cap(index, tenor, 0.0, conventions=conventions), curve)
    cap = standard_cap(index, tenor, strike, conventions=conventions)
    return OptionQuote(
        cap, volatility, price=price, kind=kind, shift=shift, weight=weight, name=name, keyed_by=keyed_by
    )


def swaption_quote(
    index: ql.IborIndex,
    curve: CurveLike,
    expiry: Tenor,
    tenor: Tenor,
    volatility: float | None,
    *,
    strike: float | None = None,
    conventions: Conventions | None = None,
    price: float | None = None,
    kind: VolatilityKind = "normal",
    shift: float = 0.0,
    weight: float = 1.0,
    name: str | None = None,
) -> OptionQuote:
    """A standard swaption with its volatility: at the money, or the payer or receiver that is out of it at `strike`."""
    swap = standard_swaption(index, expiry, tenor, 0.0, conventions=conventions).swap
    assert isinstance(swap, Swap)
    swap.setPricingEngine(DiscountingEngine(curve))
    if name is None:
        name = f"{expiry}x{tenor}" + ("" if strike is None else f" {strike:.4g}")
    forward = swap.fairRate()
    strike = forward if strike is None else strike
    swaption = standard_swaption(index, expiry, tenor, strike, conventions=conventions, payer=bool(strike >= forward))
    return OptionQuote(swaption, volatility, price=price, kind=kind, shift=shift, weight=weight, name=name)
