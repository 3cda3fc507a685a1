"""Any payoff of a swap rate or a bond price, in a Gaussian model with one factor."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratesfw.claims import Contingent, Group, Payoff
from ratesfw.engines.core.cashflows import level_columns
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.fixings import StoredLevels
from ratesfw.engines.core.legs import RatioLegs, ratios_of
from ratesfw.engines.core.pricer import Columns, Pricer
from ratesfw.engines.gaussian.lognormal_terms import LognormalTerms, lognormal_terms
from ratesfw.engines.gaussian.ratio_quadrature import LognormalRatios
from ratesfw.engines.gaussian.term_times import TermTimes
from ratesfw.foundation.arrays import Bools, Floats, Ints, Sparse
from ratesfw.models import GaussianIntegrals


@dataclass(frozen=True, eq=False)
class _OpenClaims:
    """The claims whose level is not known yet."""

    rows: Ints
    payoff: Payoff
    times: TermTimes
    in_numerator: Bools  # by term


@dataclass(frozen=True, eq=False)
class OpenRatios:
    """Their levels under the model. `cells` are the row and column of each term in the quadrature's tables."""

    claims: _OpenClaims
    numerator: LognormalTerms
    denominator: LognormalTerms
    centre: Floats
    cells: tuple[Ints, Ints]

    def on_curves(self, discounts: Floats) -> LognormalRatios:
        amounts = [self._table(terms.amounts(discounts)) for terms in (self.numerator, self.denominator)]
        return LognormalRatios(np.array(amounts), self._table(self.numerator.loadings), self.centre)

    def _table(self, by_term: Floats) -> Floats:
        table = np.zeros((len(self.centre), self.numerator.by_date.counts.max()))
        table[self.cells] = by_term
        return table


class RatioPricer(Pricer[Contingent, GaussianIntegrals]):
    """amount·P(0,p)·E[payoff(S)], where the level S is one sum of lognormal terms over another.

    Paying at p, not on the fixing date, moves the mean of z to minus the loading of the bond that matures at p.
    """

    has_holdings = True
    stored: StoredLevels
    open: _OpenClaims | None
    payment_slots: slice | None
    prepared: OpenRatios | None

    def __init__(self, group: Group[Contingent], context: Context) -> None:
        super().__init__(group, context)
        self.stored, self.open = StoredLevels.of(ratios_of(self.claims), context), None
        self.payment_slots = None if self.claims.margined else context.discount(self.claims.payment)
        if len(rows := self.stored.open):
            ratios = ratios_of(self.claims).take(rows)
            legs = RatioLegs.of(ratios)
            times = TermTimes.of([*legs.numerator, *legs.denominator], ratios.date, context)
            self.open = _OpenClaims(
                rows, self.claims.payoff.take(rows), times, times.terms.leg_number < len(legs.numerator)
            )

    def prepare(self, law: GaussianIntegrals) -> None:
        self.prepared = None if self.open is None else self._under(self.open, law)

    def values(self, discounts: Floats) -> Floats:
        return np.asarray(self._discounted_amounts(discounts) * self._expected_payoffs(discounts))

    def holdings(self, discounts: Floats) -> Sparse:
        matrix = sparse.csr_array((self.context.trades, self.context.size))
        if self.payment_slots is not None:
            payoffs = self.claims.amount * self._expected_payoffs(discounts)
            matrix = self.context.matrix(self.owner, self.payment_slots, payoffs)
        if (ratios := self.prepared) is not None:
            claim = ratios.claims.rows[ratios.cells[0]]  # of each term
            slopes = ratios.on_curves(discounts).slopes(ratios.claims.payoff, self.claims.observable.describe())
            for terms, table in zip((ratios.numerator, ratios.denominator), slopes, strict=True):
                by_amount = self._discounted_amounts(discounts)[claim] * table[ratios.cells]
                matrix = matrix + terms.holdings(by_amount, self.owner[claim], discounts)
        return matrix

    def explain(self, discounts: Floats) -> Columns:
        forward, mean, deviation = self.stored.level.copy(), self.stored.level.copy(), np.zeros(len(self.owner))
        if self.prepared is not None:
            ratios, rows = self.prepared.on_curves(discounts), self.stored.open
            forward[rows], (mean[rows], deviation[rows]) = ratios.forwards(), ratios.moments()
        return level_columns(forward, mean, deviation, self.context.clock.times(self.claims.observable.known_on()))

    def _under(self, claims: _OpenClaims, law: GaussianIntegrals) -> OpenRatios:
        times, terms = claims.times, lognormal_terms(claims.times, law)
        payment = self.context.clock.times(self.claims.payment[claims.rows]) * (not self.claims.margined)
        centre = terms.date_loadings - law.loadings(times.expiry, payment, times.expiry, times.horizon)
        cells = terms.by_date.row, terms.by_date.count_from(np.zeros(len(centre), dtype=np.int64))
        return OpenRatios(claims, terms.only(claims.in_numerator), terms.only(~claims.in_numerator), centre, cells)

    def _discounted_amounts(self, discounts: Floats) -> Floats:
        return np.asarray(self.claims.amount * (1.0 if self.payment_slots is None else discounts[self.payment_slots]))

    def _expected_payoffs(self, discounts: Floats) -> Floats:
        expected, fixed = np.zeros(len(self.owner)), self.stored.fixed
        expected[fixed] = self.claims.payoff(fixed, self.stored.level[fixed])
        if (ratios := self.prepared) is not None:
            expected[self.stored.open] = ratios.on_curves(discounts).expectations(ratios.claims.payoff)
        return expected
