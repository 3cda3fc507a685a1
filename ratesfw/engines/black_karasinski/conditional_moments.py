"""The moments of the short rate integrated over a period, given the state z at the period's first fixing.

These are steps 1 to 4 of "The semi-analytic caplet" in docs/mathematics.md, whose letters the comments use.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratesfw.engines.black_karasinski.lattice import HIGHEST_RATE, FittedLattice
from ratesfw.engines.core.forecast import Coupons
from ratesfw.foundation.arrays import Bools, Floats, Ints
from ratesfw.foundation.dates import Dates
from ratesfw.models.hull_white_integrals import HullWhiteIntegrals
from ratesfw.models.integrals import DepositTimes
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.numerics.laws import TINY

_PARTS = 8


@dataclass(frozen=True, eq=False)
class OpenPeriods:
    """A row for each coupon that has not fixed. Its state z is that of the date `seen_on`, at the time `seen`."""

    coupon: Ints
    seen_on: Dates
    ends_on: Dates
    has_later_fixings: Bools
    seen: Floats  # T₁
    start: Floats
    end: Floats  # T₂
    payment: Floats
    deposits: DepositTimes  # of all the coupons
    is_continuous: bool

    @classmethod
    def of(cls, coupons: Coupons) -> "OpenPeriods":
        forecast, clock = coupons.forecast, coupons.forecast.context.clock
        deposits, times, coupon = forecast.deposits, forecast.deposits.times(clock), np.flatnonzero(forecast.is_open)
        first, last = deposits.by_rate.starts[coupon], deposits.by_rate.stops[coupon] - 1
        seen_on = np.minimum(deposits.fixing, deposits.start)[first]
        length = deposits.by_rate.sum(times.share * (times.end - times.start))[coupon]
        return cls(
            coupon,
            seen_on,
            ends_on=deposits.end[last],
            has_later_fixings=deposits.fixing[last] > seen_on,
            seen=clock.times(seen_on),
            start=times.start[first],
            end=times.start[first] + length,
            payment=clock.times(coupons.payment[coupon]),
            deposits=times,
            is_continuous=forecast.is_continuous,
        )

    def gaussian_variance(self, process: OrnsteinUhlenbeck) -> Floats:
        """Of x summed over each period's real fixings, given z."""
        deposits, integrals = self.deposits, HullWhiteIntegrals(process)
        seen = self.seen.repeat(deposits.rows.counts[self.coupon])
        if self.is_continuous:
            period = deposits.start, deposits.end
            until_end, until_start = (integrals.covariance(time, period, period) for time in (deposits.end, seen))
            return np.asarray(until_end - until_start)
        any_payment = np.zeros(len(deposits.rows))
        whole, until_seen = (integrals.moments(own, any_payment) for own in (deposits, deposits._replace(fixing=seen)))
        return np.asarray((whole.variance - until_seen.variance)[self.coupon])


@dataclass(frozen=True, eq=False)
class _Parts:
    """Intervals in eight equal parts, by row. Each part's rate is taken at its middle."""

    edges: Floats
    middles: Floats
    loading: Floats  # ℓ

    @classmethod
    def of(cls, process: OrnsteinUhlenbeck, seen: Floats, start: Floats, end: Floats) -> "_Parts":
        edges = start[:, None] + (end - start)[:, None] * np.linspace(0, 1, _PARTS + 1)
        middles = np.maximum((edges[:, 1:] + edges[:, :-1]) / 2, seen[:, None])
        return cls(edges, middles, process.decay(seen[:, None], middles) * np.sqrt(process.variance(seen))[:, None])

    def log_covariance(self, process: OrnsteinUhlenbeck) -> Floats:
        """ln(1 + C), by row and pair of parts."""
        fresh = np.maximum(process.variance(self.middles) - self.loading**2, 0.0)
        earlier, later = np.sort(np.indices((_PARTS, _PARTS)), axis=0)
        return np.asarray(process.decay(self.middles[:, earlier], self.middles[:, later]) * fresh[:, earlier])

    def levels(self, fitted: FittedLattice) -> Floats:
        """∫r̃ over each part."""
        return np.asarray(np.diff(np.interp(self.edges, fitted.times, np.append(0.0, fitted.accrued.cumsum()))))

    def means(self, levels: Floats, rows: Ints, z: Floats) -> Floats:
        """∫R over each part, by row, value of z and part."""
        loading, most = self.loading[rows, None], HIGHEST_RATE * np.abs(np.diff(self.edges[rows]))[:, None]
        return np.asarray(np.clip(levels[rows, None] * np.exp(loading * (z[..., None] - loading / 2)), -most, most))


@dataclass(frozen=True, eq=False)
class Covariances:
    """What the model gives of each period, whatever the curve."""

    periods: OpenPeriods
    accrual: _Parts
    lag: _Parts  # from the period's end to its payment
    covariance: Floats  # C
    fixing_factor: Floats  # q

    @classmethod
    def of(cls, periods: OpenPeriods, process: OrnsteinUhlenbeck) -> "Covariances":
        accrual = _Parts.of(process, periods.seen, periods.start, periods.end)
        lag = _Parts.of(process, periods.seen, periods.end, periods.payment)
        log_covariance, lengths = accrual.log_covariance(process), np.diff(accrual.edges)
        # The parts accrue continuously. Rescale their variance to that of the real fixings, which x gives exactly.
        of_parts = np.einsum("ri,rij,rj->r", lengths, log_covariance, lengths)
        fixing_factor = np.maximum(periods.gaussian_variance(process), 0.0) / np.maximum(of_parts, TINY)
        return cls(periods, accrual, lag, np.expm1(log_covariance), fixing_factor)


class Moments(NamedTuple):
    """By row and value of z."""

    log_growth: Floats  # G
    to_end: Floats  # discount factors from the date of z
    to_payment: Floats
    lag_effect: Floats  # by how much a payment lag lowers G
    variance: Floats  # d²
    skewness: Floats  # γ


class ConditionalMoments:
    """The moments on one curve."""

    def __init__(self, covariances: Covariances, fitted: FittedLattice) -> None:
        self._model = covariances
        self._accrual_levels, self._lag_levels = covariances.accrual.levels(fitted), covariances.lag.levels(fitted)

    def given(self, rows: Ints, z: Floats) -> Moments:
        model, periods = self._model, self._model.periods
        parts, q = model.accrual.means(self._accrual_levels, rows, z), model.fixing_factor[rows, None]
        c = parts @ model.covariance[rows]
        m, v = parts.sum(axis=2), np.einsum("rzp,rzp->rz", parts, c)
        log_growth = m * m / (m + v / 2 + TINY)  # m − v/2, in a form that stays monotone

        # Fixing early shortens the random part of the period: variance goes as its cube, and skewness as its root.
        # The last factor removes the leading error of taking each part at its middle.
        third_moment = 3 * np.einsum("rzp,rzp->rz", parts, c * c)
        skewness = third_moment / (v * np.sqrt(v) + TINY) * q ** (1 / 6) * (1 + 5 / (24 * _PARTS**2))
        skewness += (np.sqrt(q * v) / (m + TINY)) ** 3

        wait = ((periods.start - periods.seen) / np.maximum(periods.end - periods.start, TINY))[rows, None]
        to_end, lag = np.exp(-log_growth * (1 + wait)), model.lag.means(self._lag_levels, rows, z).sum(axis=2)
        return Moments(
            log_growth, to_end, to_end * np.exp(-lag), q * c[..., -1] * lag, np.minimum(q * v, 1.0), skewness
        )
