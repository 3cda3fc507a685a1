"""Which pricer takes each kind of claim under Cheyette.

Caplets, CMS coupons and European options are sums over the state prices of their dates, which one pass forwards gives
for a whole book. Other options roll back. Flows that are linear are lognormal terms, as in the Gaussian model that has
the same mean variance: that model gives the convexity of a payment's lag of days, and nothing else.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ratesfw.claims import Claims, Contingent, Exercise, Group, Linear, Rates, Ratios, Vanilla
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule, refuse_early_fixings
from ratesfw.engines.core.pricer import AnyPricer, C, Pricer, by_row
from ratesfw.engines.core.rate_pricer import has_convexity
from ratesfw.engines.gaussian.lognormal_terms import LognormalTerms, lognormal_terms
from ratesfw.engines.gaussian.rates import GaussianRatePricer
from ratesfw.engines.gaussian.term_times import TermTimes, delivered_terms
from ratesfw.engines.two_states.cheyette_grid import CheyetteGrid, grid_of
from ratesfw.engines.two_states.induction import Induction, InductionPricer, feels_the_smile
from ratesfw.engines.two_states.levels import CouponLaws, GridCoupons
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.models import GaussianIntegrals
from ratesfw.models.cheyette import CheyetteLaw
from ratesfw.numerics.state_grid import positive_part


def cheyette_pricer(group: Group[Claims], context: Context, refinement: float) -> AnyPricer | None:
    if options := group.of(Exercise):
        tables = [table for own in options.claims.underlying for table in own]
        if any(table.is_margined for table in tables):
            raise UnsupportedError("no engine prices exercise into a future under Cheyette; use HullWhite or G2")
        schedule = ExerciseSchedule.of(options.claims, context)
        is_european = (schedule.by_option.counts == 1) & options.claims.is_linear
        for leg in filter(feels_the_smile, schedule.legs):
            assert isinstance(leg.claims, Contingent)
            is_european[schedule.by_option.row[leg.date_number[has_convexity(leg.claims)[leg.row]]]] = False
        return by_row(
            options,
            context,
            is_european,
            lambda own: EuropeanPricer(own, context, refinement, ExerciseSchedule.of(own.claims, context)),
            lambda own: EarlyExercisePricer(own, context, refinement),
        )
    contingent = group.of(Contingent)
    if not contingent or contingent.claims.margined or not isinstance(contingent.claims.observable, Rates | Ratios):
        return None
    claims = contingent.claims
    if not (isinstance(claims.observable, Rates) and isinstance(claims.payoff, Linear)):
        return CouponPricer(contingent, context, refinement)
    return by_row(
        contingent,
        context,
        ~has_convexity(claims),
        lambda own: OnTimePricer(own, context),
        lambda own: CouponPricer(own, context, refinement),
    )


class OnTimePricer(GaussianRatePricer):
    """Floating coupons that are paid within days of their deposits' ends."""

    def prepare(self, law: CheyetteLaw) -> None:  # type: ignore[override]
        super().prepare(law.reference)


class DatedTables(NamedTuple):
    """By row and node, values at one time."""

    time: float
    rows: Ints
    values: Floats
    gains: Floats | None  # which change their sign at an option's strike
    loadings: Floats


class StatePricesPricer(Pricer[C, CheyetteLaw]):
    """A pricer whose values are its `tables` times the state prices."""

    refinement: float
    law: CheyetteLaw

    def __init__(self, group: Group[C], context: Context, refinement: float) -> None:
        super().__init__(group, context)
        self.refinement = refinement

    def prepare(self, law: CheyetteLaw) -> None:
        self.law = law

    @property
    def grid(self) -> CheyetteGrid:
        return grid_of(self.law, self.refinement)

    @abstractmethod
    def tables(self, discounts: Floats) -> Iterator[DatedTables]: ...

    def values(self, discounts: Floats) -> Floats:
        values, grid = np.zeros(len(self.owner)), self.grid
        for own in self.tables(discounts):
            state_prices = grid.state_prices(own.time)
            grid.require_accurate(own.time, float(state_prices @ grid.longest_bond(own.time, own.loadings)))
            values[own.rows] = own.values @ state_prices
        return values


class CouponPricer(StatePricesPricer[Contingent]):
    coupons: GridCoupons
    prepared: CouponLaws

    def __init__(self, group: Group[Contingent], context: Context, refinement: float) -> None:
        super().__init__(group, context, refinement)
        self.coupons = GridCoupons(self.claims, np.zeros(len(self.owner)), context, is_gaussian=False)

    def prepare(self, law: CheyetteLaw) -> None:
        super().prepare(law)
        self.prepared = self.coupons.under(law.reference)

    def tables(self, discounts: Floats) -> Iterator[DatedTables]:
        payoff = self.claims.payoff
        for time, blocks in self.prepared.tables(self.grid, discounts):
            for own in blocks:
                level = own.levels.size - own.levels.shift
                gains = payoff.gain(own.rows[:, None], level) if isinstance(payoff, Vanilla) else None
                yield DatedTables(time, own.rows, own.values, gains, self.prepared.of_payment[:, own.rows])

    def values(self, discounts: Floats) -> Floats:
        """The grid's error must not make an option a burden."""
        values, amount = super().values(discounts), self.claims.amount
        return np.where(values * amount < 0, 0.0, values) if isinstance(self.claims.payoff, Vanilla) else values


class EuropeanPricer(StatePricesPricer[Exercise]):
    times: TermTimes
    prepared: LognormalTerms

    def __init__(self, group: Group[Exercise], context: Context, refinement: float, schedule: ExerciseSchedule) -> None:
        super().__init__(group, context, refinement)
        self.times = delivered_terms(schedule, context)
        refuse_early_fixings(schedule, self.times.first_fixing, context)

    def prepare(self, law: CheyetteLaw) -> None:
        super().prepare(law)
        self.prepared = lognormal_terms(self.times, law.reference)

    def tables(self, discounts: Floats) -> Iterator[DatedTables]:
        grid, terms, expiries = self.grid, self.prepared, self.times.expiry
        amounts, vectors, of_option = terms.amounts(discounts), terms.vectors, terms.by_date.slices()
        weights = np.array([amounts, -amounts * terms.residuals])
        for time in np.unique(expiries).tolist():
            rows = np.flatnonzero(expiries == time)
            owns = [of_option[row] for row in rows.tolist()]
            gains, noise = np.stack([grid.summed(time, vectors[:, own], weights[:, own]) for own in owns], axis=1)
            moves = grid.smoothness(0.0, time) * grid.moves_by_cell(time, gains)
            values = self.claims.amount[rows, None] * positive_part(gains, moves, noise * grid.volatility_ratio(time))
            yield DatedTables(time, rows, values, gains, np.hstack([vectors[:, own] for own in owns]))

    def values(self, discounts: Floats) -> Floats:
        values = super().values(discounts)
        return np.where(values * self.claims.amount < 0, 0.0, values)


class EarlyExercisePricer(InductionPricer[CheyetteLaw]):
    """Bermudan and American options, and exercise into anything. They share the model's one grid."""

    is_gaussian = False

    def integrals(self, law: CheyetteLaw) -> GaussianIntegrals:
        return law.reference

    def grid(self, law: CheyetteLaw, option: Induction) -> CheyetteGrid:
        return grid_of(law, self.refinement)
