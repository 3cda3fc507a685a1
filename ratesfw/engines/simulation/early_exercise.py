"""Options on any claims, by a rule that is learnt on one set of paths and followed on another.

No rule beats the best one, so the value of one party's right is a lower bound. Exercise brings the flows as they turn
out along the path, so it needs no formula for them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratesfw.claims import Claims, Exercise, Group, Observable, SwapRateSpreads
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule, OtherLeg
from ratesfw.engines.simulation.observables import PathRequests
from ratesfw.engines.simulation.pricers import ContingentPaths, FunctionPaths, PathPricer
from ratesfw.engines.simulation.quantities import DeflatedBonds, Paths
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.numerics.regression import ExerciseRule, Samples

PathPricerFactory = Callable[[Group[Claims], Context], PathPricer[Claims]]
_NEAR_DAYS = 91


@dataclass(frozen=True, eq=False)
class Flows:
    """One leg along the paths."""

    pricer: PathPricer[Claims]
    date_number: Ints
    counts_once: bool


@dataclass(frozen=True, eq=False)
class OptionPaths:
    """One option. On each date its rule sees the moves of the curve, and what has fixed of its flows."""

    schedule: ExerciseSchedule
    legs: list[Flows]
    unit_fee: DeflatedBonds
    curve_slots: list[slice]
    near_rates: slice  # the discount factors of each date, and then of three months later

    @classmethod
    def of(
        cls, option: Exercise, context: Context, requests: PathRequests, pricer_of: PathPricerFactory
    ) -> "OptionPaths":
        schedule, legs = ExerciseSchedule.of(option, context), []
        linear = [OtherLeg(*leg, counts_once=False) for leg in schedule.legs]
        for leg in linear + [OtherLeg(*leg, counts_once=True) for leg in schedule.extras] + schedule.others:
            if leg.claims.is_margined:
                raise UnsupportedError("MonteCarloEngine cannot price exercise into a future; use GridEngine")
            pricer = pricer_of(Group(leg.claims.take(leg.row), np.arange(len(leg.row))), context)
            legs.append(Flows(pricer, leg.date_number, leg.counts_once))
        date, end = schedule.settlement, np.maximum(schedule.periods_delivered()[1], schedule.settlement + 1)
        near = np.minimum(date + _NEAR_DAYS, end)
        slots = requests.curve_moves(date, near, end)
        unit_fee = requests.bonds(schedule.date, schedule.fee_dates, context)
        return cls(schedule, legs, unit_fee, slots, context.discount(np.append(date, near)))

    @property
    def fees(self) -> Floats:
        return np.column_stack([self.schedule.fee, self.schedule.their_fee])

    @property
    def numbers_per_path(self) -> int:
        return 8 * len(self.schedule.date) + sum(len(leg.date_number) for leg in self.legs)

    def samples(self, paths: Paths) -> Samples:
        dates = len(self.schedule.date)
        listed, once = np.zeros((2, dates, paths.size))
        variables = [paths.shocks[slots] for slots in self.curve_slots]
        for leg in self.legs:
            (once if leg.counts_once else listed)[:] += _by_date(leg.date_number, dates, leg.pricer.pathwise(paths))
        known = [own for leg in self.legs if (own := self._from_the_path(leg, paths, variables[-1])) is not None]
        variables += [np.sum(known, axis=0)] if known else []
        return Samples(np.array(variables), listed[::-1].cumsum(axis=0)[::-1] + once, self.unit_fee.on(paths))

    def _from_the_path(self, leg: Flows, paths: Paths, near_moves: Floats) -> Floats | None:
        """By date, what a leg would pay given the fixings so far; None if they do not bear on it."""
        pricer, dates = leg.pricer, self.schedule.date
        if isinstance(pricer, ContingentPaths):
            has_fixed = pricer.claims.observable.known_on() < dates[leg.date_number]
            if not has_fixed.any():
                return None
            amounts = (pricer.claims.amount * has_fixed)[:, None] * pricer.payoffs(paths)
            return _by_date(leg.date_number, len(dates), amounts)
        if not isinstance(pricer, FunctionPaths):
            return None
        start, end = np.split(paths.discounts[self.near_rates], 2)
        rates = (np.log(start / end)[:, None] + near_moves) * 365 / _NEAR_DAYS
        levels, known = [one.on(paths) for one in pricer.levels], np.zeros(near_moves.shape)
        for number, date in enumerate(dates):
            observed = zip(pricer.claims.observables, levels, strict=True)
            seen = [_as_seen_on(date, observable, own, rates[number]) for observable, own in observed]
            is_delivered = leg.date_number == number if leg.counts_once else leg.date_number >= number
            known[number] = (pricer.claims.amount * is_delivered) @ pricer.of_levels(seen)
        return known


def _as_seen_on(date: int, observable: Observable, levels: Floats, short_rate: Floats) -> Floats:
    """The fixings so far. Every later one is at the date's three-month rate, or if it is a spread at the last one."""
    is_known = observable.known_on() <= date
    if isinstance(observable, SwapRateSpreads):
        short_rate = levels[np.flatnonzero(is_known)[-1]] if is_known.any() else 0 * short_rate
    return np.where(is_known[:, None], levels, short_rate)


def _by_date(date_number: Ints, dates: int, values: Floats) -> Floats:
    rows = len(date_number)
    return np.asarray(sparse.csr_array((np.ones(rows), (date_number, np.arange(rows))), (dates, rows)) @ values)


class RegressionPaths(PathPricer[Exercise]):
    """The simulation sets `rules` from paths of their own, before it asks for any payoff."""

    options: list[OptionPaths]
    rules: list[ExerciseRule]

    def __init__(
        self, group: Group[Exercise], context: Context, requests: PathRequests, pricer_of: PathPricerFactory
    ) -> None:
        super().__init__(group, context, requests)
        rows = np.arange(len(self.owner))[:, None]
        self.options = [OptionPaths.of(self.claims.take(row), context, requests, pricer_of) for row in rows]

    def payoffs(self, paths: Paths) -> Floats:
        return np.array([value for value, _ in self.outcomes(paths)])

    def outcomes(self, paths: Paths) -> list[tuple[Floats, Floats]]:
        return [rule.applied(option.samples(paths)) for option, rule in zip(self.options, self.rules, strict=True)]

    def deflators(self, paths: Paths) -> Floats:
        return np.ones((1, 1))  # the flows are deflated already
