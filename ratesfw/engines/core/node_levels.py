"""The expected payoffs of levels whose law is known at each node of a grid."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ratesfw.claims import Digital, Linear, Payoff
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.numerics.laws import TINY, Lognormal

NORMAL_SIZE = 1e3  # a level that is this far above its lower bound is as good as normal
_NARROWEST = 0.8  # of the grid's step


class NodeLevels(NamedTuple):
    """By row and node, shifted lognormal laws. Tables of one column are the same at every node."""

    size: Floats  # the mean plus the shift
    shift: Floats
    deviation: Floats  # of the logarithm
    loading: Floats  # by how much the logarithm's mean moves with the state

    def take(self, rows: Ints) -> "NodeLevels":
        return NodeLevels(*(table[rows] for table in self))

    def law(self) -> Lognormal:
        """With the tables end to end."""
        size, shift, deviation = (table.ravel() for table in np.broadcast_arrays(*self[:3]))
        return Lognormal(size - shift, deviation, shift)


def expected_on_nodes(payoff: Payoff, levels: NodeLevels, step: float, *, of_delta: bool = False) -> Floats:
    """By row and node, the expected payoff; or its derivative by the mean.

    A level that is nearly known at the nodes leaves a kink or a jump that falls between them. Such a payoff is blurred
    by one extra variance and by twice that, and extrapolated back to none, which leaves an error of fourth order.
    """
    lacking = np.maximum((_NARROWEST * step * levels.loading) ** 2 - levels.deviation**2, 0.0)
    if isinstance(payoff, Linear) or not lacking.any():
        return _expected(payoff, levels, of_delta)
    once, twice = (levels._replace(deviation=np.sqrt(levels.deviation**2 + times * lacking)) for times in (1, 2))
    expected, rows = _expected(payoff, once, of_delta), np.flatnonzero(lacking.any(axis=1))
    expected[rows] = 2 * expected[rows] - _expected(payoff.take(rows), twice.take(rows), of_delta)
    return expected


def _expected(payoff: Payoff, levels: NodeLevels, of_delta: bool) -> Floats:
    rows, nodes = levels.size.shape
    if isinstance(payoff, Digital) and not of_delta and levels.deviation.all():
        return _in_range(payoff, levels)
    by_node = payoff.take(np.arange(rows).repeat(nodes))
    return np.array(by_node.expectation(levels.law())[of_delta]).reshape(rows, nodes)


def _in_range(payoff: Digital, levels: NodeLevels) -> Floats:
    """`Digital.expectation` without its delta, for a daily range accrual has a million of them."""
    log_median, above = np.log(levels.size) - levels.deviation**2 / 2, list[Floats | float]()
    for (bound, bounded), if_absent in zip(payoff.bounds(), (1.0, 0.0), strict=True):
        log_bound = np.log(np.maximum(bound[:, None] + levels.shift, TINY))
        above.append(ndtr((log_median - log_bound) / levels.deviation) if len(bounded) else if_absent)
    return np.asarray(above[0] - above[1] + np.zeros(levels.size.shape))
