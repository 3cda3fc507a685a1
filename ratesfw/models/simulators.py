"""What draws a model's paths; and for a Gaussian model, the way to draw only what is wanted of them."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from ratesfw.foundation.arrays import Floats, Sparse
from ratesfw.numerics.normals import Increments, Normals

_MOST_EXPOSURES = 40_000_000
_MOST_COMPONENTS = 1_000
_PRODUCTS_FOR_A_NORMAL = 500  # about as many multiplications cost what it takes to draw one normal and step with it


class Simulator(Protocol):
    """Draws quantities M(t,u) − M(t,v) on risk-neutral paths, where M(t,u) = ln(P(t,u)/(P(0,u)·N(t))).

    N is the bank account, and M(t,u) stops moving at t = u.
    """

    width: int
    """The numbers held in memory for each path."""
    increments: Increments

    def draw(self, generator: Normals, pairs: int) -> Floats:
        """A row for each quantity and a column for each path; the second half mirrors the first."""


class Sums:
    """A `Simulator` of sums of another's quantities."""

    def __init__(self, terms: Simulator, sums: Sparse) -> None:
        self._terms, self._sums, self.width, self.increments = terms, sums, terms.width, terms.increments

    def draw(self, generator: Normals, pairs: int) -> Floats:
        return np.asarray(self._sums @ self._terms.draw(generator, pairs))


class GaussianSimulator(ABC):
    """Its quantities are their `drift`, plus a `noise` that is linear in the normals."""

    width: int
    increments: Increments
    drift: Floats  # a column

    @abstractmethod
    def noise(self, normals: Floats) -> Floats:
        """By quantity and path, from normals by step, factor and path."""

    @abstractmethod
    def exposures(self, sums: Sparse) -> Floats:
        """The derivatives of some sums of its quantities, by sum and normal. The normals may be in any order."""

    def draw(self, generator: Normals, pairs: int) -> Floats:
        steps, factors, are_drawn_by_step = self.increments
        if are_drawn_by_step:
            noise = self.noise(generator.standard_normal((steps, factors, pairs)))
        else:
            noise = self.noise(generator.standard_normal((factors, steps, pairs)).swapaxes(0, 1))
        return np.hstack([self.drift + noise, self.drift - noise])

    def in_one_step(self, sums: Sparse, *, by_importance: bool) -> "Mixtures | None":
        """The sums from their joint law, which is exact, with no steps between; or None if steps cost less.

        `by_importance` takes principal components, for Sobol points. Otherwise the root of the covariance is the
        symmetric one, which moves most smoothly with the model.
        """
        count, normals = sums.shape[0], self.increments.size
        is_quicker = 2 * count < normals and count**2 < _PRODUCTS_FOR_A_NORMAL * normals
        if not (is_quicker or by_importance) or count > _MOST_COMPONENTS or count * normals > _MOST_EXPOSURES:
            return None
        exposures = self.exposures(sums)
        deviations = np.linalg.norm(exposures, axis=1, keepdims=True)
        exposures = np.divide(exposures, deviations, out=np.zeros(exposures.shape), where=deviations > 1e-14)
        sizes, axes = (own[..., ::-1] for own in np.linalg.eigh(exposures @ exposures.T))
        axes = axes * np.where(np.linspace(1.0, 2.0, count) ** 3 @ axes < 0, -1.0, 1.0)  # LAPACK's signs are arbitrary
        root = deviations * axes * np.sqrt(np.where(sizes > 1e-14 * sizes[:1], sizes, 0.0))
        return Mixtures(root if by_importance else root @ axes.T, sums @ self.drift, Increments(1, count))


class Mixtures(GaussianSimulator):
    """Each quantity is a fixed mixture of the normals."""

    def __init__(self, mixtures: Floats, drift: Floats, increments: Increments) -> None:
        self._mixtures, self.drift, self.increments, self.width = mixtures, drift, increments, sum(mixtures.shape)

    def noise(self, normals: Floats) -> Floats:
        return np.asarray(self._mixtures @ normals.reshape(self.increments.size, normals.shape[-1]))

    def exposures(self, sums: Sparse) -> Floats:
        return np.asarray(sums @ self._mixtures)
