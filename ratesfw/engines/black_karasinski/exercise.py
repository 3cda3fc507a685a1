"""European, Bermudan and American options under Black-Karasinski, by backward induction."""

from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ratesfw.claims import Exercise, Group
from ratesfw.claims.rights import LONGEST_EARLY_FIXING
from ratesfw.engines.black_karasinski.lattice import FittedLattice, Lattice, LatticeDates, Resolution
from ratesfw.engines.black_karasinski.lattice_coupons import LatticePayoffs, PayoffValues
from ratesfw.engines.black_karasinski.lattice_legs import LatticeLegs, LegValues
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.exercises import Chances
from ratesfw.engines.core.legs import ExerciseSchedule, not_below_zero, path_dependence
from ratesfw.engines.core.pricer import Pricer
from ratesfw.foundation.arrays import Floats
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from ratesfw.numerics.decisions import decide, shocks_needed
from ratesfw.numerics.roll_back import exercise_grid

_HIGHEST_CORRELATION = 0.997  # daily exercise would ask for a grid too fine to keep for every step


class _RolledBack(NamedTuple):
    value: float
    fitted: FittedLattice
    policy: list[Floats]  # by date, party and node


@dataclass(frozen=True, eq=False)
class _Option:
    schedule: ExerciseSchedule
    underlying: LatticeLegs
    extras: LatticeLegs
    payoffs: list[LatticePayoffs]
    dates: LatticeDates
    refinement: float

    @classmethod
    def of(cls, option: Exercise, context: Context, resolution: Resolution) -> "_Option":
        schedule = ExerciseSchedule.of(option, context)
        underlying, extras = LatticeLegs.of(schedule.legs, context), LatticeLegs.of(schedule.extras, context)
        payoffs = [LatticePayoffs.of(leg, context) for leg in schedule.others]
        first_fixings = [(leg.date_number, leg.first_fixing) for leg in payoffs]
        first_fixings += [(np.array([number]), np.array(extras.first_fixings(number))) for number in extras.flows]
        for number, fixing in first_fixings:
            is_too_early = (fixing > context.today.date) & (fixing < schedule.date[number] - LONGEST_EARLY_FIXING)
            if is_too_early.any():
                raise path_dependence(np.broadcast_to(schedule.date[number], fixing.shape)[is_too_early][0])
        needed = [schedule.date, schedule.fee_dates, underlying.dates, extras.dates, *(leg.dates for leg in payoffs)]
        dates = LatticeDates.of(np.concatenate(needed), context, resolution.step)
        return cls(schedule, underlying, extras, payoffs, dates, resolution.refinement)

    def rolled_back(self, process: OrnsteinUhlenbeck, discounts: Floats) -> _RolledBack:
        schedule, steps = self.schedule, self.dates.steps(self.schedule.date).tolist()
        times = self.dates.times[steps]
        correlations = process.correlation(times[:-1], times[1:])
        grid = exercise_grid(np.minimum(correlations, _HIGHEST_CORRELATION), self.refinement)
        fitted = FittedLattice.of(Lattice.of(self.dates, process, grid), discounts)
        new_flows, extras = (LegValues(legs, fitted, discounts) for legs in (self.underlying, self.extras))
        payoffs = [(leg.counts_once, PayoffValues(leg, fitted, discounts)) for leg in self.payoffs]
        from_previous, fees = np.append(0.0, correlations), np.column_stack([schedule.fee, schedule.their_fee])

        def of_payoffs(number: int, step: int, counting_once: bool) -> Floats:
            legs = [leg for counts_once, leg in payoffs if counts_once == counting_once]
            return fitted.gathered([flow for leg in legs for flow in leg.flows(number, step)], step)

        def gain_given(number: int, before_new_flows: Floats, unit_fee: Floats, shock: float) -> tuple[Floats, Floats]:
            return before_new_flows + new_flows.on(number, steps[number], shock), unit_fee

        later, both, policy = steps[-1], np.zeros((len(grid), 2)), []  # the option and its underlying go together
        for number, step in reversed(list(enumerate(steps))):
            held, later_flows = fitted.roll_back(both, step, later).T
            fixes_early = any(fixing < self.dates.dates[step] for fixing in self.underlying.first_fixings(number))
            once_less_held = extras.on(number, step) + of_payoffs(number, step, True) - held
            before_new_flows = later_flows + of_payoffs(number, step, False) + once_less_held
            unit_fee, own_fees = fitted.bond(step, fitted.step(schedule.fee_dates[number])), fees[number].tolist()
            given = cache(partial(gain_given, number, before_new_flows, unit_fee))
            shocks, chances = np.transpose(shocks_needed(grid, given, own_fees) if fixes_early else [(0.0, 1.0)])
            gains = [given(shock)[0] for shock in shocks.tolist()]
            added, weights = zip(
                *(decide(grid, gain, own_fees, unit_fee, from_previous[number]) for gain in gains), strict=True
            )
            later, both = step, np.column_stack([held + chances @ added, chances @ gains - once_less_held])
            policy.append(np.tensordot(chances, weights, 1))
        return _RolledBack(float(fitted.state_prices[later] @ both[:, 0]), fitted, policy[::-1])

    def chances(self, process: OrnsteinUhlenbeck, discounts: Floats) -> Chances:
        _, fitted, policy = self.rolled_back(process, discounts)
        held, earlier, chances = fitted.grid.probabilities, 0, []
        for step, weights in zip(self.dates.steps(self.schedule.date).tolist(), policy, strict=True):
            for forward in fitted.lattice.forward[earlier:step]:
                held = forward @ held
            chances.append(weights @ held)
            held, earlier = held * (1 - weights.sum(axis=0)), step
        return Chances(self.schedule, np.array(chances))


class LatticeExercisePricer(Pricer[Exercise, OrnsteinUhlenbeck]):
    """Each option has a lattice of its own. A book's are too large to keep, so they are made when they are used."""

    options: list[_Option]
    prepared: OrnsteinUhlenbeck

    def __init__(self, group: Group[Exercise], context: Context, resolution: Resolution) -> None:
        super().__init__(group, context)
        rows = np.arange(len(self.owner))[:, None]
        self.options = [_Option.of(self.claims.take(row), context, resolution) for row in rows]

    def prepare(self, law: OrnsteinUhlenbeck) -> None:
        self.prepared = law

    def values(self, discounts: Floats) -> Floats:
        values = np.array([option.rolled_back(self.prepared, discounts).value for option in self.options])
        return np.asarray(self.claims.amount * not_below_zero(self.claims, values))

    def chances(self, discounts: Floats) -> list[Chances]:
        return [option.chances(self.prepared, discounts) for option in self.options]
