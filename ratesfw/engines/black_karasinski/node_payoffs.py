"""The value of a payoff whose level is known at each node of one date."""

from typing import NamedTuple

import numpy as np

from ratesfw.claims import Digital, Linear, Payoff, Vanilla
from ratesfw.claims.par_yield import ParYield
from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.grid import NormalGrid

PRICED_PAYOFFS = Linear, Vanilla, Digital, ParYield


class Outcome(NamedTuple):
    """The value of one claim's payoff, and the mean and the standard deviation of its level."""

    value: float
    mean: float
    deviation: float


def on_nodes(grid: NormalGrid, payoff: Payoff, row: int, levels: Floats, prices: Floats) -> Outcome:
    """`prices` are today's values of 1 on the payment date, at each node."""
    mean = float(prices @ levels / prices.sum())
    variance = prices @ (levels - mean) ** 2 / prices.sum()
    return Outcome(_value(grid, payoff, row, levels, prices), mean, float(np.sqrt(max(variance, 0.0))))


def _value(grid: NormalGrid, payoff: Payoff, row: int, levels: Floats, prices: Floats) -> float:
    """Σ prices·payoff(levels), with the payoff's kinks and jumps integrated exactly."""
    if isinstance(payoff, Digital) and np.ptp(levels):
        above_lower, above_upper = (
            grid.positive_weights(np.clip(levels - bound[row], -1e6, 1e6)) for bound in (payoff.lower, payoff.upper)
        )
        return float(prices @ (above_lower - above_upper))
    if isinstance(payoff, Vanilla | ParYield) and np.ptp(levels):
        gain = payoff.gain(np.array(row), levels)
        return max(float(prices @ (grid.positive_weights(gain) * gain)), 0.0)
    return float(prices @ payoff(np.array(row), levels))
