"""What backward induction needs of a grid in two states, and the treatment of a kink that falls between its nodes."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import scipy  # which loads its filters only when they are used
from scipy.special import ndtr

from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.laws import density

_BLUR = 0.55  # of a cell; the nodes then sum a blurred kink to a hundredth of the error that a sharp one has
NEARBY = 13  # nodes, which is as far as a blur reaches on both sides
_BLUR_WEIGHTS = {1: 3.0, 2: -3.0, 3: 1.0}  # by multiple of the variance, to extrapolate to none


class StateGrid(ABC):
    """A table has a column for each node, and holds values on some date, times today's discount factor to that date.

    A lognormal term's *loadings* have a row for each factor, and are net of the bond that matures on that date.
    """

    has_to_prove_itself: ClassVar[bool] = False  # as one does whose steps are not exact

    @abstractmethod
    def shapes(self, time: float, loadings: Floats) -> Floats:
        """By term and node, the table of a term that is worth one today."""

    def summed(self, time: float, loadings: Floats, amounts: Floats) -> Floats:
        """`amounts` times the `shapes`. Each of its rows gives one table."""
        return np.asarray(amounts @ self.shapes(time, loadings))

    @abstractmethod
    def back(self, tables: Floats, later: float, earlier: float) -> Floats:
        """The same values on an earlier date."""

    @abstractmethod
    def state_prices(self, time: float) -> Floats:
        """The weights that take a table to its value today."""

    @abstractmethod
    def moves_by_cell(self, time: float, tables: Floats) -> Floats:
        """How much each value changes from its node to the next, in the steepest direction."""

    def moves_across_zero(self, time: float, gain: Floats) -> Floats:
        """`moves_by_cell`, but no more than the gain reaches on each side of zero nearby.

        A gain that only touches zero, as a caplet's does, has no kink in its positive part that a blur should spread.
        """
        by_axis, window = self.arranged(time, gain)
        up, down = (scipy.ndimage.maximum_filter(side * by_axis, window, mode="nearest").ravel() for side in (1, -1))
        return np.asarray(np.clip(np.minimum(up, down), 0.0, self.moves_by_cell(time, gain)))

    @abstractmethod
    def arranged(self, time: float, table: Floats) -> tuple[Floats, tuple[int, int]]:
        """A table with an axis for each state; and on each axis, the number of nodes that count as nearby."""

    @abstractmethod
    def moves_over(self, earlier: float, later: float, table: Floats) -> Floats:
        """The standard deviation of each value's move over a step of a few days."""

    @abstractmethod
    def smoothness(self, earlier: float, later: float) -> float:
        """The state's standard deviation over a step, in cells, but at most one. No blur may be wider than that."""

    def longest_bond(self, time: float, loadings: Floats) -> Floats:
        """The table of the term that has the largest of these loadings."""
        return np.asarray(self.shapes(time, loadings[:, [np.abs(loadings[0]).argmax()]])[0])

    def require_accurate(self, time: float, bond: float) -> None:
        """Refuse to go on if the `longest_bond` of some date has not come back to its value of one."""
        raise NotImplementedError

    def volatility_ratio(self, time: float) -> Floats | float:
        """The volatility at each node, over that of the Gaussian model that gives the loadings."""
        return 1.0


def positive_part(gain: Floats, moves_by_cell: Floats, noise: Floats | float = 0.0) -> Floats:
    """E[(gain + noise·w)⁺] for a standard normal w, in a form whose sum over the nodes is accurate to sixth order.

    The kink is blurred by three extra variances, which are extrapolated back to none. So it need not lie along an axis.
    """
    lacking, result = np.maximum((_BLUR * moves_by_cell) ** 2 - noise**2, 0.0), np.maximum(gain, 0.0)
    variance = np.broadcast_to(noise**2, gain.shape)
    is_near = gain**2 < 50 * (variance + 3 * lacking)
    distance, variance, lacking = np.abs(gain[is_near]), variance[is_near], lacking[is_near]
    for times, weight in _BLUR_WEIGHTS.items():
        deviation = np.sqrt(variance + times * lacking)
        z = distance / deviation
        result[is_near] += weight * deviation * (density(z) - z * ndtr(-z))
    return result
