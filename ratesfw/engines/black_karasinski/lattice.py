"""Black-Karasinski on a grid of its standardised state, fitted to the curve by forward induction.

A lattice is made in the three stages of a pricer: `LatticeDates`, then `Lattice`, then `FittedLattice`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratesfw.engines.core.context import Context
from ratesfw.engines.core.rate_pricer import require_positive_forwards
from ratesfw.foundation.arrays import Floats, Ints, Sparse
from ratesfw.foundation.dates import Dates
from ratesfw.models import Model
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.numerics.grid import NormalGrid

HIGHEST_RATE = 10.0  # 1,000% a year: states beyond it have no weight, and would overflow
_LARGEST_DENSE = 100  # nodes
_LONGEST_STEP, _MILD_REVERSION = 31, 0.0713  # days; and the reversion up to which they do, which is no round number


class Resolution(NamedTuple):
    """How fine a lattice is: its longest `step` in days, and the `refinement` that divides the spacing of its nodes."""

    step: float
    refinement: float

    @classmethod
    def of(cls, model: Model, refinement: float = 1.0) -> "Resolution":
        """The error goes as (mean reversion × step)², so the step shortens as the reversion grows.

        It does so in rungs, so that a small bump of the reversion almost never changes the lattice.
        """
        reversion = max(abs(value) for name, value in model.parameters().items() if name.startswith("mean_reversion"))
        rungs = math.ceil(2 * math.log2(max(reversion / _MILD_REVERSION, 1.0)))
        return cls(max(_LONGEST_STEP / 2 ** (rungs / 2) / refinement, 1.0), refinement)

    def grid(self) -> NormalGrid:
        return NormalGrid(0.07 / self.refinement, 7.0)


@dataclass(frozen=True, eq=False)
class LatticeDates:
    """Some given dates, with more between them so that no step is too long. A *step* is the number of a date."""

    dates: Dates
    times: Floats
    discount_slots: slice

    @classmethod
    def of(cls, dates: Dates, context: Context, longest_step: float) -> "LatticeDates":
        origin = context.clock.origin
        given = np.unique(np.append(np.maximum(dates, origin), origin))
        parts = np.ceil(np.diff(given) / longest_step)
        filled = np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), given)
        dates = np.unique(np.rint(filled).astype(np.int64))
        return cls(dates, context.clock.times(dates), context.discount(dates))

    def steps(self, dates: Dates) -> Ints:
        """The steps of dates that were given. A past date has the first."""
        return self.dates.searchsorted(dates)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The nodes z = x/√Var x on each date, and the exact Gaussian transitions between them."""

    dates: LatticeDates
    process: OrnsteinUhlenbeck
    grid: NormalGrid
    deviations: Floats  # √Var x, by date
    correlations: Floats  # of z, by step
    backward: list[Floats] | list[Sparse]  # by step, the matrix that takes an expectation
    forward: list[Floats | Sparse]  # and its transpose, which moves prices on
    shapes: Floats  # r/r̃ = exp(x − ½Var x), by date and node
    mean_shapes: Floats  # by step and node, the mean of that at the step's start and of its expectation at the end

    @classmethod
    def of(cls, dates: LatticeDates, process: OrnsteinUhlenbeck, grid: NormalGrid) -> "Lattice":
        deviations = np.sqrt(process.variance(dates.times))
        correlations = process.correlation(dates.times[:-1], dates.times[1:])
        backward: list[Floats] | list[Sparse]
        if len(grid) <= _LARGEST_DENSE:
            backward = list(grid.dense_transitions(correlations))
        else:
            backward = [grid.transition(correlation).matrix() for correlation in correlations]
        forward = [matrix.T for matrix in backward]
        shapes = _unit_lognormal(deviations, grid.z)
        mean_shapes = (shapes[:-1] + _unit_lognormal(correlations * deviations[1:], grid.z)) / 2
        return cls(dates, process, grid, deviations, correlations, backward, forward, shapes, mean_shapes)


@dataclass(frozen=True, eq=False)
class FittedLattice:
    """A lattice with the level r̃ of each step, which reprices today's discount bonds.

    Half of a step's discounting applies `before` its transition and half `after`, so the error is of second order.
    """

    lattice: Lattice
    accrued: Floats  # r̃ × length, by step
    before: Floats  # by step and node
    after: Floats
    state_prices: Floats  # today's value of reaching each node on each date

    @classmethod
    def of(cls, lattice: Lattice, discounts: Floats) -> "FittedLattice":
        dates, nodes = lattice.dates.dates, len(lattice.grid)
        curve, lengths = discounts[lattice.dates.discount_slots], np.diff(lattice.dates.times)
        growth, takes_time = curve[:-1] / curve[1:], lengths > 0
        require_positive_forwards(growth[takes_time], dates[:-1][takes_time], dates[1:][takes_time], "Black-Karasinski")
        accrued, (before, after) = np.zeros(len(lengths)), np.ones((2, len(lengths), nodes))
        state_prices = np.empty((len(curve), nodes))
        state_prices[0] = prices = curve[0] * lattice.grid.probabilities
        level_over_forward = 1.0  # of the last step, which is a good guess for the next
        for step, (length, bond) in enumerate(zip(lengths.tolist(), curve[1:], strict=True)):
            if length:
                forward = math.log(growth[step])
                level = _level(prices, lattice.mean_shapes[step], bond, guess=forward * level_over_forward)
                level_over_forward, accrued[step] = level / forward, level
                halves = np.maximum(-0.5 * level * lattice.shapes[step : step + 2], -0.5 * HIGHEST_RATE * length)
                before[step], after[step] = np.exp(halves)
            prices = lattice.forward[step] @ (prices * before[step]) * after[step]
            scale = bond / prices.sum()  # the trace that the solve leaves, so that every bond is repriced exactly
            before[step] *= scale
            state_prices[step + 1] = prices = prices * scale
        return cls(lattice, accrued, before, after, state_prices)

    @property
    def grid(self) -> NormalGrid:
        return self.lattice.grid

    @property
    def times(self) -> Floats:
        return self.lattice.dates.times

    def step(self, date: int) -> int:
        return int(self.lattice.dates.dates.searchsorted(date))

    def log_discounts(self) -> Floats:
        """ln P(0, date), by step."""
        return np.asarray(np.log(self.state_prices.sum(axis=1)))

    def roll_back(self, values: Floats, start: int, end: int) -> Floats:
        """The value on step `start` of `values` received on step `end`; the nodes are on the first axis."""
        shape = (-1,) + (1,) * (values.ndim - 1)
        for step in range(end - 1, start - 1, -1):
            values = self.lattice.backward[step] @ (self.after[step].reshape(shape) * values)
            values = self.before[step].reshape(shape) * values
        return values

    def gathered(self, flows: Iterable[tuple[int, Floats]], step: int) -> Floats:
        """The value on a step of flows that are each given by a later step, and their values there."""
        latest_first = sorted(flows, key=lambda flow: -flow[0])
        later, values = latest_first[0][0] if latest_first else step, np.zeros(len(self.grid))
        for earlier, flow in latest_first:
            later, values = earlier, self.roll_back(values, earlier, later) + flow
        return self.roll_back(values, step, later)

    def bond(self, start: int, end: int) -> Floats:
        """P(start, end) at each node."""
        lowest = math.exp(max(-HIGHEST_RATE * (self.times[end] - self.times[start]), -300.0)) / 2
        return np.maximum(self.roll_back(np.ones(len(self.grid)), start, end), lowest)


def _unit_lognormal(deviations: Floats, z: Floats) -> Floats:
    return np.asarray(np.exp(deviations[:, None] * (z - 0.5 * deviations[:, None])))


def _level(prices: Floats, shape: Floats, bond: float, guess: float) -> float:
    """Newton's method for Σ prices·exp(−level·shape) = bond."""
    level, weighted = guess, prices * shape
    for _ in range(20):
        survival = np.exp(-level * shape)
        change = (prices @ survival - bond) / (weighted @ survival)
        level += change
        if abs(change) < 1e-4 * level:  # what is left is of the order of its square, times the step
            break
    return level
