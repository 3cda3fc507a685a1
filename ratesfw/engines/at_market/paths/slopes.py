"""How what a claim pays on each path moves with that path's levels and deflators.

A payoff is opaque, and may jump, so its slope is a difference over a step of some basis points. That prices a barrier's
risk as a call spread's.
"""

from dataclasses import dataclass

import numpy as np

from ratesfw.claims import Claims
from ratesfw.engines.at_market.paths.requests import DrawnLevels
from ratesfw.engines.simulation.early_exercise import RegressionPaths
from ratesfw.engines.simulation.observables import LevelPaths, SpreadPaths
from ratesfw.engines.simulation.pricers import ContingentPaths, FunctionPaths, PathPricer
from ratesfw.engines.simulation.quantities import DeflatedBonds, Paths
from ratesfw.foundation.arrays import Floats, Ints

SPELL = 14  # days, within which an observable's fixings move as one and share their slope
_MOST_MOVES = 48  # for each observable; any more spells are moved at once, and their random signs tell them apart


@dataclass(frozen=True, eq=False)
class PathSlopes:
    """The slopes of one scramble, which `add` builds up."""

    paths: Paths
    steps: Floats  # by level; zero for one that has fixed
    by_level: Floats  # by level and path
    by_date: Floats  # by date and path: the value that its deflator brings, which is the slope by its logarithm

    @classmethod
    def of(cls, pricer: PathPricer[Claims], paths: Paths, steps: Floats) -> "PathSlopes":
        slopes = cls(paths, steps, np.zeros((len(steps), paths.size)), np.zeros(paths.growths.shape))
        slopes.add(pricer, np.ones((1, 1)))
        return slopes

    def add(self, pricer: PathPricer[Claims], held: Floats) -> None:
        """`held` is how much of each row is held on each path."""
        if isinstance(pricer, RegressionPaths):
            self._add_rights(pricer)
            return
        assert pricer.when_paid is not None
        worth = held * pricer.claims.amount[:, None] * pricer.deflators(self.paths)
        self._add_value(pricer.when_paid, worth * pricer.payoffs(self.paths))
        if isinstance(pricer, ContingentPaths):
            levels, rows = pricer.levels.on(self.paths), np.arange(len(worth))[:, None]
            step = np.maximum(self._steps_of(pricer.levels), 1e-12)[:, None]
            up, down = (pricer.claims.payoff(rows, levels + move) for move in (step, -step))
            self._add_slopes(pricer.levels, worth * (up - down) / (2 * step))
        elif isinstance(pricer, FunctionPaths):
            self._add_function(pricer, worth)

    def _add_rights(self, pricer: RegressionPaths) -> None:
        """Exercise stays as it is on each path. Where it is the best choice, a change of it is worth nothing."""
        for option, rule, amount in zip(pricer.options, pricer.rules, pricer.claims.amount, strict=True):
            date, party = rule.exercise(option.samples(self.paths))
            is_then = date == np.arange(len(option.fees))[:, None]
            fees = np.where(is_then, option.fees[:, party], 0.0)
            self._add_value(option.unit_fee, -amount * fees * option.unit_fee.on(self.paths))
            for leg in option.legs:
                number = leg.date_number[:, None]
                self.add(leg.pricer, amount * (date == number if leg.counts_once else date <= number))

    def _add_function(self, pricer: FunctionPaths, worth: Floats) -> None:
        levels, generator = [own.on(self.paths) for own in pricer.levels], np.random.default_rng(self.paths.scramble)
        for number, observed in enumerate(pricer.levels):
            steps, slopes = self._steps_of(observed), np.zeros(levels[number].shape)
            live, known = np.flatnonzero(steps), pricer.claims.observables[number].known_on()
            _, spell = np.unique(known[live] // SPELL, return_inverse=True)
            in_all = np.bincount(spell, steps[live])
            for first in range(min(len(in_all), _MOST_MOVES)):
                rows, own = live[spell % _MOST_MOVES == first], spell[spell % _MOST_MOVES == first]
                signs = 2 * generator.integers(2, size=(own.max() // _MOST_MOVES + 1, self.paths.size)) - 1
                signs, sides = signs[own // _MOST_MOVES], []
                for side in (1, -1):
                    moved = [table.copy() for table in levels]  # a function may write to its arguments
                    moved[number][rows] += side * steps[rows, None] * signs
                    sides.append(np.einsum("ij,ij->j", worth, pricer.of_levels(moved)))
                slopes[rows] = (sides[0] - sides[1]) * signs / (2 * in_all[own, None])
            self._add_slopes(observed, slopes)

    def _steps_of(self, levels: LevelPaths) -> Floats:
        return np.asarray(np.max([self.steps[rows] for rows, _ in _signed_rows(levels)], axis=0))

    def _add_slopes(self, levels: LevelPaths, slopes: Floats) -> None:
        for rows, sign in _signed_rows(levels):
            _add_rows(self.by_level, rows, sign * slopes)

    def _add_value(self, bonds: DeflatedBonds, values: Floats) -> None:
        _add_rows(self.by_date, bonds.shock_slots.start + bonds.of_row, values)


def _signed_rows(levels: LevelPaths) -> list[tuple[Ints, float]]:
    if isinstance(levels, SpreadPaths):
        return [(_signed_rows(levels.first)[0][0], 1.0), (_signed_rows(levels.second)[0][0], -1.0)]
    assert isinstance(levels, DrawnLevels)
    return [(levels.rows, 1.0)]


def _add_rows(table: Floats, rows: Ints, values: Floats) -> None:
    for row, own in zip(rows.tolist(), values, strict=True):  # far quicker than np.add.at
        table[row] += own
