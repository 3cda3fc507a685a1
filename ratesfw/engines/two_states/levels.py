"""Any payoff of a rate, a swap rate or a spread, at the nodes of a `StateGrid`.

Each row is *seen* at one time, when its level is a function of the state with a small law of its own around that.
See "Grids in two states" in docs/mathematics.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # which loads its splines only when they are used

from ratesfw.claims import Contingent, Digital, Linear, Payoff, Rates, Vanilla
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.fixings import OpenDeposits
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
from ratesfw.numerics.laws import TINY
from ratesfw.numerics.state_grid import StateGrid

_NEVER = np.iinfo(np.int64).max
_LONGEST_PERIOD = 400  # days still to fix, over which one date may stand for all the fixings
_ROWS_AT_ONCE = 100
_TABLE_SIZE, _NEGLIGIBLE = 300, 1e-11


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
        levels = []
        for row in rows.tolist():
            parts = zip(self.correlation[..., row] @ self.terms.loadings[:, :, row], curves[:, :, row], strict=True)
            levels.append(self.terms.known[row] + sum(np.divide(*grid.summed(time, *part)) for part in parts))
        shift = NORMAL_SIZE * (1 + np.abs(np.median(levels, axis=1, keepdims=True)).round())
        return SeenLevels(np.maximum(levels + shift, 1.0), shift, np.zeros(shift.shape))


class GridCoupons:
    """Some claims, none of which may be seen before its time in `earliest`.

    In a Gaussian model a rate's law is known exactly from any date, so it is seen at that time. Under a smile it is
    seen when the variance of its forward has reached the rate's own: at a term rate's fixing, or about a third of the
    way through a compounded period.
    """

    claims: Contingent
    first_open_fixing: Dates  # by row; later than any date if it has none

    def __init__(self, claims: Contingent, earliest: Floats, context: Context, *, is_gaussian: bool) -> None:
        self.claims, self._earliest, self._times, self._is_gaussian = claims, earliest, context.clock.times, is_gaussian
        self.payment_slots, self.payment_times = context.discount(claims.payment), self._times(claims.payment)
        self._source: Coupons | SignedRatios
        if isinstance(claims.observable, Rates):
            self._source = coupons = Coupons.of(claims, context)
            deposits = coupons.forecast.deposits
            self.first_open_fixing = deposits.by_rate.reduce(np.minimum, deposits.fixing, _NEVER)[coupons.of_claim]
            if not is_gaussian and not isinstance(claims.payoff, Linear):
                _refuse_long_periods(claims, deposits)
        else:
            self._source = SignedRatios.of(claims, context)
            self.first_open_fixing = np.where(self._source.is_open, claims.observable.known_on(), _NEVER)

    def under(self, law: GaussianIntegrals) -> "CouponLaws":
        if isinstance(self._source, Coupons):
            return self._of_rates(self._source, law)
        fixing = self._times(self.claims.observable.known_on())
        seen = np.maximum(fixing, self._earliest)
        levels = _RatioLevels(self._source.under(law), law.state_correlation(fixing, seen))
        return CouponLaws(self, seen, levels, net_loadings(law, seen, self.payment_times))

    def _of_rates(self, coupons: Coupons, law: GaussianIntegrals) -> "CouponLaws":
        forecast, runs, coupon = coupons.forecast, coupons.forecast.runs, coupons.of_claim
        (convexity, variance), seen = growth_law(coupons, law), self._earliest
        if not self._is_gaussian:
            assert isinstance(law, HullWhiteIntegrals)
            seen = np.maximum(_times_of_equal_variance(coupons, variance, law.process)[coupon], seen)
        by_row = Ragged(runs.by_rate.counts[coupon])
        run, at = by_row.count_from(runs.by_rate.starts[coupon]), by_row.spread(seen)
        # A forward that is seen after its fixing goes on moving, so that earlier dates see its true loadings.
        start, end = (law.loading_vectors(at, self._times(dates[run]), at, at) for dates in (runs.start, runs.end))
        loadings = np.array([by_row.sum(runs.share[run] * own) for own in end - start])
        loadings[0] = np.where(seen > self._earliest, np.sqrt(variance[coupon]), loadings[0])
        residual = np.sqrt(np.maximum(variance[coupon] - (loadings**2).sum(axis=0), 0.0))
        shift = 1 / forecast.accrual[coupon]
        if forecast.is_average:  # a sum of many growth factors, each of which moves by its share of the whole
            count = np.maximum(runs.by_rate.sum(runs.share), 1.0)[coupon]
            loadings, residual, shift = loadings / count, residual / count, shift * count
        last_day = self._times(runs.by_rate.reduce(np.maximum, runs.end, 0)[coupon])
        of_end, of_payment = (net_loadings(law, seen, maturity) for maturity in (last_day, self.payment_times))
        correction = np.exp((loadings * (of_payment - of_end)).sum(axis=0))
        levels = _RateLevels(coupons, convexity, shift, loadings, of_end, correction, residual)
        return CouponLaws(self, seen, levels, of_payment)


def net_loadings(law: GaussianIntegrals, time: Floats, maturity: Floats) -> Floats:
    """Those of bonds on the state at `time`, less those of the bond that matures then."""
    of_maturity, own = (law.loading_vectors(time, u, time, time) for u in (np.maximum(maturity, time), time))
    return np.asarray(of_maturity - own)


def _refuse_long_periods(claims: Contingent, deposits: OpenDeposits) -> None:
    first = deposits.by_rate.reduce(np.minimum, deposits.start, 0)
    if (deposits.by_rate.reduce(np.maximum, deposits.fixing, 0) - first > _LONGEST_PERIOD).any():
        raise UnsupportedError(
            f"the grid of a model with a smile cannot price a {claims.describe()} that fixes for more than "
            f"{_LONGEST_PERIOD} days; use MonteCarloEngine"
        )


def _times_of_equal_variance(coupons: Coupons, variance: Floats, process: OrnsteinUhlenbeck) -> Floats:
    """By coupon. A forward's log growth is a constant times x(t)/φ(0,t), whose variance only grows."""
    runs, zero = coupons.forecast.runs.times(coupons.forecast.context.clock), np.zeros(1)
    constant = runs.rows.sum(runs.share * process.decay(zero, runs.start) * process.response(runs.start, runs.end))
    last_fixing = runs.rows.reduce(np.maximum, runs.fixing, 0.0)
    times = np.union1d(np.arange(0.0, last_fixing.max(), 1 / 365), last_fixing)
    variances = process.variance(times) / process.decay(zero, times) ** 2
    found = np.interp(variance / np.maximum(constant**2, TINY), variances, times)
    return np.where(found > last_fixing - 1e-7, last_fixing, found)


class CouponTables(NamedTuple):
    """Some rows that are seen at one time, by row and node."""

    rows: Ints
    values: Floats
    levels: SeenLevels


@dataclass(frozen=True, eq=False)
class CouponLaws:
    """`GridCoupons` under one model."""

    coupons: GridCoupons
    seen: Floats  # by row
    levels: Levels
    of_payment: Floats  # the loadings of each row's payment, when it is seen

    def tables(self, grid: StateGrid, discounts: Floats) -> Iterator[tuple[float, Iterator[CouponTables]]]:
        """From the last time to the first. A time's tables are made as they are read."""
        seen, curves = self.seen, self.levels.on_curves(discounts)
        amounts = self.coupons.claims.amount * discounts[self.coupons.payment_slots]

        def at(time: float, all_rows: Ints) -> Iterator[CouponTables]:
            for rows in np.array_split(all_rows, -(-len(all_rows) // _ROWS_AT_ONCE)):
                levels = self.levels.seen(grid, time, rows, curves)
                payoffs = _expected(self.coupons.claims.payoff.take(rows), levels, grid, time)
                discounted = amounts[rows, None] * grid.shapes(time, self.of_payment[:, rows])
                yield CouponTables(rows, discounted * payoffs, levels)

        order = seen.argsort(kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(seen[order])) + 1)[::-1]:
            yield float(seen[rows[0]]), at(float(seen[rows[0]]), rows)


def _expected(payoff: Payoff, levels: SeenLevels, grid: StateGrid, time: float) -> Floats:
    """By row and node. A payoff that needs quadrature is tabulated, if the nodes' laws differ only in their means."""
    moves, smoothness = grid.moves_by_cell(time, levels.size) / levels.size, grid.smoothness(0.0, time)
    is_worth_tabulating = levels.deviation.shape[1] == 1 and levels.size.shape[1] > 5 * _TABLE_SIZE
    if isinstance(payoff, Linear | Vanilla | Digital) or not is_worth_tabulating:
        return expected_on_nodes(payoff, NodeLevels(*levels, moves), smoothness)
    # Far nodes have no weight, but a swap rate may be wild there.
    weights, logs = grid.state_prices(time), np.log(levels.size)
    likely = logs[:, weights > _NEGLIGIBLE * weights.max()]
    lowest, span = likely.min(axis=1, keepdims=True), np.maximum(np.ptp(likely, axis=1, keepdims=True), 1e-15)
    shares = np.linspace(0.0, 1.0, _TABLE_SIZE)
    laws = NodeLevels(np.exp(lowest + span * shares), levels.shift, levels.deviation, moves @ weights[:, None])
    tables, places = expected_on_nodes(payoff, laws, smoothness), np.clip((logs - lowest) / span, 0.0, 1.0)
    return np.array(
        [scipy.interpolate.CubicSpline(shares, table)(at) for table, at in zip(tables, places, strict=True)]
    )
