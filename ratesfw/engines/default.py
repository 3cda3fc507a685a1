"""The engine that prices the most under each model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ratesfw.claims import Batch, Claims, Group, Holdings, Valuation
from ratesfw.engines.base import ModelEngine
from ratesfw.engines.black_karasinski.engine import BlackKarasinskiEngine
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.pricer import AnyPricer
from ratesfw.engines.core.valuation import LiveValuation
from ratesfw.engines.gaussian.engine import HjmEngine
from ratesfw.engines.grid import GridEngine
from ratesfw.engines.lognormal_rates.engine import LognormalRatesEngine
from ratesfw.engines.simulation.engine import MonteCarloEngine
from ratesfw.engines.simulation.observables import ModelRequests
from ratesfw.engines.simulation.pricers import PathPricer
from ratesfw.engines.simulation.valuation import Simulation, refuse_hedges
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.models import GaussianIntegrals, Model
from ratesfw.models.hull_white_integrals import HullWhiteIntegrals
from ratesfw.models.lognormal_rates import RateVariances
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.models.stepped_law import SteppedLaw
from ratesfw.models.two_factor_integrals import TwoFactorIntegrals


class BlackKarasinskiBookEngine(BlackKarasinskiEngine):
    """The semi-analytic engine where it applies, and the grid elsewhere."""

    def pricer(self, group: Group[Claims], context: Context) -> AnyPricer:
        try:
            return super().pricer(group, context)
        except UnsupportedError:
            return GridEngine(self.model).pricer(group, context)


class FormulaOrPathsEngine(MonteCarloEngine):
    """A model's formulas and its grid where it has them, and simulation for whatever they lack."""

    def pricer(self, group: Group[Claims], context: Context) -> AnyPricer:
        if GridEngine.takes(self.model):
            return GridEngine(self.model).pricer(group, context)
        return super().pricer(group, context)

    def valuation(self, batch: Batch) -> Valuation:
        return _FormulasOrPaths(self, batch)


class _FormulasOrPaths(Simulation):
    def has_analytic_holdings(self) -> bool:
        return LiveValuation.has_analytic_holdings(self)

    def holdings(self) -> Holdings:
        self.current()
        refuse_hedges(self._paths.pricers)
        return LiveValuation.holdings(self)

    def methods(self) -> list[str]:
        is_simulated = np.zeros(len(self.batch), dtype=bool)
        for pricer in self.current().built.pricers:
            is_simulated[pricer.owner] |= isinstance(pricer, PathPricer)
        return ["simulation" if own else "model" for own in is_simulated]

    def exercises(self) -> pd.DataFrame:
        """These models' grids keep no policy, so the chances are counted on paths."""
        return Simulation(self.engine, self.batch).exercises()

    def _pricers(self, group: Group[Claims], context: Context, quantities: ModelRequests) -> list[AnyPricer]:
        """A trade's method must not depend on its book, so only the trades that need paths get them."""
        try:
            return [self._without_paths(group, context)]
        except UnsupportedError as error:
            refusal, is_refused = error, np.isin(group.owner, self._refused_trades(group, context))
        try:
            pricers: list[AnyPricer] = [
                self.engine.path_pricer(group.take(np.flatnonzero(is_refused)), context, quantities)
            ]
        except UnsupportedError:
            if "; use MonteCarloEngine" in str(refusal) or not GridEngine.takes(self.engine.model):
                raise
            raise refusal from None
        if not is_refused.all():
            pricers.append(self._without_paths(group.take(np.flatnonzero(~is_refused)), context))
        return pricers

    def _without_paths(self, group: Group[Claims], context: Context) -> AnyPricer:
        return (self.engine.registered_pricer(group.claims) or self.engine.pricer)(group, context)

    def _refused_trades(self, group: Group[Claims], context: Context) -> list[int]:
        """Of a group that has been refused, by halving it."""
        trades = np.unique(group.owner)
        if len(trades) == 1:
            return [int(trades[0])]
        refused, is_first = [], group.owner < trades[len(trades) // 2]
        for half in (group.take(np.flatnonzero(chosen)) for chosen in (is_first, ~is_first)):
            try:
                self._without_paths(half, context)
            except UnsupportedError:
                refused += self._refused_trades(half, context)
        return refused or trades.tolist()


# A subclass comes before its base.
_BY_LAW: dict[type, type[ModelEngine[Model]]] = {
    HullWhiteIntegrals: GridEngine,
    TwoFactorIntegrals: FormulaOrPathsEngine,
    GaussianIntegrals: HjmEngine,
    SteppedLaw: FormulaOrPathsEngine,
    OrnsteinUhlenbeck: BlackKarasinskiBookEngine,
    RateVariances: LognormalRatesEngine,
}


def engine_for(model: Model, *, forecast_unpublished: bool = False) -> ModelEngine[Model]:
    """The engine that prices the most products under a model, each by its quickest accurate method.

    Under `G2`, `Cheyette` and a `MarkovModel` it is a `MonteCarloEngine` that simulates only what has no other
    method. `Portfolio.methods` says which trades those are, and `with_paths` changes the paths.
    """
    for law_type, engine in _BY_LAW.items():
        if isinstance(model, Model) and model.offers(law_type):
            return engine(model, forecast_unpublished=forecast_unpublished)
    raise UnsupportedError(
        f"ratesfw has no engine for a {type(model).__name__}; to write a model, subclass MarkovModel"
    )
