"""The market's standard options, with their quotes."""

from __future__ import annotations

import QuantLib as ql

from ratesfw.claims import VolatilityKind
from ratesfw.engines import DiscountingEngine
from ratesfw.engines.quoted.volatility import Keying
from ratesfw.foundation.arrays import number
from ratesfw.foundation.conventions import Conventions
from ratesfw.foundation.curves import CurveLike
from ratesfw.foundation.dates.schedules import Tenor
from ratesfw.foundation.text import offset_from_the_money
from ratesfw.instruments import Swap
from ratesfw.market.calibration.basket import OptionQuote
from ratesfw.market.standard import standard_cap, standard_swaption


def cap_quote(
    index: ql.IborIndex,
    curve: CurveLike,
    tenor: Tenor,
    strike: float | str | None,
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
    """A standard cap with its flat volatility. A `strike` of None or "ATM" is at the money, discounted on `curve`.

    The keywords from `price` on are those of `OptionQuote`.
    """
    if name is None:
        name = f"{tenor} cap " + (
            strike if isinstance(strike, str) else "ATM" if strike is None else f"{number(strike, 'strike'):.4g}"
        )
    strike = "ATM" if strike is None else strike
    cap = standard_cap(index, tenor, strike, curve=curve if isinstance(strike, str) else None, conventions=conventions)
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
    strike: float | str | None = None,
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
        name = f"{expiry}x{tenor}" + (
            "" if strike is None else f" {strike}" if isinstance(strike, str) else f" {strike:.4g}"
        )
    forward, offset = swap.fairRate(), 0.0 if strike is None else offset_from_the_money(strike)
    strike = number(strike, "strike") if offset is None else forward + offset
    swaption = standard_swaption(index, expiry, tenor, strike, conventions=conventions, payer=bool(strike >= forward))
    return OptionQuote(swaption, volatility, price=price, kind=kind, shift=shift, weight=weight, name=name)
