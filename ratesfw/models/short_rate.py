"""Models whose short rate is a function of one mean-reverting Gaussian state."""

from __future__ import annotations

from collections.abc import Hashable
from typing import ClassVar

import numpy as np
import QuantLib as ql

from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.curves import Clock, CurveLike
from ratesfw.foundation.dates import DatesLike
from ratesfw.foundation.errors import InputError, UnsupportedError
from ratesfw.models.gaussian_hjm import GaussianHJM
from ratesfw.models.hull_white_integrals import HullWhiteIntegrals
from ratesfw.models.model import Model, Stepwise
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck

HIGHEST_ABSOLUTE_VOLATILITY = 0.5
REVERSION_LIMITS = -1.0, 5.0  # beyond these, exp(2·a·t) leaves double precision within the life of a long trade


class ShortRateModel(Model):
    """dx = −a(t)·x dt + σ(t) dW from x(0) = 0. Parameters are numbers, quotes, or one of them for each step."""

    _highest_volatility: ClassVar[float]  # a larger one is a percentage by mistake

    def __init__(
        self, curve: CurveLike, mean_reversion: Stepwise, volatility: Stepwise, step_dates: DatesLike = ()
    ) -> None:
        Model.__init__(self, curve, {"mean_reversion": mean_reversion, "volatility": volatility}, step_dates)

    def process(self, clock: Clock) -> OrnsteinUhlenbeck:
        """The state x at the current parameters."""
        return OrnsteinUhlenbeck(*self._stepwise(clock, "mean_reversion", "volatility"))

    def state(self) -> Hashable:
        return Model.state(self)

    def bounds(self, name: str) -> tuple[float, float]:
        return (0.0, self._highest_volatility) if name.startswith("volatility") else REVERSION_LIMITS

    def _positive_constants(self) -> tuple[float, ...] | None:
        """The two parameters, if they are as QuantLib's classic models need them."""
        values = tuple(self.parameters().values())
        return values if len(values) == 2 and min(values) > 0 else None


class HullWhite(ShortRateModel, GaussianHJM):
    """r(t) = r̄(t) + x(t), with r̄ fitted to the curve (Hull and White, 1990), in closed form.

    It is the Gaussian HJM model with σ(t,u) = σ(t)·exp(−∫ₜᵘ a). `volatility` is absolute: 0.01 is 100 bp a year.
    `mean_reversion` may be zero or negative.

    Examples:
        >>> volatility = ql.SimpleQuote(0.01)
        >>> engine, cap = rf.HjmEngine(rf.HullWhite(curve, 0.03, volatility)), rf.Cap(sofr, dates, 0.04, notional=1e6)
        >>> npv(cap, engine)
        4314
        >>> _ = volatility.setValue(0.02)
        >>> round(cap.NPV())
        8698
    """

    law_type = HullWhiteIntegrals
    _highest_volatility = HIGHEST_ABSOLUTE_VOLATILITY

    def volatility(self, t: Floats, u: Floats) -> Floats:
        process, t, u = self.process(self.clock()), np.asarray(t), np.asarray(u)
        return np.asarray(process.volatility[process.segment(t)] * process.decay(t, u))

    def law(self, clock: Clock) -> HullWhiteIntegrals:
        return HullWhiteIntegrals(self.process(clock))

    def as_quantlib(self) -> ql.HullWhite | ql.Gsr:
        """A `ql.HullWhite` with today's parameters, if they are constant and positive; or else a live `ql.Gsr`."""
        if constants := self._positive_constants():
            return ql.HullWhite(self.curve, *constants)
        past = int((self._steps <= self.clock().reference).sum())
        volatilities, reversions = (
            [live.handle() for live in (own * (len(self._steps) + 1) if len(own) == 1 else own)[past:]]
            for own in (self._parameters["volatility"], self._parameters["mean_reversion"])
        )
        return ql.Gsr(self.curve, self.step_dates[past:], volatilities, reversions)

    def __init_subclass__(cls) -> None:
        if cls.volatility is not HullWhite.volatility:
            raise InputError(f"HullWhite's closed forms would ignore {cls.__name__}.volatility; subclass GaussianHJM")


class BlackKarasinski(ShortRateModel):
    """r(t) = r̃(t)·exp(x(t) − ½Var x(t)), with r̃ fitted to the curve (Black and Karasinski, 1991).

    `volatility` is relative: 0.3 is 30% a year. Every forward rate of the curve must be positive.

    Examples:
        >>> lognormal = rf.BlackKarasinski(curve, mean_reversion=0.03, volatility=0.25)
        >>> npv(rf.Cap(sofr, dates, 0.04, notional=1e6), rf.engine_for(lognormal))
        4302
    """

    law_type, has_relative_volatility = OrnsteinUhlenbeck, True
    _highest_volatility = 3.0

    def law(self, clock: Clock) -> OrnsteinUhlenbeck:
        return self.process(clock)

    def as_quantlib(self) -> ql.BlackKarasinski:
        """A `ql.BlackKarasinski` with today's parameters."""
        if constants := self._positive_constants():
            return ql.BlackKarasinski(self.curve, *constants)
        raise UnsupportedError(f"QuantLib's BlackKarasinski needs constant, positive parameters, unlike {self!r}")
