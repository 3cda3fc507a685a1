"""Early exercise, and exercise into anything, under two Gaussian factors."""

import itertools

import numpy as np

from ratesfw.claims import Claims, Exercise, Group
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule, european_options, not_below_zero
from ratesfw.engines.core.pricer import Pricer
from ratesfw.engines.gaussian.engine import closed_form_pricer
from ratesfw.engines.two_states.induction import Deliveries, Induction
from ratesfw.foundation.arrays import Floats
from ratesfw.models import GaussianIntegrals
from ratesfw.numerics.plane_grid import PlaneGrid, PlaneStep

# Cells, in standard deviations. A swap hardly moves with the second normal, but a spread or a kinked coupon may.
_WIDEST_CELL, _FINEST_CELL = 0.15, 0.04
_CELL_ACROSS, _CELL_ACROSS_FOR_PAYOFFS = 0.3, 0.17


def two_factor_pricer(
    group: Group[Claims], context: Context, refinement: float
) -> Pricer[Claims, GaussianIntegrals] | None:
    """The grid for options that have no closed form."""
    if (options := group.of(Exercise)) and not european_options(group, context):
        return PlaneGridPricer(options, context, refinement)
    return closed_form_pricer(group, context)


class PlaneGridPricer(Pricer[Exercise, GaussianIntegrals]):
    """Each option has a grid of its own, which is made when it is used. Its hedge is by differences."""

    refinement: float
    options: list[Deliveries]
    prepared: tuple[GaussianIntegrals, list[Induction]]

    def __init__(self, group: Group[Exercise], context: Context, refinement: float) -> None:
        super().__init__(group, context)
        self.refinement, rows = refinement, np.arange(len(self.owner))[:, None]
        schedules = (ExerciseSchedule.of(self.claims.take(row), context) for row in rows)
        self.options = [Deliveries.of(schedule, context, is_gaussian=True) for schedule in schedules]

    def prepare(self, law: GaussianIntegrals) -> None:
        self.prepared = law, [option.under(law) for option in self.options]

    def values(self, discounts: Floats) -> Floats:
        law, options = self.prepared
        values = np.array([option.value(self._grid(law, option), discounts) for option in options])
        return np.asarray(self.claims.amount * not_below_zero(self.claims, values))

    def _grid(self, law: GaussianIntegrals, option: Induction) -> PlaneGrid:
        events, expiries = option.deliveries.event_times().tolist(), [0.0, *option.deliveries.times.expiry.tolist()]
        pairs = list({*itertools.pairwise(events), *itertools.pairwise(expiries), *((0.0, time) for time in events)})
        earlier, later = np.transpose(pairs)
        correlations = law.state_correlation(earlier, later)
        bonds, own = (law.loading_vectors(earlier, maturity, earlier, earlier) for maturity in (later, earlier))
        steps = {pair: PlaneStep(correlations[..., at], (bonds - own)[:, at]) for at, pair in enumerate(pairs)}

        kept = max(np.sum(steps[pair].correlation[0] ** 2) for pair in itertools.pairwise(expiries))
        along = np.clip(np.sqrt(max(1 - kept, 0.0)) / 2.2, _FINEST_CELL, _WIDEST_CELL)
        cells = np.array([along, _CELL_ACROSS_FOR_PAYOFFS if option.legs else _CELL_ACROSS]) / self.refinement
        # A payment is valued on the last date that delivers it, but weighs on all the dates before.
        horizon = np.full(len(events), option.deliveries.times.horizon.max())
        times = np.array(events)
        of_horizon = law.loading_vectors(times, np.maximum(horizon, times), times, times)
        reach = np.abs(of_horizon - law.loading_vectors(times, times, times, times)).max(axis=1)
        return PlaneGrid(cells, np.maximum(reach, option.largest_loadings()), lambda *pair: steps[pair])
