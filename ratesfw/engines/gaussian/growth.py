"""The one law behind the Gaussian results: a product of deposits' growth factors is lognormal.

The notation is that of "The Gaussian law" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from ratesfw.engines.core.forecast import Coupons, Forecast
from ratesfw.foundation.arrays import Floats
from ratesfw.models.integrals import DepositTimes, GaussianIntegrals


class GrowthLaw(NamedTuple):
    convexity: Floats  # M/Y₀, for each growth factor
    variance: Floats  # V = Var ln Y, for each coupon


class _LogMoments(NamedTuple):
    log_convexity: Floats
    variance: Floats


def growth_law(coupons: Coupons, integrals: GaussianIntegrals) -> GrowthLaw:
    """The law of each coupon's growth Y, under the measure of its payment.

    That is Henrard (2004), Theorems 2 to 11. A margined claim takes the bank account's measure, which is that of a
    payment at time zero (Henrard, 2005, Theorem 1).
    """
    forecast, clock = coupons.forecast, coupons.forecast.context.clock
    deposits = forecast.deposits.times(clock)
    payment = np.zeros(len(coupons.payment)) if coupons.is_margined else clock.times(coupons.payment)
    if coupons.expiry is None:
        moments = _of_rate(forecast, deposits, payment, integrals)
    else:
        moments = _of_futures_rate(coupons, deposits, payment, clock.times(coupons.expiry), integrals)
    return GrowthLaw(np.exp(moments.log_convexity), np.maximum(moments.variance, 0.0))


def _of_rate(forecast: Forecast, deposits: DepositTimes, payment: Floats, integrals: GaussianIntegrals) -> _LogMoments:
    """V = ∫ g² ds, and ln(M/Y₀) = Σ ∫ gᵢ·(ν(s,eᵢ) − ν(s,p) − gᵢ/2) ds + V/2, with each gᵢ times its share."""
    by_rate, share = deposits.rows, deposits.share
    if forecast.is_continuous:
        period, payment_to_end = (deposits.start, deposits.end), (by_rate.spread(payment), deposits.end)
        log_convexity = by_rate.sum(integrals.covariance(deposits.fixing, period, payment_to_end))
        return _LogMoments(log_convexity, by_rate.sum(integrals.covariance(deposits.fixing, period, period)))
    variance, own_variance, drift = integrals.moments(deposits, payment)
    if forecast.is_average or by_rate.single:  # each growth factor is one deposit, so the two variances cancel
        return _LogMoments(drift, variance)
    return _LogMoments(by_rate.sum(share * (drift - 0.5 * share * own_variance)) + 0.5 * variance, variance)


def _of_futures_rate(
    coupons: Coupons, deposits: DepositTimes, payment: Floats, expiry: Floats, integrals: GaussianIntegrals
) -> _LogMoments:
    """The futures rate at an option's expiry θ (Henrard, 2005, Theorem 2).

    Its mean is the future's, Y₀·γ, times exp(−∫ g(s)·ν(s,p) ds) if the premium is paid up front. That integral and V
    stop at θ.
    """
    forecast, by_rate = coupons.forecast, deposits.rows
    until_expiry = deposits._replace(fixing=np.minimum(deposits.fixing, by_rate.spread(expiry)))
    log_convexity = _of_rate(forecast, deposits, np.zeros(len(payment)), integrals).log_convexity
    if not coupons.is_margined:
        period, to_payment = (deposits.start, deposits.end), (np.zeros(len(deposits.start)), by_rate.spread(payment))
        discounting = integrals.covariance(until_expiry.fixing, period, to_payment)
        log_convexity = log_convexity - (
            discounting if forecast.is_average else by_rate.sum(deposits.share * discounting)
        )
    return _LogMoments(log_convexity, _of_rate(forecast, until_expiry, payment, integrals).variance)
