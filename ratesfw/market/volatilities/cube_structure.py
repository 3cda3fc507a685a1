"""A cube as one of QuantLib's swaption volatility structures, and the way back."""

from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

from ratesfw.claims import VolatilityKind
from ratesfw.foundation import older_quantlib
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.conventions import standard_swap_index
from ratesfw.foundation.dates import serials
from ratesfw.foundation.errors import InputError, MarketDataError
from ratesfw.foundation.native import explained, set_extrapolation
from ratesfw.instruments.live_instrument import Relay, live_handles
from ratesfw.market.standard import expiry_date
from ratesfw.market.volatilities.cube_fit import CubeFit, CubeTerms

# 12.5 bp apart out to 200 bp, and then ever wider, as far as QuantLib's replication looks.
_OUTWARDS = np.append(0.00125 * np.arange(17), np.geomspace(0.02, 2.5, 61)[1:])


def cube_structure(
    terms: CubeTerms, fit: Callable[[], CubeFit], observables: list[ql.Observable], extrapolate: bool
) -> ql.SwaptionVolatilityStructure:
    quotes, dates, index, relay = terms.quotes, fit().dates, terms.index, Relay(observables)
    expiries = [ql.Period(label) for label in dict.fromkeys(np.array(quotes.expiries)[dates.expiry.argsort()].tolist())]
    months = sorted(set(quotes.months))
    if len(expiries) == 1:  # QuantLib interpolates between at least two
        expiries.insert(0, ql.Period("1D"))
    months = [1, *months] if len(months) == 1 else months
    tenors = [ql.Period(length, ql.Months).normalized() for length in months]

    def on_grid(offsets: Floats) -> Floats:
        """The volatilities and the shifts, each by expiry, tenor and offset."""
        days = serials([expiry_date(index, expiry) for expiry in expiries])
        grid = np.meshgrid(days, np.array(months) / 12, offsets, indexing="ij")
        return np.reshape(fit().at(*(axis.ravel() for axis in grid)), (2, *grid[0].shape))

    is_normal = terms.kind == "normal" or quotes.has_smile.any()
    structure = ql.SwaptionVolatilityMatrix(
        index.fixingCalendar(),
        ql.ModifiedFollowing,
        expiries,
        tenors,
        live_handles(relay, lambda: on_grid(np.zeros(1))[0, :, :, 0]),
        ql.Actual365Fixed(),
        True,
        ql.Normal if is_normal else ql.ShiftedLognormal,
        [] if is_normal else on_grid(np.zeros(1))[1, :, :, 0].tolist(),
    )
    set_extrapolation(structure, extrapolate)
    if not quotes.has_smile.any():
        return structure

    offsets = np.unique(np.concatenate([-_OUTWARDS, _OUTWARDS, quotes.level[~quotes.is_strike]]).round(10))

    def spreads() -> Floats:
        return np.asarray(on_grid(offsets)[0] - on_grid(np.zeros(1))[0]).reshape(-1, len(offsets))

    long, short = (
        standard_swap_index("Cube", ql.Period(tenor), index, terms.conventions, terms.discount.handle)
        for tenor in ("2Y", "1Y")
    )
    at_the_money, handles = ql.SwaptionVolatilityStructureHandle(structure), live_handles(relay, spreads)
    cube = ql.InterpolatedSwaptionVolatilityCube(
        at_the_money, expiries, tenors, offsets.tolist(), handles, long, short, False
    )
    set_extrapolation(cube, extrapolate)
    return cube


def sampled_quotes(structure: ql.SwaptionVolatilityStructure) -> tuple[list[Any], list[Any], VolatilityKind, Any]:
    """The quotes at the money and by offset, their kind, and their shifts."""
    if not isinstance(structure, ql.SwaptionVolatilityDiscrete):
        raise InputError(
            f"a {type(structure).__name__} shows no expiries and tenors; give a QuantLib matrix or cube, or hand the "
            "structure itself to MarketEngine"
        )
    kind: VolatilityKind = "normal" if older_quantlib.is_normal(structure) else "lognormal"
    if isinstance(structure, ql.SwaptionVolatilityCube):
        older_quantlib.require_quantlib("1.44", "reading the strikes of a QuantLib cube")
    at_the_money, by_offset, shifts = [], [], {}
    with explained("the structure cannot be read", MarketDataError):
        for expiry in structure.optionTenors():
            for tenor in structure.swapTenors():
                node, date = (str(expiry), str(tenor)), structure.optionDateFromTenor(expiry)
                shifts[node] = shift = structure.shift(date, tenor) if kind == "lognormal" else 0.0
                if not isinstance(structure, ql.SwaptionVolatilityCube):
                    at_the_money.append((*node, structure.volatility(date, tenor, 0.0)))
                    continue
                forward = structure.atmStrike(date, tenor)
                for offset in sorted({0.0, *structure.strikeSpreads()}):
                    if kind == "normal" or forward + offset + shift > 0:
                        by_offset.append((*node, offset, structure.volatility(date, tenor, forward + offset)))
    return at_the_money, by_offset, kind, shifts
