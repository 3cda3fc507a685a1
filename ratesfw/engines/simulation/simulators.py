"""Each model's way to draw a batch's quantities, in the three stages of a pricer."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ratesfw.engines.black_karasinski.lattice import FittedLattice, Lattice
from ratesfw.engines.black_karasinski.paths import BlackKarasinskiSimulator, SimulatedBonds
from ratesfw.engines.core.context import Context
from ratesfw.engines.simulation.quantities import DistinctQuantities, Paths
from ratesfw.engines.simulation.sampling import Sampling
from ratesfw.foundation.arrays import Floats
from ratesfw.models import GaussianIntegrals, Model
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.models.simulators import GaussianSimulator, Simulator, Sums
from ratesfw.models.stepped_law import SteppedLaw
from ratesfw.numerics.normals import Normals, Scramble

_NUMBERS_AT_ONCE = 4_000_000
_FEWEST_PAIRS, _MOST_PAIRS = 16, 16_384


class ModelPaths(ABC):
    """A `PathSource` of antithetic pairs. They come in scrambles if they are Sobol's, or if `in_scrambles` says so."""

    follows_curves = True

    def __init__(
        self, quantities: DistinctQuantities, context: Context, sampling: Sampling, in_scrambles: bool
    ) -> None:
        self.quantities, self.context, self.sampling = quantities, context, sampling
        self.in_scrambles = in_scrambles or sampling.sobol

    @staticmethod
    def of(
        model: Model, quantities: DistinctQuantities, context: Context, sampling: Sampling, in_scrambles: bool = False
    ) -> "ModelPaths":
        kind = _BlackKarasinski if model.offers(OrnsteinUhlenbeck) else _FromTheLaw
        return kind(quantities, context, sampling, in_scrambles)

    @property
    def factors(self) -> int:
        return self.context.factors

    @abstractmethod
    def prepare(self, law: object) -> None: ...

    @abstractmethod
    def simulator(self, discounts: Floats) -> Simulator: ...

    def at_forwards(self, discounts: Floats) -> Paths:
        no_shocks = np.zeros((len(self.quantities.in_slot), 1))
        return Paths(discounts, no_shocks, np.exp(no_shocks))

    def blocks(self, discounts: Floats, numbers_per_path: int, paths_to_learn_from: int = 0) -> Iterator[Paths]:
        simulator, in_slot = self.simulator(discounts), self.quantities.in_slot
        numbers_per_path += simulator.width + len(in_slot) + self.in_scrambles * simulator.increments.size // 2
        most_pairs = int(np.clip(_NUMBERS_AT_ONCE // (2 * numbers_per_path + 1), _FEWEST_PAIRS, _MOST_PAIRS))
        for scramble, normals, pairs in self._draws(simulator, most_pairs, paths_to_learn_from):
            shocks = simulator.draw(normals, pairs)
            yield Paths(discounts, shocks[in_slot], np.exp(shocks)[in_slot], scramble)

    def _draws(self, simulator: Simulator, most_pairs: int, to_learn_from: int) -> Iterator[tuple[int, Normals, int]]:
        """For each block, the number of its scramble, its normals and its pairs."""
        sampling = self.sampling
        if self.in_scrambles:
            pairs = min(sampling.scramble_size // 2, 1 << (most_pairs.bit_length() - 1))
            for number, generator in enumerate(sampling.generators(to_learn_from)):
                scramble = Scramble(simulator.increments, generator, sobol=sampling.sobol)
                for _ in range(sampling.scramble_size // 2 // pairs):
                    yield number, scramble.normals(pairs), pairs
            return
        generator, pairs = np.random.default_rng(sampling.seed), sampling.paths // 2
        if to_learn_from:
            generator, pairs = generator.spawn(1)[0], to_learn_from // 2
        blocks = -(-pairs // most_pairs)
        for block in range(blocks):
            yield 0, generator, (pairs + block) // blocks

    def _summed(self, terms: Simulator) -> Simulator:
        sums, is_sobol = self.quantities.sums, self.sampling.sobol
        at_once = None
        if (self.quantities.has_sums or is_sobol) and sums.shape[0] and isinstance(terms, GaussianSimulator):
            at_once = terms.in_one_step(sums, by_importance=is_sobol)
        return at_once or (Sums(terms, sums) if self.quantities.has_sums else terms)


class _FromTheLaw(ModelPaths):
    """A law that makes its own simulator, whose paths serve any curve."""

    follows_curves = False
    prepared: Simulator

    def prepare(self, law: object) -> None:
        assert isinstance(law, GaussianIntegrals | SteppedLaw)
        quantities, times = self.quantities, self.context.clock.times
        self.prepared = self._summed(law.simulator(times(quantities.t), times(quantities.u), times(quantities.v)))

    def simulator(self, discounts: Floats) -> Simulator:
        return self.prepared


class _BlackKarasinski(ModelPaths):
    bonds: SimulatedBonds
    prepared: Lattice

    def __init__(
        self, quantities: DistinctQuantities, context: Context, sampling: Sampling, in_scrambles: bool
    ) -> None:
        super().__init__(quantities, context, sampling, in_scrambles)
        self.bonds = SimulatedBonds.of(quantities.t, quantities.u, quantities.v, context)

    def prepare(self, law: object) -> None:
        assert isinstance(law, OrnsteinUhlenbeck)
        self.prepared = self.bonds.lattice(law)

    def simulator(self, discounts: Floats) -> Simulator:
        return self._summed(BlackKarasinskiSimulator(self.bonds, FittedLattice.of(self.prepared, discounts)))
