"""The Gaussian integrals by quadrature, for any deterministic volatility σ(t,u)."""

from collections.abc import Callable, Iterator

import numpy as np

from ratesfw.foundation.arrays import Floats, Ints, unique_rows
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.models.integrals import DepositTimes, GaussianIntegrals, Moments
from ratesfw.models.simulators import Mixtures
from ratesfw.numerics.laws import TINY
from ratesfw.numerics.normals import Increments
from ratesfw.numerics.quadrature import gauss_nodes, smooth_edges

_STEP, _ORDER = 0.125, 4  # exact to 1e-12 for a volatility that decays as fast as exp(−2(u − t))
_PROBED_TENORS = np.array([0.37, 1.7, 6.1, 19.3])
_POINTS_AT_ONCE = 250_000
_LARGEST_SIMULATION = 60_000_000


class QuadratureIntegrals(GaussianIntegrals):
    """Gauss rules on panels that end at every date of the trade, and at every kink or jump found in σ."""

    def __init__(self, volatility: Callable[[Floats, Floats], Floats]) -> None:
        self._volatility = volatility
        self._horizon = 0.0
        self._time_edges = self._tenor_edges = np.empty(0)

    def covariance(self, t: Floats, first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
        result = np.zeros(len(t))
        for row, maturities in enumerate(np.column_stack([*first, *second])):
            for _, weights, nu in self._blocks(t[row], maturities):
                result[row] += weights @ ((nu[:, 1] - nu[:, 0]) * (nu[:, 3] - nu[:, 2]))
        return result

    def moments(self, deposits: DepositTimes, payment: Floats) -> Moments:
        result = Moments(np.zeros(len(payment)), *np.zeros((2, len(deposits.fixing))))
        for row, own in enumerate(deposits.rows.slices()):
            fixing, count = deposits.fixing[own], own.stop - own.start
            maturities = np.concatenate([deposits.start[own], deposits.end[own], payment[row : row + 1]])
            for s, weights, nu in self._blocks(fixing.max(initial=0.0), maturities, fixing):
                to_end = nu[:, count:-1]
                g = (to_end - nu[:, :count]) * (s[:, None] < fixing)
                result.variance[row] += weights @ (g @ deposits.share[own]) ** 2
                result.own_variance[own] += weights @ (g * g)
                result.drift[own] += weights @ (g * (to_end - nu[:, -1:]))
        return result

    def loadings(self, t: Floats, u: Floats, expiry: Floats, last: Floats) -> Floats:
        return self._projections(t, u, expiry, last)[0]

    def is_one_factor(self, expiry: Floats, u: Floats, last: Floats) -> bool:
        return bool(self._projections(expiry, u, expiry, last)[1].max(initial=0.0) < 1e-12)

    def simulator(self, t: Floats, u: Floats, v: Floats) -> Mixtures:
        # One normal to a Gauss node gives the integrals their covariance, whatever the distance between events.
        events = np.concatenate([t, u, v, np.arange(0.0, t.max(initial=0.0), _STEP / 2)])
        s, weights = self._nodes(t.max(initial=0.0), np.append(u, v), events, order=2)
        if len(s) * len(t) > _LARGEST_SIMULATION:
            raise UnsupportedError(
                f"{len(t):,} fixings and payments are too many to simulate under a general volatility; "
                "price fewer trades at once, or use HullWhite"
            )
        exposures, drift = np.empty((len(s), len(t))), np.zeros(len(t))
        for block, nu in self._bond_volatilities(s, np.append(u, v)):
            to_u, to_v = np.split(nu * (s[block, None] < np.tile(t, 2)), 2, axis=1)
            exposures[block] = (to_v - to_u) * np.sqrt(weights[block, None])
            drift += 0.5 * weights[block] @ (to_v**2 - to_u**2)
        return Mixtures(exposures.T, drift[:, None], Increments(len(s), 1))

    def _projections(self, t: Floats, u: Floats, expiry: Floats, last: Floats) -> tuple[Floats, Floats]:
        """The loadings, and the share of the factor's variance that each forward bond has outside the factor."""
        loadings, residuals = np.zeros((2, len(t)))
        options = unique_rows(expiry, last)
        for option, at in enumerate(options.representatives):
            own = np.flatnonzero(options.inverse == option)
            maturities = np.append(u[own], [expiry[at], last[at]])
            variance, (covariance, forward_covariance, forward_variance) = TINY, np.zeros((3, len(own)))
            for s, weights, nu in self._blocks(expiry[at], maturities, t[own]):
                factor, forward = nu[:, -1] - nu[:, -2], nu[:, :-2] - nu[:, -2:-1]
                variance += weights @ factor**2
                covariance += (weights * factor) @ (nu[:, :-2] * (s[:, None] < t[own]))
                forward_covariance += (weights * factor) @ forward
                forward_variance += weights @ forward**2
            loadings[own] = covariance / np.sqrt(variance)
            residuals[own] = (forward_variance - forward_covariance**2 / variance) / variance
        return loadings, residuals

    def _blocks(self, until: float, maturities: Floats, *events: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Nodes s up to `until`, their weights, and ν(s, maturities), a block at a time."""
        s, weights = self._nodes(until, maturities, np.concatenate([maturities, *events]), _ORDER)
        for block, nu in self._bond_volatilities(s, maturities):
            yield s[block], weights[block], nu

    def _nodes(self, until: float, maturities: Floats, events: Floats, order: int) -> tuple[Floats, Floats]:
        self._find_edges(maturities.max(initial=0.0))
        bends = np.subtract.outer(np.unique(maturities), self._tenor_edges).ravel()
        if len(bends) > 400:  # the bends of a daily strip are each too slight to matter
            bends = np.subtract.outer([maturities.min(), maturities.max()], self._tenor_edges).ravel()
        edges = np.concatenate([np.arange(0.0, until, _STEP), [until], events, self._time_edges, bends])
        s, weights = gauss_nodes(np.unique(np.clip(edges, 0.0, until)), order)
        return s.ravel(), weights.ravel()

    def _bond_volatilities(self, s: Floats, maturities: Floats) -> Iterator[tuple[slice, Floats]]:
        last = maturities.max(initial=0.0)
        fixed = np.unique(np.concatenate([np.arange(0.0, last, _STEP), maturities, self._time_edges]).clip(0, last))
        size = max(_POINTS_AT_ONCE // (_ORDER * (len(fixed) + len(self._tenor_edges)) + len(maturities) + 1), 1)
        for first in range(0, len(s), size):
            now = s[first : first + size, None]
            ahead = fixed[max(fixed.searchsorted(now[0, 0]) - 1, 0) :]
            edges = np.maximum(ahead, now)
            places: Ints = np.broadcast_to(ahead.searchsorted(maturities), (len(now), len(maturities)))
            if len(self._tenor_edges):
                moving = now + self._tenor_edges
                places = places + (moving[:, None, :] < maturities[:, None]).sum(axis=2)
                edges = np.sort(np.hstack([edges, moving]))
            v, weights = gauss_nodes(edges, _ORDER)
            panels = np.einsum("ijk,ijk->ij", self._volatility(np.broadcast_to(now[:, :, None], v.shape), v), weights)
            nu = np.hstack([np.zeros_like(now), panels.cumsum(axis=1)])
            yield slice(first, first + size), np.take_along_axis(nu, places, axis=1)

    def _find_edges(self, horizon: float) -> None:
        """Find where σ is rough in calendar time and in time to maturity. A spurious edge only costs time."""
        if horizon <= self._horizon:
            return
        self._horizon = 5 * np.ceil(horizon / 5)
        sigma, horizon = self._volatility, self._horizon

        def along_time(tenor: float) -> Floats:
            return smooth_edges(lambda t: sigma(t, t + tenor), max(horizon - tenor, _STEP), _STEP, _ORDER)

        def along_tenor(t: float) -> Floats:
            return smooth_edges(lambda tenor: sigma(np.full_like(tenor, t), t + tenor), horizon - t, _STEP, _ORDER)

        times, tenors = along_time(0.0), np.empty(0)
        for tenor in _PROBED_TENORS[horizon > _PROBED_TENORS]:
            found = along_time(tenor)
            times = np.append(times, found[_is_new(found, times) & _is_new(found + tenor, times)])
        spells = np.unique(np.concatenate([[0.0, horizon], times[times < horizon]]))
        middles = (spells[1:] + spells[:-1]) / 2
        for t in np.append(middles[:: -(-len(middles) // 12)], [0.0, 1.3]):
            found = along_tenor(t)
            found = found[_is_new(t + found, times) & _is_new(found, tenors)]
            times, tenors = np.append(times, t + found), np.append(tenors, found)
        self._time_edges, self._tenor_edges = np.sort(times), np.sort(tenors)


def _is_new(found: Floats, known: Floats) -> Floats:
    """A kink is located to about a millionth of a year, and a jump far more closely."""
    return np.asarray(np.abs(np.subtract.outer(found, known)).min(axis=1, initial=1.0) > 1e-5)
