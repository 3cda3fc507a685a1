"""Static replication: the value of any payoff of a rate, from the prices of options on it at every strike.

The strikes cut the rate's range into cells. Calls and digitals at a cell's two edges replicate 1 and the rate itself
within it, and so give the cell's probability and its mean. The density that is linear in each cell, with those two,
then integrates the payoff. That is exact for a payoff that is linear between strikes, whatever the smile does there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.numerics.laws import Law, Lognormal
from ratesfw.numerics.quadrature import Integrand, Panels, gauss_nodes, refine

# The strikes, in standard deviations at the money: 0.075 apart near it, and ever wider out to 60.
_SCORES = 1.5 * np.sinh(0.05 * np.arange(-88, 89))
_HALF_SPREAD = 1e-4  # of the call spread that stands for a digital, in the same units
_FURTHEST = 2.0  # from the forward, for a normal law
_NO_VALUE = 1e-17  # of an option, in standard deviations
_ORDER = 4


@dataclass(frozen=True, eq=False)
class Cells:
    """Tables with a row for each rate. `moment` is E[(rate − the cell's middle)·1{the rate is in the cell}]."""

    edges: Floats
    mass: Floats
    moment: Floats
    left_out: Floats  # by rate: about the share of its variance that lies beyond the outermost strikes

    @classmethod
    def of(cls, at_the_money: Law, time_values: Callable[[Floats], Floats], breaks: Floats) -> "Cells":
        """`time_values` prices the options that are out of the money at a table of strikes.

        `at_the_money` only places the strikes. `breaks` are further ones, where the payoff has a kink or a jump.
        """
        forward, width = at_the_money.mean[:, None], at_the_money.width()
        rows = np.arange(len(width))[:, None]
        reach = 10 + 2 * at_the_money.deviation if isinstance(at_the_money, Lognormal) else _FURTHEST / width
        reach = np.minimum(reach, _SCORES[-1])[:, None]
        scores = np.hstack([np.broadcast_to(_SCORES, (len(width), len(_SCORES))), at_the_money.score(breaks.T).T])
        scores = np.sort(np.clip(scores, -reach, reach))
        below, above = (at_the_money.level(rows, scores + side * _HALF_SPREAD) for side in (-1, 1))
        value_below, value_above = time_values(below), time_values(above)

        edges, time_value = (below + above) / 2, (value_below + value_above) / 2
        intrinsic_below, intrinsic_above = np.maximum(forward - below, 0.0), np.maximum(forward - above, 0.0)
        spread = np.maximum(above - below, 1e-300)
        call = time_value + (intrinsic_below + intrinsic_above) / 2
        digital = (value_below - value_above) / spread + np.clip((forward - below) / spread, 0.0, 1.0)
        # What lies beyond the outermost strikes is counted in the outermost cells.
        call[:, 0], digital[:, 0], call[:, -1], digital[:, -1] = forward[:, 0] - edges[:, 0], 1.0, 0.0, 0.0

        mass = -np.diff(digital)
        moment = -np.diff(call) - np.diff(edges) * (digital[:, :-1] + digital[:, 1:]) / 2
        is_reached = np.maximum(time_value[:, :-1], time_value[:, 1:]) > _NO_VALUE * width[:, None]
        left_out = (time_value * np.abs(edges - forward))[:, [0, -1]].sum(axis=1) / width**2
        return cls(edges, mass * is_reached, moment * is_reached, left_out)

    def nodes(self) -> tuple[Floats, Floats]:
        """Levels and their probabilities, by rate, cell and node, for a function that is smooth in each cell."""
        rates, cells = self.mass.shape
        position, weight = gauss_nodes(np.arange(cells + 1.0), _ORDER)
        level, chance = self._at(np.arange(rates)[:, None, None], position[None])
        return level, chance * weight

    def expectations(self, function: Integrand, searching: bool) -> Floats:
        """E[function(row, rate)] for each rate. When `searching`, kinks and jumps within the cells are found."""
        rates = len(self.mass)
        if not searching:
            level, chance = self.nodes()
            return np.asarray((function(np.arange(rates)[:, None, None], level) * chance).sum(axis=(1, 2)))

        def weighted(rows: Ints, position: Floats) -> Floats:
            level, chance = self._at(rows, position)
            return np.asarray(function(rows, level) * chance)

        row, cell = np.nonzero(self.mass)
        # Two panels to a cell put the first samples about 0.01 standard deviations apart.
        panels = refine(weighted, Panels(row, cell + 0.0, cell + 1.0).halves(), _ORDER + 1, 1e-11)
        return np.bincount(panels.row, panels.integrals(weighted, _ORDER + 1), rates)

    def _at(self, rows: Ints, position: Floats) -> tuple[Floats, Floats]:
        """The level and the density at positions that count cells: 2.5 is the middle of the third."""
        cell = np.minimum(position.astype(np.int64), self.mass.shape[1] - 1)
        left, mass, share = self.edges[rows, cell], self.mass[rows, cell], position - cell
        width = self.edges[rows, cell + 1] - left
        tilt = np.divide(12 * self.moment[rows, cell], width, out=np.zeros(width.shape), where=width > 1e-12)
        # A payoff need not be defined where the rate never goes.
        middle = self.edges[rows, self.edges.shape[1] // 2]
        return np.where(mass != 0, left + share * width, middle), (mass + tilt * (share - 0.5)) * (mass != 0)
