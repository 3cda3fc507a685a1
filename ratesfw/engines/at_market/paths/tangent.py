"""The options and bonds that have the same first-order risk as a simulated claim.

The paths give each level its quoted law. So a change of the market reaches the claim only through those laws and the
discount factors, and its effect is that on a payoff of each level alone, whose slope is the claim's own mean slope
there. One pass backwards along the paths finds these payoffs. Every delta and vega then needs only their prices.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from ratesfw.claims import Claims
from ratesfw.engines.at_market.paths.levels import Levels, ShortRates
from ratesfw.engines.at_market.paths.sampler import LEAST_GROWTH, Drawn, Laws, QuotedPaths
from ratesfw.engines.at_market.paths.slopes import SPELL, PathSlopes
from ratesfw.engines.at_market.vega import Reader
from ratesfw.engines.simulation.pricers import PathPricer
from ratesfw.foundation.arrays import Floats, Ints

_REACH, _FINENESS, _HALF = 1.5, 0.02, 140  # strikes 0.03 deviations apart near the money, and ever wider out to 12
_SCORES = _REACH * np.sinh(_FINENESS * np.arange(-_HALF, _HALF + 1))
_NUDGE = 0.05
_STEP = 0.25  # of the move that a level makes since its neighbour's fixing
_LONGEST_MOVE, _LARGEST_STEP = 91, 0.2  # in days, and in deviations
_EARLY_STEP = 5e-4  # for a level that fixes today, yet may move a barrier on a sum of coupons


@dataclass(frozen=True, eq=False)
class _Spreads:
    """The random levels of one part. Each holds a call spread from each of its `strikes` to the next."""

    part: Levels
    rows: Ints  # within the part
    levels: Ints  # within the plan
    strikes: Floats
    amounts: Floats

    def values(self, forward: Floats, slope: Floats) -> Floats:
        """By level and strike, end to end. The weight 1 + slope·(level − forward) bends a spread into more calls."""
        forward, slope, size = forward[self.levels, None], slope[self.levels, None], self.strikes.size
        spans = np.pad(self.amounts * np.diff(self.strikes), [(0, 0), (1, 1)])
        kinks = np.diff(self.amounts, prepend=0.0, append=self.amounts[:, -1:])
        calls = kinks * (1 + slope * (self.strikes - forward)) + slope * (spans[:, 1:] + spans[:, :-1])
        options = self.part.options.take(self.rows.repeat(len(_SCORES)))._replace(row=np.arange(size), in_wings=True)
        law = self.part.source.law(options, forward.repeat(len(_SCORES)), self.strikes.ravel())
        return np.asarray(calls.ravel() * law.option(self.strikes.ravel(), 1.0)[0])


@dataclass(frozen=True, eq=False)
class Tangent:
    source: QuotedPaths
    bonds: Floats  # the amount that is held of each of the plan's dates
    forwards: Floats  # and of each level that is not random
    spreads: list[_Spreads]

    @classmethod
    def of(cls, pricer: PathPricer[Claims], source: QuotedPaths, discounts: Floats) -> "Tangent":
        plan, laws, paths = (
            source.plan,
            source.laws(discounts),
            source.sampling.scrambles * source.sampling.scramble_size,
        )
        strikes, steps = _strikes(source, laws), _steps(source, laws)
        by_date, by_level = np.zeros(len(plan.dates)), np.zeros(plan.levels)
        slopes_in_cells, weights_in_cells = np.zeros((2, plan.levels, len(_SCORES) - 1))
        for drawn in source.scrambles(discounts, laws):
            slopes = PathSlopes.of(pricer, drawn.paths, steps)
            by_date += slopes.by_date.sum(axis=1)
            for level, weights in _backwards(source, laws, drawn, slopes):
                by_level[level] += slopes.by_level[level].sum()
                if level in drawn.placed:
                    order = drawn.placed[level].order
                    cell = strikes[level, 1:-1].searchsorted(drawn.paths.shocks[level, order])
                    slopes_in_cells[level] += np.bincount(cell, slopes.by_level[level, order], len(_SCORES) - 1)
                    weights_in_cells[level] += np.bincount(cell, weights[order], len(_SCORES) - 1)

        spreads, is_random = [], np.isin(np.arange(plan.levels), list(laws.quantiles))
        for part, own in zip(plan.parts, plan.slices(), strict=True):
            if len(rows := np.flatnonzero(is_random[own])):
                levels = own.start + rows
                amounts = np.array(list(map(_mean_slopes, slopes_in_cells[levels], weights_in_cells[levels])))
                spreads.append(_Spreads(part, rows, levels, strikes[levels], amounts))
        return cls(source, by_date / paths / discounts[plan.discount_slots], by_level / paths * ~is_random, spreads)

    def value(self, discounts: Floats) -> float:
        """Only its changes mean anything."""
        means = self.source.means(discounts)
        linear = self.bonds @ discounts[self.source.plan.discount_slots] + self.forwards @ means.forward
        return float(linear + sum(own.values(*means).sum() for own in self.spreads))

    def readers(self, discounts: Floats, trade: int) -> Iterator[Reader]:
        means = self.source.means(discounts)
        for own in self.spreads:
            yield Reader(partial(own.values, *means), np.full(own.strikes.size, trade))
            if isinstance(part := own.part, ShortRates) and part.has_convexity:  # which moves an average's mean
                up, down = (own.values(means.forward + move, means.slope) for move in (1e-6, -1e-6))
                deltas = np.zeros(len(part))
                deltas[own.rows] = (up - down).reshape(own.strikes.shape).sum(axis=1) / 2e-6
                yield Reader(partial(_weighted_means, part, deltas, discounts), np.full(len(part), trade))


def _weighted_means(part: Levels, weights: Floats, discounts: Floats) -> Floats:
    return np.asarray(weights * part.means(discounts).forward)


def _backwards(source: QuotedPaths, laws: Laws, drawn: Drawn, slopes: PathSlopes) -> Iterator[tuple[int, Floats]]:
    """Each level with the weights of its paths, once its slopes hold all that it does through later deflators.

    More weight on a path moves the level on all the others, so as to keep its law. That costs what the level's
    replicating payoff is worth on the path.
    """
    ladder, levels, deflators = source.plan.ladder, drawn.paths.shocks, drawn.paths.growths
    by_date = slopes.by_date - deflators * slopes.by_date.mean(axis=1, keepdims=True)  # a mean of one is kept

    def cost_of_keeping_law(level: int, weights: Floats) -> Floats:
        cost = np.zeros(len(weights))
        if level in drawn.placed:
            order, normals = drawn.placed[level]
            slope, along = slopes.by_level[level, order] / weights[order], levels[level, order]
            if normals is not None:  # only the first factor is moved
                up, down = (np.interp(ndtr(normals[1] + move), *laws.quantiles[level]) for move in (_NUDGE, -_NUDGE))
                slope, along = slope * source.drivers.loadings[level, 0] * (up - down) / (2 * _NUDGE), normals[0]
            cost[order[1:]] = ((slope[1:] + slope[:-1]) / 2 * np.diff(along)).cumsum()
        return np.asarray(weights * (cost - cost @ weights / len(weights)))

    for level in np.setdiff1d(np.arange(source.plan.levels), ladder.level).tolist():
        date = source.date_of_level[level]
        by_date[date] -= cost_of_keeping_law(level, deflators[date])
        yield level, deflators[date]

    later, powers, order = np.zeros(levels.shape[1]), ladder.powers(), source.rung_of_date.argsort()
    firsts = source.rung_of_date[order].searchsorted(np.arange(len(powers) + 1))
    for rung in reversed(range(len(powers))):
        level, dates, accrual = int(ladder.level[rung]), order[firsts[rung] : firsts[rung + 1]], ladder.accrual[rung]
        by_growth = powers[rung] * later + source.power_of_date[dates] @ by_date[dates]
        slopes.by_level[level] -= by_growth * accrual / np.maximum(1 + accrual * levels[level], LEAST_GROWTH)
        later += by_date[dates].sum(axis=0) - cost_of_keeping_law(level, drawn.at_rungs[rung])
        yield level, drawn.at_rungs[rung]


def _strikes(source: QuotedPaths, laws: Laws) -> Floats:
    """By level and score."""
    tables = []
    for part, own in zip(source.plan.parts, source.plan.slices(), strict=True):
        tables.append(part.at_the_money(laws.means.forward[own]).level(np.arange(len(part))[:, None], _SCORES))
    return np.vstack(tables)


def _steps(source: QuotedPaths, laws: Laws) -> Floats:
    """Wide enough for many paths to cross a barrier, yet well within the move from one fixing to the next."""
    today, last = source.context.today.date, source.plan.timing.last[: source.plan.levels]
    apart = np.full(len(last), _LONGEST_MOVE)
    for own in source.plan.slices()[: source.plan.observed]:
        dates, place = np.unique(last[own], return_inverse=True)
        gaps = np.diff(dates, prepend=dates[0] - _LONGEST_MOVE, append=dates[-1] + _LONGEST_MOVE)
        apart[own] = np.clip(np.minimum(gaps[1:], gaps[:-1])[place], SPELL, _LONGEST_MOVE)
    steps = laws.width * np.minimum(_STEP * np.sqrt(apart / np.maximum(last - today, 1)), _LARGEST_STEP)
    return np.where(last >= today, np.where(steps > 1e-9, steps, _EARLY_STEP), 0.0)


def _mean_slopes(slopes: Floats, weights: Floats) -> Floats:
    """By cell. One that no path has reached takes its neighbours'."""
    reached = np.flatnonzero(weights)
    return np.asarray(np.interp(np.arange(len(weights)), reached, slopes[reached] / weights[reached]))
