"""The engine that prices the most under each model."""

from __future__ import annotations

from ratesfw.claims import Claims, Group
from ratesfw.engines.base import ModelEngine
from ratesfw.engines.black_karasinski.engine import BlackKarasinskiEngine
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.pricer import AnyPricer
from ratesfw.engines.gaussian.engine import HjmEngine
from ratesfw.engines.grid import GridEngine
from ratesfw.engines.lognormal_rates.engine import LognormalRatesEngine
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.models import BlackKarasinski, GaussianHJM, HullWhite, LognormalRates, Model


class BlackKarasinskiBookEngine(BlackKarasinskiEngine):
    """The semi-analytic engine where it applies, and the grid elsewhere."""

    def pricer(self, group: Group[Claims], context: Context) -> AnyPricer:
        try:
            return super().pricer(group, context)
        except UnsupportedError:
            return GridEngine(self.model).pricer(group, context)


# A subclass comes before its base.
_BY_MODEL: dict[type[Model], type[ModelEngine[Model]]] = {
    HullWhite: GridEngine,
    GaussianHJM: HjmEngine,
    BlackKarasinski: BlackKarasinskiBookEngine,
    LognormalRates: LognormalRatesEngine,
}


def engine_for(model: Model, *, forecast_unpublished: bool = False) -> ModelEngine[Model]:
    """The engine that prices the most products under a model, each by its quickest accurate method."""
    for kind, engine in _BY_MODEL.items():
        if isinstance(model, kind):
            return engine(model, forecast_unpublished=forecast_unpublished)
    raise UnsupportedError(f"ratesfw has no engine for a {type(model).__name__}")
