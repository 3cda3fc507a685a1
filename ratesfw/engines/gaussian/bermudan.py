"""Early exercise under Hull-White: from the options' terms to what the roll-back needs on each date."""

from dataclasses import dataclass

import numpy as np

from ratesfw.claims import Exercise, Group
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule
from ratesfw.engines.core.pricer import Pricer
from ratesfw.engines.gaussian.bermudan_book import BermudanBook
from ratesfw.engines.gaussian.lognormal_terms import LognormalTerms, lognormal_terms
from ratesfw.engines.gaussian.series import LARGEST_LOADING
from ratesfw.engines.gaussian.term_times import TermTimes, delivered_terms
from ratesfw.foundation.arrays import Floats, Sparse
from ratesfw.models.hull_white_integrals import HullWhiteIntegrals
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.numerics.roll_back import Bermudan, ExerciseDate, exercise_grid

_SEVERAL, _NARROWEST_STEP = 5, 0.998  # options, and the correlation from one date to the next


@dataclass(frozen=True, eq=False)
class _Bermudans:
    terms: LognormalTerms
    options: list[Bermudan] | BermudanBook

    def values(self, amounts: Floats) -> Floats:
        if isinstance(self.options, BermudanBook):
            return self.options.values(amounts)
        return np.array([option.value(amounts) for option in self.options])

    def exercise_weights(self, amounts: Floats) -> Floats:
        if isinstance(self.options, BermudanBook):
            return self.options.exercise_weights(amounts)
        return np.concatenate([option.exercise_weights(amounts) for option in self.options])


class BermudanPricer(Pricer[Exercise, HullWhiteIntegrals]):
    """Bermudan and American options, with one exact Gaussian step from each exercise date to the next.

    Values are deflated by the bond that matures on the option's last date. The standardised state z then has no drift,
    and a term's loading is its α less that bond's. See "The Hull-White grid" in docs/mathematics.md.
    """

    has_holdings = True
    refinement: float
    schedule: ExerciseSchedule
    times: TermTimes
    prepared: _Bermudans

    def __init__(self, group: Group[Exercise], context: Context, refinement: float) -> None:
        super().__init__(group, context)
        self.refinement, self.schedule = refinement, ExerciseSchedule.of(self.claims, context)
        self.times = delivered_terms(self.schedule, context)

    def prepare(self, law: HullWhiteIntegrals) -> None:
        process, by_option, expiry = law.process, self.schedule.by_option, self.times.expiry
        counts_once = self.schedule.counts_once()[self.times.terms.leg_number]
        terms = lognormal_terms(self.times, law, apart=counts_once)
        last_date = by_option.spread(expiry[by_option.stops - 1])
        numeraire_loading = np.sqrt(process.variance(expiry)) * process.response(expiry, last_date)
        loadings = terms.loadings - terms.by_date.spread(numeraire_loading)
        to_exercise, to_next = self._correlations(process)
        counts_once = counts_once[terms.representatives]
        if self._suits_one_batch(loadings, to_exercise, to_next):
            from_previous = np.roll(to_next, 1)
            from_previous[by_option.starts] = 0.0
            variance = process.correlation(expiry, last_date) ** 2
            shape = terms.by_date, by_option, variance, from_previous, self.refinement
            self.prepared = _Bermudans(terms, BermudanBook.of(loadings, counts_once, *shape))
            return

        dates = [
            ExerciseDate(own, loadings[own], terms.residuals[own], counts_once[own], *numbers)
            for own, *numbers in zip(terms.by_date.slices(), to_exercise.tolist(), to_next.tolist(), strict=True)
        ]
        largest_loading = by_option.reduce(np.maximum, terms.by_date.reduce(np.maximum, np.abs(loadings), 0.0), 0.0)
        options = [
            Bermudan(exercise_grid(to_next[own][:-1], self.refinement, extra_reach), dates[own])
            for own, extra_reach in zip(by_option.slices(), largest_loading, strict=True)
        ]
        self.prepared = _Bermudans(terms, options)

    def values(self, discounts: Floats) -> Floats:
        options = self.prepared.values(self.prepared.terms.amounts(discounts))
        return np.asarray(self.claims.amount * np.maximum(options, 0.0))

    def holdings(self, discounts: Floats) -> Sparse:
        terms = self.prepared.terms
        amounts, option = terms.amounts(discounts), self.schedule.by_option.row[terms.by_date.row]
        weights = self.prepared.exercise_weights(amounts)
        return terms.holdings(weights * self.claims.amount[option], self.owner[option], discounts)

    def _suits_one_batch(self, loadings: Floats, to_exercise: Floats, to_next: Floats) -> bool:
        """Whether the options are several, with no rate that fixes early, and no step that is very narrow."""
        by_option = self.schedule.by_option
        is_last = np.arange(len(to_next)) == by_option.spread(by_option.stops - 1)
        is_ordinary = (to_exercise == 1).all() and (to_next[~is_last] < _NARROWEST_STEP).all()
        return bool(len(by_option) >= _SEVERAL and is_ordinary and np.abs(loadings).max() <= LARGEST_LOADING)

    def _correlations(self, process: OrnsteinUhlenbeck) -> tuple[Floats, Floats]:
        """Of the state: from each date's grid to that date, and from that date to the next one's grid.

        A grid holds the state on its exercise date; or on the fixing date of a rate that fixes a few days before.
        """
        expiry = self.times.expiry
        previous = np.append(0.0, expiry[:-1])
        previous[self.schedule.by_option.starts] = 0.0
        grid_time = np.maximum(self.times.first_fixing, previous)
        to_exercise = np.ones(len(expiry))
        if (grid_time < expiry).any():
            to_exercise = np.where(grid_time < expiry, process.correlation(grid_time, expiry), 1.0)
        return to_exercise, process.correlation(expiry, np.maximum(np.append(grid_time[1:], 0.0), expiry))
