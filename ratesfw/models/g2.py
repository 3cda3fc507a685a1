"""The Gaussian model with two factors."""

from __future__ import annotations

import numpy as np
import QuantLib as ql

from ratesfw.foundation.curves import Clock, CurveLike
from ratesfw.foundation.dates import DatesLike
from ratesfw.foundation.errors import InputError, UnsupportedError
from ratesfw.foundation.native import Parameter
from ratesfw.models.model import Model, Stepwise
from ratesfw.models.short_rate import HIGHEST_ABSOLUTE_VOLATILITY, REVERSION_LIMITS
from ratesfw.models.two_factor_integrals import TwoFactorIntegrals


class G2(Model):
    """r(t) = r̄(t) + x + y, with dx = −a·x dt + σ(t) dW, dy = −b·y dt + η(t) dZ and dW·dZ = ρ dt.

    This is G2++ (Brigo and Mercurio, 2006), with its arguments in QuantLib's order. `sigma` and `eta` are absolute, and
    may each have a value for every step. Long and short rates are not perfectly correlated, so it prices their spread.

    Examples:
        >>> g2 = rf.G2(curve, a=0.05, sigma=0.018, b=0.4, eta=0.016, rho=-0.8)
        >>> npv(rf.standard_swaption(sofr, "1Y", "5Y", 0.04, notional=1e6), rf.engine_for(g2))
        20863
    """

    law_type = TwoFactorIntegrals

    def __init__(
        self,
        curve: CurveLike,
        a: Parameter,
        sigma: Stepwise,
        b: Parameter,
        eta: Stepwise,
        rho: Parameter,
        step_dates: DatesLike = (),
    ) -> None:
        super().__init__(curve, {"a": a, "sigma": sigma, "b": b, "eta": eta, "rho": rho}, step_dates)

    @property
    def factor_count(self) -> int:
        return 2

    def bounds(self, name: str) -> tuple[float, float]:
        if name.startswith(("sigma", "eta")):
            return 0.0, HIGHEST_ABSOLUTE_VOLATILITY
        return (-1.0, 1.0) if name.startswith("rho") else REVERSION_LIMITS

    def law(self, clock: Clock) -> TwoFactorIntegrals:
        knots, a, sigma, b, eta, rho = self._stepwise(clock, "a", "sigma", "b", "eta", "rho")
        rates = np.array([[sigma**2, rho * sigma * eta], [rho * sigma * eta, eta**2]])
        return TwoFactorIntegrals(np.array([a[0], b[0]]), knots, rates)

    def as_quantlib(self) -> ql.G2:
        """A `ql.G2` with today's parameters."""
        values = list(self.parameters().values())
        if len(values) > 5 or min(values[:4]) <= 0:
            raise UnsupportedError(f"QuantLib's G2 needs constant, positive parameters, unlike {self!r}")
        return ql.G2(self.curve, *values)

    def _values(self) -> list[float]:
        for name in ("a", "b"):
            if len(self._parameters[name]) > 1:
                raise InputError(
                    f"{name} has {len(self._parameters[name])} values, but G2's mean reversions do not step"
                )
        return super()._values()
