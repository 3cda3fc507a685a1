"""One set of SABR parameters, as a volatility for every option."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass

import numpy as np
import QuantLib as ql

from ratesfw.claims import HIGHEST_VOLATILITY, VolatilityKind
from ratesfw.engines.quoted.volatility import QuotedOptions, Quotes, VolatilitySource, years_with_run_off
from ratesfw.foundation.arrays import Floats, Numbers, number, numbers
from ratesfw.foundation.dates import year_fractions
from ratesfw.foundation.errors import InputError, MarketDataError, UnsupportedError
from ratesfw.foundation.native import Today
from ratesfw.numerics.sabr import SabrParameters, lognormal_volatility, normal_volatility, of_compounded_rate


@dataclass(frozen=True)
class Sabr:
    """The SABR model of a rate plus `shift`, by the "lognormal" or the "normal" formula of Hagan et al. (2002).

    An engine takes it as its volatility. A compounded rate then has the effective parameters of Willems (2020).

    Examples:
        >>> sabr = rf.Sabr(alpha=0.04, beta=0.5, rho=-0.2, nu=0.4, shift=0.03)
        >>> sabr.volatility(forward=0.04, strike=[0.03, 0.04, 0.05], years=1.0).round(4).tolist()
        [0.1684, 0.1529, 0.1457]
        >>> npv(rf.Cap(sofr, dates, 0.04, notional=1e6), rf.MarketEngine(curve, caplets=sabr))
        4720
    """

    alpha: float
    beta: float
    rho: float
    nu: float
    _: KW_ONLY
    shift: float = 0.0
    kind: VolatilityKind = "lognormal"

    def __post_init__(self) -> None:
        alpha, beta, rho, nu = (number(getattr(self, name), name) for name in ("alpha", "beta", "rho", "nu"))
        if not (alpha > 0 and 0 <= beta <= 1 and -1 < rho < 1 and nu >= 0 and 0 <= number(self.shift, "shift") < 1):
            raise InputError(f"{self} needs alpha > 0, 0 ≤ beta ≤ 1, −1 < rho < 1, nu ≥ 0 and 0 ≤ shift < 1")
        if self.kind not in HIGHEST_VOLATILITY:
            raise InputError(f'kind is {self.kind!r}; use "normal" or "lognormal"')

    def volatility(self, forward: Numbers, strike: Numbers, years: Numbers) -> Floats:
        """The implied volatility, of this `kind`, of options that expire in `years`."""
        given = {"forward": forward, "strike": strike, "years": years}
        size = max(len(numbers(value, name)) for name, value in given.items())
        forwards, strikes, expiries = (numbers(value, name, size) for name, value in given.items())
        if (expiries <= 0).any():
            raise InputError(f"years is {expiries.min():g}, but must be positive")
        return self._volatility(forwards, strikes, expiries, expiries)

    def _volatility(self, forward: Floats, strike: Floats, start: Floats, end: Floats) -> Floats:
        """Of a rate that compounds from `start` to `end`, for an expiry of `end`."""
        lowest = np.minimum(forward, strike).min(initial=np.inf)
        if lowest + self.shift <= 0 and (self.beta or self.kind == "lognormal"):
            raise MarketDataError(f"SABR with a shift of {self.shift:g} has no volatility for a rate of {lowest:.4%}")
        own = SabrParameters(np.array(self.alpha), self.beta, np.array(self.rho), np.array(self.nu))
        formula = normal_volatility if self.kind == "normal" else lognormal_volatility
        volatility = formula(of_compounded_rate(own, start, end), forward + self.shift, strike + self.shift, end)
        if (volatility <= 0).any():
            raise MarketDataError(f"{self} has no volatility for an expiry of {end[volatility.argmin()]:.3g} years")
        return volatility


class SabrVolatility(VolatilitySource):
    has_smile = True
    has_wings = False
    follows_forward = True

    def __init__(self, sabr: Sabr, day_count: ql.DayCounter | None) -> None:
        super().__init__(sabr.kind, day_count)
        self._sabr = sabr

    def __repr__(self) -> str:
        return repr(self._sabr)

    def state(self) -> Hashable:
        return self._sabr

    def quotes(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        if options.in_wings:
            raise UnsupportedError(
                "Hagan's formula has arbitrage at far strikes, so cannot replicate a payoff; use a "
                "SwaptionVolatilities or a CapletSurface"
            )
        if options.product == "bond option" and len(strike):
            raise UnsupportedError("a bond option cannot be priced from SABR parameters of a rate")
        start, end = (
            year_fractions(self._day_count, Today.read().date, dates)
            for dates in (options.first_fixing, options.last_fixing)
        )
        volatility = self._sabr._volatility(forward, strike, start, end)
        # The pricer multiplies by the time for which a flat volatility would accrue, and not by the time to the end.
        return Quotes(
            volatility * np.sqrt(end / years_with_run_off(start, end)), np.full(len(strike), self._sabr.shift)
        )
