"""Any payoff of a rate or a swap rate, seen from each node of an exercise date, under Hull-White.

Given the state z on that date, a growth factor is still lognormal. Its logarithm's mean moves by c·z, where c is their
covariance, and its variance V loses c². So a payoff has on each node the formula that it has today.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratesfw.claims import Contingent, Group, Payoff, Rates, Ratios
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.forecast import Coupons
from ratesfw.engines.core.legs import OtherLeg, ratios_of
from ratesfw.engines.core.node_levels import NORMAL_SIZE, NodeLevels, expected_on_nodes
from ratesfw.engines.gaussian.growth import growth_law
from ratesfw.engines.gaussian.ratios import OpenRatios, RatioPricer
from ratesfw.foundation.arrays import Floats, Ints, Ragged, Sparse
from ratesfw.foundation.dates import Dates
from ratesfw.foundation.errors import UnsupportedError, with_article
from ratesfw.models.hull_white_integrals import HullWhiteIntegrals
from ratesfw.numerics.grid import NormalGrid

_POINTS = np.array([-np.sqrt(3), 0.0, np.sqrt(3)])  # Gauss's three, for a standard normal
_NUDGE = 1e-7


class LevelLaws(ABC):
    """Some levels under one model. `shocks`, by row and node, are the state under each row's payment measure."""

    @abstractmethod
    def levels(self, discounts: Floats, shocks: Floats | None) -> NodeLevels:
        """Their laws at the nodes; or with no shocks, seen from today."""

    @abstractmethod
    def holdings(self, discounts: Floats, shocks: Floats, payoff: Payoff, weights: Floats, step: float) -> Sparse:
        """∂(Σ weights·expected payoffs)/∂discounts, through the levels."""


@dataclass(frozen=True, eq=False)
class _RateLaws(LevelLaws):
    coupons: Coupons
    trade: Ints
    convexity: Floats  # by growth factor
    variance: Floats  # V and c, by row
    covariance: Floats

    def levels(self, discounts: Floats, shocks: Floats | None) -> NodeLevels:
        forecast, coupon = self.coupons.forecast, self.coupons.of_claim
        mean = forecast.formula.rates(forecast.growths(discounts) * self.convexity)[coupon, None]
        shift, variance, c = 1 / forecast.accrual[coupon, None], self.variance[:, None], self.covariance[:, None]
        if forecast.is_average:  # which is normal
            variance, c = variance * (shift / NORMAL_SIZE) ** 2, c * shift / NORMAL_SIZE
            shift = np.full(shift.shape, NORMAL_SIZE)
        if shocks is None:
            return NodeLevels(mean + shift, shift, np.sqrt(variance), 0 * c)
        size = (mean + shift) * np.exp(c * (shocks - c / 2))
        return NodeLevels(size, shift, np.sqrt(np.maximum(variance - c * c, 0.0)), np.abs(c))

    def holdings(self, discounts: Floats, shocks: Floats, payoff: Payoff, weights: Floats, step: float) -> Sparse:
        on_nodes, forecast = self.levels(discounts, shocks), self.coupons.forecast
        by_mean = expected_on_nodes(payoff, on_nodes, step, of_delta=True) * on_nodes.size
        slopes = (weights * by_mean).sum(axis=1) / self.levels(discounts, None).size[:, 0]
        shape = forecast.context.trades, len(forecast.accrual)
        by_rate = sparse.csr_array((slopes, (self.trade, self.coupons.of_claim)), shape=shape)
        return by_rate @ forecast.rate_jacobian(discounts, self.convexity)


class _Samples(NamedTuple):
    """The open ratios at three points around each node: by row, node and point."""

    rows: Ints
    z: Floats
    level: Floats
    spacing: Floats  # by row, the standard deviation of z that the points span


@dataclass(frozen=True, eq=False)
class _RatioLaws(LevelLaws):
    """A swap rate is a function of the state on its fixing date. At each node it is taken to be the shifted lognormal
    that has the same mean, slope and curvature in that state."""

    pricer: RatioPricer
    open: OpenRatios | None
    correlation: Floats  # of the two states, by open row

    def levels(self, discounts: Floats, shocks: Floats | None) -> NodeLevels:
        nodes = 1 if shocks is None else shocks.shape[1]
        stored = self.pricer.stored
        tables = np.zeros((4, len(stored.level), nodes))
        tables[0], tables[1] = 1.0, 1 - stored.level[:, None]
        if self.open is not None:
            samples = self._samples(discounts, shocks)
            tables[:, stored.open] = self._through(samples, samples.level, shocks is not None)
        return NodeLevels(*tables)

    def holdings(self, discounts: Floats, shocks: Floats, payoff: Payoff, weights: Floats, step: float) -> Sparse:
        context, rows = self.pricer.context, self.pricer.stored.open
        if self.open is None:
            return sparse.csr_array((context.trades, context.size))
        samples, by_level = self._samples(discounts, shocks), []
        for nudge in _NUDGE * np.eye(3):
            sides = [self._through(samples, samples.level + side * nudge, True) for side in (1, -1)]
            up, down = (expected_on_nodes(payoff.take(rows), side, step) for side in sides)
            by_level.append(weights[rows] * (up - down) / (2 * _NUDGE))
        tables = self.open.on_curves(discounts).level_slopes(
            samples.rows, samples.z, np.stack(by_level, axis=-1).ravel()
        )
        trade, parts = self.pricer.owner[rows[self.open.cells[0]]], (self.open.numerator, self.open.denominator)
        above, below = (
            terms.holdings(table[self.open.cells], trade, discounts) for terms, table in zip(parts, tables, strict=True)
        )
        return above + below

    def _samples(self, discounts: Floats, shocks: Floats | None) -> _Samples:
        assert self.open is not None
        rho = self.correlation[:, None] * (shocks is not None)
        mean = rho * (0.0 if shocks is None else shocks[self.pricer.stored.open])
        spacing = np.maximum(np.sqrt(1 - rho**2), 0.3)
        z = mean[..., None] + spacing[..., None] * _POINTS
        rows = np.arange(len(z)).repeat(z[0].size)
        return _Samples(
            rows, z.ravel(), self.open.on_curves(discounts).levels(rows, z.ravel()).reshape(z.shape), spacing
        )

    def _through(self, samples: _Samples, level: Floats, is_on_nodes: bool) -> NodeLevels:
        low, middle, high = np.moveaxis(level, -1, 0)
        rho = self.correlation[:, None] * is_on_nodes
        slope, bend = (
            np.abs(high - low) / (2 * _POINTS[2] * samples.spacing),
            (high + low - 2 * middle) / (3 * samples.spacing**2),
        )
        growth = np.maximum(bend / np.maximum(slope, 1e-12), slope / NORMAL_SIZE + 1e-20)
        size, variance = slope / growth + 1e-20, 1 - rho**2
        return NodeLevels(size, size - middle - bend * variance / 2, growth * np.sqrt(variance), growth * rho)


class NodeCoupons:
    """The claims of one leg of one option, each with the number of the date that lists it."""

    claims: Contingent
    date_number: Ints
    counts_once: bool
    trade: Ints
    payment_slots: slice
    first_open_fixing: Dates  # by row; later than any date if it has none
    _source: Coupons | RatioPricer

    def __init__(self, leg: OtherLeg, trade: int, context: Context) -> None:
        claims = leg.claims
        if not isinstance(claims, Contingent) or claims.margined or not isinstance(claims.observable, Rates | Ratios):
            raise UnsupportedError(
                f"the grid cannot exercise into {with_article(claims.describe())}; use MonteCarloEngine"
            )
        self.claims, self.date_number, self.counts_once = claims.take(leg.row), leg.date_number, leg.counts_once
        self.context, self.trade = context, np.full(len(leg.row), trade)
        self.payment_slots, never = context.discount(self.claims.payment), np.iinfo(np.int64).max
        if isinstance(claims.observable, Rates):
            self._source = coupons = Coupons.of(self.claims, context)
            deposits = coupons.forecast.deposits
            self.first_open_fixing = deposits.by_rate.reduce(np.minimum, deposits.fixing, never)[coupons.of_claim]
        else:
            self._source = RatioPricer(Group(self.claims, self.trade), context)
            self.first_open_fixing = ratios_of(self.claims).date.copy()
            self.first_open_fixing[self._source.stored.fixed] = never

    def laws(self, law: HullWhiteIntegrals, expiry: Floats) -> LevelLaws:
        """`expiry` has the time of each row's exercise date."""
        source, times = self._source, self.context.clock.times
        if isinstance(source, RatioPricer):
            source.prepare(law)
            both = times(ratios_of(self.claims).date[source.stored.open]), expiry[source.stored.open]
            return _RatioLaws(source, source.prepared, law.process.correlation(np.minimum(*both), np.maximum(*both)))
        runs, coupon = source.forecast.runs, source.of_claim
        by_row = Ragged(runs.by_rate.counts[coupon])
        run, seen = by_row.count_from(runs.by_rate.starts[coupon]), by_row.spread(expiry)
        until = np.minimum(times(runs.fixing[run]), seen)
        start, end = (law.loadings(until, times(dates[run]), seen, seen) for dates in (runs.start, runs.end))
        convexity, variance = growth_law(source, law)
        return _RateLaws(source, self.trade, convexity, variance[coupon], by_row.sum(runs.share[run] * (end - start)))


@dataclass(frozen=True, eq=False)
class CouponsOnGrid:
    """A leg under one model, on one grid."""

    coupons: NodeCoupons
    laws: LevelLaws
    grid: NormalGrid
    loading: Floats  # a, of each row's payment

    @property
    def shocks(self) -> Floats:
        """By row and node, z + a."""
        return np.asarray(self.grid.z + self.loading[:, None])

    @cached_property
    def bonds(self) -> Floats:
        """By row and node, the deflated value of the payment's bond over its value today: exp(−a·z − a²/2)."""
        return np.asarray(np.exp(self.loading[:, None] * (self.loading[:, None] / 2 - self.shocks)))

    def expected(self, discounts: Floats, payoff: Payoff) -> Floats:
        return expected_on_nodes(payoff, self.laws.levels(discounts, self.shocks), self.grid.step)

    def values(self, discounts: Floats, expected: Floats) -> Floats:
        """By row and node, given the expected payoffs."""
        return np.asarray(
            (self.coupons.claims.amount * discounts[self.coupons.payment_slots])[:, None] * self.bonds * expected
        )

    def deviations(self, discounts: Floats) -> Floats:
        """By row and node, how much the value moves for one standard deviation of its level."""
        levels = self.laws.levels(discounts, self.shocks)
        deltas = expected_on_nodes(self.coupons.claims.payoff, levels, self.grid.step, of_delta=True)
        return self.values(discounts, deltas * levels.size * levels.deviation)

    def holdings_of_deviations(self, discounts: Floats, slopes: Floats) -> Sparse:
        """Given the derivatives by `deviations`, which are those of `values` as the state moves the level that far."""
        levels = self.laws.levels(discounts, self.shocks)
        is_wanted = slopes.any(axis=1, keepdims=True) & (levels.loading > 0)
        move = 0.1 * np.where(is_wanted, levels.deviation / np.maximum(levels.loading, 1e-100), 0.0)
        up, down = (self.holdings(discounts, slopes / 0.2, side * move) for side in (1, -1))
        return up - down

    def holdings(self, discounts: Floats, slopes: Floats, move: Floats | float = 0.0) -> Sparse:
        """Given the derivatives of the trade's value by `values`."""
        coupons, payoff, shocks = self.coupons, self.coupons.claims.payoff, self.shocks + move
        expected = expected_on_nodes(payoff, self.laws.levels(discounts, shocks), self.grid.step)
        by_payment = coupons.claims.amount * (slopes * self.bonds * expected).sum(axis=1)
        through_levels = self.laws.holdings(discounts, shocks, payoff, self.values(discounts, slopes), self.grid.step)
        return coupons.context.matrix(coupons.trade, coupons.payment_slots, by_payment) + through_levels
