"""Every integral that pricing needs of a Gaussian model, each with its definition.

ν(s,u) = ∫ₛᵘ σ(s,v) dv is the volatility of the bond that matures at u, and zero once s > u. Times are model years.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from ratesfw.foundation.arrays import Floats, Ragged
from ratesfw.models.simulators import GaussianSimulator


class DepositTimes(NamedTuple):
    """Rows of deposits in order of fixing, with fixing ≤ start ≤ end. A row's log growth has the volatility

    g(s) = Σ 1{s < fixingᵢ}·shareᵢ·gᵢ(s),  where gᵢ(s) = ν(s, endᵢ) − ν(s, startᵢ).
    """

    fixing: Floats
    start: Floats
    end: Floats
    share: Floats
    rows: Ragged


class Moments(NamedTuple):
    """The moments of rows of deposits."""

    variance: Floats
    """∫ g² ds, for each row."""
    own_variance: Floats
    """∫ gᵢ² ds up to its fixing, for each deposit."""
    drift: Floats
    """∫ gᵢ(s)·(ν(s, endᵢ) − ν(s, payment)) ds up to its fixing, for each deposit: its log convexity."""


class GaussianIntegrals(ABC):
    """A Gaussian model's integrals, at fixed parameters. With two `factors`, ν is a vector."""

    factors: ClassVar[int] = 1

    @abstractmethod
    def covariance(self, t: Floats, first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
        """∫₀ᵗ (ν(s,e) − ν(s,b))·(ν(s,v) − ν(s,u)) ds, where first = (b, e) and second = (u, v)."""

    @abstractmethod
    def moments(self, deposits: DepositTimes, payment: Floats) -> Moments:
        """The moments under the forward measure of each row's payment. A payment at zero gives the futures measure."""

    @abstractmethod
    def loadings(self, t: Floats, u: Floats, expiry: Floats, last: Floats) -> Floats:
        """Cov(∫₀ᵗ ν(s,u) dW, Z) for t ≤ expiry, where the standard normal Z drives the curve at `expiry`.

        Z is proportional to ∫ (ν(s,last) − ν(s,expiry)) dW up to `expiry`.
        """

    def loading_vectors(self, t: Floats, u: Floats, expiry: Floats, last: Floats) -> Floats:
        """`loadings`, with a row for each of the independent standard normals that drive the curve at `expiry`."""
        return self.loadings(t, u, expiry, last)[None]

    def state_correlation(self, t: Floats, u: Floats) -> Floats:
        """By factor at u ≥ t and factor at t, the correlation of those normals. Only a Markov model has this."""
        raise NotImplementedError

    @abstractmethod
    def is_one_factor(self, expiry: Floats, u: Floats, last: Floats) -> bool:
        """Whether Z alone gives every bond price P(expiry, u), as it does when σ(t,u) = α(t)·β(u)."""

    @abstractmethod
    def simulator(self, t: Floats, u: Floats, v: Floats) -> GaussianSimulator:
        """A simulator of these quantities, without time-step bias."""
