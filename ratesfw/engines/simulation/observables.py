"""The level of each kind of observable along simulated paths."""

from dataclasses import dataclass
from typing import Protocol

from ratesfw.claims import Observable, PathDependent, Rates, Ratios, SwapRateSpreads
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.fixings import StoredLevels
from ratesfw.engines.core.legs import RatioLegs
from ratesfw.engines.simulation.legs import LegPaths
from ratesfw.engines.simulation.quantities import DeflatedBonds, Paths, Quantities
from ratesfw.engines.simulation.rates import RatePaths
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.dates import Dates
from ratesfw.foundation.errors import UnsupportedError


class LevelPaths(Protocol):
    def on(self, paths: Paths) -> Floats:
        """The level, by row and path."""


class PathRequests(Protocol):
    """What pricers ask of the paths while they are built. A model answers in one way, and the market in another."""

    def levels(self, observable: Observable, paid: Dates, context: Context, *, is_linear: bool = False) -> LevelPaths:
        """`paid` is when each row's payoff is."""

    def function_levels(self, claims: PathDependent, context: Context) -> list[LevelPaths]:
        """One for each observable."""

    def bonds(self, seen: Dates, maturity: Dates, context: Context) -> DeflatedBonds: ...

    def curve_moves(self, date: Dates, near: Dates, end: Dates) -> list[slice]:
        """Shocks that tell the state of the curve on each date. The first tells most, and the last is up to `near`."""


class ModelRequests(Quantities):
    """Every level follows from the model's bond prices."""

    def levels(self, observable: Observable, paid: Dates, context: Context, *, is_linear: bool = False) -> LevelPaths:
        if isinstance(observable, Rates):
            return RatePaths.of(observable, context, self, is_linear=is_linear)
        if isinstance(observable, SwapRateSpreads):
            if context.factors == 1:
                raise UnsupportedError(
                    f"{observable.describe()} needs a model with two factors, such as G2; or MarketEngine"
                )
            return SpreadPaths(*(RatioPaths.of(one, context, self) for one in (observable.first, observable.second)))
        if isinstance(observable, Ratios):
            return RatioPaths.of(observable, context, self)
        raise UnsupportedError(f"MonteCarloEngine simulates {observable.describe()} only under a call or a put")

    def function_levels(self, claims: PathDependent, context: Context) -> list[LevelPaths]:
        return [self.levels(observable, claims.payment, context) for observable in claims.observables]

    def bonds(self, seen: Dates, maturity: Dates, context: Context) -> DeflatedBonds:
        return DeflatedBonds.of(seen, maturity, context, self)

    def curve_moves(self, date: Dates, near: Dates, end: Dates) -> list[slice]:
        return [self.want(date, date, maturity) for maturity in (end, (date + end + 1) // 2, near)]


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
    first: LevelPaths
    second: LevelPaths

    def on(self, paths: Paths) -> Floats:
        return self.first.on(paths) - self.second.on(paths)
