"""Drawing the market's paths.

The rates that discount are taken in turn. For each, the paths are sorted by its driver and weighted by their deflators
so far, and each path gets the rate at which the market's law has its cumulative weight. The deflators then follow that
rate. Every other level is given its law in the same way, by the deflators of its own payment.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ratesfw.engines.at_market.inputs import CorrelationsByTenors, MeanReversion
from ratesfw.engines.at_market.paths.drivers import Drivers
from ratesfw.engines.at_market.paths.levels import Means
from ratesfw.engines.at_market.paths.requests import Plan
from ratesfw.engines.core.context import Context
from ratesfw.engines.quoted.smile_cells import ROWS_AT_ONCE, smile_cells
from ratesfw.engines.simulation.quantities import Paths
from ratesfw.engines.simulation.sampling import Sampling
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.numerics.quantiles import Quantiles, weighted_chances

LEAST_GROWTH = 0.01  # of a deposit, which a normal law's far tail could otherwise make negative
_NO_WIDTH = 1e-9
_ONE, _FURTHEST = 1 - 1e-12, 8.0


@dataclass(frozen=True, eq=False)
class Laws:
    """Every level's law on some curves, under the measure by which its paths are weighted."""

    means: Means
    mean: Floats  # under that measure
    width: Floats
    quantiles: dict[int, tuple[Floats, Floats]]  # for those that are random: chances, and the levels at them


class Placed(NamedTuple):
    """The paths in order of the first factor. A level with other factors has `normals`: that one, and its own."""

    order: Ints
    normals: tuple[Floats, Floats] | None = None


class Drawn(NamedTuple):
    """One scramble. Every row of weights has a mean of one."""

    paths: Paths
    placed: dict[int, Placed]  # for each random level
    at_rungs: Floats  # the deflators as each period of the ladder starts


class QuotedPaths:
    """A `PathSource`, whose blocks are whole scrambles."""

    drivers: Drivers

    def __init__(
        self,
        plan: Plan,
        context: Context,
        sampling: Sampling,
        mean_reversion: MeanReversion,
        correlations: CorrelationsByTenors,
    ) -> None:
        self.plan, self.context, self.sampling = plan, context, sampling
        self._mean_reversion, self._correlations = mean_reversion, correlations
        self.rung_of_date, self.power_of_date = plan.ladder.rung(plan.dates)
        self.date_of_level = np.arange(len(plan.dates) - plan.levels, len(plan.dates))
        self.prepared_for: object = None

    @property
    def factors(self) -> int:
        return int(self.drivers.loadings.shape[1])

    def prepare(self, law: object) -> None:
        plan, mean_reversion = self.plan, self._mean_reversion.value()
        for part in plan.parts:
            part.prepare(mean_reversion)
        if self.prepared_for != (state := (mean_reversion, self._correlations.state())):
            loadings = plan.tenors.loadings(self._correlations)[plan.tenors.row_of(plan.timing.months)]
            self.drivers = Drivers.of(plan.timing, loadings, mean_reversion, self.context.clock)
            self.prepared_for = state

    def means(self, discounts: Floats) -> Means:
        """A rate that discounts is weighted by the deflators of its start, and so by its own growth."""
        means = Means(*map(np.concatenate, zip(*(part.means(discounts) for part in self.plan.parts), strict=True)))
        ladder = self.plan.ladder
        means.slope[ladder.level] = ladder.accrual / (1 + ladder.accrual * means.forward[ladder.level])
        return means

    def laws(self, discounts: Floats) -> Laws:
        means, widths, quantiles = self.means(discounts), [], dict[int, tuple[Floats, Floats]]()
        mean = means.forward.copy()
        for part, own in zip(self.plan.parts, self.plan.slices(), strict=True):
            forward, slope, knots = means.forward[own], means.slope[own], part.source.knots()
            widths.append(part.at_the_money(forward).width())
            is_in_a_spread = part.deposits is None and len(self.plan.tenors.swaps) > 1
            random = np.flatnonzero(widths[-1] > _NO_WIDTH)
            for start in range(0, len(random), ROWS_AT_ONCE):
                rows = random[start : start + ROWS_AT_ONCE]
                cells, at_the_money = smile_cells(
                    part.source, part.options.take(rows), forward[rows], np.tile(knots, (len(rows), 1))
                )
                found = Quantiles.of(cells, forward[rows], slope[rows], at_the_money if is_in_a_spread else None)
                mean[own.start + rows] = found.mean
                quantiles |= zip((own.start + rows).tolist(), zip(found.below, found.levels, strict=True), strict=True)
        return Laws(means, mean, np.concatenate(widths), quantiles)

    def at_forwards(self, discounts: Floats) -> Paths:
        shocks = np.zeros((len(self.plan.timing.first), 1))
        shocks[: self.plan.levels, 0] = self.means(discounts).forward
        return Paths(discounts, shocks, np.ones((len(self.plan.dates), 1)))

    def blocks(self, discounts: Floats, numbers_per_path: int, paths_to_learn_from: int = 0) -> Iterator[Paths]:
        return (drawn.paths for drawn in self.scrambles(discounts, self.laws(discounts), paths_to_learn_from))

    def scrambles(self, discounts: Floats, laws: Laws, paths_to_learn_from: int = 0) -> Iterator[Drawn]:
        for number, generator in enumerate(self.sampling.generators(paths_to_learn_from)):
            drawn = self._scramble(discounts, laws, generator)
            yield drawn._replace(paths=drawn.paths._replace(scramble=number))

    def _scramble(self, discounts: Floats, laws: Laws, generator: np.random.Generator) -> Drawn:
        ladder, count, size = self.plan.ladder, self.plan.levels, self.sampling.scramble_size
        (shocks, others), loading = (
            self.drivers.draw(generator, size, sobol=self.sampling.sobol),
            self.drivers.loadings[:, 0],
        )
        placed: dict[int, Placed] = {}

        def give_law(level: int, weights: Floats, accrual: float = 0.0) -> None:
            if level not in laws.quantiles:
                shocks[level] = laws.means.forward[level]
                return
            order = shocks[level].argsort()
            chances, placed[level] = weighted_chances(shocks[level, order], weights[order]), Placed(order)
            if others is not None and loading[level] < _ONE:
                # Only the first factor bears on the weights, so making it normal under them keeps the correlations.
                first = np.clip(ndtri(chances), -_FURTHEST, _FURTHEST)
                own = loading[level] * first + others[level, order]
                chances, placed[level] = ndtr(own), Placed(order, (first, own))
            values = np.interp(chances, *laws.quantiles[level])
            mean = laws.means.forward[level] if accrual else laws.mean[level]
            shocks[level, order] = values + _shift_to(mean, values, weights[order], accrual)

        at_rungs, log_growths = np.ones((len(ladder.level) + 1, size)), np.zeros((len(ladder.level) + 1, size))
        for rung, (level, power) in enumerate(zip(ladder.level.tolist(), ladder.powers().tolist(), strict=True)):
            give_law(level, at_rungs[rung], ladder.accrual[rung])
            log_growths[rung] = np.log(np.maximum(1 + ladder.accrual[rung] * shocks[level], LEAST_GROWTH))
            weights = at_rungs[rung] * np.exp(-power * log_growths[rung])
            at_rungs[rung + 1] = weights * (size / weights.sum())

        # Scaling each date's deflators gives it its discount factor, whatever the basis between the curves.
        deflators = np.exp(-self.power_of_date[:, None] * log_growths[self.rung_of_date])
        deflators *= at_rungs[np.maximum(self.rung_of_date, 0)]
        deflators /= deflators.mean(axis=1, keepdims=True)
        for level in np.setdiff1d(np.arange(count), ladder.level).tolist():
            give_law(level, deflators[self.date_of_level[level]])
        if others is not None:
            shocks[count:] = loading[count:, None] * shocks[count:] + others[count:]
        shocks[count:] *= self.drivers.deviation[count:]
        return Drawn(Paths(discounts, shocks, deflators), placed, at_rungs)


def _shift_to(mean: float, values: Floats, weights: Floats, accrual: float) -> float:
    """What gives some rates their mean exactly, and so takes the noise out of linear payoffs. It is next to nothing.

    A rate that discounts, over an `accrual`, has that mean when it is paid at the end. This is a step of Newton's.
    """
    growths = np.maximum(1 + accrual * values, LEAST_GROWTH)
    weights = weights / growths
    return float(weights @ (mean - values) / (weights @ ((1 + accrual * mean) / growths)))
