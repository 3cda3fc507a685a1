"""The European options that a callable's model is fitted to.

They are a Bermudan's: each date's underlying, at the price of its equivalent swaption. Two steps extend that to
underlyings that are no swaps, and both vanish for one that is. See "Callables at the market" in docs/mathematics.md.

1. An optional coupon stands as the two bonds that have its value and its slope, in a model of the usual volatility.
2. An underlying that is far from a line through zero has no strike. It gives way to the standard swap at the money.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from ratesfw.engines.at_market.candidate_swaps import CandidateSwaps
from ratesfw.engines.at_market.equivalent_swaps import equivalent_swaps
from ratesfw.engines.at_market.europeans import QuotedSwaps
from ratesfw.engines.at_market.fitted_dates import dates_to_fit
from ratesfw.engines.at_market.own_model import FittedDates, OwnModel, hull_white
from ratesfw.engines.at_market.underlyings import Moments, Underlyings
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.summaries import TermSums
from ratesfw.engines.gaussian.callables import LISTED, UNIT_FEE, CallableDates, CallableOnGrid
from ratesfw.engines.quoted.volatility import QuotedOptions, VolatilitySource
from ratesfw.foundation.arrays import Bools, Floats, Ints, Ragged
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.dates import Dates
from ratesfw.numerics.grid import NormalGrid
from ratesfw.numerics.hermite_options import degree_needed, powers, slope_about
from ratesfw.numerics.laws import Law

_USUAL_VOLATILITY = 0.01
_FURTHEST_STRIKE = 0.2  # from the forward rate
_SHORTEST_PERIOD = 30  # days between the two bonds of a coupon

MomentsTo = Callable[[int], Floats]


class _Bonds(NamedTuple):
    """Values today of zero-coupon bonds, each with its exposure and the number of the last date that delivers it."""

    value: Floats
    exposure: Floats
    date_number: Ints
    counts_once: bool

    def moments(self, degree: int, dates: int) -> Floats:
        listed = np.array(
            [np.bincount(self.date_number, self.value * own, dates) for own in _weights(self.exposure, degree)]
        )
        return listed if self.counts_once else listed[:, ::-1].cumsum(axis=1)[:, ::-1]


@dataclass(frozen=True, eq=False)
class Swaptions:
    """One option's on today's curves, by fitted date; and the grid for that option."""

    dates: FittedDates
    swaps: QuotedSwaps
    options: QuotedOptions
    moments_to: MomentsTo
    relevance: Floats  # from 0 to 1: how much each counts, where two cannot both be met
    is_own: Bools  # whether it is the holder's own European option, with nothing changed
    grid: NormalGrid

    def law(self, cube: VolatilitySource) -> Law:
        return cube.law(self.options, self.swaps.forward, self.swaps.strike)

    def fit(self, law: Law) -> OwnModel:
        return OwnModel.of(self.dates, self.swaps, law, self.moments_to, self.relevance)


@dataclass(frozen=True, eq=False)
class CallableUnderlyings:
    """What one option delivers on the dates that are `fitted`. Nothing here depends on a volatility that is quoted."""

    dates: CallableDates
    fitted: Ints
    linear: Underlyings  # its fixed and floating flows, without the fees
    fee_slots: slice
    candidates: CandidateSwaps
    cube: VolatilitySource

    @classmethod
    def of(
        cls, dates: CallableDates, context: Context, cube: VolatilitySource, index: IndexLink | None
    ) -> "CallableUnderlyings":
        schedule, fitted = dates.schedule, dates_to_fit(dates.schedule, context.clock.origin)
        trade, table = np.full(len(schedule.date), dates.trade), dates.table_of_term
        sums = TermSums(dates.times.terms, trade, schedule.by_option, is_carried_back=table == LISTED)
        linear = Underlyings(schedule, *schedule.periods_delivered(), sums, table == UNIT_FEE, context)
        candidates = CandidateSwaps.of(schedule, fitted, linear.end[fitted], context, cube, index)
        return cls(dates, fitted, linear, context.discount(schedule.fee_dates[fitted]), candidates, cube)

    def swaptions(self, discounts: Floats, mean_reversion: float) -> Swaptions:
        fitted, context, schedule = self.fitted, self.linear.context, self.dates.schedule
        usual, time = hull_white(mean_reversion, np.zeros(1), np.array([_USUAL_VOLATILITY])), self.dates.times.expiry
        on_grid, linear = self.dates.under(usual, refinement=1.0), Moments.of(self.linear, mean_reversion)
        deviation = np.sqrt(usual.process.variance(time)) * usual.process.decay(time, time[-1])
        bonds, left_over = _as_bonds(on_grid, discounts, linear, deviation)
        middle, deviation, left_over = linear.middle[fitted], deviation[fitted], left_over[fitted]

        def before_fees(degree: int) -> Floats:
            return sum((own.moments(degree, len(time)) for own in bonds), linear.values(discounts, degree))[:, fitted]

        def of_unit_fee(degree: int) -> Floats:
            return discounts[self.fee_slots] * _weights(
                linear.exposures.of_bonds(schedule.fee_dates[fitted], fitted), degree
            )

        fees = np.array([schedule.fee, schedule.their_fee])[:, fitted]
        degree = degree_needed((linear.largest[fitted] * deviation).max())
        fee = _nearer_fee(fees, before_fees, of_unit_fee, deviation, degree)

        curves = discounts[self.candidates.discount_slots], discounts[self.candidates.forward_slots]
        exposures = linear.exposures.of_bonds(self.candidates.rolls, fitted)
        own_length = (self.candidates.rolls[1:-1] < self.linear.end[fitted]).sum(axis=0), np.arange(len(fitted))

        def at_the_money(degree: int) -> tuple[Floats, Floats]:
            """The moments of the standard payer swap that ends with the underlying, and its annuity."""
            floating, annuity = (
                leg[:, *own_length] for leg in self.candidates.legs(*curves, _weights(exposures, degree))
            )
            return floating - floating[0] / annuity[0] * annuity, annuity[0]

        own = before_fees(2) - fee * of_unit_fee(2)
        kept, added, relevance = _blend(own, *at_the_money(1), middle, deviation, left_over)

        def moments_to(degree: int) -> Floats:
            return np.asarray(
                kept * (before_fees(degree) - fee * of_unit_fee(degree)) + added * at_the_money(degree)[0]
            )

        date, trade = schedule.date[fitted], np.full(len(fitted), self.dates.trade)
        years = self.cube.years(date, context)
        dates = FittedDates(
            date,
            trade,
            Ragged(np.array([len(fitted)])),
            time=time[fitted],
            origin=linear.exposures.origin[fitted],
            years=years,
            mean_reversion=mean_reversion,
            middle=middle,
            largest=linear.largest[fitted],
        )
        swaps = equivalent_swaps(self.candidates, exposures, moments_to(2), *curves)
        options = QuotedOptions.of("swaption", trade, date, years, swaps.length)
        is_own = (added == 0) & np.isinf(schedule.their_fee).all() & (not bonds)
        return Swaptions(dates, swaps, options, moments_to, relevance, is_own, on_grid.option.grid)


def _weights(exposure: Floats, degree: int) -> Floats:
    """(−h)ⁿ/n!, which are the moments of a bond that is worth one."""
    return np.array([(-exposure) ** n / math.factorial(n) for n in range(degree + 1)])


def _as_bonds(
    on_grid: CallableOnGrid, discounts: Floats, linear: Moments, deviation: Floats
) -> tuple[list[_Bonds], Floats]:
    """Each optional coupon as two bonds, at its start and its payment; and by date, the variance that they miss."""
    grid, exposures = on_grid.option.grid, linear.exposures
    bonds, misses = list[_Bonds](), list[Floats]()
    for leg in on_grid.legs:
        claims, date_number = leg.coupons.claims, leg.coupons.date_number
        values = leg.values(discounts, leg.expected(discounts, claims.payoff))
        maturities: list[Dates] = [np.minimum(claims.start, claims.payment - _SHORTEST_PERIOD), claims.payment]
        exposure = np.array([exposures.of_bonds(own, date_number) for own in maturities])
        loading = (exposure + exposures.centre[date_number]) * deviation[date_number]
        mean, slope, gap = values @ grid.probabilities, values @ (grid.z * grid.probabilities), loading[1] - loading[0]
        at_start = np.divide(slope + mean * loading[1], gap, out=np.zeros(len(gap)), where=gap > 0)
        for own in zip((at_start, mean - at_start), exposure, loading, strict=True):
            bonds.append(_Bonds(own[0], own[1], date_number, leg.coupons.counts_once))
            values -= own[0][:, None] * np.exp(-own[2][:, None] * (grid.z + own[2][:, None] / 2))
        misses.append(values)
    return bonds, on_grid.delivered(misses) ** 2 @ grid.probabilities if misses else np.zeros(len(deviation))


def _nearer_fee(fees: Floats, before_fees: MomentsTo, of_unit_fee: MomentsTo, deviation: Floats, degree: int) -> Floats:
    """Where both parties have a right, each fee counts by its option's time value; or failing any, by nearness."""
    has_right, fees = np.isfinite(fees), np.where(np.isfinite(fees), fees, 0.0)
    if not has_right.all(axis=0).any():
        return np.asarray(fees.sum(axis=0))
    moments, grid = before_fees(degree) - fees[:, None] * of_unit_fee(degree), NormalGrid(0.1, 7.0)
    gains = hermite_e.hermevander(grid.z, degree) @ (moments * powers(deviation, moments[0]))
    time_value = np.minimum(*(grid.probabilities @ np.maximum(side * gains, 0.0) for side in (1, -1)))
    distance = np.where(has_right, np.abs(moments[:, 0]), np.inf) + 1e-100
    nearness = 1e-9 * distance.min(axis=0) * (distance.min(axis=0) / distance) ** 8
    return np.asarray(np.average(fees, axis=0, weights=has_right * (time_value + nearness)))


def _blend(
    own: Floats, standard: Floats, annuity: Floats, middle: Floats, deviation: Floats, left_over: Floats
) -> tuple[Floats, Floats, Floats]:
    """How much of each underlying is kept, how much of the `standard` swap is added, and the blend's relevance.

    An underlying is in `doubt` by what its bonds miss; and by however much its slope is outweighed by its curvature and
    its distance from zero. The blend has the deviation of slope and doubt together, and its root moves to the money.
    Its relevance is the underlying's share of its variance, and fades where exercise is all but certain or ruled out.
    """
    deviation = np.maximum(deviation, 1e-6)
    slope, standard_slope = (slope_about(one, middle) * deviation for one in (own, standard))
    curvature = (own[2] + middle * own[1] + middle**2 / 2 * own[0]) * deviation**2
    distance = np.abs(own[0]) * standard_slope / annuity / _FURTHEST_STRIKE
    doubt = np.sqrt(left_over) + np.maximum(distance + 2 * np.abs(curvature) - np.abs(slope), 0.0)
    size = np.maximum(np.hypot(slope, doubt), 1e-100)
    added = np.where(slope < 0, -1.0, 1.0) * doubt * (doubt / size) / standard_slope
    spread = np.maximum(np.abs(slope) + np.sqrt(left_over) + 2 * np.abs(curvature), 1e-100)
    nearness = np.exp(-(np.clip(distance / spread - 1, 0.0, 10.0) ** 2))
    return np.abs(slope) / size, added, np.minimum((slope**2 + left_over) / size**2, 1.0) * nearness
