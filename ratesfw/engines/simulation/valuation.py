"""A valuation that draws one set of paths for a whole batch, and averages over them."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from scipy import sparse

from ratesfw.claims import Claims, Group, Holdings
from ratesfw.claims.valuation import CurveReader
from ratesfw.engines.core.cashflows import level_columns
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.exercises import Chances
from ratesfw.engines.core.pricer import AnyPricer, Columns
from ratesfw.engines.core.valuation import (
    Built,
    ClaimValues,
    LiveValuation,
    PricerSource,
    StandardErrors,
    policy_chances,
)
from ratesfw.engines.simulation.early_exercise import RegressionPaths
from ratesfw.engines.simulation.pricers import ContingentPaths, PathPricer
from ratesfw.engines.simulation.quantities import Paths, Quantities
from ratesfw.engines.simulation.simulators import SimulatorSource
from ratesfw.foundation.arrays import Floats, Sparse
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.models import Model
from ratesfw.models.stepped_law import SteppedLaw
from ratesfw.numerics.regression import ExerciseRule, Samples

_NUMBERS_AT_ONCE = 4_000_000
_FEWEST_PAIRS, _MOST_PAIRS = 16, 16_384
_NUMBERS_TO_LEARN_FROM, _FEWEST_TO_LEARN_FROM = 30_000_000, 1_000


class PathPricerSource(PricerSource, Protocol):
    """What a simulation needs of its engine."""

    @property
    def model(self) -> Model: ...
    @property
    def paths(self) -> int: ...
    @property
    def seed(self) -> int: ...
    def path_pricer(self, group: Group[Claims], context: Context, quantities: Quantities) -> PathPricer[Claims]: ...


class Simulation(LiveValuation):
    """Claims with a registered pricer keep it, and all others are simulated."""

    engine: PathPricerSource
    _source: SimulatorSource  # made with the pricers

    def has_analytic_holdings(self) -> bool:
        return False

    def holdings(self) -> Holdings:
        raise UnsupportedError("MonteCarloEngine gives no hedge(); use HjmEngine, or Portfolio.quote_risk")

    def _refuse_simulated_hedges(self) -> None:
        """For a subclass that simulates only some claims, and hedges the others."""
        for pricer in self.current().built.pricers:
            if isinstance(pricer, PathPricer):
                raise UnsupportedError(
                    f"a simulated {pricer.claims.describe()} has no hedge(); use Portfolio.quote_risk"
                )

    def curve_reader(self) -> CurveReader | None:
        """Most models' paths do not depend on the curves, so they are drawn once. A rule of exercise does."""
        built = self.current().built
        pricers = [one for one in built.pricers if isinstance(one, PathPricer) and not isinstance(one, RegressionPaths)]
        if not pricers or len(pricers) < len(built.pricers) or self._source.follows_curves:
            return None

        def values_at(table: Floats) -> Floats:
            sums = np.zeros((len(table), len(self.batch)))
            for paths in self._blocks(built, self.current().discounts):
                for own, prices in zip(sums, table, strict=True):
                    moved = paths._replace(discounts=prices[built.bond_in_slot])
                    own += self._by_trade(built, [pricer.summed(moved) for pricer in pricers])
            self._require_finite(sums.ravel(), "risk")
            return sums / self.engine.paths

        return CurveReader(built.bonds, values_at)

    def _make_pricers(self, groups: list[Group[Claims]], context: Context) -> list[AnyPricer]:
        quantities = Quantities(is_costly=self.engine.model.offers(SteppedLaw))
        pricers = [pricer for group in groups for pricer in self._pricers(group, context, quantities)]
        self._source = SimulatorSource.of(self.engine.model, quantities.close(), context)
        return pricers

    def _pricers(self, group: Group[Claims], context: Context, quantities: Quantities) -> list[AnyPricer]:
        registered = self.engine.registered_pricer(group.claims)
        return [registered(group, context) if registered else self.engine.path_pricer(group, context, quantities)]

    def _prepare(self, built: Built, law: object) -> None:
        super()._prepare(built, law)
        self._source.prepare(law)

    def _claim_values(self, built: Built, discounts: Floats) -> ClaimValues:
        trades, pairs = len(self.batch), self.engine.paths // 2
        sums = {pricer: np.zeros(len(pricer.owner)) for pricer in built.pricers if isinstance(pricer, PathPricer)}
        by_trade, noise = {pricer: _sum_by_trade(pricer, trades) for pricer in sums}, _Noise(trades)
        self._learn(built, discounts)
        for paths in self._blocks(built, discounts) if sums else ():
            samples = np.zeros((trades, paths.size // 2))
            for pricer in sums:
                values, mirrored = np.hsplit(pricer.pathwise(paths), 2)
                values = (values + mirrored) / 2
                sums[pricer] += values.sum(axis=1)
                samples += by_trade[pricer] @ values
            noise.add(samples)
        means = [
            sums[pricer] / pairs if isinstance(pricer, PathPricer) else pricer.values(discounts)
            for pricer in built.pricers
        ]
        return ClaimValues(means, noise.standard_errors(pairs))

    def _columns(self, built: Built, discounts: Floats) -> list[Columns]:
        """The mean and the deviation of each level, under the measure of its payment."""
        columns = dict(zip(built.pricers, super()._columns(built, discounts), strict=True))
        no_shocks = np.zeros((len(self._source.quantities.in_slot), 1))
        no_moves = Paths(discounts, no_shocks, np.exp(no_shocks))
        forwards = {pricer: pricer.levels.on(no_moves) for pricer in columns if isinstance(pricer, ContingentPaths)}
        sums = {pricer: np.zeros((3, len(pricer.owner))) for pricer in forwards}
        for paths in self._blocks(built, discounts) if forwards else ():
            for pricer, forward in forwards.items():
                moves, weights = pricer.levels.on(paths) - forward, pricer.deflators(paths)
                sums[pricer] += [(weights * moves**power).sum(axis=1) for power in range(3)]
        for pricer, (weight, of_moves, of_squares) in sums.items():
            forward, convexity = forwards[pricer][:, 0], of_moves / weight
            deviation = np.sqrt(np.maximum(of_squares / weight - convexity**2, 0.0))
            years = built.context.clock.times(pricer.claims.observable.known_on())
            columns[pricer] = level_columns(forward, forward + convexity, deviation, years)
        return list(columns.values())

    def _chances(self, built: Built, discounts: Floats) -> list[list[Chances]]:
        learners = [pricer for pricer in built.pricers if isinstance(pricer, RegressionPaths)]
        counts = {pricer: [np.zeros(option.fees.shape) for option in pricer.options] for pricer in learners}
        for paths in self._blocks(built, discounts) if learners else ():
            for pricer in learners:
                for total, (_, more) in zip(counts[pricer], pricer.outcomes(paths), strict=True):
                    total += more
        simulated: dict[AnyPricer, list[Chances]] = {
            pricer: [
                Chances(one.schedule, total / self.engine.paths)
                for one, total in zip(pricer.options, totals, strict=True)
            ]
            for pricer, totals in counts.items()
        }
        return [simulated.get(pricer) or policy_chances(pricer, discounts) for pricer in built.pricers]

    def _learn(self, built: Built, discounts: Floats) -> None:
        """Fit each option's rule of exercise, on as many paths of a second set as the memory allows."""
        for pricer in (pricer for pricer in built.pricers if isinstance(pricer, RegressionPaths)):
            pricer.rules = []
            for option in pricer.options:
                affordable = _NUMBERS_TO_LEARN_FROM // (12 * len(option.fees))
                pairs = min(self.engine.paths // 2, max(affordable, _FEWEST_TO_LEARN_FROM))
                samples = Samples.joined([option.samples(paths) for paths in self._blocks(built, discounts, pairs)])
                pricer.rules.append(ExerciseRule.learnt(option.fees, samples))

    def _blocks(self, built: Built, discounts: Floats, pairs_to_learn_from: int = 0) -> Iterator[Paths]:
        """The same paths on every call, in blocks of nearly equal size that bound the memory."""
        simulator, in_slot = self._source.simulator(discounts), self._source.quantities.in_slot
        numbers_per_path = simulator.width + len(in_slot) + sum(len(pricer.owner) for pricer in built.pricers)
        options = [one for pricer in built.pricers if isinstance(pricer, RegressionPaths) for one in pricer.options]
        numbers_per_path += max((option.numbers_per_path for option in options), default=0)
        most_pairs = int(np.clip(_NUMBERS_AT_ONCE // (2 * numbers_per_path + 1), _FEWEST_PAIRS, _MOST_PAIRS))
        generator, pairs = np.random.default_rng(self.engine.seed), self.engine.paths // 2
        if pairs_to_learn_from:
            generator, pairs = generator.spawn(1)[0], pairs_to_learn_from
        blocks = -(-pairs // most_pairs)
        for block in range(blocks):
            shocks = simulator.draw(generator, (pairs + block) // blocks)
            yield Paths(discounts, shocks[in_slot], np.exp(shocks)[in_slot])


class _Noise:
    """Running sums for the standard error of each trade, and of their total."""

    def __init__(self, trades: int) -> None:
        self._centre: Floats | None = None  # the first sample, which keeps a small variance from cancelling away
        self._sum, self._sum_of_squares = np.zeros((2, trades + 1))

    def add(self, samples: Floats) -> None:
        samples = np.vstack([samples, samples.sum(axis=0)])
        if self._centre is None:
            self._centre = samples[:, :1].copy()
        samples -= self._centre
        self._sum += samples.sum(axis=1)
        self._sum_of_squares += (samples**2).sum(axis=1)

    def standard_errors(self, count: int) -> StandardErrors:
        errors = np.sqrt(np.maximum(self._sum_of_squares - self._sum**2 / count, 0.0) / (count * (count - 1)))
        return StandardErrors(errors[:-1], float(errors[-1]))


def _sum_by_trade(pricer: AnyPricer, trades: int) -> Sparse:
    rows = len(pricer.owner)
    return sparse.csr_array((np.ones(rows), (pricer.owner, np.arange(rows))), shape=(trades, rows))
