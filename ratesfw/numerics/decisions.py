"""The decision to exercise on one date, at each node of a grid.

A rate may fix a few days before that date. The grid then holds the state on one of the two days, and a normal *shock*
leads to the other. For a swap the shock is a small part of the gain from exercise, and three values of it are enough.
For a floater or a basis swap it may be all of the gain.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.grid import NormalGrid
from ratesfw.numerics.laws import density
from ratesfw.numerics.quadrature import hermite_nodes

_SMALL, _LARGE = 0.2, 0.7  # the gain's slope by the shock, over its slope by the grid's state
_EVENLY_SPACED = np.linspace(-6.0, 6.0, 61)  # which suit a kink better than Gauss's nodes do


class Decision(NamedTuple):
    added: Floats  # by node, to the value of holding on
    weights: Floats  # of exercise, by party and node: the holder first, and any counterparty second


def decide(
    grid: NormalGrid, gain: Floats, fees: Sequence[float], unit_fee: Floats | float, correlation: float
) -> Decision:
    """`gain` is what exercise brings before any fee, less the value of holding on.

    A party whose fee is infinite has no right. `correlation` is that with the state on the date before.
    """
    added, weights = np.zeros(len(gain)), np.zeros((len(fees), len(gain)))
    for party, fee in enumerate(fees):
        if abs(fee) < np.inf:
            net = gain - fee * unit_fee if fee else gain
            weights[party] = own = grid.positive_weights(-net if party else net, correlation)
            added += own * net
    return Decision(added, weights)


def shocks_needed(
    grid: NormalGrid, gain_given: Callable[[float], tuple[Floats, Floats | float]], fees: Sequence[float]
) -> list[tuple[float, float]]:
    """The values of the shock at which to decide, each with its chance. `gain_given` gives the unit fee too."""
    shocks, chances = hermite_nodes(3)
    size, given = 0.0, [gain_given(shock) for shock in shocks.tolist()]
    for fee in (fee for fee in fees if abs(fee) < np.inf):
        low, middle, high = (gain - fee * unit_fee for gain, unit_fee in given)
        size = max(size, _size(grid, middle, np.abs(high - low) / abs(shocks[2] - shocks[0])))
    if size > _SMALL:
        heights = density(_EVENLY_SPACED)
        shocks, chances = (_EVENLY_SPACED, heights / heights.sum()) if size > _LARGE else hermite_nodes(11)
    return list(zip(shocks.tolist(), chances.tolist(), strict=True))


def _size(grid: NormalGrid, gain: Floats, by_shock: Floats) -> float:
    """The largest ratio of the two slopes, among the nodes at which the shock could decide."""
    by_state = np.abs(np.gradient(gain, grid.step))
    is_close = (np.abs(gain) < 4 * by_shock + grid.step * by_state) & (np.abs(grid.z) < 5)
    return float((by_shock / (by_state + 1e-6 * by_shock + 1e-300)).max(initial=0.0, where=is_close))
