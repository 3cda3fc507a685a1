"""The Gaussian integrals in closed form for two correlated states, dxᵢ = −aᵢ·xᵢ dt + σᵢ(t) dWᵢ.

A bond's volatility is now a vector, ν(s,u) = Σ σᵢ(s)·Bᵢ(s,u)·dWᵢ, and every product of two is an inner product. Tables
have the states on their first axes. See "Two Gaussian factors" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratesfw.foundation.arrays import Floats, Sparse
from ratesfw.models.hull_white_integrals import covariance_with_earlier
from ratesfw.models.integrals import DepositTimes, GaussianIntegrals, Moments
from ratesfw.models.ornstein_uhlenbeck import constant_response
from ratesfw.models.simulators import GaussianSimulator
from ratesfw.numerics.normals import Increments
from ratesfw.numerics.quadrature import gauss_nodes

_LEADING_TENOR = 10.0  # years; the first standard normal drives the zero rate of this length
_NO_SECOND_FACTOR = 1e-9  # the share of a variance below which the second normal drives nothing


class _StateMoments(NamedTuple):
    """By state i, state j and time."""

    variance: Floats  # Σ = Cov(xᵢ, xⱼ)
    covariance: Floats  # I = Cov(∫xᵢ, xⱼ)
    integral_variance: Floats  # K = Cov(∫xᵢ, ∫xⱼ)

    def followed_by(self, noise: "_StateMoments", decay: Floats, response: Floats) -> "_StateMoments":
        """After a step in which x decays, adds `response`·x to its integral, and gains this noise."""
        carried = self.covariance + response[:, None] * self.variance
        of_integrals = carried * response + response[:, None] * self.covariance.swapaxes(0, 1)
        return _StateMoments(
            decay[:, None] * decay * self.variance + noise.variance,
            decay * carried + noise.covariance,
            self.integral_variance + of_integrals + noise.integral_variance,
        )


class TwoFactorIntegrals(GaussianIntegrals):
    """`rates[i, j, k]` is ρᵢⱼ·σᵢ·σⱼ from `knots[k]` on. All follow from ∫₀ᵗ ν(s,u) dW = Σ ∫₀ᵗ xᵢ + Bᵢ(t,u)·xᵢ(t)."""

    factors = 2

    def __init__(self, reversions: Floats, knots: Floats, rates: Floats) -> None:
        self._reversions, self._knots, self._rates = reversions[:, None], knots, rates
        self._at_knots = np.zeros((3, 2, 2, len(knots)))
        lengths = np.diff(knots)
        noise = np.array(self._unit_noise(lengths)) * rates[..., :-1]
        for step in range(len(lengths)):
            own, length = slice(step, step + 1), lengths[step : step + 1]
            self._at_knots[..., step + 1 : step + 2] = _StateMoments(*self._at_knots[..., own]).followed_by(
                _StateMoments(*noise[..., own]), self._decay(length), self._response(length)
            )

    def covariance(self, t: Floats, first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
        (b, e), (u, v), both = first, second, self.bond_covariance
        return np.asarray((both(t, e, v) - both(t, e, u)) - (both(t, b, v) - both(t, b, u)))

    def bond_covariance(self, t: Floats, u: Floats, v: Floats) -> Floats:
        """∫₀ᵗ ν(s,u)·ν(s,v) ds."""
        t = np.minimum(t, np.minimum(u, v))
        state, to_u, to_v = self._moments(t), self._response(u - t), self._response(v - t)
        mixed = state.covariance * (to_u + to_v) + to_u[:, None] * state.variance * to_v
        return np.asarray((state.integral_variance + mixed).sum(axis=(0, 1)))

    def moments(self, deposits: DepositTimes, payment: Floats) -> Moments:
        rows, fixing = deposits.rows, deposits.fixing
        sensitivity = self._decay(deposits.start - fixing) * self._response(deposits.end - deposits.start)
        with_state = (sensitivity[:, None] * self._moments(fixing).variance).sum(axis=0)
        own_variance, payment = (with_state * sensitivity).sum(axis=0), rows.spread(payment)
        if (payment >= fixing).all():  # the integrals of the states cancel
            drift = with_state * (self._response(deposits.end - fixing) - self._response(payment - fixing))
        else:
            drift = sensitivity * (
                self._with_state(fixing, deposits.end, fixing) - self._with_state(fixing, payment, fixing)
            )
        total = deposits.share**2 * own_variance
        if not rows.single:
            decay = self._decay(fixing - fixing[rows.starts[rows.row]])
            for own in zip(deposits.share * with_state, deposits.share * sensitivity, decay, strict=True):
                total = total + 2 * covariance_with_earlier(rows, *own)
            total = rows.sum(total)
        return Moments(total, own_variance, drift.sum(axis=0))

    def loadings(self, t: Floats, u: Floats, expiry: Floats, last: Floats) -> Floats:
        return np.asarray(self.loading_vectors(t, u, expiry, last)[0])

    def loading_vectors(self, t: Floats, u: Floats, expiry: Floats, last: Floats) -> Floats:
        return np.asarray((self._whitening(expiry) * self._with_state(t, u, expiry)).sum(axis=1))

    def is_one_factor(self, expiry: Floats, u: Floats, last: Floats) -> bool:
        return False

    def state_correlation(self, t: Floats, u: Floats) -> Floats:
        carried = self._decay(u - t)[:, None] * self._moments(t).variance
        return np.asarray(np.einsum("pin,ijn,qjn->pqn", self._whitening(u), carried, self._whitening(t)))

    def simulator(self, t: Floats, u: Floats, v: Floats) -> "_Simulator":
        return _Simulator(self, t, u, v)

    def _decay(self, length: Floats) -> Floats:
        return np.asarray(np.exp(-self._reversions * length))

    def _response(self, length: Floats) -> Floats:
        return constant_response(self._reversions, length)

    def _unit_noise(self, length: Floats) -> _StateMoments:
        """What a step adds if every rate of covariance is one.

        The closed forms divide by the mean reversions, and lose their digits near zero. So a short part of the step
        is integrated by Gauss's rule, which is exact there, and is then doubled.
        """
        doublings = int(np.ceil(np.log2(max(np.abs(self._reversions).max() * length.max(initial=0.0), 1.0))))
        length = length / 2**doublings
        s, weights = (own[:, 0] for own in gauss_nodes(np.column_stack([0 * length, length]), 8))
        decay, response = (table.reshape(2, *s.shape) for table in (self._decay(s.ravel()), self._response(s.ravel())))
        pairs = (decay, decay), (response, decay), (response, response)
        noise = _StateMoments(*(np.einsum("ink,jnk->ijn", first * weights, second) for first, second in pairs))
        for _ in range(doublings):
            noise, length = noise.followed_by(noise, self._decay(length), self._response(length)), 2 * length
        return noise

    def _noise(self, start: Floats, length: Floats) -> _StateMoments:
        """Of steps that each lie between two knots."""
        rates = self._rates[..., self._knots.searchsorted(start, side="right") - 1]
        return _StateMoments(*(rates * table for table in self._unit_noise(length)))

    def _moments(self, t: Floats) -> _StateMoments:
        times, of_t = np.unique(t, return_inverse=True)
        knot = self._knots.searchsorted(times, side="right") - 1
        start, length = self._knots[knot], times - self._knots[knot]
        at_times = _StateMoments(*self._at_knots[..., knot]).followed_by(
            self._noise(start, length), self._decay(length), self._response(length)
        )
        return _StateMoments(*(table.take(of_t, axis=-1) for table in at_times))

    def _with_state(self, t: Floats, u: Floats, at: Floats) -> Floats:
        """Cov(∫₀ᵗ ν(s,u) dW, xⱼ(at)) for t ≤ at."""
        t = np.minimum(t, u)
        state = self._moments(t)
        at_t = (state.covariance + self._response(u - t)[:, None] * state.variance).sum(axis=0)
        return np.asarray(self._decay(at - t) * at_t)

    def _whitening(self, t: Floats) -> Floats:
        """By normal, state and time: the mixtures of the states that are independent standard normals."""
        variance, first = self._moments(t).variance, self._response(np.array([_LEADING_TENOR]))

        def covariance(one: Floats, other: Floats) -> Floats:
            return np.asarray((one[:, None] * variance * other).sum(axis=(0, 1)))

        def standardised(mixture: Floats) -> Floats:
            own, if_unrelated = covariance(mixture, mixture), np.einsum("iin,in->n", variance, mixture**2 + first**2)
            is_random = own > _NO_SECOND_FACTOR * if_unrelated
            return np.asarray(mixture * is_random / np.sqrt(np.where(is_random, own, 1.0)))

        first, second = np.broadcast_to(first, (2, len(t))), first[::-1] * [[1.0], [-1.0]]
        leading = standardised(first)
        return np.array([leading, standardised(second - covariance(second, leading) * leading)])


class _Simulator(GaussianSimulator):
    """Steps the two states and the integral of their sum from event to event, with their exact joint law."""

    def __init__(self, integrals: TwoFactorIntegrals, t: Floats, u: Floats, v: Floats) -> None:
        seen_u, seen_v, knots = np.minimum(t, u), np.minimum(t, v), integrals._knots
        times = np.unique(np.concatenate([[0.0], seen_u, seen_v, knots[knots < t.max(initial=0.0)]]))
        lengths, noise = np.diff(times), integrals._noise(times[:-1], np.diff(times))
        joint = np.empty((3, 3, len(lengths)))
        joint[:2, :2], joint[2, 2] = noise.variance, noise.integral_variance.sum(axis=(0, 1))
        joint[2, :2] = joint[:2, 2] = noise.covariance.sum(axis=0)
        # The symmetric root moves smoothly with the parameters, and exists where Cholesky's does not.
        sizes, axes = np.linalg.eigh(joint.T)
        self._roots = axes * np.sqrt(np.maximum(sizes, 0.0))[:, None] @ axes.swapaxes(1, 2)
        self._decay, self._response = integrals._decay(lengths).T[..., None], integrals._response(lengths).T

        ones, size = np.ones((1, len(t))), 3 * len(times)
        entries = np.vstack([-integrals._response(u - seen_u), -ones, integrals._response(v - seen_v), ones])
        places = np.vstack([3 * times.searchsorted(seen) + np.arange(3)[:, None] for seen in (seen_u, seen_v)])
        rows = np.tile(np.arange(len(t)), 6)
        self._from_states = sparse.csr_array((entries.ravel(), (rows, places.ravel())), shape=(len(t), size))
        self.drift = 0.5 * (integrals.bond_covariance(t, v, v) - integrals.bond_covariance(t, u, u))[:, None]
        self.width, self.increments = 2 * size + len(t), Increments(len(lengths), 3)

    def noise(self, normals: Floats) -> Floats:
        states = np.zeros((len(self._roots) + 1, *normals.shape[1:]))
        states[1:] = self._roots @ normals
        for before, after, decay, response in zip(states, states[1:], self._decay, self._response, strict=False):
            after[:2] += decay * before[:2]
            after[2] += before[2] + response @ before[:2]
        return np.asarray(self._from_states @ states.reshape(-1, normals.shape[-1]))

    def exposures(self, sums: Sparse) -> Floats:
        """`noise`, transposed and run backwards."""
        to_states = (sums @ self._from_states).T.toarray().reshape(-1, 3, sums.shape[0])
        for step in reversed(range(len(self._roots))):
            before, after = to_states[step], to_states[step + 1]
            before[:2] += self._decay[step] * after[:2] + self._response[step][:, None] * after[2]
            before[2] += after[2]
        return np.asarray((self._roots @ to_states[1:]).reshape(-1, sums.shape[0]).T)
