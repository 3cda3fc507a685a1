"""The one-factor HJM model with any deterministic volatility."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import ClassVar

import numpy as np

from ratesfw.foundation.arrays import Floats, Numbers
from ratesfw.foundation.curves import Clock, CurveLike
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.native import require
from ratesfw.models.integrals import GaussianIntegrals
from ratesfw.models.model import Model, Stepwise, checked_volatility
from ratesfw.models.quadrature_integrals import QuadratureIntegrals

_PROBE_TIMES, _PROBE_TENORS = np.meshgrid(np.arange(0.01, 30, 1 / 12), [0.01, 1.0, 10.0])


class GaussianHJM(Model):
    """df(t,u) = σ(t,u)·ν(t,u) dt + σ(t,u) dW, where ν(t,u) = ∫ₜᵘ σ(t,v) dv (Heath, Jarrow and Morton, 1992).

    `volatility(t, u)` is σ, the absolute volatility at time t of the forward rate for time u. It takes arrays of the
    curve's times, and may have kinks and jumps in t, in u and in u − t that lie a day or more apart. Pass it, or
    override it in a subclass.

    `parameters` are numbers or quotes that `volatility` receives by name. They can be calibrated, and have vegas.
    Put there whatever will change: a function that reads anything else is only sampled for changes, month by month.

    Examples:
        >>> decaying = rf.GaussianHJM(curve, lambda t, u: 0.01 * np.exp(-0.03 * (u - t)))
        >>> npv(rf.Cap(sofr, dates, 0.04, notional=1e6), rf.HjmEngine(decaying))
        4314
    """

    law_type: ClassVar[type] = GaussianIntegrals

    def __init__(
        self,
        curve: CurveLike,
        volatility: Callable[..., Numbers] | None = None,
        *,
        parameters: Mapping[str, Stepwise] | None = None,
    ) -> None:
        if volatility is not None and not callable(volatility):
            raise InputError(
                f"volatility must be a function of t and u, not {volatility!r}; for a number use HullWhite"
            )
        require(parameters or {}, Mapping, "parameters", "a mapping of names to numbers or quotes")
        super().__init__(curve, parameters or {})
        self._function = volatility
        if volatility is not None:
            self.state()

    def volatility(self, t: Floats, u: Floats) -> Numbers:
        """σ(t,u), for t ≤ u."""
        if self._function is None:
            raise InputError(f"{type(self).__name__} needs a volatility function, or a subclass that defines one")
        return self._function(t, u, **self.parameters())

    def state(self) -> Hashable:
        # Sampling the function notices changes to anything it reads behind the model's back.
        return super().state(), self._sigma(_PROBE_TIMES, _PROBE_TIMES + _PROBE_TENORS).tobytes()

    def law(self, clock: Clock) -> GaussianIntegrals:
        """The model's integrals at its current parameters. Override this to supply closed forms."""
        elapsed = clock.elapsed
        return QuadratureIntegrals(lambda t, u: self._sigma(t + elapsed, u + elapsed))

    def _would_ignore(self, name: str, value: object) -> bool:
        replaces_function = name == "volatility" and callable(value) and name not in getattr(self, "_parameters", {})
        return not replaces_function and super()._would_ignore(name, value)

    def _sigma(self, t: Floats, u: Floats) -> Floats:
        return checked_volatility(self.volatility, t, u)
