"""Early exercise under Hull-White: from the options' terms to what the roll-back needs on each date."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ratesfw.claims import Exercise, Group
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule
from ratesfw.engines.core.pricer import Pricer
from ratesfw.engines.gaussian.bermudan_book import BermudanBook
from ratesfw.engines.gaussian.lognormal_terms import LognormalTerms, lognormal_terms
from ratesfw.engines.gaussian.series import LARGEST_LOADING
from ratesfw.engines.gaussian.term_times import TermTimes, delivered_terms, steps_between
from ratesfw.foundation.arrays import Bools, Floats, Sparse
from ratesfw.models.hull_white_integrals import HullWhiteIntegrals
from ratesfw.numerics.roll_back import Flows, Option, exercise_grid

_SEVERAL, _NARROWEST_STEP = 5, 0.998  # options, and the correlation from one date to the next


@dataclass(frozen=True, eq=False)
class _Bermudan:
    """One option. Its tables are the whole book's, and `dates` says where each date's terms are among those."""

    option: Option
    dates: list[slice]
    loadings: Floats
    residuals: Floats
    counts_once: Bools  # true for a fee or a future, which earlier dates do not deliver

    def value(self, amounts: Floats) -> float:
        return self.option.rolled_back(partial(self._flows, amounts)).value

    def exercise_weights(self, amounts: Floats) -> Floats:
        """∂value/∂Aₖ for its terms."""
        policy, weights = self.option.rolled_back(partial(self._flows, amounts), keep_policy=True).policy, []
        for own, slopes in zip(self.dates, self.option.slopes(policy), strict=True):
            shapes = self._shapes(own)
            weights.append(np.where(self.counts_once[own], np.dot(slopes.once, shapes), slopes.listed @ shapes))
            if np.ndim(slopes.noise):
                residuals = self.residuals[own]
                weights[-1] += residuals * (residuals * np.dot(slopes.bend, shapes) - np.dot(slopes.noise, shapes))
        return np.concatenate(weights)

    def _flows(self, amounts: Floats, date: int) -> Flows:
        own = self.dates[date]
        shapes, amounts = self._shapes(own), amounts[own]
        counts_once, residuals = self.counts_once[own], self.residuals[own]
        once = shapes @ (amounts * counts_once) if np.count_nonzero(counts_once) else 0.0
        if not np.count_nonzero(residuals):
            return Flows(shapes @ amounts - once, once, 0.0)
        return Flows(
            shapes @ amounts - once, once, 0.0, shapes @ (-amounts * residuals), shapes @ (amounts * residuals**2)
        )

    def _shapes(self, terms: slice) -> Floats:
        """exp(−aₖ·z − aₖ²/2), by node and term."""
        loadings = self.loadings[terms]
        return np.asarray(np.exp((-0.5 * loadings - self.option.grid.z[:, None]) * loadings))


@dataclass(frozen=True, eq=False)
class _Bermudans:
    terms: LognormalTerms
    options: list[_Bermudan] | BermudanBook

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
        previous = np.roll(expiry, 1)
        previous[by_option.starts] = 0.0
        to_grid, to_date = steps_between(process, previous, self.times.first_fixing, expiry)
        counts_once = counts_once[terms.representatives]
        if self._suits_one_batch(loadings, to_grid, to_date):
            variance = process.correlation(expiry, last_date) ** 2
            shape = terms.by_date, by_option, variance, to_grid, self.refinement
            self.prepared = _Bermudans(terms, BermudanBook.of(loadings, counts_once, *shape))
            return

        dates = list(terms.by_date.slices())
        largest_loading = by_option.reduce(np.maximum, terms.by_date.reduce(np.maximum, np.abs(loadings), 0.0), 0.0)
        options = []
        for own, extra_reach in zip(by_option.slices(), largest_loading, strict=True):
            grid, no_fees = exercise_grid(to_grid[own], self.refinement, extra_reach), [[0.0]] * len(dates[own])
            option = Option(grid, to_grid[own].tolist(), to_date[own].tolist(), no_fees)
            options.append(_Bermudan(option, dates[own], loadings, terms.residuals, counts_once))
        self.prepared = _Bermudans(terms, options)

    def values(self, discounts: Floats) -> Floats:
        options = self.prepared.values(self.prepared.terms.amounts(discounts))
        return np.asarray(self.claims.amount * np.maximum(options, 0.0))

    def holdings(self, discounts: Floats) -> Sparse:
        terms = self.prepared.terms
        amounts, option = terms.amounts(discounts), self.schedule.by_option.row[terms.by_date.row]
        weights = self.prepared.exercise_weights(amounts)
        return terms.holdings(weights * self.claims.amount[option], self.owner[option], discounts)

    def _suits_one_batch(self, loadings: Floats, to_grid: Floats, to_date: Floats) -> bool:
        """Whether the options are several, with no rate that fixes early, and no step that is very narrow."""
        is_ordinary = (to_date == 1).all() and (to_grid < _NARROWEST_STEP).all()
        is_several = len(self.schedule.by_option) >= _SEVERAL
        return bool(is_several and is_ordinary and np.abs(loadings).max() <= LARGEST_LOADING)
