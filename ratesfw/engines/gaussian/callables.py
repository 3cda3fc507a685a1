"""Exercise into any payoffs, and rights of two parties, under Hull-White.

Each date's flows are valued on the nodes of a grid, and the later ones roll back with the option, so time and memory
grow with the dates plus the coupons. See "Exercise into anything" in docs/mathematics.md.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratesfw.claims import Digital, Exercise, Group, Linear, Payments
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.exercises import Chances
from ratesfw.engines.core.legs import ExerciseSchedule, Leg, OtherLeg, not_below_zero, refuse_early_fixings
from ratesfw.engines.core.pricer import Pricer
from ratesfw.engines.gaussian.lognormal_terms import LognormalTerms, lognormal_terms
from ratesfw.engines.gaussian.node_coupons import CouponsOnGrid, NodeCoupons
from ratesfw.engines.gaussian.term_times import TermTimes, delivered_terms, steps_between
from ratesfw.foundation.arrays import Bools, Floats, Ints, Sparse
from ratesfw.models.hull_white_integrals import HullWhiteIntegrals
from ratesfw.numerics.grid import NormalGrid
from ratesfw.numerics.roll_back import Flows, Option, RolledBack, exercise_grid

LISTED, ONCE, UNIT_FEE = range(3)  # the tables of `Flows`
FEW_ROWS, _FINER = 8, 3.0
_ROWS_AT_ONCE = 1_500  # of a leg, which bounds the working tables by row and node


def terms_with_unit_fees(schedule: ExerciseSchedule, context: Context) -> tuple[TermTimes, Ints]:
    """The terms of one option's fixed and floating flows, and of a fee of one on each date; and each term's table."""
    dates = np.arange(len(schedule.date))
    times = delivered_terms(schedule, context, fees=[Leg(Payments(schedule.fee_dates, 1.0), dates, dates)])
    table_of_leg = np.append(np.where(schedule.counts_once()[:-1], ONCE, LISTED), UNIT_FEE)
    return times, table_of_leg[times.terms.leg_number]


@dataclass(frozen=True, eq=False)
class CallableDates:
    """One option on one day."""

    schedule: ExerciseSchedule
    trade: int
    times: TermTimes  # of the fixed and floating flows, and of a fee of one on each date
    table_of_term: Ints
    legs: list[NodeCoupons]
    first_fixing: Floats  # by date: the time of the earliest rate that it is the last to deliver, or else its own
    has_convexity: bool = True  # false at the market, where floating coupons that are paid on time have none

    @classmethod
    def of(cls, schedule: ExerciseSchedule, trade: int, context: Context) -> "CallableDates":
        times, table_of_term = terms_with_unit_fees(schedule, context)
        legs = [NodeCoupons(part, trade, context) for leg in schedule.others for part in _in_parts(leg)]

        of_legs = schedule.date.copy()
        for leg in legs:
            np.minimum.at(of_legs, leg.date_number, leg.first_open_fixing)
        first_fixing = np.minimum(times.first_fixing, context.clock.times(of_legs))
        refuse_early_fixings(schedule, first_fixing, context)
        return cls(schedule, trade, times, table_of_term, legs, first_fixing)

    def _refinement_for_jumps(self) -> float:
        """A whole coupon may jump or kink beside the exercise boundary. The days of a range accrual are small."""
        may_jump = [leg for leg in self.schedule.others if not isinstance(getattr(leg.claims, "payoff", None), Linear)]
        return _FINER if any(len(leg.row) <= FEW_ROWS * len(self.schedule.date) for leg in may_jump) else 1.0

    def under(self, law: HullWhiteIntegrals, refinement: float, grid: NormalGrid | None = None) -> "CallableOnGrid":
        """Values are deflated by the bond that matures on the last exercise date."""
        expiry, times = self.times.expiry, self.times.terms.factors.context.clock.times

        def bond_loadings(maturity: Floats, seen: Floats) -> Floats:
            return law.loadings(seen, maturity, seen, seen)

        numeraire = bond_loadings(np.full(len(expiry), expiry[-1]), expiry)
        terms = lognormal_terms(self.times, law, apart=self.table_of_term)
        if not self.has_convexity:
            terms = dataclasses.replace(terms, convexity=np.ones(len(terms.convexity)))
        loadings = terms.loadings + terms.by_date.spread(terms.date_loadings - numeraire)
        of_payments = [
            bond_loadings(times(leg.claims.payment), expiry[leg.date_number]) - numeraire[leg.date_number]
            for leg in self.legs
        ]
        reach = max(np.abs(own).max() for own in (loadings, *of_payments))
        to_grid, to_date = steps_between(law.process, np.append(0.0, expiry[:-1]), self.first_fixing, expiry)
        grid = grid or exercise_grid(to_grid, refinement, reach, self._refinement_for_jumps())
        legs = [
            CouponsOnGrid(leg, leg.laws(law, expiry[leg.date_number]), grid, loading)
            for leg, loading in zip(self.legs, of_payments, strict=True)
        ]
        fees = np.column_stack([self.schedule.fee, self.schedule.their_fee])
        option = Option(grid, to_grid.tolist(), to_date.tolist(), fees.tolist())
        return CallableOnGrid(self, option, terms, loadings, legs, numeraire)


@dataclass(frozen=True, eq=False)
class CallableOnGrid:
    dates: CallableDates
    option: Option
    terms: LognormalTerms
    loadings: Floats  # of the terms, net of the numeraire's
    legs: list[CouponsOnGrid]
    risk_neutral_means: Floats  # of the state, by date

    def rolled_back(self, discounts: Floats, expected: Iterable[Floats] | None = None) -> RolledBack:
        """`expected` has each leg's payoffs by row and node, if they are not to be its own."""
        if expected is None:
            expected = (leg.expected(discounts, leg.coupons.claims.payoff) for leg in self.legs)
        dates, noise = len(self.option.fees), self._noise(discounts)
        flows = _summed(self._term_places(), 3 * dates, self.terms.amounts(discounts)[:, None] * self._shapes())
        for leg, payoffs in zip(self.legs, expected, strict=True):
            flows += _summed(self._leg_places(leg), 3 * dates, leg.values(discounts, payoffs))
        listed, once, unit_fee = flows.reshape(3, dates, -1)
        return self.option.rolled_back(
            lambda date: Flows(listed[date], once[date], unit_fee[date], noise.get(date, 0.0)), keep_policy=True
        )

    def delivered(self, values: Iterable[Floats]) -> Floats:
        """By date and node, the sum of what is delivered, given some values of each leg by row and node."""
        dates = len(self.option.fees)
        parts = (_summed(self._leg_places(leg), 3 * dates, own) for leg, own in zip(self.legs, values, strict=True))
        listed, once, _ = np.reshape(sum(parts), (3, dates, -1))
        return self.option.delivered(listed, once)

    def slopes(self, rolled_back: RolledBack) -> tuple[Floats, Floats]:
        """The derivatives by the three tables of flows, laid end to end; and by the noise."""
        tables = np.zeros((4, len(self.option.fees), len(self.option.grid)))
        for date, slopes in enumerate(self.option.slopes(rolled_back.policy)):
            for table, own in zip(tables, slopes[:4], strict=True):
                table[date] = own
        return tables[:3].reshape(-1, len(self.option.grid)), tables[3]

    def slopes_by_leg(self, by_place: Floats) -> list[Floats]:
        """The derivatives by each leg's values, by row and node."""
        return [by_place[self._leg_places(leg)] for leg in self.legs]

    def holdings(self, discounts: Floats, amount: float) -> Sparse:
        slopes, by_noise = self.slopes(self.rolled_back(discounts))
        by_term = slopes[self._term_places()]
        if self.terms.residuals.any():
            by_term -= by_noise[self.terms.by_date.row] * self.terms.residuals[:, None]
        by_amount = amount * (by_term * self._shapes()).sum(axis=1)
        matrix = self.terms.holdings(by_amount, np.full(len(by_amount), self.dates.trade), discounts)
        for leg, own in zip(self.legs, self.slopes_by_leg(slopes), strict=True):
            matrix = matrix + leg.holdings(discounts, amount * own)
            if (is_noisy := self._is_noisy(leg)).any():
                by_deviation = amount * is_noisy[:, None] * by_noise[leg.coupons.date_number]
                matrix = matrix + leg.holdings_of_deviations(discounts, by_deviation)
        return matrix

    def chances(self, rolled_back: RolledBack) -> Chances:
        return Chances(self.dates.schedule, self.option.chances(rolled_back.policy, self.risk_neutral_means))

    def _noise(self, discounts: Floats) -> dict[int, Floats]:
        """That of `Flows`, on the dates that have any."""
        dates, early = self.dates.schedule.date, np.flatnonzero(self.terms.residuals)
        noise = np.zeros((len(dates), len(self.option.grid)))
        if len(early):
            of_terms = -(self.terms.amounts(discounts) * self.terms.residuals)[:, None] * self._shapes()
            noise += _summed(self.terms.by_date.row[early], len(dates), of_terms[early])
        for leg in self.legs:
            if (is_noisy := self._is_noisy(leg)).any():
                noise += _summed(leg.coupons.date_number, len(dates), is_noisy[:, None] * leg.deviations(discounts))
        return {date: noise[date] for date in np.flatnonzero(noise.any(axis=1)).tolist()}

    def _is_noisy(self, leg: CouponsOnGrid) -> Bools:
        """Which coupons have fixed by their dates. A jump has no slope to make a noise of."""
        claims, dates = leg.coupons.claims, self.dates.schedule.date[leg.coupons.date_number]
        return np.asarray((claims.observable.known_on() < dates) & (not isinstance(claims.payoff, Digital)))

    def _shapes(self) -> Floats:
        return np.asarray(np.exp(-self.loadings[:, None] * (self.option.grid.z + self.loadings[:, None] / 2)))

    def _term_places(self) -> Ints:
        """Each term's row in the three tables, laid end to end."""
        table = self.dates.table_of_term[self.terms.representatives]
        return np.asarray(table * len(self.option.fees) + self.terms.by_date.row)

    def _leg_places(self, leg: CouponsOnGrid) -> Ints:
        return np.asarray(
            (ONCE if leg.coupons.counts_once else LISTED) * len(self.option.fees) + leg.coupons.date_number
        )


def _in_parts(leg: OtherLeg) -> Iterator[OtherLeg]:
    for rows in np.array_split(np.arange(len(leg.row)), -(-len(leg.row) // _ROWS_AT_ONCE)):
        yield leg._replace(row=leg.row[rows], date_number=leg.date_number[rows])


def _summed(places: Ints, size: int, values: Floats) -> Floats:
    return np.asarray(
        sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), (size, len(places))) @ values
    )


class CallablePricer(Pricer[Exercise, HullWhiteIntegrals]):
    """Each option has a grid of its own. A book's are too large to keep, so they are made when they are used."""

    has_holdings = True
    refinement: float
    options: list[CallableDates]
    prepared: HullWhiteIntegrals

    def __init__(self, group: Group[Exercise], context: Context, refinement: float) -> None:
        super().__init__(group, context)
        self.refinement = refinement
        self.options = [
            CallableDates.of(ExerciseSchedule.of(self.claims.take(np.array([row])), context), trade, context)
            for row, trade in enumerate(self.owner.tolist())
        ]

    def prepare(self, law: HullWhiteIntegrals) -> None:
        self.prepared = law

    def values(self, discounts: Floats) -> Floats:
        values = np.array([one.rolled_back(discounts).value for one in self._on_grids()])
        return np.asarray(self.claims.amount * not_below_zero(self.claims, values))

    def holdings(self, discounts: Floats) -> Sparse:
        parts = [
            one.holdings(discounts, amount) for one, amount in zip(self._on_grids(), self.claims.amount, strict=True)
        ]
        return sum(parts[1:], parts[0])

    def chances(self, discounts: Floats) -> list[Chances]:
        return [one.chances(one.rolled_back(discounts)) for one in self._on_grids()]

    def _on_grids(self) -> Iterator[CallableOnGrid]:
        return (option.under(self.prepared, self.refinement) for option in self.options)
