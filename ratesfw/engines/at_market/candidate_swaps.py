"""Standard swaps that start on some exercise dates, as sums of bonds: what other underlyings are compared with."""

from dataclasses import dataclass

import numpy as np
import QuantLib as ql

from ratesfw.engines.at_market.swap_terms import SPOT_DAYS, fixed_legs
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule
from ratesfw.engines.quoted.surface import SurfaceVolatility
from ratesfw.engines.quoted.volatility import VolatilitySource
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.dates import Dates
from ratesfw.foundation.dates.schedules import whole_months
from ratesfw.foundation.dates.serials import DAYS_PER_YEAR

YEAR = 365.25


@dataclass(frozen=True, eq=False)
class CandidateSwaps:
    """Each date's candidates start on its first roll and end on each later one. The rolls ignore holidays.

    Tables have a row for each roll and a column for each date. A column that has run out repeats its last roll.
    """

    rolls: Dates
    accruals: Floats
    coupon_days: float  # of the floating leg
    discount_slots: Ints
    forward_slots: Ints

    @classmethod
    def of(
        cls,
        schedule: ExerciseSchedule,
        chosen: Ints,
        end: Dates,
        context: Context,
        volatility: VolatilitySource,
        index: IndexLink | None,
    ) -> "CandidateSwaps":
        """For the `chosen` dates of a schedule. One candidate ends on `end`, with any stub first."""
        surface = volatility.surface if isinstance(volatility, SurfaceVolatility) else None
        index = index or (surface.link if surface else None)
        period_days, days_per_year = (own[chosen] for own in _own_fixed_leg(schedule))
        if surface and surface.fixed_leg:
            period_days = np.full(len(chosen), surface.fixed_leg.months * YEAR / 12)
            days_per_year = np.full(len(chosen), DAYS_PER_YEAR.get(surface.fixed_leg.day_count.name(), YEAR))

        date, own_start = schedule.settlement[chosen], schedule.periods_delivered()[0][chosen]
        start = np.where((own_start > date) & (own_start <= np.minimum(date + SPOT_DAYS, end - 1)), own_start, date)
        # An accreting or a delayed swap is like a longer one, so they go on; but only as far as the cube reaches.
        own_days, longest = np.maximum(end - start, 1), YEAR * (surface.longest_swap if surface else np.inf)
        days = np.minimum(2 * own_days + YEAR, np.maximum(own_days, longest))
        last = np.maximum(np.minimum(start + days, context.last_date(index)), start + 1)
        first_days = own_days - period_days * np.maximum(np.ceil((own_days - SPOT_DAYS) / period_days) - 1, 0)
        counts = np.arange(np.ceil(((last - start - first_days) / period_days).max()).clip(0) + 1)[:, None]
        rolls = np.vstack([start, np.minimum(start + first_days + counts * period_days, last)]).round().astype(np.int64)

        on_discount = context.discount(rolls.ravel())
        on_forward = context.forward(index, rolls.ravel()) if index else context.discount(rolls.ravel())
        slots = (np.arange(own.start, own.stop).reshape(rolls.shape) for own in (on_discount, on_forward))
        return cls(rolls, np.diff(rolls, axis=0) / days_per_year, _coupon_days(index), *slots)

    @property
    def lengths(self) -> Floats:
        return np.asarray((self.rolls[1:] - self.rolls[0]) / YEAR)

    def legs(self, discount: Floats, forward: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each candidate's floating leg and annuity, with the bond of each roll times its weight.

        Between two rolls the coupons are Σ (β·P(start) − P(end)), with β the basis over one of them. That is
        β·(P(first roll) − P(second)) + (β − 1)·Σ P(end), and the small last sum is interpolated.
        """
        starts, ends, ratio = (
            discount[:-1] * weights[..., :-1, :],
            discount[1:] * weights[..., 1:, :],
            forward / discount,
        )
        share = np.minimum(self.coupon_days / np.maximum(np.diff(self.rolls, axis=0), 1), 1.0)
        basis = (ratio[:-1] / ratio[1:]) ** share
        floating = basis * (starts - ends) + (basis - 1) * ((1 - share) * starts + (1 + share) * ends) / (2 * share)
        return floating.cumsum(axis=-2), (self.accruals * ends).cumsum(axis=-2)


def _coupon_days(index: IndexLink | None) -> float:
    """The length of a standard floating coupon. On an overnight index, that is the whole fixed period."""
    tenor = None if index is None else index.history.index.tenor()
    return 2 * YEAR if tenor is None or tenor.units() not in (ql.Months, ql.Years) else whole_months(tenor) * YEAR / 12


def _own_fixed_leg(schedule: ExerciseSchedule) -> tuple[Floats, Floats]:
    """For each date, the days in a period and in a year of its option's fixed leg; or a year, if it has no coupons."""
    by_option = schedule.by_option
    longest, days, years = np.zeros((3, len(by_option)))
    for leg in fixed_legs(schedule):
        option, accrual = by_option.row[leg.date_number], leg.claims.accrual[leg.row]
        own_days = (leg.claims.end - leg.claims.start)[leg.row] * (accrual > 0)
        np.maximum.at(longest, option, own_days)
        days += np.bincount(option, own_days, len(days))
        years += np.bincount(option, accrual, len(days))
    months = np.where(longest > 0, np.clip(np.round(longest * 12 / YEAR), 3, 12), 12)
    days_per_year = np.divide(days, years, out=np.full(len(days), YEAR), where=days > 0)
    return by_option.spread(months * YEAR / 12), by_option.spread(days_per_year)
