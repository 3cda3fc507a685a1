"""Early exercise, and exercise into anything, under two Gaussian factors."""

import itertools

import numpy as np

from ratesfw.claims import Claims, Exercise, Group
from ratesfw.claims.claims import is_fixed_or_floating
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import european_options
from ratesfw.engines.core.pricer import Pricer
from ratesfw.engines.gaussian.engine import closed_form_pricer
from ratesfw.engines.two_states.induction import Induction, InductionPricer
from ratesfw.engines.two_states.levels import net_loadings
from ratesfw.models import GaussianIntegrals
from ratesfw.numerics.plane_grid import PlaneGrid, PlaneStep

# Cells, in standard deviations. A swap hardly moves with the second normal, but a spread or a kinked coupon may.
_WIDEST_CELL, _FINEST_CELL, _CELLS_IN_A_STEP = 0.15, 0.04, 2.2
_CELL_ACROSS, _CELL_ACROSS_FOR_PAYOFFS = 0.3, 0.17


def two_factor_pricer(
    group: Group[Claims], context: Context, refinement: float
) -> Pricer[Claims, GaussianIntegrals] | None:
    """The grid for options that have no closed form."""
    if (options := group.of(Exercise)) and not european_options(group, context):
        return PlaneGridPricer(options, context, refinement)
    return closed_form_pricer(group, context)


class PlaneGridPricer(InductionPricer[GaussianIntegrals]):
    """Each option has a grid of its own, which is made when it is used."""

    is_gaussian = True

    def integrals(self, law: GaussianIntegrals) -> GaussianIntegrals:
        return law

    def grid(self, law: GaussianIntegrals, option: Induction) -> PlaneGrid:
        deliveries, events = option.deliveries, option.event_times()
        steps, between_dates = _steps(law, option), itertools.pairwise([0.0, *deliveries.times.expiry.tolist()])
        kept = max(np.sum(steps[pair].correlation[0] ** 2) for pair in between_dates)
        along = np.clip(np.sqrt(max(1 - kept, 0.0)) / _CELLS_IN_A_STEP, _FINEST_CELL, _WIDEST_CELL)
        along = _FINEST_CELL if deliveries.may_jump_at_a_decision() else along
        has_payoffs = any(not is_fixed_or_floating(coupons.claims) for coupons in deliveries.coupons)
        cells = np.array([along, _CELL_ACROSS_FOR_PAYOFFS if has_payoffs else _CELL_ACROSS]) / self.refinement
        # The last payment weighs on every date, and draws the state's mean away by its loadings.
        last = max([deliveries.times.horizon.max(), *(own.payment_times.max() for own in deliveries.coupons)])
        reach = np.abs(net_loadings(law, events, np.full(len(events), last))).max(axis=1)
        return PlaneGrid(cells, reach, lambda *pair: steps[pair])


def _steps(law: GaussianIntegrals, option: Induction) -> dict[tuple[float, float], PlaneStep]:
    """Every step that the induction asks about, found together."""
    events, deliveries = option.event_times().tolist(), option.deliveries
    expiries, decided = deliveries.times.expiry.tolist(), deliveries.decided.tolist()
    in_turn = (itertools.pairwise([0.0, *times]) for times in (events, expiries, decided))
    pairs = list({*itertools.chain(*in_turn), *zip(decided, expiries, strict=True), *((0.0, time) for time in events)})
    earlier, later = np.transpose(pairs)
    correlations, bonds = law.state_correlation(earlier, later), net_loadings(law, earlier, later)
    return {pair: PlaneStep(correlations[..., at], bonds[:, at]) for at, pair in enumerate(pairs)}
