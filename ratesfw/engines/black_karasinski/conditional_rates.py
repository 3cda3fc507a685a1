"""A rate's law given the state z at its first fixing, and the quadrature over z.

These are steps 4 to 7 of "The semi-analytic caplet" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from ratesfw.engines.black_karasinski.conditional_moments import ConditionalMoments, Covariances
from ratesfw.engines.black_karasinski.lattice import FittedLattice
from ratesfw.engines.core.forecast import Forecast
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.numerics.laws import TINY, FourMoments, density
from ratesfw.numerics.quadrature import gauss_nodes

_REACH, _ORDER = 6.2, 32


class Nodes(NamedTuple):
    """Values of z and their state prices, for some `rows` of the open periods."""

    rows: Ints
    z: Floats
    prices: Floats


class ConditionalRates:
    """The rates of some open periods, on one curve."""

    def __init__(self, covariances: Covariances, forecast: Forecast, fitted: FittedLattice, discounts: Floats) -> None:
        periods, formula = covariances.periods, forecast.formula
        self._grid, self._moments = fitted.grid, ConditionalMoments(covariances, fitted)
        self._is_average = forecast.is_average
        self._forward_growth = formula.growths_by_rate.sum(forecast.growths(discounts))[periods.coupon, None]
        self._constant, self._accrual = formula.constant[periods.coupon, None], formula.accrual[periods.coupon, None]
        self._state_prices = fitted.state_prices[fitted.lattice.dates.steps(periods.seen_on)]
        self._price_densities = self._state_prices / self._grid.probabilities
        # One constant for each period pins its mean, under the measure of its end, to today's forward.
        rows, z, prices = self.lattice_nodes(np.arange(len(periods.coupon)))
        given = self._moments.given(rows, z)
        weights = prices * given.to_end
        self._log_mean = np.log((weights * np.exp(given.log_growth)).sum(axis=1) / weights.sum(axis=1))[:, None]
        self._forwards_on_grid = self._forwards(rows, given.log_growth, given.variance)

    def lattice_nodes(self, rows: Ints) -> Nodes:
        return Nodes(rows, np.broadcast_to(self._grid.z, (len(rows), len(self._grid))), self._state_prices[rows])

    def nodes_around(self, rows: Ints, breaks: Floats) -> Nodes:
        """Gauss nodes on either side of where each forward rate meets a payoff's kinks and jumps."""
        if not breaks.shape[1]:
            return self.lattice_nodes(rows)
        ends = np.full((len(rows), 1), _REACH)
        edges = np.hstack([-ends, self._crossings(rows, breaks), ends])
        z, weights = (nodes.reshape(len(rows), -1) for nodes in gauss_nodes(edges, _ORDER))
        return Nodes(rows, z, weights * density(z) * self._grid.interpolate(self._price_densities, rows[:, None], z))

    def law(self, nodes: Nodes, *, as_term_rate: bool = False) -> tuple[FourMoments, Floats]:
        """The rate's law given each z, flattened; and the probability of each z under the payment's measure."""
        rows, given = nodes.rows, self._moments.given(nodes.rows, nodes.z)
        mean = self._forwards(rows, given.log_growth - (0.0 if as_term_rate else given.lag_effect), given.variance)
        d, gamma = np.zeros(mean.shape) if as_term_rate else np.sqrt(given.variance), given.skewness
        # The moments move to the measure of the period's end, and on from the integrated rate to the interest.
        if self._is_average:
            deviation, skewness, kurtosis = d / np.sqrt(1 + gamma * d), gamma / (1 + gamma * d / 3), gamma**2 / 21
        else:
            deviation = (mean * self._accrual[rows] - self._constant[rows]) * np.sqrt(np.expm1(d**2))
            skewness, kurtosis = gamma + d * (3 + 0.91 * gamma**2), gamma**2 / 21 + 4 / 3 * gamma * d
        law = FourMoments.of(
            mean.ravel(), (deviation / self._accrual[rows]).ravel(), skewness.ravel(), kurtosis.ravel()
        )
        weights = nodes.prices * given.to_payment
        return law, weights / weights.sum(axis=1, keepdims=True)

    def _forwards(self, rows: Ints, log_growth: Floats, variance: Floats) -> Floats:
        move, forward = log_growth - self._log_mean[rows], self._forward_growth[rows]
        growth = forward + move - variance / 2 if self._is_average else forward * np.exp(move)
        return np.asarray((growth + self._constant[rows]) / self._accrual[rows])

    def _crossings(self, rows: Ints, breaks: Floats) -> Floats:
        """The z at which each forward meets each break, on a parabola through three of the lattice's nodes."""
        grid, forwards = self._grid, self._forwards_on_grid[rows]
        cell = np.clip((forwards[:, None, :] < breaks[:, :, None]).sum(axis=2) - 1, 1, len(grid) - 3)
        before, left, right = (np.take_along_axis(forwards, cell + offset, axis=1) for offset in (-1, 0, 1))
        slope, bend, gap = (right - before) / 2, (right - 2 * left + before) / 2, breaks - left
        share = 2 * gap / (slope + np.sqrt(np.maximum(slope * slope + 4 * bend * gap, 0.0)) + TINY)
        return np.asarray(np.clip(grid.z[cell] + grid.step * np.clip(share, 0.0, 1.0), -_REACH, _REACH))
