"""Rates as increasing functions of a probability, from their options' prices."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.copula import exponential_weight
from ratesfw.numerics.laws import Law
from ratesfw.numerics.replication import Cells

_PARTS = 4  # of each cell, within which the density is then taken to be flat
_NARROW = 1e-7  # a cell too narrow for its mean to have any digits


@dataclass(frozen=True, eq=False)
class Quantiles:
    """By rate: `levels`, and the chance of ending `below` each."""

    levels: Floats
    below: Floats
    mean: Floats

    @classmethod
    def of(cls, cells: Cells, forward: Floats, slope: Floats, as_in_a_spread: Law | None = None) -> "Quantiles":
        """The law of the cells, weighted by 1 + slope·(rate − forward), which changes it to another payment date.

        Given the law at the money, the weight is the exponential one of the same mean, as in a copula.
        """
        widths, middles = np.diff(cells.edges)[..., None], (np.arange(_PARTS) + 0.5) / _PARTS
        tilt = np.divide(12 * cells.moment[..., None], widths, out=np.zeros(widths.shape), where=widths > _NARROW)
        mass, at_middles = cells.mass[..., None] + tilt * (middles - 0.5), cells.edges[:, :-1, None] + widths * middles
        weight = 1 + slope[:, None, None] * (at_middles - forward[:, None, None])
        mean = (mass * weight * at_middles).sum(axis=(1, 2)) / (mass * weight).sum(axis=(1, 2))
        if as_in_a_spread is not None:
            weight = exponential_weight(cells, as_in_a_spread, mean)(at_middles)
        mass, at_middles = (table.reshape(len(forward), -1) for table in (mass * weight, at_middles))
        mass /= mass.sum(axis=1, keepdims=True)

        gaps = (widths / _PARTS).repeat(_PARTS, axis=2).reshape(mass.shape)
        levels = np.hstack([cells.edges[:, :1], at_middles + gaps / 2])
        below = np.pad(mass.cumsum(axis=1), [(0, 0), (1, 0)])
        for row in np.flatnonzero((mass < 0).any(axis=1)):
            below[row] = _nearest_law(below[row], gaps[row])
        return cls(levels, below, mean)


def weighted_chances(scores: Floats, weights: Floats) -> Floats:
    """For sorted standard normals, the chance of a lower one if the paths count by `weights`, whose mean is one.

    The paths' own cumulative weight would do, but it makes the highest path of a thousand a one-in-a-thousand event on
    every date, which overstates a running maximum. So the chance is that under exponential weights, which is known,
    and the paths only correct its odds for how their weights differ from those.
    """
    tilt = weights @ scores / len(scores)
    exponential = np.exp(tilt * scores)
    below, known_below = weights.cumsum() - weights / 2, exponential.cumsum() - exponential / 2
    above = np.maximum(below[-1] + weights[-1] / 2 - below, 1e-300)
    known_above, chance = known_below[-1] + exponential[-1] / 2 - known_below, ndtr(scores - tilt)
    lower = chance * below * known_above
    return np.asarray(lower / (lower + (1 - chance) * above * known_below))


def _nearest_law(below: Floats, gaps: Floats) -> Floats:
    """Where a density is negative, options' prices give way to their convex hull. All others keep theirs."""
    weights = np.append(gaps, 0.0) + np.append(0.0, gaps)
    below = isotonic_regression(below, weights=np.maximum(weights, 1e-14)).x
    puts = np.append(0.0, (gaps * (below[1:] + below[:-1])).cumsum())
    below = np.where(puts > 0, np.clip(below, 0.0, 1.0), 0.0)
    below[-1] = 1.0
    return below
