"""The process dx = −a(t)·x dt + σ(t) dW from x(0) = 0, with piecewise constant a and σ, in closed form.

Nothing divides by a, so all of it holds at zero and negative mean reversion. Turfus's (2020) symbols are given.
"""

import math

import numpy as np

from ratesfw.foundation.arrays import Floats

_SQUARED_SERIES = [(-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in reversed(range(18))]


def constant_response(reversion: Floats | float, length: Floats) -> Floats:
    """∫₀^length exp(−a·s) ds."""
    reversion = np.where(reversion == 0, 1e-200, reversion)  # so small that expm1 returns its argument
    return np.asarray(np.expm1(-reversion * length) / -reversion)


def _squared_response(reversion: Floats, length: Floats) -> Floats:
    """∫₀^length B(s)² ds, where B is `constant_response`."""
    x = reversion * length
    small = np.abs(x) < 0.5
    response = constant_response(reversion, length)
    direct = (length - response - 0.5 * reversion * response**2) / np.where(small, 1.0, reversion) ** 2
    return np.asarray(np.where(small, length**3 * np.polyval(_SQUARED_SERIES, x), direct))


class OrnsteinUhlenbeck:
    """The process whose parameters are `reversion[i]` and `volatility[i]` from `knots[i]` on; `knots[0]` is zero."""

    def __init__(self, knots: Floats, reversion: Floats, volatility: Floats) -> None:
        self.knots, self.reversion, self.volatility = knots, reversion, volatility
        changes = np.append(True, reversion[1:] != reversion[:-1])
        self._spells = list(zip(knots[changes], [*knots[changes][1:], math.inf], reversion[changes], strict=True))
        self._at_knots = np.zeros((3, len(knots)))
        lengths = np.diff(knots)
        if len(lengths):
            decay, response, *gains = self.steps(np.arange(len(lengths)), lengths)
            state = (0.0, 0.0, 0.0)
            for step, (phi, b, *gain) in enumerate(zip(decay.tolist(), response.tolist(), *gains, strict=True)):
                variance, covariance, total = state
                state = (
                    variance * phi * phi + gain[0],
                    phi * (covariance + variance * b) + gain[1],
                    total + b * (2 * covariance + variance * b) + gain[2],
                )
                self._at_knots[:, step + 1] = state

    def since(self, time: float) -> "OrnsteinUhlenbeck":
        """The process that starts afresh at `time`, which becomes its zero."""
        first = self.knots.searchsorted(time, side="right") - 1
        knots = np.maximum(self.knots[first:] - time, 0.0)
        return OrnsteinUhlenbeck(knots, self.reversion[first:], self.volatility[first:])

    def steps(self, segment: Floats, length: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """φ, B, and the Σ, I and K that noise adds, over steps that each lie within one segment."""
        a, squared = self.reversion[segment], self.volatility[segment] ** 2
        decay, response = np.exp(-a * length), constant_response(a, length)
        half = 0.5 * squared * response
        return decay, response, half * (1 + decay), half * response, squared * _squared_response(a, length)

    def segment(self, t: Floats) -> Floats:
        return self.knots.searchsorted(t, side="right") - 1

    def decay(self, t: Floats, u: Floats) -> Floats:
        """φ(t,u) = exp(−∫ₜᵘ a), for t ≤ u."""
        if len(self._spells) == 1:
            return np.asarray(np.exp(self.reversion[0] * (t - u)))
        return np.asarray(np.exp(sum(a * (np.clip(t, lo, hi) - np.clip(u, lo, hi)) for lo, hi, a in self._spells)))

    def response(self, t: Floats, u: Floats) -> Floats:
        """B(t,u) = ∫ₜᵘ φ(t,s) ds, for t ≤ u."""
        if len(self._spells) == 1:
            return constant_response(self.reversion[0], u - t)
        total: Floats = np.zeros(())
        for lo, hi, a in reversed(self._spells):
            length = np.clip(u, lo, hi) - np.clip(t, lo, hi)
            total = constant_response(a, length) + np.exp(-a * length) * total
        return total

    def moments(self, t: Floats) -> tuple[Floats, Floats]:
        """Σ(t) = Var x(t), and I(t) = Cov(x(t), ∫₀ᵗ x)."""
        segment = self.segment(t) if len(self.knots) > 1 else np.zeros((), dtype=np.int64)
        a, length = self.reversion[segment], t - self.knots[segment]
        decay, response = np.exp(-a * length), constant_response(a, length)
        half = 0.5 * self.volatility[segment] ** 2 * response
        variance, covariance = self._at_knots[0][segment], self._at_knots[1][segment]
        return variance * decay**2 + half * (1 + decay), decay * (covariance + variance * response) + half * response

    def variance(self, t: Floats) -> Floats:
        """Σ(t) = Var x(t)."""
        return self.moments(t)[0]

    def integral_variance(self, t: Floats) -> Floats:
        """K(t) = Var ∫₀ᵗ x."""
        segment = self.segment(t)
        _, response, _, _, gain = self.steps(segment, t - self.knots[segment])
        variance, covariance, total = self._at_knots[:, segment]
        return np.asarray(total + response * (2 * covariance + variance * response) + gain)

    def correlation(self, t: Floats, u: Floats) -> Floats:
        """Corr(x(t), x(u)) for t ≤ u; zero while x(t) is not yet random."""
        earlier, later = self.variance(t), self.variance(u)
        return np.asarray(np.minimum(self.decay(t, u) * np.sqrt(earlier / np.maximum(later, 1e-300)), 1.0))
