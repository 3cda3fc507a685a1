"""Callables with optional coupons, American rights, and rights of two parties, at the market.

Each has a Hull-White model that is fitted to its European options, as a Bermudan's is. Then each coupon's strike is
adjusted, so that this model gives it its price from the smile (Hagan, 2002, "Adjusters").
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratesfw.claims import Claims, Contingent, Digital, Exercise, Group
from ratesfw.engines.at_market.adjusters import AdjustedLeg, MarketLeg
from ratesfw.engines.at_market.callable_swaptions import CallableUnderlyings, Swaptions
from ratesfw.engines.at_market.own_model import OwnModel, hull_white
from ratesfw.engines.at_market.vega import Reader
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.exercises import Chances
from ratesfw.engines.core.legs import ExerciseSchedule, OtherLeg, not_below_zero
from ratesfw.engines.core.pricer import AnyPricer, Pricer
from ratesfw.engines.core.rate_pricer import has_convexity
from ratesfw.engines.gaussian.callables import CallableDates, CallableOnGrid
from ratesfw.engines.quoted.volatility import VolatilitySource
from ratesfw.foundation.arrays import Bools, Floats
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.native import Live
from ratesfw.numerics.roll_back import RolledBack

MarketPricers = Callable[[Group[Claims], Context], Iterable[AnyPricer]]

_NUDGE = 1e-3  # of a swaption's deviation


@dataclass(frozen=True, eq=False)
class _InOwnModel:
    on_grid: CallableOnGrid
    legs: list[AdjustedLeg]
    rolled_back: RolledBack
    value: float


@dataclass(frozen=True, eq=False)
class _Callable:
    dates: CallableDates
    legs: list[MarketLeg]
    underlyings: CallableUnderlyings
    cube: VolatilitySource
    is_named: Bools

    @classmethod
    def of(
        cls,
        option: Exercise,
        trade: int,
        context: Context,
        cube: VolatilitySource,
        index: IndexLink | None,
        pricers_of: MarketPricers,
    ) -> "_Callable":
        dates = CallableDates.of(_with_every_leg_to_adjust(ExerciseSchedule.of(option, context)), trade, context)
        dates = dataclasses.replace(dates, has_convexity=False)
        legs = [MarketLeg.of(leg.claims, context, pricers_of) for leg in dates.legs]
        underlyings = CallableUnderlyings.of(dates, context, cube, index)
        return cls(dates, legs, underlyings, cube, np.zeros(len(underlyings.fitted), dtype=bool))

    def fit(self, discounts: Floats, mean_reversion: float) -> tuple[Swaptions, OwnModel]:
        swaptions = self.underlyings.swaptions(discounts, mean_reversion)
        return swaptions, swaptions.fit(swaptions.law(self.cube))

    def in_own_model(self, discounts: Floats, swaptions: Swaptions, fit: OwnModel, prices: list[Floats]) -> _InOwnModel:
        """`prices` are the market's, of each leg's claims."""
        law = hull_white(fit.dates.mean_reversion, fit.dates.time, fit.volatility_steps())
        on_grid = self.dates.under(law, refinement=1.0, grid=swaptions.grid)
        legs = [AdjustedLeg.of(leg, discounts, own) for leg, own in zip(on_grid.legs, prices, strict=True)]
        rolled_back = on_grid.rolled_back(discounts, [leg.expected for leg in legs])
        value = fit.european_prices.max(initial=rolled_back.value, where=swaptions.is_own)
        return _InOwnModel(on_grid, legs, rolled_back, float(value))

    def at_market(self, discounts: Floats, mean_reversion: float) -> _InOwnModel:
        swaptions, fit = self.fit(discounts, mean_reversion)
        fit.name_unmet(self.is_named)
        return self.in_own_model(discounts, swaptions, fit, [leg.prices(discounts) for leg in self.legs])

    def readers(self, discounts: Floats, mean_reversion: float, amount: float) -> Iterator[Reader]:
        """Its coupons, each in the amount that its adjuster passes on; and its swaptions, each moved in turn."""
        (swaptions, fit), prices = self.fit(discounts, mean_reversion), [leg.prices(discounts) for leg in self.legs]
        base = self.in_own_model(discounts, swaptions, fit, prices)
        slopes = base.on_grid.slopes(base.rolled_back)[0]
        for leg, adjusted, own in zip(self.legs, base.legs, base.on_grid.slopes_by_leg(slopes), strict=True):
            yield from leg.readers(discounts, amount * adjusted.by_price(discounts, own), self.dates.trade)

        law, weights = swaptions.law(self.cube), np.zeros(len(self.is_named))
        for date in np.flatnonzero(law.deviation):
            move = _NUDGE * law.deviation * (np.arange(len(weights)) == date)
            fits = (swaptions.fit(dataclasses.replace(law, deviation=law.deviation + side * move)) for side in (1, -1))
            up, down = (self.in_own_model(discounts, swaptions, moved, prices).value for moved in fits)
            weights[date] = amount * (up - down) / (2 * move[date])
        yield Reader(lambda: weights * swaptions.law(self.cube).deviation, swaptions.options.trade)


class AdjustedCallablePricer(Pricer[Exercise, object]):
    """Options on one index, or on none. Their hedge is by differences."""

    mean_reversion: Live
    options: list[_Callable]

    def __init__(
        self,
        group: Group[Exercise],
        context: Context,
        cube: VolatilitySource,
        index: IndexLink | None,
        mean_reversion: Live,
        pricers_of: MarketPricers,
    ) -> None:
        super().__init__(group, context)
        self.mean_reversion = mean_reversion
        self.options = [
            _Callable.of(self.claims.take(np.array([row])), trade, context, cube, index, pricers_of)
            for row, trade in enumerate(self.owner.tolist())
        ]

    def prepare(self, law: object) -> None:
        for pricer in (pricer for option in self.options for leg in option.legs for pricer in leg.pricers):
            pricer.prepare(law)

    def values(self, discounts: Floats) -> Floats:
        values = np.array([option.at_market(discounts, self.mean_reversion.value()).value for option in self.options])
        return np.asarray(self.claims.amount * not_below_zero(self.claims, values))

    def chances(self, discounts: Floats) -> list[Chances]:
        models = (option.at_market(discounts, self.mean_reversion.value()) for option in self.options)
        return [model.on_grid.chances(model.rolled_back) for model in models]

    def readers(self, discounts: Floats) -> list[Reader]:
        pairs = zip(self.options, self.claims.amount, strict=True)
        return [
            one for option, amount in pairs for one in option.readers(discounts, self.mean_reversion.value(), amount)
        ]

    def calibration(self, discounts: Floats) -> pd.DataFrame:
        fits = (option.fit(discounts, self.mean_reversion.value())[1] for option in self.options)
        return pd.concat([fit.table(abs(amount)) for fit, amount in zip(fits, self.claims.amount, strict=True)])


def _with_every_leg_to_adjust(schedule: ExerciseSchedule) -> ExerciseSchedule:
    """Coupons with convexity join the optional ones, and a digital becomes one for each of its bounds."""
    linear, others = [], list[OtherLeg]()
    for leg in schedule.legs:
        if isinstance(leg.claims, Contingent) and not leg.claims.margined and has_convexity(leg.claims).any():
            others.append(OtherLeg(*leg, counts_once=False))
        else:
            linear.append(leg)
    for other in schedule.others:
        claims = other.claims
        if isinstance(claims, Contingent) and isinstance(claims.payoff, Digital):
            for (bound, bounded), sign in zip(claims.payoff.bounds(), (1.0, -1.0), strict=True):
                if sign > 0 or len(bounded):
                    others.append(other._replace(claims=claims.replace(payoff=Digital(lower=bound)).scaled(sign)))
        else:
            others.append(other)
    return dataclasses.replace(schedule, legs=linear, others=others)
