"""The engine for early exercise, and for Black-Karasinski without an expansion. Each model has its own pricers."""

from __future__ import annotations

from collections.abc import Hashable

from ratesfw.claims import Claims, Group
from ratesfw.engines.base import ModelEngine
from ratesfw.engines.black_karasinski.engine import lattice_pricer
from ratesfw.engines.black_karasinski.lattice import Resolution
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.pricer import AnyPricer
from ratesfw.engines.gaussian.engine import hull_white_pricer
from ratesfw.foundation.arrays import number
from ratesfw.foundation.errors import InputError
from ratesfw.models import BlackKarasinski, HullWhite, ShortRateModel


class GridEngine(ModelEngine[ShortRateModel]):
    """Backward induction under `HullWhite` or `BlackKarasinski`.

    Under Hull-White only early exercise needs the grid, and everything else has `HjmEngine`'s closed form, so one
    engine serves a whole book. `refinement` divides the grid's steps: compare 1 with 2 to see a price's error.

    Examples:
        >>> bermudan = rf.Swaption(rf.OvernightIndexedSwap(sofr, dates, 0.04, notional=1e6), dates[:2])
        >>> npv(bermudan, rf.GridEngine(model)), npv(bermudan, rf.GridEngine(model, refinement=2))
        (3878, 3878)
    """

    model_types = (HullWhite, BlackKarasinski)

    def __init__(self, model: ShortRateModel, refinement: float = 1.0, *, forecast_unpublished: bool = False) -> None:
        super().__init__(model, forecast_unpublished=forecast_unpublished)
        self._refinement = number(refinement, "refinement")
        if not 0.5 <= self._refinement <= 16:
            raise InputError(f"refinement must lie between 0.5 and 16, not {refinement}")

    def _shown(self) -> list[str]:
        return super()._shown() + [f"refinement={self._refinement:g}"] * (self._refinement != 1)

    def layout(self) -> Hashable:
        return None if isinstance(self.model, HullWhite) else Resolution.of(self.model)

    def pricer(self, group: Group[Claims], context: Context) -> AnyPricer:
        if isinstance(self.model, HullWhite):
            return hull_white_pricer(group, context, self._refinement) or self.fallback(group, context)
        resolution = Resolution.of(self.model, self._refinement)
        return lattice_pricer(group, context, resolution) or self.fallback(group, context, "MonteCarloEngine")
