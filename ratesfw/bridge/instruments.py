"""QuantLib's instruments and models as ratesfw's."""

from __future__ import annotations

from typing import Any

import QuantLib as ql

from ratesfw.bridge.bonds import bond_of
from ratesfw.bridge.cashflows import floating_coupon, joined, leg_claims
from ratesfw.bridge.swaps import swap_of
from ratesfw.claims import Claims
from ratesfw.foundation import older_quantlib
from ratesfw.foundation.dates import DatesLike, serials
from ratesfw.foundation.errors import InputError, UnsupportedError, warn
from ratesfw.foundation.native import explained
from ratesfw.instruments import Instrument, Swaption, Trade
from ratesfw.models import G2, BlackKarasinski, HullWhite, Model


def from_quantlib(native: object, *, step_dates: DatesLike | None = None) -> Any:
    """The ratesfw instrument for a QuantLib swap, leg, cash flow, cap, floor, collar, swaption, its helper, or bond.

    It keeps the native trade's indexes, and so follows their curves and fixings; give it an engine of its own. A
    feature that cannot be read or priced is refused by name.

    A `ql.HullWhite`, `ql.Gsr`, `ql.G2` or `ql.BlackKarasinski` gives the model with its present parameters. QuantLib
    does not show a `Gsr`'s `step_dates`, so pass them again.
    """
    if step_dates is not None and not isinstance(native, ql.Gsr):
        if not isinstance(native, ql.HullWhite | ql.G2 | ql.BlackKarasinski):
            raise InputError(f"step_dates are for a ql.Gsr, not a {type(native).__name__}")
        warn(f"step_dates have no effect on a {type(native).__name__}, whose parameters are constant")
    if isinstance(native, ql.HullWhite | ql.Gsr | ql.G2 | ql.BlackKarasinski):
        return _model(native, step_dates)
    with explained(f"the {type(native).__name__} cannot be read"):
        return _instrument(native)


def _instrument(native: ql.Instrument) -> Instrument:
    name = type(native).__name__
    if isinstance(native, Instrument):
        return native
    if isinstance(native, ql.Swaption):
        return _swaption(native)
    if isinstance(native, ql.SwaptionHelper):
        return _swaption(native.swaption())
    if isinstance(native, ql.CapFloor):
        return Trade(joined(_optionlets(native)))
    if isinstance(native, older_quantlib.classes("ConstNotionalCrossCurrencySwap", "MtMCrossCurrencyBasisSwap")):
        raise UnsupportedError(f"a {name} cannot be converted: its second currency would be lost")
    if isinstance(native, ql.Swap):
        return swap_of(native)
    if isinstance(native, ql.Bond):
        return bond_of(native)
    if isinstance(native, ql.CashFlow | tuple | list | ql.Leg):
        return Trade(leg_claims([native] if isinstance(native, ql.CashFlow) else native))
    if isinstance(native, ql.CalibratedModel):
        raise UnsupportedError(f"ratesfw has no {name} model; it converts HullWhite, Gsr, G2 and BlackKarasinski")
    raise UnsupportedError(f"a {name} cannot be converted, for QuantLib does not show its terms; build ratesfw's own")


def _optionlets(native: ql.CapFloor) -> list[Claims]:
    coupons, kind, claims = [floating_coupon(flow) for flow in native.floatingLeg()], native.type(), []
    if kind != ql.CapFloor.Floor:
        claims += [coupon.option(strike, 1.0) for coupon, strike in zip(coupons, native.capRates(), strict=False)]
    if kind != ql.CapFloor.Cap:
        floorlets = [coupon.option(strike, -1.0) for coupon, strike in zip(coupons, native.floorRates(), strict=False)]
        claims += [floorlet.scaled(-1.0 if kind == ql.CapFloor.Collar else 1.0) for floorlet in floorlets]
    return claims


def _swaption(native: ql.Swaption) -> Swaption:
    swap, exercise = swap_of(native.underlying()), native.exercise()
    if native.settlementType() == ql.Settlement.Physical:
        return Swaption(swap, exercise)
    if native.settlementMethod() == ql.Settlement.ParYieldCurve:
        return Swaption(swap, exercise, settlement="par-yield", cash_annuity="accrued")  # as QuantLib's engines do
    return Swaption(swap, exercise, settlement="cash")


def _model(native: ql.Observable, step_dates: DatesLike | None) -> Model:
    if isinstance(native, ql.G2):
        return G2(native.termStructure(), *native.params())
    if not isinstance(native, ql.Gsr):
        return (HullWhite if isinstance(native, ql.HullWhite) else BlackKarasinski)(
            native.termStructure(), *native.params()
        )
    reversions, volatilities = list(native.reversion()), list(native.volatility())
    dates = serials(() if step_dates is None else step_dates, "step_dates")
    if len(dates) != len(volatilities) - 1:
        raise InputError(
            f"this Gsr has {len(volatilities) - 1} step dates, which QuantLib does not show; pass step_dates"
        )
    return HullWhite(native.termStructure(), reversions, volatilities, dates)
