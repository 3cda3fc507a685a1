"""Backward induction for one option on a `StateGrid`, by the recursion of `numerics/roll_back.py`.

Fixed and floating flows are valued on the last date that delivers them. Any other coupon is valued when it is seen, and
rolls back in a table of its own until that date is decided.

A coupon may fix a few days before its date. That date is then decided on the nodes of the fixing, and what the other
flows may still move by is a normal noise on the gain from exercise.
"""

import dataclasses
import heapq
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, TypeAlias, TypeVar

import numpy as np

from ratesfw.claims import Contingent, Exercise, Group, Linear, OvernightRates, Rates, Vanilla
from ratesfw.claims.ratios import signed_ratios
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule, Leg, OtherLeg, not_below_zero, refuse_early_fixings
from ratesfw.engines.core.pricer import Pricer
from ratesfw.engines.core.rate_pricer import has_convexity
from ratesfw.engines.gaussian.callables import FEW_ROWS, LISTED, ONCE, UNIT_FEE, terms_with_unit_fees
from ratesfw.engines.gaussian.lognormal_terms import LognormalTerms, lognormal_terms
from ratesfw.engines.gaussian.term_times import TermTimes
from ratesfw.engines.two_states.levels import CouponLaws, CouponTables, GridCoupons
from ratesfw.foundation.arrays import Bools, Floats, Ints
from ratesfw.foundation.errors import UnsupportedError, with_article
from ratesfw.models import GaussianIntegrals
from ratesfw.numerics.state_grid import StateGrid, positive_part

L = TypeVar("L")

# The tables that are rolling back: the option, what later dates deliver, and the flows of the dates not yet decided.
_Tables: TypeAlias = dict[object, Floats]
_OPTION, _LASTING, _BOND = "option", "lasting", "bond"
_NOISE, _FIXED_EARLY = range(UNIT_FEE + 1, UNIT_FEE + 3)  # further tables of a date
_COUPONS, _FLOWS, _DECISION = range(3)  # the order of events at one time


def feels_the_smile(leg: Leg) -> bool:
    """Whether a floating leg has a convexity that a Gaussian model would get wrong."""
    return isinstance(leg.claims, Contingent) and bool(has_convexity(leg.claims).any())


def _fixes_early(leg: Leg, schedule: ExerciseSchedule) -> bool:
    """The first few days of an overnight rate weigh too little to count."""
    rates = getattr(leg.claims, "observable", None)
    if not isinstance(rates, Rates) or isinstance(rates, OvernightRates) or leg.claims.is_margined:
        return False
    deposits, deposit, _, rows = rates.strip()
    return bool((deposits.fixing[deposit[rows.starts]][leg.row] < schedule.date[leg.date_number]).any())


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
class Deliveries:
    """What one option delivers, on one day."""

    schedule: ExerciseSchedule
    times: TermTimes  # of the fixed and floating flows, and of a fee of one on each date
    table_of_term: Ints
    coupons: list[GridCoupons]  # of each of the schedule's other legs
    fixes_early: list[Bools]  # by leg and row
    decided: Floats  # by date, the time of the nodes on which it is decided

    @classmethod
    def of(cls, schedule: ExerciseSchedule, context: Context, *, is_gaussian: bool) -> "Deliveries":
        schedule = _with_legs_for_the_grid(schedule, is_gaussian)
        times, table_of_term = terms_with_unit_fees(schedule, context)
        coupons, fixes_early, first_fixing, decided = [], [], schedule.date.copy(), times.expiry.copy()
        for leg in schedule.others:
            claims, date = _on_a_grid(leg), leg.date_number
            known, expiry = context.clock.times(claims.observable.known_on()), times.expiry[date]
            fixes_early.append((known > 0) & (known < expiry))
            # A rate that fixes before the previous date is seen on that.
            earliest = np.where(fixes_early[-1], np.maximum(known, np.append(0.0, times.expiry)[date]), expiry)
            coupons.append(GridCoupons(claims, earliest, context, is_gaussian=is_gaussian))
            np.minimum.at(first_fixing, date, coupons[-1].first_open_fixing)
            np.minimum.at(decided, date, earliest)
        refuse_early_fixings(schedule, np.minimum(times.first_fixing, context.clock.times(first_fixing)), context)
        return cls(schedule, times, table_of_term, coupons, fixes_early, decided)

    def may_jump_at_a_decision(self) -> bool:
        """Whether a whole coupon that is no call, put or line has fixed by its date. The days of a range are small."""
        return any(
            not isinstance(leg.claims.payoff, Linear | Vanilla)
            and len(leg.claims) <= FEW_ROWS * len(self.decided)
            and (leg.first_open_fixing <= self.schedule.date[other.date_number]).any()
            for leg, other in zip(self.coupons, self.schedule.others, strict=True)
        )

    def under(self, law: GaussianIntegrals) -> "Induction":
        terms = lognormal_terms(self.times, law, apart=self.table_of_term)
        return Induction(self, terms, [coupons.under(law) for coupons in self.coupons])


def _with_legs_for_the_grid(schedule: ExerciseSchedule, is_gaussian: bool) -> ExerciseSchedule:
    """Floating coupons that are no lognormal terms on their dates join those that the grid values itself."""
    kept, others = (list[Leg](), list[Leg]()), list(schedule.others)
    for counts_once, legs in enumerate((schedule.legs, schedule.extras)):
        for leg in legs:
            if _fixes_early(leg, schedule) or (feels_the_smile(leg) and not is_gaussian):
                others.append(OtherLeg(*leg, counts_once=bool(counts_once)))
            else:
                kept[counts_once].append(leg)
    return dataclasses.replace(schedule, legs=kept[0], extras=kept[1], others=others)


@dataclass(frozen=True, eq=False)
class Induction:
    """One option under one model."""

    deliveries: Deliveries
    terms: LognormalTerms
    legs: list[CouponLaws]

    def event_times(self) -> Floats:
        of_dates = self.deliveries.times.expiry, self.deliveries.decided
        return np.unique(np.concatenate([*of_dates, *(leg.seen for leg in self.legs)]))

    def value(self, grid: StateGrid, discounts: Floats) -> float:
        """On a grid that `has_to_prove_itself`, the longest bond of the last date rolls back too."""
        deliveries, amounts, of_date = self.deliveries, self.terms.amounts(discounts), self.terms.by_date.slices()
        # Time runs backwards, and so do the dates that share a time.
        events = heapq.merge(
            *(
                [(-time, -np.inf, _COUPONS, number, blocks) for time, blocks in leg.tables(grid, discounts)]
                for number, leg in enumerate(self.legs)
            ),
            *(
                [(-time, -date, kind, date, iter(())) for date, time in enumerate(times.tolist())][::-1]
                for kind, times in ((_FLOWS, deliveries.times.expiry), (_DECISION, deliveries.decided))
            ),
            key=lambda event: event[:4],
        )
        tables: _Tables = {}
        now = np.inf
        for negative_time, _, kind, number, blocks in events:
            if tables and -negative_time < now:
                tables = dict(zip(tables, grid.back(np.array([*tables.values()]), now, -negative_time), strict=True))
            now = -negative_time
            for block in blocks:
                self._add_coupons(tables, number, block)
            if kind == _FLOWS:
                self._add_flows(tables, grid, number, of_date[number], amounts)
                if grid.has_to_prove_itself and _BOND not in tables:
                    tables[_BOND] = grid.longest_bond(now, self.terms.vectors[:, of_date[number]])
            elif kind == _DECISION:
                self._decide(tables, grid, number)
        state_prices = grid.state_prices(now)
        if _BOND in tables:
            grid.require_accurate(deliveries.times.expiry[-1], float(state_prices @ tables[_BOND]))
        return float(state_prices @ tables[_OPTION])

    def _add_coupons(self, tables: _Tables, number: int, coupons: CouponTables) -> None:
        leg, fixes_early = self.deliveries.schedule.others[number], self.deliveries.fixes_early[number][coupons.rows]
        date_number = leg.date_number[coupons.rows]
        for date in np.unique(date_number).tolist():
            is_own = date_number == date
            _add(tables, (date, ONCE if leg.counts_once else LISTED), coupons.values[is_own].sum(axis=0))
            if (is_own & fixes_early).any():
                _add(tables, (date, _FIXED_EARLY), coupons.values[is_own & fixes_early].sum(axis=0))

    def _add_flows(self, tables: _Tables, grid: StateGrid, date: int, own: slice, amounts: Floats) -> None:
        terms, time = self.terms, float(self.deliveries.times.expiry[date])
        table = self.deliveries.table_of_term[terms.representatives[own]]
        weights = {kind: 1.0 * (table == kind) for kind in (LISTED, ONCE, UNIT_FEE)} | {_NOISE: -terms.residuals[own]}
        weights = {kind: chosen for kind, chosen in weights.items() if chosen.any()}
        sums = grid.summed(time, terms.vectors[:, own], np.array([*weights.values()]) * amounts[own])
        for kind, values in zip(weights, sums, strict=True):
            _add(tables, (date, kind), values * grid.volatility_ratio(time) if kind == _NOISE else values)

    def _decide(self, tables: _Tables, grid: StateGrid, date: int) -> None:
        schedule, decided = self.deliveries.schedule, self.deliveries.decided
        time, expiry = float(decided[date]), float(self.deliveries.times.expiry[date])
        nothing = np.zeros(len(tables[date, UNIT_FEE]))
        listed, once, unit_fee, noise, fixed_early = (
            tables.pop((date, kind), nothing) for kind in range(_FIXED_EARLY + 1)
        )
        tables[_LASTING], option = tables.get(_LASTING, nothing) + listed, tables.get(_OPTION, nothing)
        gain = tables[_LASTING] + once - option
        smoothness = grid.smoothness(float(decided[date - 1]) if date else 0.0, time)
        for side, fee in ((1.0, schedule.fee[date]), (-1.0, schedule.their_fee[date])):
            if abs(fee) < np.inf:
                net = gain - fee * unit_fee
                still_to_move = grid.moves_over(time, expiry, net - fixed_early) if time < expiry else 0.0
                moves = smoothness * grid.moves_across_zero(time, net)
                option = option + side * positive_part(side * net, moves, np.hypot(noise, still_to_move))
        tables[_OPTION] = option


class InductionPricer(Pricer[Exercise, L]):
    """Rolls back each option in turn. Its hedge is by differences. A subclass supplies its model's grid."""

    is_gaussian: ClassVar[bool]
    refinement: float
    options: list[Deliveries]
    prepared: tuple[L, list[Induction]]

    def __init__(self, group: Group[Exercise], context: Context, refinement: float) -> None:
        super().__init__(group, context)
        self.refinement, rows = refinement, np.arange(len(self.owner))[:, None]
        schedules = (ExerciseSchedule.of(self.claims.take(row), context) for row in rows)
        self.options = [Deliveries.of(schedule, context, is_gaussian=self.is_gaussian) for schedule in schedules]

    @abstractmethod
    def integrals(self, law: L) -> GaussianIntegrals:
        """Those that give the terms their loadings."""

    @abstractmethod
    def grid(self, law: L, option: Induction) -> StateGrid: ...

    def prepare(self, law: L) -> None:
        self.prepared = law, [option.under(self.integrals(law)) for option in self.options]

    def values(self, discounts: Floats) -> Floats:
        law, options = self.prepared
        values = np.array([option.value(self.grid(law, option), discounts) for option in options])
        return np.asarray(self.claims.amount * not_below_zero(self.claims, values))


def _add(tables: _Tables, key: object, values: Floats) -> None:
    tables[key] = tables[key] + values if key in tables else values
