"""What each exercise date delivers, as a function of one Hull-White state whose variance is not yet known.

Deflated by a bond, a term that is worth A today is worth A·exp(−h·x − h²·Var x/2) in the state x. Its *exposure* h
depends on the dates and the mean reversion alone. See "Each Bermudan on its own swaptions" in docs/mathematics.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ratesfw.claims import Payments
from ratesfw.engines.at_market.swap_terms import fixed_legs
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule
from ratesfw.engines.core.summaries import TermSums
from ratesfw.engines.core.terms import Terms
from ratesfw.foundation.arrays import Bools, Floats, Ints, Sparse
from ratesfw.foundation.dates import Dates


def response(mean_reversion: float, years: Floats) -> Floats:
    """B = (1 − exp(−a·years))/a, the exposure of a bond that matures in so many years."""
    return np.asarray(years * exprel(-mean_reversion * years))


@dataclass(frozen=True, eq=False)
class Underlyings:
    """The terms of some options' underlyings and fees; and of their fixed legs at a rate of one, for the annuity."""

    schedule: ExerciseSchedule
    start: Dates  # by date
    end: Dates
    sums: TermSums
    in_annuity: Bools  # by term; these are no part of the moments
    context: Context

    @classmethod
    def of(cls, schedule: ExerciseSchedule, owner: Ints, context: Context) -> "Underlyings":
        annuities = [
            leg._replace(claims=leg.claims.replace(amount=leg.claims.annuity))
            for leg in fixed_legs(schedule)
            if isinstance(leg.claims, Payments)
        ]
        legs = schedule.legs_and_fees()
        terms = Terms.of([*legs, *annuities], schedule.settlement, context)
        in_annuity = terms.leg_number >= len(legs)
        is_carried_back = (terms.leg_number < len(schedule.legs)) | in_annuity
        sums = TermSums(terms, owner[schedule.by_option.row], schedule.by_option, is_carried_back)
        return cls(schedule, *schedule.periods_delivered(), sums, in_annuity, context)


@dataclass(frozen=True, eq=False)
class Exposures:
    """Each option's h is measured from a bond halfway through its last swap, which keeps the Hermite series short."""

    underlyings: Underlyings
    mean_reversion: float
    origin: Floats  # by date: the time of its option's last date
    centre: Floats  # by date: the response from there to that bond

    @classmethod
    def of(cls, underlyings: Underlyings, mean_reversion: float) -> "Exposures":
        by_option, times = underlyings.schedule.by_option, underlyings.context.clock.times
        origin = by_option.spread(times(underlyings.schedule.date[by_option.stops - 1]))
        return cls(underlyings, mean_reversion, origin, response(mean_reversion, times(underlyings.end) - origin) / 2)

    def of_bonds(self, maturity: Dates, date_number: Ints) -> Floats:
        years = self.underlyings.context.clock.times(maturity) - self.origin[date_number]
        return np.asarray(response(self.mean_reversion, years) - self.centre[date_number])

    def of_terms(self) -> Floats:
        """h(p) for an amount paid at p, plus h(b) − h(e) if it grows from b to e."""
        terms, times, a = self.underlyings.sums.terms, self.underlyings.context.clock.times, self.mean_reversion
        by_growth = [np.zeros(1)]
        for forecast in (coupons.forecast for coupons in terms.factors.coupons):
            start, end = times(forecast.runs.start), times(forecast.runs.end)
            by_run = -forecast.formula.elasticity * np.exp(-a * start) * response(a, end - start)
            by_growth.append(forecast.formula.runs_by_growth.sum(by_run))
        growth = np.concatenate(by_growth)[terms.growth_number] * np.exp(a * self.origin)[terms.date_number]
        return np.asarray(self.of_bonds(terms.payment, terms.date_number) + growth)


@dataclass(frozen=True, eq=False)
class Moments:
    """mₙ = Σ A·(−h)ⁿ/n!, over the terms that each date delivers."""

    exposures: Exposures
    of_terms: Floats
    middle: Floats  # by date: the exposure halfway between that of the date itself and of the last payment
    largest: Floats  # by date: the largest size of an exposure

    @classmethod
    def of(cls, underlyings: Underlyings, mean_reversion: float) -> "Moments":
        exposures, dates = Exposures.of(underlyings, mean_reversion), np.arange(len(underlyings.end))
        first, last = (exposures.of_bonds(day, dates) for day in (underlyings.schedule.date, underlyings.end))
        return cls(exposures, exposures.of_terms(), (first + last) / 2, np.maximum(np.abs(first), np.abs(last)))

    def weights(self, degree: int) -> Iterator[Floats]:
        """(−h)ⁿ/n! for each term, from n = 0 to `degree`."""
        weight = 1.0 * ~self.exposures.underlyings.in_annuity
        for n in range(degree + 1):
            yield weight
            weight = weight * self.of_terms * (-1 / (n + 1))

    def values(self, discounts: Floats, degree: int) -> Floats:
        sums = self.exposures.underlyings.sums
        amounts = sums.amounts(discounts)
        return np.array([sums.by_date(weight * amounts) for weight in self.weights(degree)])

    def holdings(self, slopes: Floats, discounts: Floats) -> Sparse:
        """∂(each trade)/∂discounts, given its derivatives by the moments of each date."""
        sums, by_amount = self.exposures.underlyings.sums, np.zeros(len(self.of_terms))
        for weight, slope in zip(self.weights(len(slopes) - 1), slopes, strict=True):
            by_amount += weight * sums.by_term(slope)
        return sums.holdings(by_amount, discounts)
