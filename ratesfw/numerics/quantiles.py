"""Rates as increasing functions of a probability, from their options' prices."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.replication import Cells

_PARTS = 4  # of each cell, within which the density is then taken to be flat
_NARROW = 1e-7  # a cell too narrow for its mean to have any digits


@dataclass(frozen=True, eq=False)
class Quantiles:
    """By rate: `levels`, and the chance of ending `below` each."""

    levels: Floats
    below: Floats

    @classmethod
    def of(cls, cells: Cells, forward: Floats, slope: Floats) -> "Quantiles":
        """The law of the cells, weighted by 1 + slope·(rate − forward), which changes it to another payment date."""
        widths, middles = np.diff(cells.edges)[..., None], (np.arange(_PARTS) + 0.5) / _PARTS
        tilt = np.divide(12 * cells.moment[..., None], widths, out=np.zeros(widths.shape), where=widths > _NARROW)
        at_middles = (cells.edges[:, :-1, None] + widths * middles).reshape(len(forward), -1)
        mass = ((cells.mass[..., None] + tilt * (middles - 0.5)) / _PARTS).reshape(at_middles.shape)
        mass *= 1 + slope[:, None] * (at_middles - forward[:, None])
        mass /= mass.sum(axis=1, keepdims=True)

        gaps = (widths / _PARTS).repeat(_PARTS, axis=2).reshape(mass.shape)
        levels = np.hstack([cells.edges[:, :1], at_middles + gaps / 2])
        below = np.pad(mass.cumsum(axis=1), [(0, 0), (1, 0)])
        for row in np.flatnonzero((mass < 0).any(axis=1)):
            below[row] = _nearest_law(below[row], gaps[row])
        mean = (mass * at_middles).sum(axis=1)
        return cls(levels + (mean - (np.diff(below) * at_middles).sum(axis=1))[:, None], below)


def _nearest_law(below: Floats, gaps: Floats) -> Floats:
    """Where a density is negative, options' prices give way to their convex hull. All others keep theirs."""
    weights = np.append(gaps, 0.0) + np.append(0.0, gaps)
    below = isotonic_regression(below, weights=np.maximum(weights, 1e-14)).x
    puts = np.append(0.0, (gaps * (below[1:] + below[:-1])).cumsum())
    below = np.where(puts > 0, np.clip(below, 0.0, 1.0), 0.0)
    below[-1] = 1.0
    return below
