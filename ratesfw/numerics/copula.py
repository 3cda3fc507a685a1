"""The difference of two rates that have their own smiles, joined by a Gaussian copula."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.grid import NormalGrid
from ratesfw.numerics.laws import Law
from ratesfw.numerics.quadrature import hermite_nodes
from ratesfw.numerics.replication import Cells

_ALONG, _NODES_ACROSS = NormalGrid(0.125, 7.5), 24
_FURTHEST_SCORE = 6.5  # beyond it, a probability from option prices has too few digits


def exponential_weight(cells: Cells, at_the_money: Law, mean: Floats) -> Callable[[Floats], Floats]:
    """exp(θ·z) by rate and level, where z is the score at the money, and θ gives each rate this mean.

    The replication's own weight is linear in the rate. This one agrees with it to first order, and unlike it is never
    negative, so the result is a distribution. It keeps a normal or a lognormal law's volatility.
    """

    def scores(level: Floats) -> Floats:
        return np.asarray(np.clip(at_the_money.score(level.T).T, -100, 100))

    level, chance = cells.nodes()
    score, excess, tilt = scores(level), level - mean[:, None, None], np.zeros((len(mean), 1, 1))
    for _ in range(20):
        tilted = chance * np.exp(tilt * score)
        step = (tilted * excess).sum(axis=(1, 2)) / (tilted * excess * score).sum(axis=(1, 2))
        tilt -= np.clip(step, -0.5, 0.5)[:, None, None]
        if np.abs(step).max() < 1e-9:
            break
    return lambda level: np.asarray(np.exp(tilt * scores(level)))


@dataclass(frozen=True, eq=False)
class Marginals:
    """Rates as increasing functions of standard normals: `levels` at `scores`, with a row for each rate."""

    scores: Floats
    levels: Floats
    mean: Floats
    width: Floats

    @classmethod
    def of(cls, cells: Cells, at_the_money: Law, mean: Floats) -> "Marginals":
        """The law of the cells, under their `exponential_weight`."""
        level, chance = cells.nodes()
        below = (chance * exponential_weight(cells, at_the_money, mean)(level)).sum(axis=2).cumsum(axis=1)
        # Quotes with butterfly arbitrage make the distribution fall in places. Sorting it mends that.
        scores = np.sort(ndtri(np.clip(below / below[:, -1:], 0.0, 1.0)), axis=1)
        return cls(scores, cells.edges[:, 1:], mean, at_the_money.width())

    def at(self, normals: Floats) -> Floats:
        """The levels at a table of normals for each rate."""
        levels = np.empty(normals.shape)
        for row, is_known in enumerate(np.abs(self.scores) < _FURTHEST_SCORE):
            levels[row] = np.interp(normals[row], self.scores[row, is_known], self.levels[row, is_known])
        return levels


@dataclass(frozen=True, eq=False)
class Spreads:
    """The first rate less the second: by spread, node across and node along the direction in which it moves most."""

    levels: Floats

    @classmethod
    def of(cls, first: Marginals, second: Marginals, correlation: Floats) -> "Spreads":
        # z₁ = cos(a)·along + sin(a)·across, and z₂ the same at the angle a + arccos(correlation).
        between = np.arccos(correlation)
        angle = np.arctan2(second.width * np.sin(between), first.width - second.width * correlation)
        across, chances = hermite_nodes(_NODES_ACROSS)
        rates = []
        for marginal, own in ((first, angle), (second, angle + between)):
            level = marginal.at(np.cos(own)[:, None, None] * _ALONG.z + np.sin(own)[:, None, None] * across[:, None])
            # Interpolation moves the mean a trifle, and parity with the CMS coupons must be exact.
            rates.append(level + (marginal.mean - level @ _ALONG.probabilities @ chances)[:, None, None])
        return cls(rates[0] - rates[1])

    def above(self, strike: Floats) -> tuple[Floats, Floats]:
        """The value of a call, and the chance of ending above the strike."""
        gains = np.clip(self.levels - strike[:, None, None], -1e6, 1e6)
        weights = _ALONG.positive_weights_by_row(gains.reshape(-1, len(_ALONG))).reshape(gains.shape)
        return self._mean(weights * gains), self._mean(weights)

    def _mean(self, values: Floats) -> Floats:
        return np.asarray(values @ _ALONG.probabilities @ hermite_nodes(_NODES_ACROSS)[1])
