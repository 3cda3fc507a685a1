"""Cheyette's grid. It depends on the model alone, so a trade is worth the same in any book and on any curve.

Time is cut into *stages* that end at powers of four years. Each has a mesh that suits the state's spread at its end, so
an option of a week is priced as finely as one of thirty years.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary, proxy

import numpy as np

from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.models.cheyette import CheyetteLaw, explosion
from ratesfw.numerics.cheyette_scheme import Handover, Mesh, Step, chebyshev_nodes, stretched_nodes, variance_weight
from ratesfw.numerics.state_grid import NEARBY, StateGrid

Volatility = Callable[[float, Floats], Floats]

_FIRST_END = 1 / 256
_STEPS_IN_A_STAGE, _STEPS_IN_A_YEAR = 12, 8
_CELL, _SCALE = 0.06, 0.6  # of u, in x = scale·sinh(u); and that scale in standard deviations of x
_REACH, _REACH_OF_Y, _LIKELY, _STRIDE = 7.5, 4.5, 3.0, 0.75  # standard deviations
_X_LIMITS = np.array([-0.4, 0.6])
_NODES_OF_Y = {16: 7, 64: 15, 256: 19}  # by a stage's end; shorter stages have five
_EXPLOSIVE_VOLATILITY, _EXPLOSIVE_GROWTH = 0.1, 10.0
_WORST_BOND_ERROR = 5e-4


@dataclass(frozen=True, eq=False)
class _Stage:
    mesh: Mesh
    times: list[float]  # from its start to its end
    handover: Handover | None  # from the stage before


class CheyetteGrid(StateGrid):
    """A stage is laid out, and its state prices are found, when a date first needs them."""

    has_to_prove_itself = True

    def __init__(self, law: CheyetteLaw, refinement: float) -> None:
        self._law, self._refinement, self._mean_reversion = law, refinement, law.mean_reversion
        self._stages: list[_Stage] = []
        first = self.mesh(0.0)
        self._times, self._state_prices = [0.0], [np.outer(np.arange(first.shape[0]) == 0, first.x == 0) * 1.0]

    def mesh(self, time: float) -> Mesh:
        return self._stage(_stage_number(time)).mesh

    def shapes(self, time: float, loadings: Floats) -> Floats:
        """exp(−G·x − G²·y/2), which is a bond's, and is a martingale for any G."""
        mesh, deviation = self.mesh(time), self._deviation(time)
        response = loadings[0][:, None] / deviation if deviation else 0 * loadings[0][:, None]
        of_y = np.exp(-(response**2) / 2 * variance_weight(self._mean_reversion, time) * mesh.volatilities**2)
        return np.asarray((of_y[:, :, None] * np.exp(-response * mesh.x)[:, None]).reshape(-1, math.prod(mesh.shape)))

    def back(self, tables: Floats, later: float, earlier: float) -> Floats:
        tables = tables.reshape(-1, *self.mesh(later).shape)
        for stage, start, end in reversed(list(self._steps(earlier, later))):
            tables = self._step(stage, start, end, self._law.volatility).back(tables)
            if stage.handover and start == stage.times[0]:
                tables = stage.handover.back(tables)
        return tables.reshape(len(tables), -1)

    def forward(self, state_prices: Floats, earlier: float, later: float, volatility: Volatility) -> Floats:
        """State prices on a later date, under any volatility that the meshes suit. A fit tries its own."""
        state_prices = state_prices.reshape(self.mesh(earlier).shape)
        for stage, start, end in self._steps(earlier, later):
            if stage.handover and start == stage.times[0]:
                state_prices = stage.handover.forward(state_prices)
            state_prices = self._step(stage, start, end, volatility).forward(state_prices)
        return state_prices.ravel()

    def along(self, state_prices: Floats, start: float, times: list[float], volatility: Volatility) -> Iterator[Floats]:
        """`forward` to each of some times in turn, by the very steps that `state_prices` takes."""
        for time in times:
            own = self._stage(_stage_number(time)).times
            last = max(own[bisect.bisect_right(own, time) - 1], start)
            state_prices, start = self.forward(state_prices, start, last, volatility), last
            yield self.forward(state_prices, last, time, volatility)

    def state_prices(self, time: float) -> Floats:
        """Those at the stages' own times are kept, and any other date is one more step from the last of them."""
        volatility = self._law.volatility
        for stage, start, end in self._steps(self._times[-1], time):
            if end in stage.times:
                self._state_prices.append(self.forward(self._state_prices[-1], start, end, volatility))
                self._times.append(end)
        last = bisect.bisect_right(self._times, time) - 1
        return self.forward(self._state_prices[last], self._times[last], time, volatility)

    def require_accurate(self, time: float, bond: float) -> None:
        if not (error := abs(bond - 1)) <= _WORST_BOND_ERROR:
            raise UnsupportedError(
                f"the volatility of {self._law.model!r} is too large for the grid at {time:.3g} years, where a bond is "
                f"off by {error:.1g} of its price; use a higher refinement, or MonteCarloEngine"
            )

    def moves_by_cell(self, time: float, tables: Floats) -> Floats:
        by_x = tables.reshape(-1, len(self.mesh(time).x))
        return np.asarray(np.abs(np.gradient(by_x, axis=1)).reshape(tables.shape))

    def arranged(self, time: float, table: Floats) -> tuple[Floats, tuple[int, int]]:
        return table.reshape(self.mesh(time).shape), (1, NEARBY)

    def moves_over(self, earlier: float, later: float, table: Floats) -> Floats:
        x = self.mesh(earlier).x
        deviation = self._law.volatility((earlier + later) / 2, x) * math.sqrt(later - earlier)
        return np.asarray(np.abs(np.gradient(table.reshape(-1, len(x)), x, axis=1) * deviation).ravel())

    def smoothness(self, earlier: float, later: float) -> float:
        kept = self._deviation(earlier) * math.exp(-self._mean_reversion * (later - earlier))
        return float(
            min(math.sqrt(max(self._deviation(later) ** 2 - kept**2, 0.0)) / np.diff(self.mesh(later).x).min(), 1)
        )

    def volatility_ratio(self, time: float) -> Floats | float:
        mesh, process, just_before = self.mesh(time), self._law.reference.process, max(time - 1e-6, 0.0)
        usual = process.volatility[process.segment(np.array(just_before))]
        return np.tile(self._law.volatility(just_before, mesh.x) / usual, mesh.shape[0]) if usual else 1.0

    def _deviation(self, time: float) -> float:
        return math.sqrt(self._law.reference.process.variance(np.array(time)))

    def _step(self, stage: _Stage, start: float, end: float, volatility: Volatility) -> Step:
        return Step(stage.mesh, self._mean_reversion, volatility((start + end) / 2, stage.mesh.x), start, end)

    def _steps(self, earlier: float, later: float) -> Iterator[tuple[_Stage, float, float]]:
        for number in range(_stage_number(earlier), _stage_number(later) + 1):
            stage = self._stage(number)
            first, last = max(stage.times[0], earlier), min(stage.times[-1], later)
            between = stage.times[bisect.bisect_right(stage.times, first) : bisect.bisect_left(stage.times, last)]
            for start, end in itertools.pairwise([first, *between, last] if first < last else []):
                yield stage, start, end

    def _stage(self, number: int) -> _Stage:
        while len(self._stages) <= number:
            end = _FIRST_END * 4 ** len(self._stages)
            start, breaks = end / 4 if self._stages else 0.0, self._law.breaks(end)
            steps = math.ceil(self._refinement * max(_STEPS_IN_A_STAGE, _STEPS_IN_A_YEAR * (end - start)))
            times = np.union1d(np.linspace(start, end, steps + 1), breaks[breaks > start]).tolist()
            mesh = self._mesh_until(end, breaks)
            self._stages.append(_Stage(mesh, times, Handover(self._stages[-1].mesh, mesh) if self._stages else None))
        return self._stages[number]

    def _mesh_until(self, end: float, breaks: Floats) -> Mesh:
        edges = np.append(np.union1d(breaks[:: len(breaks) // 40 + 1], 0.0), end)
        ranges = self._ranges_of_x(edges)
        scale = _SCALE * min(max(self._deviation(end), ranges[_REACH][1] / 100), 0.05)
        x = stretched_nodes(scale, ranges[_REACH], _CELL / self._refinement)
        # A mean of σ along a path is nearer the usual than σ at the path's end.
        volatilities = self._volatilities(edges, x.clip(*ranges[_REACH_OF_Y]))
        earlier = self._stages[-1].mesh.volatilities if self._stages else np.empty(0)
        count = round(_NODES_OF_Y.get(round(end), 5) + 2 * math.log2(self._refinement) + 0.01)
        return Mesh(x, chebyshev_nodes(np.append(volatilities, earlier), count))

    def _ranges_of_x(self, edges: Floats) -> dict[float, Floats]:
        """By number of standard deviations, how far x goes if each moves it by the σ that it meets on the way."""
        end, reversion = edges[-1], self._mean_reversion
        shares = np.diff(np.exp(2 * reversion * (edges - end))) if reversion else np.diff(edges)
        ranges, usual = {0.0: np.zeros(2)}, self._volatilities(edges, np.zeros(1)).max()
        for deviations in np.arange(0.0, _REACH, _STRIDE).tolist():
            x = ranges[deviations]
            volatilities = self._volatilities(edges, x)
            if deviations <= _LIKELY and volatilities.max() > max(_EXPLOSIVE_VOLATILITY, _EXPLOSIVE_GROWTH * usual):
                step, side = np.unravel_index(volatilities.argmax(), volatilities.shape)
                raise explosion(edges[step], x[side], volatilities.max())
            # If σ steps down, the state may have been wider before the end.
            variances = np.maximum(shares @ volatilities**2 / shares.sum(), volatilities.max(axis=0) ** 2 / 2)
            spreads = np.maximum(np.sqrt(variance_weight(reversion, end) * variances), 1e-8)
            ranges[deviations + _STRIDE] = np.clip(x + _STRIDE * spreads * [-1, 1], *_X_LIMITS)
        return ranges

    def _volatilities(self, edges: Floats, x: Floats) -> Floats:
        return np.array([self._law.volatility(time, x) for time in ((edges[1:] + edges[:-1]) / 2).tolist()])


def _stage_number(time: float) -> int:
    number = 0
    while time > _FIRST_END * 4**number:
        number += 1
    return number


_grids: WeakKeyDictionary[CheyetteLaw, dict[float, CheyetteGrid]] = WeakKeyDictionary()


def grid_of(law: CheyetteLaw, refinement: float) -> CheyetteGrid:
    """One for all the pricers that have this law, for as long as they keep it."""
    own = _grids.setdefault(law, {})
    if refinement not in own:
        own[refinement] = CheyetteGrid(proxy(law), refinement)
    return own[refinement]
