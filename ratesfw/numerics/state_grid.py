"""What backward induction needs of a grid in two states, and the treatment of a kink that falls between its nodes."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtr

from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.laws import density

_BLUR = 0.55  # of a cell; the nodes then sum a blurred kink to a hundredth of the error that a sharp one has
_BLUR_WEIGHTS = {1: 3.0, 2: -3.0, 3: 1.0}  # by multiple of the variance, to extrapolate to none


class StateGrid(ABC):
    """A table has a column for each node, and holds values on some date, times today's discount factor to that date.

    A lognormal term's *loadings* have a row for each factor, and are net of the bond that matures on that date.
    """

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

    @abstractmethod
    def smoothness(self, earlier: float, later: float) -> float:
        """The state's standard deviation over a step, in cells, but at most one. No blur may be wider than that."""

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
