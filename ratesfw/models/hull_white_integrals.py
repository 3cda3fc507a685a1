"""The Gaussian integrals in closed form, for ν(s,u) = σ(s)·B(s,u)."""

import numpy as np
from scipy import sparse

from ratesfw.foundation.arrays import Floats, Ragged, Sparse
from ratesfw.models.integrals import DepositTimes, GaussianIntegrals, Moments
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.models.simulators import GaussianSimulator
from ratesfw.numerics.laws import TINY
from ratesfw.numerics.normals import Increments


def covariance_with_earlier(rows: Ragged, with_state: Floats, weight: Floats, decay: Floats) -> Floats:
    """The covariance of each deposit's weight·x with all the earlier deposits of its row.

    `with_state` is each one's own covariance with x at its fixing. That decays, and `decay` from the row's first fixing
    splits into one factor for each of a pair, so one pass sums all the pairs.
    """
    reach = with_state / decay
    scale = rows.spread(np.maximum(rows.sum(np.abs(reach)), TINY))
    return np.asarray(weight * decay * (rows.cumsum(reach / scale) * scale - reach))


class HullWhiteIntegrals(GaussianIntegrals):
    """All follow from ∫₀ᵗ ν(s,u) dW = ∫₀ᵗ x + B(t,u)·x(t), for t ≤ u."""

    def __init__(self, process: OrnsteinUhlenbeck) -> None:
        self.process = process

    def bond_covariance(self, t: Floats, u: Floats, v: Floats) -> Floats:
        """∫₀ᵗ ν(s,u)·ν(s,v) ds."""
        t = np.minimum(t, np.minimum(u, v))
        variance, covariance = self.process.moments(t)
        to_u, to_v = self.process.response(t, u), self.process.response(t, v)
        return np.asarray(self.process.integral_variance(t) + covariance * (to_u + to_v) + variance * to_u * to_v)

    def covariance(self, t: Floats, first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
        (b, e), (u, v), both = first, second, self.bond_covariance
        return np.asarray((both(t, e, v) - both(t, e, u)) - (both(t, b, v) - both(t, b, u)))

    def moments(self, deposits: DepositTimes, payment: Floats) -> Moments:
        process, rows, fixing = self.process, deposits.rows, deposits.fixing
        variance, covariance = process.moments(fixing)
        sensitivity = process.decay(fixing, deposits.start) * process.response(deposits.start, deposits.end)
        own_variance = sensitivity * sensitivity * variance
        payment = rows.spread(payment)
        if (payment >= fixing).all():  # the integral of x cancels, and leaving it out keeps every digit
            gap = variance * (process.response(fixing, deposits.end) - process.response(fixing, payment))
        else:
            to_end = covariance + variance * process.response(fixing, deposits.end)
            gap = to_end - self._state_covariance(fixing, payment, fixing)
        total = deposits.share * deposits.share * own_variance
        if not rows.single:
            weight = deposits.share * sensitivity
            decay = process.decay(fixing[rows.starts[rows.row]], fixing)
            total = rows.sum(total + 2 * covariance_with_earlier(rows, weight * variance, weight, decay))
        return Moments(total, own_variance, sensitivity * gap)

    def loadings(self, t: Floats, u: Floats, expiry: Floats, last: Floats) -> Floats:
        deviation = np.sqrt(self.process.variance(expiry))
        return np.asarray(self._state_covariance(t, u, expiry) / np.maximum(deviation, TINY))

    def is_one_factor(self, expiry: Floats, u: Floats, last: Floats) -> bool:
        return True

    def state_correlation(self, t: Floats, u: Floats) -> Floats:
        return self.process.correlation(t, u)[None, None]

    def simulator(self, t: Floats, u: Floats, v: Floats) -> "_Simulator":
        return _Simulator(self, t, u, v)

    def _state_covariance(self, t: Floats, u: Floats, at: Floats) -> Floats:
        """Cov(∫₀ᵗ ν(s,u) dW, x(at)) for t ≤ at."""
        t = np.minimum(t, u)
        variance, covariance = self.process.moments(t)
        return np.asarray(self.process.decay(t, at) * (covariance + variance * self.process.response(t, u)))


class _Simulator(GaussianSimulator):
    """Steps x and its integral from event to event with their exact joint law."""

    def __init__(self, integrals: HullWhiteIntegrals, t: Floats, u: Floats, v: Floats) -> None:
        process = integrals.process
        seen_u, seen_v = np.minimum(t, u), np.minimum(t, v)
        times = np.unique(np.concatenate([[0.0], seen_u, seen_v, process.knots[process.knots < t.max(initial=0.0)]]))
        _, response, variance, covariance, total = process.steps(process.segment(times[:-1]), np.diff(times))
        deviation = np.sqrt(variance)
        shared = covariance / np.maximum(deviation, TINY)
        own = np.sqrt(np.maximum(total - shared**2, 0.0))
        self._steps = [column[:, None] for column in (response, deviation, shared, own)]
        self._decay = process.decay(np.zeros(1), times[1:])[:, None]
        at_u, at_v, size, ones = times.searchsorted(seen_u), times.searchsorted(seen_v), len(times), np.ones(len(t))
        entries = np.concatenate([-process.response(seen_u, u), -ones, process.response(seen_v, v), ones])
        places = np.tile(np.arange(len(t)), 4), np.concatenate([at_u, at_u + size, at_v, at_v + size])
        self._from_states = sparse.csr_array((entries, places), shape=(len(t), 2 * size))
        self._from_states.eliminate_zeros()
        self.drift = 0.5 * (integrals.bond_covariance(t, v, v) - integrals.bond_covariance(t, u, u))[:, None]
        self.width, self.increments = 2 * size + len(t), Increments(size - 1, 2, are_drawn_by_step=False)

    def noise(self, normals: Floats) -> Floats:
        (response, deviation, shared, own), (first, second) = self._steps, normals.swapaxes(0, 1)
        states = np.zeros((2, len(response) + 1, normals.shape[-1]))
        states[0, 1:] = self._decay * np.cumsum(deviation / self._decay * first, axis=0)
        states[1, 1:] = np.cumsum(response * states[0, :-1] + shared * first + own * second, axis=0)
        return np.asarray(self._from_states @ states.reshape(-1, normals.shape[-1]))

    def exposures(self, sums: Sparse) -> Floats:
        """`noise`, transposed and run backwards."""
        response, deviation, shared, own = self._steps
        to_state, to_integral = np.split((sums @ self._from_states).T.toarray(), 2)
        to_step = np.cumsum(to_integral[:0:-1], axis=0)[::-1]
        to_state[:-1] += response * to_step
        to_shock = deviation / self._decay * np.cumsum((self._decay * to_state[1:])[::-1], axis=0)[::-1]
        return np.vstack([to_shock + shared * to_step, own * to_step]).T
