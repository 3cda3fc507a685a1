"""Pricers that share one set of paths, and their averages over it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ratesfw.claims import Claims
from ratesfw.engines.core.cashflows import level_columns
from ratesfw.engines.core.exercises import Chances
from ratesfw.engines.core.pricer import AnyPricer, Columns
from ratesfw.engines.simulation.early_exercise import RegressionPaths
from ratesfw.engines.simulation.pricers import ContingentPaths, PathPricer
from ratesfw.engines.simulation.quantities import Paths
from ratesfw.engines.simulation.sampling import Sampling
from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.regression import ExerciseRule, Samples

_NUMBERS_TO_LEARN_FROM, _FEWEST_PAIRS_TO_LEARN_FROM = 30_000_000, 1_000


class PathSource(Protocol):
    sampling: Sampling

    @property
    def factors(self) -> int: ...

    def prepare(self, law: object) -> None: ...

    def at_forwards(self, discounts: Floats) -> Paths:
        """One path, on which nothing moves."""

    def blocks(self, discounts: Floats, numbers_per_path: int, paths_to_learn_from: int = 0) -> Iterator[Paths]:
        """The same paths on every call, in blocks that bound the memory. Those to learn from are others."""


@dataclass(frozen=True, eq=False)
class PathSet:
    pricers: list[PathPricer[Claims]]
    source: PathSource

    @property
    def learners(self) -> list[RegressionPaths]:
        return [pricer for pricer in self.pricers if isinstance(pricer, RegressionPaths)]

    def blocks(self, discounts: Floats, paths_to_learn_from: int = 0) -> Iterator[Paths]:
        numbers_per_path = sum(len(pricer.owner) for pricer in self.pricers)
        numbers_per_path += max((one.numbers_per_path for pricer in self.learners for one in pricer.options), default=0)
        return self.source.blocks(discounts, numbers_per_path, paths_to_learn_from)

    def learn(self, discounts: Floats) -> None:
        """Fit each option's rule of exercise, on as many paths of a second set as the memory allows."""
        for pricer in self.learners:
            pricer.rules = []
            for option in pricer.options:
                affordable = max(_NUMBERS_TO_LEARN_FROM // (12 * len(option.fees)), _FEWEST_PAIRS_TO_LEARN_FROM)
                blocks = self.blocks(discounts, min(self.source.sampling.paths, 2 * affordable))
                samples = Samples.joined(list(map(option.samples, blocks)))
                pricer.rules.append(ExerciseRule.learnt(option.fees, samples, self.source.factors))

    def by_scramble(self, discounts: Floats) -> list[Floats]:
        """For each pricer, its values by row and scramble."""
        sampling = self.source.sampling
        sums = [np.zeros((len(pricer.owner), sampling.scrambles)) for pricer in self.pricers]
        self.learn(discounts)
        for paths in self.blocks(discounts):
            for pricer, own in zip(self.pricers, sums, strict=True):
                own[:, paths.scramble] += pricer.summed(paths)
        return [own / sampling.scramble_size for own in sums]

    def columns(self, discounts: Floats) -> dict[AnyPricer, Columns]:
        """The mean and the deviation of each level, under the measure of its payment."""
        no_moves, columns = self.source.at_forwards(discounts), dict[AnyPricer, Columns]()
        forwards = {one: one.levels.on(no_moves) for one in self.pricers if isinstance(one, ContingentPaths)}
        sums = {pricer: np.zeros((3, len(pricer.owner))) for pricer in forwards}
        for paths in self.blocks(discounts) if forwards else ():
            for pricer, forward in forwards.items():
                moves, weights = pricer.levels.on(paths) - forward, pricer.deflators(paths)
                sums[pricer] += [(weights * moves**power).sum(axis=1) for power in range(3)]
        for pricer, (weight, of_moves, of_squares) in sums.items():
            forward, convexity = forwards[pricer][:, 0], of_moves / weight
            deviation = np.sqrt(np.maximum(of_squares / weight - convexity**2, 0.0))
            years = pricer.context.clock.times(pricer.claims.observable.known_on())
            columns[pricer] = level_columns(forward, forward + convexity, deviation, years)
        return columns

    def chances(self, discounts: Floats) -> dict[AnyPricer, list[Chances]]:
        """Under the rules that were last learnt."""
        counts, size = {one: [np.zeros(option.fees.shape) for option in one.options] for one in self.learners}, 0
        for paths in self.blocks(discounts) if counts else ():
            size += paths.size
            for pricer, totals in counts.items():
                for total, (_, more) in zip(totals, pricer.outcomes(paths), strict=True):
                    total += more
        return {
            pricer: [Chances(one.schedule, total / size) for one, total in zip(pricer.options, totals, strict=True)]
            for pricer, totals in counts.items()
        }
