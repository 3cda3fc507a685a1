"""The level of each kind of observable along simulated paths."""

from dataclasses import dataclass
from typing import Protocol

from ratesfw.claims import Observable, Rates, Ratios, SwapRateSpreads
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.fixings import StoredLevels
from ratesfw.engines.core.legs import RatioLegs
from ratesfw.engines.simulation.legs import LegPaths
from ratesfw.engines.simulation.quantities import Paths, Quantities
from ratesfw.engines.simulation.rates import RatePaths
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.errors import UnsupportedError


class LevelPaths(Protocol):
    def on(self, paths: Paths) -> Floats:
        """The level, by row and path."""


def level_paths(
    observable: Observable, context: Context, quantities: Quantities, *, is_linear: bool = False
) -> LevelPaths:
    if isinstance(observable, Rates):
        return RatePaths.of(observable, context, quantities, is_linear=is_linear)
    if isinstance(observable, SwapRateSpreads):
        if context.factors == 1:
            raise UnsupportedError(f"{observable.describe()} needs a model with two factors, such as G2")
        return SpreadPaths(*(RatioPaths.of(one, context, quantities) for one in (observable.first, observable.second)))
    if isinstance(observable, Ratios):
        return RatioPaths.of(observable, context, quantities)
    raise UnsupportedError(f"MonteCarloEngine simulates {observable.describe()} only under a call or a put")


@dataclass(frozen=True, eq=False)
class RatioPaths:
    """Swap rates or bond prices, from the simulated curve on their dates."""

    stored: StoredLevels
    numerator: list[LegPaths]
    denominator: list[LegPaths]

    @classmethod
    def of(cls, ratios: Ratios, context: Context, quantities: Quantities) -> "RatioPaths":
        stored = StoredLevels.of(ratios, context)
        open_ratios = ratios.take(stored.open)
        numerator, denominator = (
            [LegPaths.of(leg, open_ratios.date, context, quantities) for leg in legs]
            for legs in RatioLegs.of(open_ratios)
        )
        return cls(stored, numerator, denominator)

    def on(self, paths: Paths) -> Floats:
        levels = self.stored.level[:, None].repeat(paths.size, axis=1)
        if len(self.stored.open):
            above, below = (sum(leg.on(paths) for leg in legs) for legs in (self.numerator, self.denominator))
            levels[self.stored.open] = above / below
        return levels


@dataclass(frozen=True, eq=False)
class SpreadPaths:
    first: RatioPaths
    second: RatioPaths

    def on(self, paths: Paths) -> Floats:
        return self.first.on(paths) - self.second.on(paths)
