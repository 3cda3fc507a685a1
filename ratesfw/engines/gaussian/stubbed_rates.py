"""Options on a rate whose growth is the sum of two lognormal terms, which move nearly together.

    deposits rolled into a stub that earns the share w of a fixing      (1 − w)·Y + w·Y·Yₙ
    a stub between two tenors                                           w₁·Y₁ + w₂·Y₂

The sum is given the shifted lognormal law that has its mean, variance and skewness. See "Rates that are not quite
lognormal" in docs/mathematics.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratesfw.claims import Contingent, Linear, RolledRates
from ratesfw.claims.interpolated_rates import InterpolatedRates
from ratesfw.engines.core.rate_pricer import RatePricer
from ratesfw.engines.gaussian.growth import growth_law
from ratesfw.foundation.arrays import Floats, Sparse
from ratesfw.models import GaussianIntegrals
from ratesfw.numerics.laws import TINY, Lognormal

_MEAN_STEP, _WEIGHT_STEP = 1e-3, 1e-4


def has_two_terms(claims: Contingent) -> bool:
    return isinstance(claims.observable, RolledRates | InterpolatedRates) and not isinstance(claims.payoff, Linear)


@dataclass(frozen=True, eq=False)
class _Covariances:
    """By coupon, of the two terms' logarithms."""

    convexity: Floats  # by growth factor
    first: Floats
    second: Floats
    between: Floats


class _Weights(NamedTuple):
    """By coupon, the second term's share of the sum; and by run, its derivative by ln(P(start)/P(end))."""

    second: Floats
    slopes: Floats


class StubbedRatePricer(RatePricer[GaussianIntegrals]):
    """The terms' weights depend on the curve, and so the hedge has a part through them."""

    prepared: _Covariances
    _weight: Floats  # on the curve that is being priced

    def prepare(self, law: GaussianIntegrals) -> None:
        forecast = self.coupons.forecast
        deposits, by_rate = forecast.deposits.times(forecast.context.clock), forecast.deposits.by_rate
        is_last = np.arange(len(deposits.share)) == by_rate.spread(by_rate.stops - 1)
        if forecast.is_average:
            first, second = 1.0 * ~is_last, 1.0 * is_last
        else:
            first, second = np.where(is_last, 0.0, deposits.share), np.where(is_last, 1.0, deposits.share)
        payment = forecast.context.clock.times(self.coupons.payment)
        of_first, of_second, of_both = (
            law.moments(deposits._replace(share=share), payment).variance for share in (first, second, first + second)
        )
        convexity = growth_law(self.coupons, law).convexity
        self.prepared = _Covariances(convexity, of_first, of_second, (of_both - of_first - of_second) / 2)

    def convexity(self) -> Floats:
        return self.prepared.convexity

    def means(self, discounts: Floats) -> Floats:
        self._weight = self._weights(discounts).second
        return super().means(discounts)

    def expectations(self, means: Floats) -> tuple[Floats, Floats]:
        law, payoff = self._law(means, self._weight), self.claims.payoff
        value, delta = payoff.expectation(law)
        # The law's shift moves a little with its mean.
        shifts = (self._law(means + step, self._weight).shift for step in (_MEAN_STEP, -_MEAN_STEP))
        up, down = (payoff.expectation(Lognormal(law.mean, law.deviation, shift))[0] for shift in shifts)
        return value, delta + (up - down) / (2 * _MEAN_STEP)

    def moments(self, means: Floats) -> tuple[Floats, Floats]:
        law = self._law(means, self._weight)
        return law.mean, law.width()

    def holdings(self, discounts: Floats) -> Sparse:
        forecast, coupon = self.coupons.forecast, self.coupons.of_claim
        means, weights = self.means(discounts), self._weights(discounts)
        up, down = (self._payoffs(means, weights.second + step) for step in (_WEIGHT_STEP, -_WEIGHT_STEP))
        by_claim = self._discounted_amounts(discounts) * (up - down) / (2 * _WEIGHT_STEP)
        by_weight = sparse.csr_array((by_claim, (self.owner, coupon)), shape=(self.context.trades, len(means)))
        slots = np.r_[forecast.start_slots, forecast.end_slots]
        entries = np.append(weights.slopes, -weights.slopes) / discounts[slots]
        jacobian = self.context.matrix(np.tile(forecast.runs.by_rate.row, 2), slots, entries, len(means))
        return super().holdings(discounts) + by_weight @ jacobian

    def _weights(self, discounts: Floats) -> _Weights:
        forecast = self.coupons.forecast
        by_rate, moving = forecast.runs.by_rate, forecast.formula.share * forecast.ratios(discounts)
        is_last = np.arange(len(moving)) == by_rate.spread(by_rate.stops - 1)
        rest = moving * ~is_last if forecast.is_average else forecast.formula.offset * is_last
        last = by_rate.sum(moving * is_last)
        second = last / np.maximum(last + by_rate.sum(rest), TINY)
        direction = np.where(is_last, 1.0, -1.0 if forecast.is_average else 0.0)
        return _Weights(second, direction * by_rate.spread(second * (1 - second)))

    def _payoffs(self, means: Floats, weight: Floats) -> Floats:
        return self.claims.payoff.expectation(self._law(means, weight))[0]

    def _law(self, means: Floats, weight: Floats) -> Lognormal:
        """With cᵢ = Σⱼ pⱼ·Cᵢⱼ, the variance is v = Σ pᵢ·cᵢ, and the skewness ρ = Σ pᵢ·cᵢ²/v² times a lognormal's."""
        formula, own, coupon = self.coupons.forecast.formula, self.prepared, self.coupons.of_claim
        of_first = (1 - weight) * own.first + weight * own.between
        of_second = (1 - weight) * own.between + weight * own.second
        variance = np.maximum((1 - weight) * of_first + weight * of_second, 0.0)
        rho = 1 + weight * (1 - weight) * ((of_first - of_second) / np.maximum(variance, 1e-30)) ** 2 * (
            variance > 1e-30
        )
        size = np.where(self.coupons.forecast.is_open, means - formula.constant / formula.accrual, 1.0) / rho
        return Lognormal(means[coupon], (rho * np.sqrt(variance))[coupon], (size - means)[coupon])
