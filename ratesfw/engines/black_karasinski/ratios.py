"""Payoffs of swap rates and bond prices under Black-Karasinski."""

import numpy as np

from ratesfw.claims import Contingent, Group
from ratesfw.engines.black_karasinski.lattice import FittedLattice, Lattice, LatticeDates, Resolution
from ratesfw.engines.black_karasinski.lattice_legs import LatticeLegs, LegValues
from ratesfw.engines.black_karasinski.node_payoffs import Outcome, on_nodes
from ratesfw.engines.core.cashflows import level_columns
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.fixings import StoredLevels
from ratesfw.engines.core.legs import RatioLegs, ratios_of
from ratesfw.engines.core.pricer import Columns, Pricer
from ratesfw.foundation.arrays import Floats
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck


class LatticeRatioPricer(Pricer[Contingent, OrnsteinUhlenbeck]):
    """Rolls both legs of each ratio back to its fixing date, and integrates the payoff over the state there."""

    resolution: Resolution
    stored: StoredLevels
    numerator: LatticeLegs
    denominator: LatticeLegs
    dates: LatticeDates
    prepared: Lattice

    def __init__(self, group: Group[Contingent], context: Context, resolution: Resolution) -> None:
        super().__init__(group, context)
        self.resolution, self.stored = resolution, StoredLevels.of(ratios_of(self.claims), context)
        open_ratios = ratios_of(self.claims).take(self.stored.open)
        self.numerator, self.denominator = (LatticeLegs.of(legs, context) for legs in RatioLegs.of(open_ratios))
        dates = [open_ratios.date, self.claims.payment, self.numerator.dates, self.denominator.dates]
        self.dates = LatticeDates.of(np.concatenate(dates), context, resolution.step)

    def prepare(self, law: OrnsteinUhlenbeck) -> None:
        self.prepared = Lattice.of(self.dates, law, self.resolution.grid())

    def values(self, discounts: Floats) -> Floats:
        _, outcomes = self._outcomes(discounts)
        return np.asarray(self.claims.amount * [outcome.value for outcome in outcomes])

    def explain(self, discounts: Floats) -> Columns:
        forwards, outcomes = self._outcomes(discounts)
        _, means, deviations = np.array(outcomes).T
        return level_columns(forwards, means, deviations, self.context.clock.times(ratios_of(self.claims).date))

    def _outcomes(self, discounts: Floats) -> tuple[Floats, list[Outcome]]:
        """Each claim's forward level and its outcome."""
        claims, stored, fitted = self.claims, self.stored, FittedLattice.of(self.prepared, discounts)
        numerator, denominator = (LegValues(legs, fitted, discounts) for legs in (self.numerator, self.denominator))
        payments, fixings = self.dates.steps(claims.payment), self.dates.steps(ratios_of(claims).date)
        if_fixed = fitted.state_prices[payments].sum(axis=1) * claims.payoff(np.arange(len(claims)), stored.level)
        outcomes = [Outcome(value, level, 0.0) for value, level in zip(if_fixed, stored.level, strict=True)]
        forwards = stored.level.copy()
        for number, claim in enumerate(stored.open.tolist()):
            step = int(fixings[claim])
            above, below, prices = numerator.on(number, step), denominator.on(number, step), fitted.state_prices[step]
            levels, paid = above / np.maximum(below, 1e-12), prices * fitted.bond(step, payments[claim])
            outcomes[claim] = on_nodes(fitted.grid, claims.payoff, claim, levels, paid)
            forwards[claim] = prices @ above / (prices @ below)
        return forwards, outcomes
