"""Caplets under Black-Karasinski, from the moments of the rate given the state at its first fixing.

The derivation is "The semi-analytic caplet" in docs/mathematics.md. It completes the sketch of Turfus (2020).
"""

from dataclasses import dataclass

import numpy as np

from ratesfw.claims import Contingent, Group, Linear
from ratesfw.engines.black_karasinski.conditional_moments import Covariances, OpenPeriods
from ratesfw.engines.black_karasinski.conditional_rates import ConditionalRates
from ratesfw.engines.black_karasinski.lattice import FittedLattice, Lattice, LatticeDates, Resolution
from ratesfw.engines.black_karasinski.rate_options import LatticeRatePricer
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.forecast import Coupons
from ratesfw.engines.core.pricer import Columns, Pricer
from ratesfw.engines.core.rate_pricer import rate_columns
from ratesfw.foundation.arrays import Bools, Floats, Ints
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.numerics.grid import NormalGrid

_LONGEST_PERIOD = 1.05  # years
_GRID = NormalGrid(0.25, 7.0)
_CLAIMS_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class _Model:
    lattice: Lattice
    covariances: Covariances


class BackwardLookingPricer(Pricer[Contingent, OrnsteinUhlenbeck]):
    """Black's formula on a law with the rate's four conditional moments, integrated over the state."""

    coupons: Coupons
    payment_slots: slice
    periods: OpenPeriods
    open_claims: Ints
    period_of_open_claim: Ints
    dates: LatticeDates
    hard_claims: Ints  # the few options that go to the `exact` pricer
    exact: LatticeRatePricer | None
    prepared: _Model

    def __init__(self, group: Group[Contingent], context: Context, resolution: Resolution) -> None:
        super().__init__(group, context)
        self.coupons = coupons = Coupons.of(self.claims, context)
        self.payment_slots = context.discount(coupons.payment)
        self.periods = periods = OpenPeriods.of(coupons)
        self.open_claims = np.flatnonzero(coupons.forecast.is_open[coupons.of_claim])
        self.period_of_open_claim = periods.coupon.searchsorted(coupons.of_claim[self.open_claims])
        dates = np.concatenate([periods.seen_on, periods.ends_on, coupons.payment[periods.coupon]])
        # Steps can be long, for the expansion's own error is far above the lattice's.
        self.dates = LatticeDates.of(dates, context, longest_step=min(6 * resolution.step, 50))
        is_option = not isinstance(self.claims.payoff, Linear)
        self.hard_claims = self.open_claims[is_option & _is_hard(periods)[self.period_of_open_claim]]
        self.exact = None
        if len(self.hard_claims):
            self.exact = LatticeRatePricer(group.take(self.hard_claims), context, resolution)

    def prepare(self, law: OrnsteinUhlenbeck) -> None:
        if self.exact:
            self.exact.prepare(law)
        self.prepared = _Model(Lattice.of(self.dates, law, _GRID), Covariances.of(self.periods, law))

    def values(self, discounts: Floats) -> Floats:
        values = self._expanded_values(discounts, as_term_rates=False)
        if self.exact:
            values[self.hard_claims] = self.exact.values(discounts)
        return values

    def explain(self, discounts: Floats) -> Columns:
        mean = self.coupons.forecast.forwards(discounts)[self.coupons.of_claim]
        deviation = np.zeros(len(mean))
        if len(self.open_claims):
            rates = self._rates(discounts)
            law, chances = rates.law(rates.lattice_nodes(np.arange(len(self.periods.coupon))))
            means = law.mean.reshape(chances.shape)
            variances = (np.expm1(law.deviation**2) * (law.mean + law.shift) ** 2).reshape(chances.shape)
            overall_mean = (chances * means).sum(axis=1)
            overall_variance = (chances * ((means - overall_mean[:, None]) ** 2 + variances)).sum(axis=1)
            mean[self.open_claims] = overall_mean[self.period_of_open_claim]
            deviation[self.open_claims] = np.sqrt(overall_variance)[self.period_of_open_claim]
        on_term_rates = self._expanded_values(discounts, as_term_rates=True)
        parts = {"term_rate": on_term_rates, "adjustment": self.values(discounts) - on_term_rates}
        return rate_columns(self.coupons, discounts, mean, deviation) | parts

    def _rates(self, discounts: Floats) -> ConditionalRates:
        fitted = FittedLattice.of(self.prepared.lattice, discounts)
        return ConditionalRates(self.prepared.covariances, self.coupons.forecast, fitted, discounts)

    def _expanded_values(self, discounts: Floats, as_term_rates: bool) -> Floats:
        payoff, coupon = self.claims.payoff, self.coupons.of_claim
        expected = np.array(payoff(np.arange(len(coupon)), self.coupons.forecast.forwards(discounts)[coupon]))
        if len(self.open_claims):
            rates = self._rates(discounts)
            for start in range(0, len(self.open_claims), _CLAIMS_AT_ONCE):
                block = slice(start, start + _CLAIMS_AT_ONCE)
                claims = self.open_claims[block]
                nodes = rates.nodes_around(self.period_of_open_claim[block], payoff.take(claims).breaks())
                law, chances = rates.law(nodes, as_term_rate=as_term_rates)
                payoffs, _ = payoff.take(claims.repeat(chances.shape[1])).expectation(law)
                expected[claims] = (chances * payoffs.reshape(chances.shape)).sum(axis=1)
        return np.asarray(self.claims.amount * discounts[self.payment_slots][coupon] * expected)


def _is_hard(periods: OpenPeriods) -> Bools:
    """Four moments miss the tails when much of the variance lies within a long period."""
    length = periods.end - periods.start
    is_long_and_near = (length > _LONGEST_PERIOD / 3) & (periods.start < length / 2)
    return np.asarray(periods.has_later_fixings & ((length > _LONGEST_PERIOD) | is_long_and_near))
