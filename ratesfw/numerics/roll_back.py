"""The right to receive a sum of lognormal terms on one of several dates, by backward induction on a grid.

    S(z) = Σ Aₖ·exp(−aₖ·z − aₖ²/2) + E[S′(z′) | z]      the underlying
    U(z) = max(S(z) − fee, E[U′(z′) | z])                the option

A prime marks the next date, and the sum is over the terms that the next date no longer delivers.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ratesfw.foundation.arrays import Bools, Floats
from ratesfw.numerics.early_fixings import outcomes
from ratesfw.numerics.grid import Convolution, NormalGrid, Transition

_WIDEST_STEP, _FINEST_STEP = 0.1, 0.0125  # in standard deviations of the state
_REACH = 7.0


def exercise_grid(correlations: Floats, refinement: float, extra_reach: float = 0.0, finer: float = 1.0) -> NormalGrid:
    """A grid with at least two nodes to the narrowest step's standard deviation, or `finer` times as many.

    Only `refinement` takes it beyond the finest step, so the nodes stop growing with the dates.
    """
    narrowest = np.sqrt(1 - correlations.max(initial=0.0) ** 2)
    return NormalGrid(max(min(narrowest / 2, _WIDEST_STEP) / finer, _FINEST_STEP) / refinement, _REACH + extra_reach)


class ExerciseDate(NamedTuple):
    terms: slice  # where its Aₖ are among all the amounts
    loadings: Floats  # aₖ
    residuals: Floats  # the loadings on a second normal, of rates that fix before the date
    counts_once: Bools  # true for a fee or a future, which earlier dates do not deliver
    to_exercise: float  # the state's correlation from the grid's date to this one; 1 if nothing fixes early
    to_next: float  # and from this date to the next one's grid


class _Move(NamedTuple):
    """One way in which the state can move from the grid's date to the exercise date."""

    shapes: Floats  # exp(−aₖ·z − aₖ²/2), by node and term
    onward: Transition | Convolution | None  # the step to the next date, if there is one


class _Decision(NamedTuple):
    shock: float  # which gives the move
    chance: float
    exercise: Floats  # its weight at each node


class _RolledBack(NamedTuple):
    value: float
    policy: list[list[_Decision]]  # by date


@dataclass(frozen=True, eq=False)
class Bermudan:
    grid: NormalGrid
    dates: list[ExerciseDate]

    def value(self, amounts: Floats) -> float:
        return self._rolled_back(amounts, keep_policy=False).value

    def exercise_weights(self, amounts: Floats) -> Floats:
        """∂value/∂Aₖ for this option's terms. Exercise is optimal, so a forward pass under its policy gives them."""
        policy, weights = self._rolled_back(amounts, keep_policy=True).policy, []
        # The chance of each node with the option still held, and with the underlying already entered.
        held, entered = self.grid.probabilities, np.zeros(len(self.grid))
        for date, decisions in zip(self.dates, policy, strict=True):
            weights.append(np.zeros(len(date.loadings)))
            next_held, next_entered = np.zeros((2, len(self.grid)))
            for shock, chance, exercise in decisions:
                (shapes, onward), entering = self._move(date, shock), held * exercise
                weights[-1] += chance * (entering @ shapes + ~date.counts_once * (entered @ shapes))
                if onward is not None:
                    next_held += chance * onward.forward(held - entering)
                    next_entered += chance * onward.forward(entered + entering)
            held, entered = next_held, next_entered
        return np.concatenate(weights)

    def _rolled_back(self, amounts: Floats, keep_policy: bool) -> _RolledBack:
        grid, policy = self.grid, []
        option = underlying = np.zeros(len(grid))
        for number, date in reversed(list(enumerate(self.dates))):
            from_previous = self.dates[number - 1].to_next if number else 0.0
            given_shock, decisions = partial(self._given_shock, date, amounts[date.terms], option, underlying), []
            ways = outcomes(given_shock, grid.probabilities) if date.to_exercise < 1 else [(1.0, *given_shock(0.0))]
            option, underlying = np.zeros((2, len(grid)))
            for chance, gain, (shock, held, lasting) in ways:
                decisions.append(_Decision(shock, chance, grid.positive_weights(gain, from_previous)))
                option += chance * (held + decisions[-1].exercise * gain)
                underlying += chance * lasting
            if keep_policy:
                policy.append(decisions)
        return _RolledBack(float(grid.probabilities @ option), policy[::-1])

    def _given_shock(
        self, date: ExerciseDate, amounts: Floats, next_option: Floats, next_underlying: Floats, shock: float
    ) -> tuple[Floats, tuple[float, Floats, Floats]]:
        """The gain from exercise; and the shock, the value of holding on, and what earlier dates deliver too."""
        shapes, onward = self._move(date, shock)
        held = next_option if onward is None else onward.back(next_option)
        lasting = delivered = shapes @ amounts + (next_underlying if onward is None else onward.back(next_underlying))
        if date.counts_once.any():
            lasting = delivered - shapes @ (amounts * date.counts_once)
        return delivered - held, (shock, held, lasting)

    def _move(self, date: ExerciseDate, shock: float) -> _Move:
        grid, loadings, residuals, is_last = self.grid, date.loadings, date.residuals, date is self.dates[-1]
        kept, fresh = date.to_exercise, math.sqrt(1 - date.to_exercise**2)
        if not fresh:
            shapes = np.exp((-0.5 * loadings - grid.z[:, None]) * loadings)
            return _Move(shapes, None if is_last else grid.quickest_step(date.to_next))
        # z is the state on the exercise date, and w the part of the fixing's state that is independent of it.
        z, w = kept * grid.z + fresh * shock, fresh * grid.z - kept * shock
        exponents = loadings * (z[:, None] + 0.5 * loadings) + residuals * (w[:, None] + 0.5 * residuals)
        return _Move(np.exp(-exponents), None if is_last else grid.quickest_step(date.to_next, z))
