"""The expectation of any payoff of S = Σ nₖ·eₖ / Σ dₖ·eₖ, where eₖ = exp(−αₖ·z − αₖ²/2), by quadrature over z."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ratesfw.claims import Linear, Payoff
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.numerics.quadrature import Nodes, crossings, normal_nodes


@dataclass(frozen=True, eq=False)
class LognormalRatios:
    """Tables with a row for each ratio and a column for each term, padded with zeros. z has the mean `centre`."""

    amounts: Floats  # the two tables n and d
    loadings: Floats
    centre: Floats

    def forwards(self) -> Floats:
        numerator, denominator = self.amounts.sum(axis=2)
        return np.asarray(numerator / denominator)

    def expectations(self, payoff: Payoff) -> Floats:
        expected = np.zeros(len(self.centre))
        for nodes in self._nodes(payoff):
            expected += np.bincount(nodes.row, nodes.weight * nodes.value, len(expected))
        return expected

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each ratio."""
        forward, size = self.forwards(), len(self.centre)
        first, second = np.zeros((2, size))
        for nodes in self._nodes(Linear(np.ones(size))):
            move = nodes.value - forward[nodes.row]
            first += np.bincount(nodes.row, nodes.weight * move, size)
            second += np.bincount(nodes.row, nodes.weight * move**2, size)
        return forward + first, np.sqrt(np.maximum(second - first**2, 0.0))

    def slopes(self, payoff: Payoff, subject: str) -> Floats:
        """∂E[f(S)]/∂n and ∂d. With u = (∂S/∂nₖ)/S′(z), parts give E[f·(z·u − u′)], which holds across f's jumps."""
        rows, slopes, forward = np.arange(len(self.centre)), np.zeros_like(self.amounts), self.forwards()
        at_forward, is_random = payoff(rows, forward), np.ptp(self.loadings, axis=1) > 1e-9
        for nodes in self._nodes(payoff):
            row, z, weight, value = (column[is_random[nodes.row]] for column in nodes)
            loadings, terms = self.loadings[row], self._exponentials(row, z)
            # The numerator and the denominator, and their first two derivatives by z.
            (n, d), (n1, d1), (n2, d2) = (self._sums(row, terms * (-loadings) ** order) for order in range(3))
            wronskian = n1 * d - n * d1
            if (np.abs(np.bincount(row, np.sign(wronskian))) != np.bincount(row)).any():
                raise UnsupportedError(f"{subject} is not monotone in rates, so has no hedge")
            tilt = (z + (n2 * d - n * d2) / wronskian)[:, None] + loadings
            common = terms * (weight * (value - at_forward[row]) / wronskian)[:, None]
            np.add.at(slopes[0], row, common * (d[:, None] * tilt - d1[:, None]))
            np.add.at(slopes[1], row, -common * (n[:, None] * tilt - n1[:, None]))
        if_certain = payoff.slope(rows, forward) / self.amounts[1].sum(axis=1) * ~is_random
        return np.asarray(slopes + np.array([if_certain, -if_certain * forward])[:, :, None])

    def level_slopes(self, rows: Ints, z: Floats, weights: Floats) -> Floats:
        """∂(Σ weights·levels)/∂n and ∂d."""
        terms, slopes = self._exponentials(rows, z), np.zeros_like(self.amounts)
        numerator, denominator = self._sums(rows, terms)
        np.add.at(slopes[0], rows, terms * (weights / denominator)[:, None])
        np.add.at(slopes[1], rows, terms * (-weights * numerator / denominator**2)[:, None])
        return slopes

    def _exponentials(self, rows: Ints, z: Floats) -> Floats:
        loadings = self.loadings[rows]
        return np.asarray(np.exp(-loadings * ((z + self.centre[rows])[:, None] + 0.5 * loadings)))

    def _sums(self, rows: Ints, terms: Floats) -> Floats:
        """Σ nₖ·termₖ and Σ dₖ·termₖ at each node."""
        return np.asarray(np.einsum("pik,ik->pi", self.amounts[:, rows], terms))

    def levels(self, rows: Ints, z: Floats) -> Floats:
        numerator, denominator = self._sums(rows, self._exponentials(rows, z))
        return np.asarray(numerator / denominator)

    def _nodes(self, payoff: Payoff) -> Iterator[Nodes]:
        breaks = crossings(self.levels, payoff.breaks())
        return normal_nodes(lambda rows, z: payoff(rows, self.levels(rows, z)), breaks, payoff.has_unknown_breaks)
