"""Each model's way to draw a batch's quantities, in the three stages of a pricer."""

from abc import ABC, abstractmethod

from ratesfw.engines.black_karasinski.lattice import FittedLattice, Lattice
from ratesfw.engines.black_karasinski.paths import BlackKarasinskiSimulator, SimulatedBonds
from ratesfw.engines.core.context import Context
from ratesfw.engines.simulation.quantities import DistinctQuantities
from ratesfw.foundation.arrays import Floats
from ratesfw.models import GaussianIntegrals, Model
from ratesfw.models.integrals import Simulator
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.models.stepped_law import SteppedLaw


class SimulatorSource(ABC):
    follows_curves = True

    def __init__(self, quantities: DistinctQuantities, context: Context) -> None:
        self.quantities, self.context = quantities, context

    @staticmethod
    def of(model: Model, quantities: DistinctQuantities, context: Context) -> "SimulatorSource":
        return (_BlackKarasinski if model.offers(OrnsteinUhlenbeck) else _FromTheLaw)(quantities, context)

    @abstractmethod
    def prepare(self, law: object) -> None: ...

    @abstractmethod
    def simulator(self, discounts: Floats) -> Simulator: ...


class _FromTheLaw(SimulatorSource):
    """A law that makes its own simulator, whose paths serve any curve."""

    follows_curves = False
    prepared: Simulator

    def prepare(self, law: object) -> None:
        assert isinstance(law, GaussianIntegrals | SteppedLaw)
        (t, u, v, _), times = self.quantities, self.context.clock.times
        self.prepared = law.simulator(times(t), times(u), times(v))

    def simulator(self, discounts: Floats) -> Simulator:
        return self.prepared


class _BlackKarasinski(SimulatorSource):
    bonds: SimulatedBonds
    prepared: Lattice

    def __init__(self, quantities: DistinctQuantities, context: Context) -> None:
        super().__init__(quantities, context)
        self.bonds = SimulatedBonds.of(quantities.t, quantities.u, quantities.v, context)

    def prepare(self, law: object) -> None:
        assert isinstance(law, OrnsteinUhlenbeck)
        self.prepared = self.bonds.lattice(law)

    def simulator(self, discounts: Floats) -> Simulator:
        return BlackKarasinskiSimulator(self.bonds, FittedLattice.of(self.prepared, discounts))
