"""Normal and shifted lognormal laws, one for each row, with their option formulas."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.numerics.roots import matching_volatility

# Dividing by this in place of zero takes every formula to its intrinsic value without overflow.
TINY = 1e-100


def density(z: Floats) -> Floats:
    """The standard normal density."""
    return np.asarray(np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class Law(ABC):
    """The law of a level that increases with a standard normal z. A delta is a derivative by the mean."""

    mean: Floats
    deviation: Floats

    @abstractmethod
    def option(self, strike: Floats, sign: float) -> tuple[Floats, Floats]:
        """E[(sign·(level − strike))⁺] and its delta."""

    @abstractmethod
    def score(self, level: Floats) -> Floats:
        """The z at which each row reaches a level."""

    @abstractmethod
    def level(self, rows: Ints, z: Floats) -> Floats:
        """The level of the given rows at z."""

    @abstractmethod
    def width(self) -> Floats:
        """The change of mean that moves z by one."""

    @abstractmethod
    def time_value(self, strike: Floats) -> tuple[Floats, Floats]:
        """The value of the call or put that is out of the money, and its derivative by the deviation."""

    def above(self, level: Floats) -> tuple[Floats, Floats]:
        """The probability of ending above a level, and its delta."""
        z = self.score(level)
        return ndtr(-z), density(z) / np.maximum(self.width(), TINY)


@dataclass(frozen=True)
class Normal(Law):
    """level = mean + deviation·z (Bachelier)."""

    def option(self, strike: Floats, sign: float) -> tuple[Floats, Floats]:
        d = -sign * self.score(strike)
        exercised = ndtr(d)
        return sign * (self.mean - strike) * exercised + self.deviation * density(d), sign * exercised

    def time_value(self, strike: Floats) -> tuple[Floats, Floats]:
        distance = np.abs(self.score(strike))
        vega = density(distance)
        return self.deviation * (vega - distance * ndtr(-distance)), vega

    def score(self, level: Floats) -> Floats:
        return np.asarray((level - self.mean) / np.maximum(self.deviation, TINY))

    def level(self, rows: Ints, z: Floats) -> Floats:
        return np.asarray(self.mean[rows] + self.deviation[rows] * z)

    def width(self) -> Floats:
        return self.deviation


@dataclass(frozen=True)
class Lognormal(Law):
    """level + shift = (mean + shift)·exp(deviation·z − deviation²/2) (Black)."""

    shift: Floats

    def option(self, strike: Floats, sign: float) -> tuple[Floats, Floats]:
        z = self.score(strike)
        d1, d2 = (self.deviation - z, -z) if sign > 0 else (z - self.deviation, z)
        delta = ndtr(d1)
        value = (self.mean + self.shift) * delta - (strike + self.shift) * ndtr(d2)
        return (value, delta) if sign > 0 else (-value, -delta)

    def time_value(self, strike: Floats) -> tuple[Floats, Floats]:
        z, sign = self.score(strike), np.where(strike >= self.mean, 1.0, -1.0)
        forward, shifted_strike = self.mean + self.shift, np.maximum(strike + self.shift, 0.0)
        value = sign * (forward * ndtr(sign * (self.deviation - z)) - shifted_strike * ndtr(-sign * z))
        return value, shifted_strike * density(z)

    def score(self, level: Floats) -> Floats:
        ratio = np.maximum(level + self.shift, TINY * TINY) / np.maximum(self.mean + self.shift, TINY)
        return np.asarray(np.log(ratio) / np.maximum(self.deviation, TINY) + 0.5 * self.deviation)

    def level(self, rows: Ints, z: Floats) -> Floats:
        mean, deviation = self.mean[rows], self.deviation[rows]
        return np.asarray(mean + (mean + self.shift[rows]) * np.expm1(deviation * (z - 0.5 * deviation)))

    def width(self) -> Floats:
        return np.asarray((self.mean + self.shift) * self.deviation)


@dataclass(frozen=True)
class FourMoments(Lognormal):
    """A shifted lognormal with a further fourth `cumulant`.

    With s the deviation, the density of z gains a multiple of D(D − s)(D − 2s)(D − 3s) of itself, where D = −d/dz. That
    leaves the level's first three moments as they are. The deltas that it returns leave the correction out.
    """

    cumulant: Floats

    @classmethod
    def of(cls, mean: Floats, deviation: Floats, skewness: Floats, kurtosis: Floats) -> "FourMoments":
        """The law with these moments. `kurtosis` is the excess over that of the lognormal with this skewness."""
        # A lognormal whose standard deviation is v times its mean has the skewness v³ + 3v.
        variation, random = np.maximum(2 * np.sinh(np.arcsinh(skewness / 2) / 3), 1e-6), deviation > 0
        size = np.where(random, deviation / variation, 1.0)
        return cls(mean, np.sqrt(np.log1p(variation**2)) * random, size - mean, kurtosis * (deviation * deviation) ** 2)

    def option(self, strike: Floats, sign: float) -> tuple[Floats, Floats]:
        (value, delta), (z, s, weight) = super().option(strike, sign), self._correction(strike)
        value = value + weight * s * (strike + self.shift) * ((z - 2 * s) * (z - 3 * s) - 1)
        return np.maximum(value, np.maximum(sign * (self.mean - strike), 0.0)), delta

    def above(self, level: Floats) -> tuple[Floats, Floats]:
        (value, delta), (z, s, weight) = super().above(level), self._correction(level)
        return np.clip(value + weight * ((z - s) * (z - 2 * s) * (z - 3 * s) - 3 * (z - 2 * s)), 0.0, 1.0), delta

    def _correction(self, level: Floats) -> tuple[Floats, Floats, Floats]:
        z, s = np.clip(self.score(level), -30, 30), np.maximum(self.deviation, 1e-6)
        scale = np.square(s * (self.mean + self.shift)) * np.exp(3 * s * s)
        return z, s, self.cumulant / np.maximum(24 * scale * scale, TINY) * density(z)


def same_price(law: Law, strike: Floats, shift: Floats | None = None) -> Floats:
    """The deviation of the normal law, or of the lognormal one with a `shift`, that prices each option as `law` does.

    It is zero where the option is too far from the money to have a price.
    """
    if shift is None and isinstance(law, Normal):
        return law.deviation

    def prices(deviation: Floats) -> tuple[Floats, Floats]:
        other = Normal(law.mean, deviation) if shift is None else Lognormal(law.mean, deviation, shift)
        return other.time_value(strike)

    guesses = law.width() if shift is None else law.width() / (law.mean + shift)
    return matching_volatility(prices, law.time_value(strike)[0], guesses)
