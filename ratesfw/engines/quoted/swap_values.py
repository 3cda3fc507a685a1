"""The three values that quote an option on a swap or a bond, gathered from its legs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratesfw.claims import Contingent, Payments
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule, Leg
from ratesfw.engines.core.terms import Factors, Terms
from ratesfw.engines.quoted.volatility import quoted_length
from ratesfw.foundation.arrays import Bools, Floats, Ragged, Sparse

_DELIVERED, _FEES, _UNIT_COUPONS, _UNIT_CASH = range(4)  # what a leg is


class SwapValues(NamedTuple):
    """Today's values of what each exercise date delivers, with the holder's signs.

    An option on a bond is taken as one to swap the strike for the bond:

                  a swap                              a bond
        floating  the index's coupons, less spreads   the bond
        fixed     fixed coupons, spreads and the fee  the strike
        annuity   the fixed leg at a rate of one      1 paid on the exercise date
    """

    floating: Floats
    fixed: Floats
    annuity: Floats


@dataclass(frozen=True, eq=False)
class SwapValueSums:
    """`SwapValues` as a linear function of the factors. The matrices have the three values' rows end to end."""

    is_swap: Bools  # by exercise date; false for a bond
    swap_length: Floats  # in years
    by_option: Ragged
    factors: Factors
    listed: Sparse  # what the schedule lists on each date
    carried_back: Sparse | None  # the part of that which earlier dates deliver too; None if no option has any

    @classmethod
    def of(cls, schedule: ExerciseSchedule, context: Context) -> "SwapValueSums":
        dates, is_swap = len(schedule.date), _delivers_a_swap(schedule)
        legs = [(_DELIVERED, leg) for leg in schedule.legs] + [(_FEES, leg) for leg in schedule.fees()]
        legs += [(_UNIT_COUPONS, _at_a_rate_of_one(leg)) for leg in schedule.legs if isinstance(leg.claims, Payments)]
        legs += [(_UNIT_CASH, Leg(Payments(schedule.settlement, 1.0), np.arange(dates), np.arange(dates)))]
        terms = Terms.of([leg for _, leg in legs], schedule.settlement, context)
        role, in_swap = np.array([role for role, _ in legs])[terms.leg_number], is_swap[terms.date_number]

        # The table of `SwapValues`, for each term.
        is_floating = (role == _DELIVERED) & (terms.is_floating | ~in_swap)
        is_fixed = ((role == _DELIVERED) & ~is_floating) | (role == _FEES)
        is_annuity = role == np.where(in_swap, _UNIT_COUPONS, _UNIT_CASH)

        row = terms.date_number + np.where(is_floating, 0, np.where(is_fixed, dates, 2 * dates))
        is_used, carried_back = is_floating | is_fixed | is_annuity, None
        if not schedule.by_option.single:
            carried_back = terms.sums(row, 3 * dates, is_used & np.isin(role, [_DELIVERED, _UNIT_COUPONS]))
        listed = terms.sums(row, 3 * dates, is_used)
        length = quoted_length(*schedule.periods_delivered())
        return cls(is_swap, length, schedule.by_option, terms.factors, listed, carried_back)

    def values(self, discounts: Floats) -> SwapValues:
        factors = self.factors.values(discounts)
        values = (self.listed @ factors).reshape(3, -1)
        if self.carried_back is not None:
            values += [_on_later_dates(self.by_option, one) for one in (self.carried_back @ factors).reshape(3, -1)]
        return SwapValues(*values)


def _at_a_rate_of_one(leg: Leg) -> Leg:
    assert isinstance(leg.claims, Payments)
    return leg._replace(claims=leg.claims.replace(amount=leg.claims.annuity))


def _delivers_a_swap(schedule: ExerciseSchedule) -> Bools:
    lists_floating = np.zeros(len(schedule.date))
    for leg in schedule.legs:
        if isinstance(leg.claims, Contingent):
            lists_floating[leg.date_number] = 1.0
    return np.asarray(lists_floating + _on_later_dates(schedule.by_option, lists_floating) > 0)


def _on_later_dates(by_option: Ragged, values: Floats) -> Floats:
    """For each exercise date, the sum of the values on the same option's later dates."""
    later = np.roll(by_option.accumulate(np.add, values, from_end=True), -1)
    later[by_option.stops - 1] = 0.0
    return later
