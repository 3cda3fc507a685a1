"""Options on sums of lognormal terms in two factors, for a whole batch."""

import numpy as np

from ratesfw.foundation.arrays import Floats, Ragged
from ratesfw.numerics.lognormal_sums import LognormalSums
from ratesfw.numerics.quadrature import hermite_nodes

_NODES_ACROSS = 7


class PlaneSums:
    """As `LognormalSums`, with a vector of two `loadings` for each term, in any order.

    The first axis is turned on to each row's gradient. Along it the option is exact; across it the sum hardly moves,
    so a few of Gauss's nodes integrate that direction to rounding.
    """

    def __init__(self, loadings: Floats, rows: Ragged, residuals: Floats) -> None:
        self._loadings, self._rows, self._residuals = loadings, rows, residuals

    def expectations(self, amounts: Floats) -> Floats:
        return self._rows.sum(amounts * self.exercise_weights(amounts))

    def exercise_weights(self, amounts: Floats) -> Floats:
        rows, (first, second) = self._rows, self._loadings
        angle = rows.spread(np.arctan2(rows.sum(amounts * second), rows.sum(amounts * first)))
        along, across = turned(self._loadings, angle)
        order = np.lexsort((along, rows.row))
        sums = LognormalSums(along[order], rows, self._residuals[order])
        weights, amounts, across = np.zeros(len(order)), amounts[order], across[order]
        for shock, chance in zip(*hermite_nodes(_NODES_ACROSS), strict=True):
            moved = np.exp(-across * (shock + across / 2))
            weights[order] += chance * moved * sums.exercise_weights(amounts * moved)
        return weights


def turned(vectors: Floats, angle: Floats) -> tuple[Floats, Floats]:
    """Their parts along a direction, and across it."""
    (first, second), cosine, sine = vectors, np.cos(angle), np.sin(angle)
    return cosine * first + sine * second, cosine * second - sine * first
