"""The right to receive a sum of lognormal terms on one of several dates, by backward induction on a grid.

    S(z) = Σ Aₖ·exp(−aₖ·z − aₖ²/2) + E[S′(z′) | z]      the underlying
    U(z) = max(S(z) − fee, E[U′(z′) | z])                the option

A prime marks the next date, and the sum is over the terms that the next date no longer delivers.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratesfw.arrays import Bools, Floats
from ratesfw.numerics.grid import Convolution, NormalGrid, Transition
from ratesfw.numerics.quadrature import hermite_nodes

_WIDEST_STEP, _FINEST_STEP = 0.1, 0.0125  # in standard deviations of the state
_REACH = 7.0


def exercise_grid(correlations: Floats, refinement: float, extra_reach: float = 0.0, finer: float = 1.0) -> NormalGrid:
    """A grid with at least two nodes to the narrowest step's standard deviation, or `finer` times as many.

    Only `refinement` takes it beyond the finest step, so the nodes stop growing with the dates.
    """
    narrowest = np.sqrt(1 - correlations.max(initial=0.0) ** 2)
    return NormalGrid(max(min(narrowest / 2, _WIDEST_STEP) / finer, _FINEST_STEP) / refinement, _REACH + extra_reach)


def early_fixing_shocks(expiry: float) -> tuple[Floats, Floats]:
    """Values and chances of the normal that moves the state between a fixing and the exercise date after it.

    Those days are a small part of the variance, unless the date is near.
    """
    return hermite_nodes(3 if expiry > 0.25 else 11)


class ExerciseDate(NamedTuple):
    terms: slice  # where its Aₖ are among all the amounts
    loadings: Floats  # aₖ
    residuals: Floats  # the loadings on a second normal, of rates that fix before the date
    counts_once: Bools  # true for a fee or a future, which earlier dates do not deliver
    expiry: float
    to_exercise: float  # the state's correlation from the grid's date to this one; 1 if nothing fixes early
    to_next: float  # and from this date to the next one's grid


class _Move(NamedTuple):
    """One way in which the state can move from the grid's date to the exercise date."""

    chance: float
    shapes: Floats  # exp(−aₖ·z − aₖ²/2), by node and term
    onward: Transition | Convolution | None  # the step to the next date, if there is one


class _RolledBack(NamedTuple):
    value: float
    policy: list[list[Floats]]  # by date and move, the weight of exercise at each node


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
        for date, exercises in zip(self.dates, policy, strict=True):
            weights.append(np.zeros(len(date.loadings)))
            next_held, next_entered = np.zeros((2, len(self.grid)))
            for (chance, shapes, onward), exercise in zip(self._moves(date), exercises, strict=True):
                entering = held * exercise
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
            own_amounts, exercises = amounts[date.terms], []
            next_option, next_underlying = option, underlying
            option, underlying = np.zeros((2, len(grid)))
            for chance, shapes, onward in self._moves(date):
                held = next_option if onward is None else onward.back(next_option)
                delivered = shapes @ own_amounts + (next_underlying if onward is None else onward.back(next_underlying))
                gain = delivered - held
                exercises.append(grid.positive_weights(gain, from_previous))
                option += chance * (held + exercises[-1] * gain)
                if date.counts_once.any():
                    delivered = delivered - shapes @ (own_amounts * date.counts_once)
                underlying += chance * delivered
            if keep_policy:
                policy.append(exercises)
        return _RolledBack(float(grid.probabilities @ option), policy[::-1])

    def _moves(self, date: ExerciseDate) -> Iterator[_Move]:
        grid, loadings, residuals, is_last = self.grid, date.loadings, date.residuals, date is self.dates[-1]
        kept, fresh = date.to_exercise, math.sqrt(1 - date.to_exercise**2)
        if not fresh:
            shapes = np.exp((-0.5 * loadings - grid.z[:, None]) * loadings)
            yield _Move(1.0, shapes, None if is_last else grid.quickest_step(date.to_next))
            return
        for shock, chance in zip(*early_fixing_shocks(date.expiry), strict=True):
            # z is the state on the exercise date, and w the part of the fixing's state that is independent of it.
            z, w = kept * grid.z + fresh * shock, fresh * grid.z - kept * shock
            exponents = loadings * (z[:, None] + 0.5 * loadings) + residuals * (w[:, None] + 0.5 * residuals)
            yield _Move(chance, np.exp(-exponents), None if is_last else grid.quickest_step(date.to_next, z))
