"""Any payoff of a rate, a swap rate or a spread, at the nodes of a `StateGrid`.

Each row is *seen* at one time, when its level is a function of the state with a small law of its own around that.
See "Grids in two states" in docs/mathematics.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratesfw.claims import Contingent, Linear, Payoff, Rates
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.forecast import Coupons
from ratesfw.engines.core.node_levels import NORMAL_SIZE, NodeLevels, expected_on_nodes
from ratesfw.engines.gaussian.growth import growth_law
from ratesfw.engines.gaussian.plane_ratios import SignedRatios, SignedTerms
from ratesfw.foundation.arrays import Floats, Ints, Ragged
from ratesfw.foundation.dates import Dates
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.models import GaussianIntegrals
from ratesfw.models.hull_white_integrals import HullWhiteIntegrals
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.numerics.state_grid import StateGrid

_NEVER = np.iinfo(np.int64).max
_LONGEST_PERIOD = 400  # days still to fix, over which one date may stand for all the fixings
_ROWS_AT_ONCE = 100
_PROBING_VOLATILITY = 1e-3


class SeenLevels(NamedTuple):
    """By row and node, shifted lognormal laws."""

    size: Floats  # the mean plus the shift
    shift: Floats
    deviation: Floats  # of the logarithm


class Levels(ABC):
    """Some levels under one model."""

    @abstractmethod
    def on_curves(self, discounts: Floats) -> Floats:
        """What `seen` needs of the curves."""

    @abstractmethod
    def seen(self, grid: StateGrid, time: float, rows: Ints, curves: Floats) -> SeenLevels: ...


@dataclass(frozen=True, eq=False)
class _RateLevels(Levels):
    """A growth factor is a ratio of two terms, of which the lower is the bond that matures on the rate's last day."""

    coupons: Coupons
    convexity: Floats  # by growth factor
    shift: Floats  # this and the rest are by row
    loadings: Floats  # of the logarithm
    of_end: Floats
    correction: Floats  # for the convexity that the nodes give by themselves
    residual: Floats

    def on_curves(self, discounts: Floats) -> Floats:
        forecast = self.coupons.forecast
        means = forecast.formula.rates(forecast.growths(discounts) * self.convexity)[self.coupons.of_claim]
        return np.asarray((means + self.shift) * self.correction)

    def seen(self, grid: StateGrid, time: float, rows: Ints, curves: Floats) -> SeenLevels:
        of_end = self.of_end[:, rows]
        growth = grid.shapes(time, of_end - self.loadings[:, rows]) / grid.shapes(time, of_end)
        deviation = self.residual[rows, None] * grid.volatility_ratio(time)
        return SeenLevels(curves[rows, None] * growth, self.shift[rows, None], deviation)


@dataclass(frozen=True, eq=False)
class _RatioLevels(Levels):
    """A level that has fixed a few days before it is seen has its terms regressed on the later state."""

    terms: SignedTerms
    correlation: Floats  # by factor when seen, factor at the fixing, and row

    def on_curves(self, discounts: Floats) -> Floats:
        return self.terms.amounts(discounts)

    def seen(self, grid: StateGrid, time: float, rows: Ints, curves: Floats) -> SeenLevels:
        amounts, levels, residuals = curves, [], []
        for row in rows.tolist():
            correlation, own, level = self.correlation[..., row], amounts[:, :, row], self.terms.known[row]
            loadings = self.terms.loadings[:, :, row]
            for part in range(len(own)):
                above, below = grid.summed(time, correlation @ loadings[part], own[part])
                level = level + above / below
            gradient = self.terms.gradients(amounts, np.array([row]))[:, 0]
            levels.append(level)
            residuals.append(np.sqrt(max(gradient @ gradient - np.sum((correlation @ gradient) ** 2), 0.0)))
        shift = NORMAL_SIZE * (1 + np.abs(np.median(levels, axis=1, keepdims=True)).round())
        size = np.maximum(levels + shift, 1.0)
        return SeenLevels(size, shift, np.array(residuals)[:, None] * grid.volatility_ratio(time) / size)


class GridCoupons:
    """Some claims, none of which may be seen before its time in `earliest`.

    In a Gaussian model a rate's law is known exactly from any date, so it is seen at that time. Under a smile it is
    seen when the variance of its forward has reached the rate's own: at a term rate's fixing, or a third of the way
    through a compounded period.
    """

    claims: Contingent
    seen: Floats
    first_open_fixing: Dates  # by row; later than any date if it has none

    def __init__(self, claims: Contingent, earliest: Floats, context: Context, *, is_gaussian: bool) -> None:
        self.claims, self._earliest, self._times = claims, earliest, context.clock.times
        self.payment_slots = context.discount(claims.payment)
        self._source: Coupons | SignedRatios
        if isinstance(claims.observable, Rates):
            self._source = coupons = Coupons.of(claims, context)
            deposits = coupons.forecast.deposits
            self.first_open_fixing = deposits.by_rate.reduce(np.minimum, deposits.fixing, _NEVER)[coupons.of_claim]
            self.seen = earliest if is_gaussian else np.maximum(self._times_of_equal_variance(coupons), earliest)
        else:
            self._source = SignedRatios.of(claims, context)
            self.first_open_fixing = np.where(self._source.is_open, claims.observable.known_on(), _NEVER)
            self.seen = np.maximum(self._times(claims.observable.known_on()), earliest)

    def under(self, law: GaussianIntegrals) -> "CouponLaws":
        of_payment = self._net_loadings(law, self._times(self.claims.payment))
        if isinstance(self._source, Coupons):
            return CouponLaws(self, self._rate_levels(self._source, law, of_payment), of_payment)
        correlation = law.state_correlation(self._times(self.claims.observable.known_on()), self.seen)
        return CouponLaws(self, _RatioLevels(self._source.under(law), correlation), of_payment)

    def _net_loadings(self, law: GaussianIntegrals, maturity: Floats) -> Floats:
        seen = self.seen
        return np.asarray(law.loading_vectors(seen, maturity, seen, seen) - law.loading_vectors(seen, seen, seen, seen))

    def _rate_levels(self, coupons: Coupons, law: GaussianIntegrals, of_payment: Floats) -> _RateLevels:
        forecast, runs, coupon = coupons.forecast, coupons.forecast.runs, coupons.of_claim
        by_row = Ragged(runs.by_rate.counts[coupon])
        run, seen = by_row.count_from(runs.by_rate.starts[coupon]), by_row.spread(self.seen)
        until = np.minimum(self._times(runs.fixing[run]), seen)
        start, end = (
            law.loading_vectors(until, self._times(dates[run]), seen, seen) for dates in (runs.start, runs.end)
        )
        loadings = np.array([by_row.sum(runs.share[run] * own) for own in end - start])
        convexity, variance = growth_law(coupons, law)
        loadings[0] = np.where(self.seen > self._earliest, np.sqrt(variance[coupon]), loadings[0])
        residual = np.sqrt(np.maximum(variance[coupon] - (loadings**2).sum(axis=0), 0.0))
        shift = 1 / forecast.accrual[coupon]
        if forecast.is_average:  # which is normal
            loadings, residual, shift = (
                loadings * shift / NORMAL_SIZE,
                residual * shift / NORMAL_SIZE,
                0 * shift + NORMAL_SIZE,
            )
        last_day = self._times(runs.by_rate.reduce(np.maximum, runs.end, 0)[coupon])
        of_end = self._net_loadings(law, np.maximum(last_day, self.seen))
        correction = np.exp((loadings * (of_payment - of_end)).sum(axis=0))
        return _RateLevels(coupons, convexity, shift, loadings, of_end, correction, residual)

    def _times_of_equal_variance(self, coupons: Coupons) -> Floats:
        """With no mean reversion and one volatility, a forward's variance grows in proportion to time."""
        deposits = coupons.forecast.deposits
        first, last = (
            deposits.by_rate.reduce(extreme, dates, 0)
            for extreme, dates in ((np.minimum, deposits.start), (np.maximum, deposits.fixing))
        )
        if (last - first > _LONGEST_PERIOD).any() and not isinstance(self.claims.payoff, Linear):
            raise UnsupportedError(
                f"the grid of a model with a smile cannot price a {self.claims.describe()} that fixes for more than "
                f"{_LONGEST_PERIOD} days; use MonteCarloEngine"
            )
        even = HullWhiteIntegrals(OrnsteinUhlenbeck(np.zeros(1), np.zeros(1), np.full(1, _PROBING_VOLATILITY)))
        years = deposits.by_rate.sum(deposits.share * (self._times(deposits.end) - self._times(deposits.start)))
        variance, rate = growth_law(coupons, even).variance, (_PROBING_VOLATILITY * years) ** 2
        return np.asarray(np.divide(variance, rate, out=np.zeros(len(rate)), where=rate > 0).round(9)[coupons.of_claim])


class CouponTables(NamedTuple):
    """Some rows that are seen at one time, by row and node."""

    rows: Ints
    values: Floats
    levels: NodeLevels
    discounted_amounts: Floats

    def noise(self, payoff: Payoff, smoothness: float) -> Floats:
        """How much the values move for one standard deviation of what the state leaves open of their levels."""
        deltas = expected_on_nodes(payoff.take(self.rows), self.levels, smoothness, of_delta=True)
        return np.asarray(self.discounted_amounts * deltas * self.levels.size * self.levels.deviation)


@dataclass(frozen=True, eq=False)
class CouponLaws:
    """`GridCoupons` under one model."""

    coupons: GridCoupons
    levels: Levels
    of_payment: Floats  # the loadings of each row's payment, when it is seen

    def tables(self, grid: StateGrid, discounts: Floats) -> Iterator[tuple[float, Iterator[CouponTables]]]:
        """From the last time to the first. A time's tables are made as they are read."""
        seen, curves = self.coupons.seen, self.levels.on_curves(discounts)
        amounts = self.coupons.claims.amount * discounts[self.coupons.payment_slots]

        def at(time: float, all_rows: Ints) -> Iterator[CouponTables]:
            for rows in np.array_split(all_rows, -(-len(all_rows) // _ROWS_AT_ONCE)):
                levels = self.levels.seen(grid, time, rows, curves)
                on_nodes = NodeLevels(*levels, grid.moves_by_cell(time, levels.size) / levels.size)
                payoffs = expected_on_nodes(self.coupons.claims.payoff.take(rows), on_nodes, grid.smoothness(0.0, time))
                discounted = amounts[rows, None] * grid.shapes(time, self.of_payment[:, rows])
                yield CouponTables(rows, discounted * payoffs, on_nodes, discounted)

        order = seen.argsort(kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(seen[order])) + 1)[::-1]:
            yield float(seen[rows[0]]), at(float(seen[rows[0]]), rows)
