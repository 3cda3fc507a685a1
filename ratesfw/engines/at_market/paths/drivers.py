"""The Gaussian variables that put the paths in order, level by level.

Each is what its level would be in a Hull-White model with the engine's mean reversion. Tenors that are not perfectly
correlated have their own mixtures of several such models. Nothing here depends on a curve or a volatility, so a bumped
market has the same paths.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratesfw.engines.at_market.inputs import CorrelationsByTenors
from ratesfw.engines.at_market.own_model import hull_white
from ratesfw.engines.at_market.paths.levels import Timing
from ratesfw.foundation.arrays import Floats, Ints, unique_rows
from ratesfw.foundation.curves import Clock
from ratesfw.foundation.errors import MarketDataError
from ratesfw.models.simulators import GaussianSimulator
from ratesfw.numerics.normals import Increments, Scramble

_VOLATILITY = np.array([0.01])  # any would give the same order; this one makes the moves look like rates'
_DAY, _QUARTER = 1 / 365, 91 / 365
_MOST_COMPONENTS = 500


@dataclass(frozen=True)
class Tenors:
    """The months of the swap rates that a claim observes; and those of a short rate that it may compare with them."""

    swaps: tuple[int, ...]
    short: int | None

    def unstated(self, correlations: CorrelationsByTenors) -> list[str]:
        """The pairs that have no correlation."""
        pairs = itertools.combinations(self._all()[::-1], 2)
        return ["-".join(map(_label, pair)) for pair in pairs if correlations.find(pair) is None]

    def loadings(self, correlations: CorrelationsByTenors) -> Floats:
        """On the factors, for the short rates and then for each swap. The short rates have the first factor alone."""
        months = self._all()
        if not self.swaps:
            return np.ones((1, 1))
        sizes, axes = (own[..., ::-1] for own in np.linalg.eigh(_completed(months, correlations)))
        if sizes[-1] < -1e-9:
            raise MarketDataError(
                f"the correlations among {', '.join(map(_label, months))} contradict each other: no rates can have them"
            )
        loadings = (axes * np.sqrt(np.maximum(sizes, 0.0)))[:, sizes > 1e-12]
        if self.short is not None:
            short, loadings = loadings[months.index(self.short)], loadings[list(map(months.index, self.swaps))]
        else:  # short rates that only discount, or pay for funding, follow the level of the curve
            short = loadings.mean(axis=0) if np.abs(loadings.mean(axis=0)).max() > 1e-6 else loadings[0]
        loadings = np.vstack([short / np.linalg.norm(short), loadings])
        triangle = np.linalg.qr(loadings.T).R.T  # the same correlations, on factors that are turned
        return np.asarray(triangle * np.where(triangle.diagonal() < 0, -1.0, 1.0))

    def row_of(self, months: Ints) -> Ints:
        return np.searchsorted([0, *self.swaps], months)

    def _all(self) -> list[int]:
        return sorted({*self.swaps, *([] if self.short is None else [self.short])})


def _label(months: int) -> str:
    return f"{months // 12}Y" if months and not months % 12 else f"{months}M" if months else "1D"


def _completed(months: list[int], correlations: CorrelationsByTenors) -> Floats:
    """A pair with no correlation takes the product of those that link it. With none, neighbours move as one."""
    size = len(months)
    matrix, is_known = np.eye(size), np.eye(size, dtype=bool)
    for first, second in itertools.permutations(range(size), 2):
        if given := correlations.find((months[first], months[second])):
            matrix[first, second], is_known[first, second] = given.value(), True
    while not is_known.all():
        links = np.argwhere(is_known[:, :, None] & is_known[None] & ~is_known[:, None])
        if len(links):
            first, between, second = links[0]
            value = matrix[first, between] * matrix[between, second]
        else:
            (first, second), value = min(np.argwhere(~is_known).tolist(), key=lambda pair: abs(pair[0] - pair[1])), 1.0
        matrix[[first, second], [second, first]], is_known[[first, second], [second, first]] = value, True
    return matrix


@dataclass(frozen=True, eq=False)
class Drivers:
    simulator: GaussianSimulator
    of_row: Ints  # among the simulator's quantities
    loadings: Floats  # by row and factor
    deviation: Floats  # of each row's quantity, as a column

    @classmethod
    def of(cls, timing: Timing, loadings: Floats, mean_reversion: float, clock: Clock) -> "Drivers":
        """A single fixing follows the state on its date, and a rate of many follows its mean over them."""
        distinct, of_row = unique_rows(timing.first, timing.last)
        first, last = timing.first[distinct], timing.last[distinct]
        start, end = (np.maximum(clock.times(np.maximum(dates, clock.reference)), 0.0) for dates in (first, last))
        seen, until = np.where(first < last, end + _DAY, start), np.where(first < last, end + _DAY, start + _QUARTER)
        law = hull_white(mean_reversion, _VOLATILITY, _VOLATILITY)
        simulator: GaussianSimulator = law.simulator(seen, start, until)
        deviation = np.sqrt(np.maximum(law.covariance(seen, (start, until), (start, until)), 1e-200))
        if len(distinct) <= _MOST_COMPONENTS:
            each = sparse.eye_array(len(distinct), format="csr")
            simulator = simulator.in_one_step(each, by_importance=True) or simulator
        return cls(simulator, of_row, loadings, deviation[of_row, None])

    def draw(self, generator: np.random.Generator, paths: int, *, sobol: bool) -> tuple[Floats, Floats | None]:
        """By row and path: the first factor as a standard normal, and what any others add to a row's own normal."""
        (steps, each, _), factors = self.simulator.increments, self.loadings.shape[1]
        normals = Scramble(Increments(steps, each * factors), generator, sobol=sobol).table(paths)
        first, *others = (
            self.simulator.noise(normals[:, factor::factors])[self.of_row] / self.deviation for factor in range(factors)
        )
        return first, np.einsum("frp,rf->rp", others, self.loadings[:, 1:]) if others else None
