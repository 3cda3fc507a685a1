"""Backward induction for one option, whose underlying is given by its values on the nodes of a grid.

    S(z) = listed(z) + E[S′(z′) | z]                                          what is delivered on this date and later
    U(z) = min(S + once − their fee, max(S + once − fee, E[U′(z′) | z]))      the holder's right, and the counterparty's

A prime marks the next date. Values are deflated, so that the standardised state z has no drift. `batch_roll_back` is a
quicker way to the same number for a whole book of plain options.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.decisions import decide, shocks_needed
from ratesfw.numerics.grid import NormalGrid, Transition

_WIDEST_STEP, _FINEST_STEP = 0.1, 0.0125  # in standard deviations of the state
_REACH = 7.0


def exercise_grid(correlations: Floats, refinement: float, extra_reach: float = 0.0, finer: float = 1.0) -> NormalGrid:
    """A grid with at least two nodes to the narrowest step's standard deviation, or `finer` times as many.

    Only `refinement` takes it beyond the finest step, so the nodes stop growing with the dates.
    """
    narrowest = np.sqrt(1 - correlations.max(initial=0.0) ** 2)
    return NormalGrid(max(min(narrowest / 2, _WIDEST_STEP) / finer, _FINEST_STEP) / refinement, _REACH + extra_reach)


class Flows(NamedTuple):
    """One date's, by node; or the value's derivatives by those.

    A rate that has fixed early is no function of z alone. `noise` and `bend` are the flows' slope and curvature in w,
    the part of the state at the fixing that is independent of z.
    """

    listed: Floats  # what this date is the last to deliver
    once: Floats | float  # what it alone delivers
    unit_fee: Floats | float
    noise: Floats | float = 0.0
    bend: Floats | float = 0.0


class _Choice(NamedTuple):
    shock: float
    chance: float
    weights: Floats  # of exercise, by party and node


class RolledBack(NamedTuple):
    value: float
    policy: list[list[_Choice]]  # by date, if it was kept


class _Seen(NamedTuple):
    """A date's values from the nodes of its fixing date, given the shock."""

    lasting: Floats
    held: Floats
    gain: Floats
    unit_fee: Floats


@dataclass(frozen=True, eq=False)
class Option:
    """Each date decides on a grid of the state on its earliest fixing, or else on the date itself."""

    grid: NormalGrid
    to_grid: Sequence[float]  # by date, the state's correlation from the date before to that day; zero for the first
    to_date: Sequence[float]  # and from that day to the date, which is one if nothing fixes early
    fees: Sequence[Sequence[float]]  # by date and party, and infinite where that party has no right

    def rolled_back(self, flows_on: Callable[[int], Flows], *, keep_policy: bool = False) -> RolledBack:
        """Only one date's flows are held at a time."""
        grid, policy = self.grid, []
        held = later = option = np.zeros(len(grid))
        for date in reversed(range(len(self.fees))):
            flows = flows_on(date)
            lasting = flows.listed + later
            if self.to_date[date] < 1:
                lasting, option, choices = self._after_a_fixing(date, flows, lasting, held)
            else:
                gain = lasting + flows.once - held
                added, weights = decide(grid, gain, self.fees[date], flows.unit_fee, self.to_grid[date])
                option, choices = held + added, [_Choice(0.0, 1.0, weights)]
            if keep_policy:
                policy.append(choices)
            if date:
                step = grid.quickest_step(self.to_grid[date])
                later, held = step.back(lasting), step.back(option)
        return RolledBack(float(grid.probabilities @ option), policy[::-1])

    def delivered(self, listed: Floats, once: Floats) -> Floats:
        """S + once, for tables by date and node."""
        lasting = listed.copy()
        for date in range(len(lasting) - 1, 0, -1):
            lasting[date - 1] += self.grid.quickest_step(self.to_grid[date] * self.to_date[date]).back(lasting[date])
        return np.asarray(lasting + once)

    def slopes(self, policy: Sequence[list[_Choice]]) -> Iterator[Flows]:
        """The value's derivatives, by date. Exercise is optimal, so a pass forwards under its policy gives them."""
        # The chance of each node with the option still held, and with the underlying already entered.
        held, entered = self.grid.probabilities, np.zeros(len(self.grid))
        for date, choices in enumerate(policy):
            if date:
                step = self.grid.quickest_step(self.to_grid[date])
                held, entered = step.forward(held), step.forward(entered)
            fees, tables = [fee if abs(fee) < np.inf else 0.0 for fee in self.fees[date]], []
            for shock, chance, weights in choices:
                entering = held * weights.sum(axis=0)
                own = [held - entering, entered + entering, entering, -held * np.dot(fees, weights)]
                if self.to_date[date] < 1:
                    move, w = self._move(date, shock)
                    own = [chance * move.forward(one) for one in (*own, w * own[1], (w * w - 1) / 2 * own[1])]
                tables.append(own)
            held, entered, *others = np.sum(tables, axis=0) if len(tables) > 1 else tables[0]
            yield Flows(entered, *others)

    def chances(self, policy: Sequence[list[_Choice]], means: Floats) -> Floats:
        """The chance of exercise by date and party, under the measure in which z has these means."""
        chances, z, held, mean_before = np.zeros((len(policy), 2)), self.grid.z, self.grid.probabilities, 0.0
        between_grids = np.multiply(self.to_grid, np.roll(self.to_date, 1))
        for date, (choices, rho, mean) in enumerate(zip(policy, between_grids, means, strict=True)):
            # The weight exp(u·(z′ − ρz)) moves the mean of a step by u·(1 − ρ²).
            variance, weights = 1 - rho**2, np.sum([one.chance * one.weights for one in choices], axis=0)
            tilt = (mean - rho * mean_before) / variance if variance > 1e-12 else 0.0
            if date:
                held = self.grid.quickest_step(rho).forward(held * np.exp(-tilt * rho * z))
            held, mean_before = held * np.exp(tilt * z - tilt**2 * variance / 2), mean
            chances[date], held = weights @ held, held * (1 - weights.sum(axis=0))
        return chances

    def _after_a_fixing(
        self, date: int, flows: Flows, lasting: Floats, held: Floats
    ) -> tuple[Floats, Floats, list[_Choice]]:
        """The underlying and the option on the day of the fixing, and the decisions that follow it."""
        tables = np.array(np.broadcast_arrays(lasting, held, *flows[1:]))

        @cache
        def seen(shock: float) -> _Seen:
            move, w = self._move(date, shock)
            lasting, held, once, unit_fee, noise, bend = move.back_each(tables)
            lasting += w * noise + (w * w - 1) / 2 * bend
            return _Seen(lasting, held, lasting + once - held, unit_fee)

        (underlying, option), choices = np.zeros((2, len(self.grid))), []
        for shock, chance in shocks_needed(self.grid, lambda shock: seen(shock)[2:], self.fees[date]):
            own = seen(shock)
            added, weights = decide(self.grid, own.gain, self.fees[date], own.unit_fee, self.to_grid[date])
            underlying, option = underlying + chance * own.lasting, option + chance * (own.held + added)
            choices.append(_Choice(shock, chance, weights))
        return underlying, option, choices

    def _move(self, date: int, shock: float) -> tuple[Transition, Floats]:
        """From each node on the day of the fixing: the interpolation at the z that it leads to, and its w."""
        kept, fresh = self.to_date[date], math.sqrt(1 - self.to_date[date] ** 2)
        return self.grid.transition(1.0, kept * self.grid.z + fresh * shock), fresh * self.grid.z - kept * shock
