"""Backward induction for one option on a `StateGrid`, by the recursion of `numerics/roll_back.py`.

Fixed and floating flows are valued on the last date that delivers them. Any other coupon is valued when it is seen, and
rolls back in a table of its own until it reaches that date.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from ratesfw.claims import Contingent, Digital, Payments, Rates
from ratesfw.claims.ratios import signed_ratios
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule, Leg, OtherLeg, refuse_early_fixings
from ratesfw.engines.gaussian.callables import LISTED, ONCE, UNIT_FEE
from ratesfw.engines.gaussian.lognormal_terms import LognormalTerms, lognormal_terms
from ratesfw.engines.gaussian.term_times import TermTimes, delivered_terms
from ratesfw.engines.two_states.levels import CouponLaws, CouponTables, GridCoupons
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.errors import UnsupportedError, with_article
from ratesfw.models import GaussianIntegrals
from ratesfw.numerics.state_grid import StateGrid, positive_part

_OPTION, _LASTING = "option", "lasting"


@dataclass(frozen=True, eq=False)
class Deliveries:
    """What one option delivers, on one day."""

    schedule: ExerciseSchedule
    times: TermTimes  # of the fixed and floating flows, and of a fee of one on each date
    table_of_term: Ints
    coupons: list[GridCoupons]  # of each of the schedule's other legs

    @classmethod
    def of(cls, schedule: ExerciseSchedule, context: Context, *, is_gaussian: bool) -> "Deliveries":
        dates = np.arange(len(schedule.date))
        times = delivered_terms(schedule, context, fees=[Leg(Payments(schedule.fee_dates, 1.0), dates, dates)])
        table_of_leg = np.append(np.where(schedule.counts_once()[:-1], ONCE, LISTED), UNIT_FEE)
        coupons, first_fixing = [], schedule.date.copy()
        for leg in schedule.others:
            earliest = times.expiry[leg.date_number]
            coupons.append(GridCoupons(_on_a_grid(leg), earliest, context, is_gaussian=is_gaussian))
            np.minimum.at(first_fixing, leg.date_number, coupons[-1].first_open_fixing)
        refuse_early_fixings(schedule, np.minimum(times.first_fixing, context.clock.times(first_fixing)), context)
        return cls(schedule, times, table_of_leg[times.terms.leg_number], coupons)

    def under(self, law: GaussianIntegrals) -> "Induction":
        terms = lognormal_terms(self.times, law, apart=self.table_of_term)
        return Induction(self, terms, [coupons.under(law) for coupons in self.coupons])

    def event_times(self) -> Floats:
        return np.unique(np.concatenate([self.times.expiry, *(coupons.seen for coupons in self.coupons)]))


def _on_a_grid(leg: OtherLeg) -> Contingent:
    claims = leg.claims
    if (
        isinstance(claims, Contingent)
        and not claims.margined
        and (isinstance(claims.observable, Rates) or signed_ratios(claims.observable))
    ):
        return claims.take(leg.row)
    raise UnsupportedError(f"the grid cannot exercise into {with_article(claims.describe())}; use MonteCarloEngine")


@dataclass(frozen=True, eq=False)
class Induction:
    """One option under one model."""

    deliveries: Deliveries
    terms: LognormalTerms
    legs: list[CouponLaws]

    def largest_loadings(self) -> Floats:
        """By factor."""
        return np.asarray(np.abs(np.hstack([self.terms.vectors, *(leg.of_payment for leg in self.legs)])).max(axis=1))

    def value(self, grid: StateGrid, discounts: Floats) -> float:
        expiries, amounts = self.deliveries.times.expiry.tolist(), self.terms.amounts(discounts)
        by_leg = [leg.tables(grid, discounts) for leg in self.legs]
        # Latest first; at one time, coupons come before decisions.
        events = heapq.merge(
            *([(-time, 0, number, tables) for time, tables in own] for number, own in enumerate(by_leg)),
            [(-time, 1, -date, iter(())) for date, time in reversed(list(enumerate(expiries)))],
            key=lambda event: event[:3],
        )
        # The option and what later dates deliver; and by date, the coupons and the noise that have not reached it.
        tables: dict[object, Floats] = {}
        noises: dict[int, Floats | float] = {}
        now, dates = np.inf, self.terms.by_date.slices()
        for negative_time, is_decision, number, coupons in events:
            if tables and -negative_time < now:
                tables = dict(zip(tables, grid.back(np.array([*tables.values()]), now, -negative_time), strict=True))
            now = -negative_time
            for own in coupons:
                self._add_coupons(grid, now, number, own, tables, noises)
            if is_decision:
                self._decide(grid, -number, dates[-number], amounts, tables, noises.pop(-number, 0.0))
        return float(grid.state_prices(now) @ tables[_OPTION])

    def _add_coupons(
        self,
        grid: StateGrid,
        time: float,
        number: int,
        coupons: CouponTables,
        tables: dict[object, Floats],
        noises: dict[int, Floats | float],
    ) -> None:
        schedule, claims = self.deliveries.schedule, self.legs[number].coupons.claims
        leg = schedule.others[number]
        date_number = leg.date_number[coupons.rows]
        # A jump has no slope to make a noise of.
        has_fixed = claims.observable.known_on()[coupons.rows] < schedule.date[date_number]
        is_noisy = has_fixed & (not isinstance(claims.payoff, Digital))
        noise = coupons.noise(claims.payoff, grid.smoothness(0.0, time)) if is_noisy.any() else None
        for date in np.unique(date_number).tolist():
            key = date, ONCE if leg.counts_once else LISTED
            tables[key] = tables.get(key, 0.0) + coupons.values[date_number == date].sum(axis=0)
            if noise is not None:
                noises[date] = noises.get(date, 0.0) + noise[is_noisy & (date_number == date)].sum(axis=0)

    def _decide(
        self,
        grid: StateGrid,
        date: int,
        own: slice,
        amounts: Floats,
        tables: dict[object, Floats],
        noise: Floats | float,
    ) -> None:
        schedule, expiries, terms = self.deliveries.schedule, self.deliveries.times.expiry, self.terms
        time, table = float(expiries[date]), self.deliveries.table_of_term[terms.representatives[own]]
        weights = np.array([table == LISTED, table == ONCE, table == UNIT_FEE, -terms.residuals[own]]) * amounts[own]
        listed, once, unit_fee, of_terms = grid.summed(time, terms.vectors[:, own], weights)
        if terms.residuals[own].any():
            noise = noise + of_terms * grid.volatility_ratio(time)

        tables[_LASTING] = lasting = tables.get(_LASTING, 0.0) + listed + tables.pop((date, LISTED), 0.0)
        option = held = tables.get(_OPTION, np.zeros(len(listed)))
        gain = lasting + once + tables.pop((date, ONCE), 0.0) - held
        smoothness = grid.smoothness(float(expiries[date - 1]) if date else 0.0, time)
        for side, fee in ((1.0, schedule.fee[date]), (-1.0, schedule.their_fee[date])):
            if abs(fee) < np.inf:
                net = side * (gain - fee * unit_fee)
                option = option + side * positive_part(net, smoothness * grid.moves_by_cell(time, net), noise)
        tables[_OPTION] = option
