"""The engine for early exercise, and for Black-Karasinski without an expansion. Each model has its own pricers."""

from __future__ import annotations

from collections.abc import Callable, Hashable

from ratesfw.claims import Claims, Group
from ratesfw.engines.base import ModelEngine
from ratesfw.engines.black_karasinski.engine import lattice_pricer
from ratesfw.engines.black_karasinski.lattice import Resolution
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.pricer import AnyPricer
from ratesfw.engines.gaussian.engine import hull_white_pricer
from ratesfw.engines.two_states.cheyette import cheyette_pricer
from ratesfw.engines.two_states.g2 import two_factor_pricer
from ratesfw.foundation.arrays import number
from ratesfw.foundation.errors import InputError
from ratesfw.models import Model
from ratesfw.models.cheyette import CheyetteLaw
from ratesfw.models.hull_white_integrals import HullWhiteIntegrals
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.models.two_factor_integrals import TwoFactorIntegrals

_PRICERS: dict[type, Callable[[Group[Claims], Context, float], AnyPricer | None]] = {
    HullWhiteIntegrals: hull_white_pricer,
    TwoFactorIntegrals: two_factor_pricer,
    CheyetteLaw: cheyette_pricer,
}


class GridEngine(ModelEngine[Model]):
    """Backward induction under `HullWhite`, `G2`, `Cheyette` or `BlackKarasinski`.

    Under Hull-White and G2 only early exercise needs the grid, and everything else has `HjmEngine`'s closed form, so
    one engine serves a whole book. `refinement` divides the grid's steps: compare 1 with 2 to see a price's error.

    Examples:
        >>> bermudan = rf.Swaption(rf.OvernightIndexedSwap(sofr, dates, 0.04, notional=1e6), dates[:2])
        >>> npv(bermudan, rf.GridEngine(model)), npv(bermudan, rf.GridEngine(model, refinement=2))
        (3878, 3878)
    """

    law_types = (*_PRICERS, OrnsteinUhlenbeck)
    models_taken = "HullWhite or BlackKarasinski or G2 or Cheyette"

    def __init__(self, model: Model, refinement: float = 1.0, *, forecast_unpublished: bool = False) -> None:
        super().__init__(model, forecast_unpublished=forecast_unpublished)
        self._refinement = number(refinement, "refinement")
        if not 0.5 <= self._refinement <= 16:
            raise InputError(f"refinement must lie between 0.5 and 16, not {refinement}")

    def _shown(self) -> list[str]:
        return super()._shown() + [f"refinement={self._refinement:g}"] * (self._refinement != 1)

    def layout(self) -> Hashable:
        return Resolution.of(self.model) if self.model.offers(OrnsteinUhlenbeck) else None

    def pricer(self, group: Group[Claims], context: Context) -> AnyPricer:
        for law_type, pricer_of in _PRICERS.items():
            if self.model.offers(law_type):
                pricer = pricer_of(group, context, self._refinement)
                break
        else:
            pricer = lattice_pricer(group, context, Resolution.of(self.model, self._refinement))
        return pricer or self.fallback(group, context, "MonteCarloEngine")
