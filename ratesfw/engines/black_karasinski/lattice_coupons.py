"""Any payoffs of rates and swap rates, as functions of the state on a Black-Karasinski lattice."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ratesfw.claims import Contingent, Rates, Ratios
from ratesfw.engines.black_karasinski.lattice import FittedLattice
from ratesfw.engines.black_karasinski.lattice_legs import LatticeLegs, LegValues
from ratesfw.engines.black_karasinski.lattice_rates import LatticeCoupons, LatticeRates
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.fixings import StoredLevels
from ratesfw.engines.core.legs import OtherLeg, RatioLegs, ratios_of
from ratesfw.engines.core.node_levels import NORMAL_SIZE, NodeLevels, expected_on_nodes
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.dates import Dates
from ratesfw.foundation.errors import UnsupportedError, with_article

_MOST_SKEWED = 1.0  # the deviation of the logarithm


@dataclass(frozen=True, eq=False)
class _SwapRates:
    stored: StoredLevels
    numerator: LatticeLegs
    denominator: LatticeLegs


@dataclass(frozen=True, eq=False)
class LatticePayoffs:
    """One leg of one option, and the `dates` that a lattice must have for it."""

    claims: Contingent
    date_number: Ints
    counts_once: bool
    levels: LatticeCoupons | _SwapRates
    first_fixing: Dates
    dates: Dates

    @classmethod
    def of(cls, leg: OtherLeg, context: Context) -> "LatticePayoffs":
        claims = leg.claims.take(leg.row)
        if not isinstance(claims, Contingent) or not isinstance(claims.observable, Rates | Ratios):
            raise UnsupportedError(
                f"the grid cannot exercise into {with_article(claims.describe())}; use MonteCarloEngine"
            )
        if isinstance(claims.observable, Rates):
            rates = LatticeCoupons.of(claims, context)
            first_fixing = rates.coupons.forecast.first_fixing[rates.coupons.of_claim]
            return cls(claims, leg.date_number, leg.counts_once, rates, first_fixing, rates.dates)
        ratios, stored = claims.observable, StoredLevels.of(claims.observable, context)
        legs = [LatticeLegs.of(own, context) for own in RatioLegs.of(ratios.take(stored.open))]
        dates = np.concatenate([ratios.date, claims.payment, *(own.dates for own in legs)])
        return cls(claims, leg.date_number, leg.counts_once, _SwapRates(stored, *legs), ratios.date, dates)


class PayoffValues:
    """Their values at the nodes of a fitted lattice.

    A rate of many fixings is taken to have, at each node of its first, the shifted lognormal law of its three moments.
    """

    def __init__(self, payoffs: LatticePayoffs, fitted: FittedLattice, discounts: Floats) -> None:
        self._payoffs, self._fitted, levels = payoffs, fitted, payoffs.levels
        if isinstance(levels, LatticeCoupons):
            self._rates = LatticeRates(levels.coupons, fitted, discounts)
        else:
            self._legs = [LegValues(own, fitted, discounts) for own in (levels.numerator, levels.denominator)]

    def flows(self, date_number: int, earliest: int) -> Iterator[tuple[int, Floats]]:
        """For each claim that is listed on a date, a step that is not before `earliest`, and its value there."""
        claims, grid = self._payoffs.claims, self._fitted.grid
        for row in np.flatnonzero(self._payoffs.date_number == date_number).tolist():
            step, bond, mean, deviation, skewness = self._law(row, earliest)
            # A lognormal whose standard deviation is v times its mean has the skewness v³ + 3v.
            variation = np.clip(
                2 * np.sinh(np.arcsinh(skewness / 2) / 3), deviation / NORMAL_SIZE + 1e-12, _MOST_SKEWED
            )
            size = np.where(deviation > 0, deviation / variation, NORMAL_SIZE)
            loading, log_deviation = (
                np.abs(np.gradient(mean, grid.step)) / size,
                np.sqrt(np.log1p((deviation / size) ** 2)),
            )
            levels = NodeLevels(*(table[None] for table in (size, size - mean, log_deviation, loading)))
            (expected,) = expected_on_nodes(claims.payoff.take(np.array([row])), levels, grid.step)
            yield step, claims.amount[row] * bond * expected

    def _law(self, row: int, earliest: int) -> tuple[int, Floats, Floats, Floats, Floats]:
        """A step; and by node, the payment's bond, and the level's mean, standard deviation and skewness."""
        fitted, levels, none = self._fitted, self._payoffs.levels, np.zeros(len(self._fitted.grid))
        if isinstance(levels, _SwapRates):
            claims, number = self._payoffs.claims, int(levels.stored.open.searchsorted(row))
            step, level = max(fitted.step(ratios_of(claims).date[row]), earliest), levels.stored.level[row] + none
            if row in levels.stored.open:
                above, below = (legs.on(number, step) for legs in self._legs)
                level = above / np.maximum(below, 1e-12)
            return step, fitted.bond(step, fitted.step(claims.payment[row])), level, none, none

        rates, coupon = self._rates, levels.coupons.of_claim[row]
        paid = rates.paid_rate(coupon, earliest)
        mean = paid.rate / np.maximum(paid.bond, 1e-300)
        if levels.coupons.forecast.runs.by_rate.counts[coupon] <= 1 and not levels.coupons.forecast.is_continuous:
            return paid.step, paid.bond, mean, none, none
        # The cumulants of A, by differences of ln E[discount·exp(λA)].
        logs = np.log(np.maximum(rates.transform(coupon, np.arange(-2.0, 3.0), earliest)[1], 1e-300))
        variance, third = np.maximum(logs @ [0, 1, -2, 1, 0], 1e-14), logs @ [-0.5, 1, 0, -1, 0.5]
        accrual = rates.formula.accrual[coupon]
        if rates.is_average:
            return paid.step, paid.bond, mean, np.sqrt(variance) / accrual, third / variance**1.5
        skewness = third / variance**1.5 + 3 * np.sqrt(variance)
        return paid.step, paid.bond, mean, np.sqrt(variance) * (mean + 1 / accrual), skewness
