"""Turfus's (2020) Hull-White pricing kernels, and the prices of payoffs of the short rate and its integral."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import QuantLib as ql

from ratesfw.foundation.arrays import Floats, Ints, number
from ratesfw.foundation.errors import InputError, MarketDataError
from ratesfw.foundation.native import explained, require
from ratesfw.models.short_rate import HullWhite
from ratesfw.numerics.laws import TINY, density
from ratesfw.numerics.quadrature import normal_nodes


class HullWhiteKernel:
    """State prices under a `HullWhite` model at its current parameters. Times are the curve's, from its reference date.

    The short rate is r(t) = f(0,t) + r*(t) + x(t), where x has mean zero, and z(t) = ∫₀ᵗ (r* + x).

    Examples:
        >>> kernel = rf.HullWhiteKernel(model)
        >>> round(float(kernel.bond(0.0, 0.0, 5.0)), 6)
        0.818731
    """

    def __init__(self, model: HullWhite) -> None:
        require(model, HullWhite, "model", "a HullWhite model")
        self.model = model

    def bond(self, x: Floats | float, t: float, maturity: float) -> Floats:
        """P(t, maturity) given x(t) (equation 5)."""
        return np.asarray(self._discount(maturity) / self._discount(t) * np.exp(-self._drift(x, t, maturity)))

    def short_rate(self, x: Floats | float, t: float) -> Floats:
        """r(t) given x(t)."""
        return np.asarray(self._forward(t) + self._moments(0.0, t)[3] + x)

    def state_price(self, x: Floats | float, t: float, xi: Floats | float, maturity: float) -> Floats:
        """G(x, t; ξ, T): the value, given x(t), of 1 paid at T for each unit of x(T) around ξ (equation 12)."""
        decay, _, variance, covariance, _ = self._random(t, maturity)
        score = (xi + covariance - x * decay) / np.sqrt(variance)
        return np.asarray(self.bond(x, t, maturity) * density(score) / np.sqrt(variance))

    def joint_state_price(
        self, x: Floats | float, z: Floats | float, t: float, xi: Floats | float, zeta: Floats | float, maturity: float
    ) -> Floats:
        """G(x, z, t; ξ, ζ, T): the same for each unit of x(T) around ξ and of z(T) around ζ (equation 16)."""
        decay, _, variance, covariance, total = self._random(t, maturity)
        mean = z + self._drift(x, t, maturity) - total / 2 + covariance / variance * (xi + covariance - x * decay)
        deviation = np.sqrt(total - covariance**2 / variance)
        return np.asarray(self.state_price(x, t, xi, maturity) * density((zeta - mean) / deviation) / deviation)

    def price(self, payoff: Callable[[Floats, Floats], Floats], maturity: float, start: float = 0.0) -> float:
        """Today's value of payoff(r(T), ∫r from `start` to T), paid at T = `maturity`.

        `payoff` takes two arrays. It is integrated against the kernels, and may have kinks and jumps.
        """
        decay, response, variance, covariance, total = self._moments(start, maturity)
        before = self._moments(0.0, start)[2]
        deviation, total = np.sqrt(variance + decay**2 * before), total + response**2 * before
        shared = (covariance + decay * response * before) / max(deviation, TINY)
        own = np.sqrt(max(total - shared**2, 0.0))
        rate, integral = self._forward(maturity), np.log(self._discount(start) / self._discount(maturity)) - total / 2

        def given_rate(_: Ints, first: Floats) -> Floats:
            def pays(rows: Ints, second: Floats) -> Floats:
                amounts = payoff(rate + deviation * first[rows], integral + shared * first[rows] + own * second)
                if not np.isfinite(amounts).all():
                    raise InputError("the payoff function gives a value that is not finite")
                return np.broadcast_to(np.asarray(amounts, dtype=float), second.shape)

            blocks = normal_nodes(pays, np.empty((len(first), 0)), searching=False)
            return np.asarray(sum(np.bincount(nodes.row, nodes.weight * nodes.value, len(first)) for nodes in blocks))

        nodes = next(normal_nodes(given_rate, np.empty((1, 0)), searching=False, tolerance=1e-11))
        return self._discount(maturity) * float(nodes.weight @ nodes.value)

    def _moments(self, t: float, maturity: float) -> tuple[float, ...]:
        """φ, B*, Σ, I* and K* from t to maturity."""
        if not 0 <= number(t, "t") <= number(maturity, "maturity"):
            raise InputError(f"the times must satisfy 0 ≤ {t} ≤ {maturity}")
        process = self.model.process(self.model.clock()).since(t)
        zero, length = np.zeros(1), np.array([maturity - t])
        moments = process.decay(zero, length), process.response(zero, length), *process.moments(length)
        return tuple(float(moment[0]) for moment in (*moments, process.integral_variance(length)))

    def _random(self, t: float, maturity: float) -> tuple[float, ...]:
        moments = self._moments(t, maturity)
        if moments[2] <= 0:
            raise InputError(f"x has no variance from {t} to {maturity}, so its kernel is no function")
        return moments

    def _drift(self, x: Floats | float, t: float, maturity: float) -> Floats | float:
        """μ*(x, t, T) (equation 11)."""
        response, (_, _, variance, convexity, _) = self._moments(t, maturity)[1], self._moments(0.0, t)
        return response * (x + convexity) + response**2 * variance / 2

    def _discount(self, t: float) -> float:
        with explained(f"the curve cannot be read at {t} years", MarketDataError):
            return float(self.model.curve.discount(float(t)))

    def _forward(self, t: float) -> float:
        with explained(f"the curve cannot be read at {t} years", MarketDataError):
            return float(self.model.curve.forwardRate(float(t), float(t), ql.Continuous).rate())
