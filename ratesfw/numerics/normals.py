"""Standard normals for a simulation: pseudo-random, or from scrambled Sobol points."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from ratesfw.foundation.arrays import Floats

_SOBOL_DIMENSIONS = 48  # those beyond are pseudo-random, and no worse for it
_BITS = 30


class Normals(Protocol):
    """A `np.random.Generator` is one."""

    def standard_normal(self, size: tuple[int, ...]) -> Floats: ...


class Increments(NamedTuple):
    """The normals that one path takes: some `factors`, the most important first, for each of its `steps`."""

    steps: int
    factors: int
    are_drawn_by_step: bool = True  # or else each factor's at once

    @property
    def size(self) -> int:
        return self.steps * self.factors


class Scramble:
    """One set of paths. Each path is an exact draw, and sets are independent, so their means give a standard error.

    The Sobol points go to the slowest waves of the increments, which are a Brownian motion's principal components.
    """

    def __init__(self, increments: Increments, generator: np.random.Generator, *, sobol: bool) -> None:
        from scipy.stats import qmc  # which is slow to import

        self._increments, self._generator = increments, generator
        self._dimensions = min(increments.size, _SOBOL_DIMENSIONS) * sobol
        self._points = qmc.Sobol(self._dimensions, bits=_BITS, rng=generator) if self._dimensions else None

    def table(self, paths: int) -> Floats:
        """The next paths, by step, factor and path. Their number must be a power of two."""
        steps, factors, _ = self._increments
        if self._points is None:
            return self._generator.standard_normal((steps, factors, paths))
        evenly = ndtri(self._points.random(paths).T + 0.5 / 2**_BITS)
        if steps == 1:
            return np.vstack([evenly, self._generator.standard_normal((factors - len(evenly), paths))])[None]
        normals = self._generator.standard_normal((steps, factors * paths))
        count = -(-len(evenly) // factors)
        waves = math.sqrt(2 / steps) * np.cos(np.pi / steps * np.outer(np.arange(count) + 0.5, np.arange(steps) + 0.5))
        change = np.zeros((count * factors, paths))
        change[: len(evenly)] = evenly - (waves @ normals).reshape(change.shape)[: len(evenly)]
        normals += waves.T @ change.reshape(count, -1)
        return normals.reshape(steps, factors, paths)

    def normals(self, paths: int) -> Normals:
        """The same, in the order in which a simulator asks for them."""
        table = self.table(paths)
        return _Drawn(table if self._increments.are_drawn_by_step else table.swapaxes(0, 1))


class _Drawn:
    def __init__(self, table: Floats) -> None:
        self._left = table.ravel()

    def standard_normal(self, size: tuple[int, ...]) -> Floats:
        taken, self._left = np.split(self._left, [math.prod(size)])
        return taken.reshape(size)
