"""Finite differences for V_t + (y − a·x)·V_x + ½σ²·V_xx + (σ² − 2a·y)·V_y = x·V, and their transpose.

y is B(t) = (1 − exp(−2at))/2a times a mean of σ² along the path. So its nodes are values of the root of that mean,
which never leaves the range of σ. A table's last two axes are those nodes and the nodes of x. See "Cheyette" in
docs/mathematics.md.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # which loads its solvers only when they are used

from ratesfw.foundation.arrays import Floats

_BAND = 2  # nodes on each side, for derivatives of fourth order
_OVERHANG = 1.03  # of the range of y, for a σ that dips between the times at which it was sampled
_IMPLICIT = 1 - 1 / math.sqrt(2)


def stretched_nodes(scale: float, reach: Floats, cell: float) -> Floats:
    """scale·sinh(u), for u in steps of `cell`, from one end of `reach` to the other."""
    first, last = np.arcsinh(reach / scale) / cell
    return np.asarray(scale * np.sinh(cell * np.arange(math.floor(min(first, -8)), math.ceil(max(last, 8)) + 1)))


def chebyshev_nodes(values: Floats, count: int) -> Floats:
    """From the least of some values to the greatest; or one node, if they are all the same."""
    lowest, highest = values.min(), values.max()
    angles = np.linspace(0, np.pi, count if highest - lowest > 1e-9 * highest else 1)
    return np.asarray(lowest + (highest - lowest) * (1 - np.cos(angles)) / 2)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes `x`, one of which is zero; and Chebyshev's nodes for the root of the mean variance, `volatilities`."""

    x: Floats
    volatilities: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.volatilities), len(self.x)

    def interpolation(self, volatilities: Floats) -> Floats:
        """On a new last axis, the weights of one polynomial through all the nodes. It is flat just beyond them."""
        if len(self.volatilities) == 1:
            return np.ones((*volatilities.shape, 1))
        weights = self._powers(volatilities.ravel()).T @ self._from_powers
        return np.asarray(weights.reshape(*volatilities.shape, -1))

    @cached_property
    def derivatives(self) -> Floats:
        """By order, offset and node, the weights of the first two derivatives. Near the ends they use fewer nodes."""
        size, weights = len(self.x), np.zeros((2, 2 * _BAND + 1, len(self.x)))
        for nodes, reach in ((np.arange(_BAND, size - _BAND), _BAND), (np.array([1, size - 2]), 1)):
            offsets, cell = np.arange(-reach, reach + 1), (self.x[nodes + 1] - self.x[nodes])
            distances = (self.x[nodes[:, None] + offsets] - self.x[nodes, None]) / cell[:, None]
            powers = np.linalg.inv(distances[..., None] ** np.arange(len(offsets)))
            weights[:, _BAND + offsets[:, None], nodes] = powers[:, 1].T / cell, 2 * powers[:, 2].T / cell**2
        weights[0, _BAND : _BAND + 2, 0] = np.array([-1, 1]) / (self.x[1] - self.x[0])
        weights[0, _BAND - 1 : _BAND + 1, -1] = np.array([-1, 1]) / (self.x[-1] - self.x[-2])
        return weights

    @cached_property
    def _from_powers(self) -> Floats:
        return np.linalg.inv(self._powers(self.volatilities).T)

    def _powers(self, volatilities: Floats) -> Floats:
        lowest, highest = self.volatilities[0], self.volatilities[-1]
        position = np.clip((2 * volatilities - lowest - highest) / (highest - lowest), -_OVERHANG, _OVERHANG)
        powers = np.ones((len(self.volatilities), len(position)))
        for lower, higher in itertools.pairwise(powers):
            np.multiply(lower, position, out=higher)
        return powers


def variance_weight(mean_reversion: float, time: float) -> float:
    """B(t)."""
    return -math.expm1(-2 * mean_reversion * time) / (2 * mean_reversion) if mean_reversion else time


class Step:
    """From `start` to `end` with σ constant in time: y moves exactly for half the step, x diffuses, and y moves on.

    The diffusion is Lawson and Swayne's (1976), which has second order and damps a kink: with M = 1 − (1 − 1/√2)·Δt·L,
    it is (1 + √2)·M⁻² − √2·M⁻¹. All the rows of y lie end to end in one banded matrix.
    """

    def __init__(self, mesh: Mesh, mean_reversion: float, volatility: Floats, start: float, end: float) -> None:
        weights = [variance_weight(mean_reversion, time) for time in (start, (start + end) / 2, end)]
        fresh = variance_weight(mean_reversion, (end - start) / 2) / np.array(weights[1:])[:, None, None]
        squares, variance = mesh.volatilities**2, volatility**2
        # By half of the step, node of x, origin and destination.
        self._moves = mesh.interpolation(np.sqrt(np.maximum(squares + fresh * (variance[:, None] - squares), 0.0)))

        drift = weights[1] * squares[:, None] - mean_reversion * mesh.x
        drift[:, 0], drift[:, -1] = np.maximum(drift[:, 0], 0.0), np.minimum(drift[:, -1], 0.0)  # nothing leaves
        first, second = mesh.derivatives
        operator = first[:, None] * drift + (second * variance / 2)[:, None]
        operator[_BAND] -= mesh.x
        # Rows of M are the columns of its transpose, which is what LAPACK's banded storage then holds.
        bands = np.zeros((3 * _BAND + 1, drift.size), order="F")
        bands[_BAND:] = -_IMPLICIT * (end - start) * operator.reshape(2 * _BAND + 1, -1)
        bands[2 * _BAND] += 1.0
        self._factors, self._pivots, _ = scipy.linalg.lapack.dgbtrf(bands, _BAND, _BAND, overwrite_ab=True)

    def back(self, tables: Floats) -> Floats:
        """Values at the start, from a stack of tables at the end."""
        diffused = self._diffused((self._moves[1] @ tables.T).T, transposed=True)
        return np.asarray((self._moves[0] @ diffused.T).T)

    def forward(self, state_prices: Floats) -> Floats:
        """State prices at the end, from one table at the start."""
        before = (state_prices.T[:, None] @ self._moves[0])[:, 0].T
        diffused = self._diffused(before[None], transposed=False)[0]
        return np.asarray((diffused.T[:, None] @ self._moves[1])[:, 0].T)

    def _diffused(self, tables: Floats, *, transposed: bool) -> Floats:
        def solved(columns: Floats) -> Floats:
            solve = scipy.linalg.lapack.dgbtrs
            return np.asarray(solve(self._factors, _BAND, _BAND, columns, self._pivots, trans=int(transposed))[0])

        once = solved(tables.reshape(len(tables), -1).T)
        return np.asarray(((1 + math.sqrt(2)) * solved(once) - math.sqrt(2) * once).T.reshape(tables.shape))


class Handover:
    """From a finer mesh to the wider one that follows it in time: Lagrange's rule on six nodes of x, and all of y."""

    def __init__(self, earlier: Mesh, later: Mesh) -> None:
        x, self._in_x = np.clip(earlier.x, later.x[0], later.x[-1]), np.zeros((len(earlier.x), len(later.x)))
        nodes = np.clip(later.x.searchsorted(x) - 3, 0, len(later.x) - 6)[:, None] + np.arange(6)
        near, is_same = later.x[nodes], np.eye(6, dtype=bool)
        factors = (x[:, None, None] - near[:, None]) / np.where(is_same, 1.0, near[..., None] - near[:, None])
        np.put_along_axis(self._in_x, nodes, np.where(is_same, 1.0, factors).prod(axis=2), axis=1)
        self._in_y = later.interpolation(earlier.volatilities)

    def back(self, tables: Floats) -> Floats:
        return np.asarray(self._in_y @ tables @ self._in_x.T)

    def forward(self, state_prices: Floats) -> Floats:
        return np.asarray(self._in_y.T @ state_prices @ self._in_x)
