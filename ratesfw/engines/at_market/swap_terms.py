"""What the terms of each option's underlying say about how it can be priced. Nothing here reads the market."""

from dataclasses import dataclass

import numpy as np

from ratesfw.claims import Contingent, Payments, Rates
from ratesfw.engines.core.legs import ExerciseSchedule, Leg, linear_payoff
from ratesfw.engines.core.rate_pricer import USUAL_LAG, has_convexity
from ratesfw.engines.quoted.surface import FixedLeg
from ratesfw.foundation.arrays import Bools, Floats, Ints
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.dates import year_fractions

SPOT_DAYS = 10  # a swap that starts within these of its exercise is a spot one, whatever the holidays
_SLIGHT_MISTIMING = 0.2  # Σ a period's years × those from its deposit's end to its payment; a 9M stub on 6M has 0.19


class _Range:
    """The least and the greatest of some values, for each option."""

    def __init__(self, options: int) -> None:
        self.low, self.high = np.full(options, np.inf), np.full(options, -np.inf)

    def add(self, option: Ints, values: Floats) -> None:
        np.minimum.at(self.low, option, values)
        np.maximum.at(self.high, option, values)

    def is_constant(self) -> Bools:
        return np.isclose(self.low, self.high, rtol=1e-10, atol=0.0)

    def has_one_sign(self) -> Bools:
        """Zeros aside, as where a notional has run out or has not begun."""
        return np.asarray(self.is_positive() | self.is_negative())

    def is_positive(self) -> Bools:
        return np.asarray((self.low >= 0) & (self.high > 0))

    def is_negative(self) -> Bools:
        return np.asarray((self.high <= 0) & (self.low < 0))


@dataclass(frozen=True, eq=False)
class SwapTerms:
    """Arrays have a row for each option."""

    schedule: ExerciseSchedule
    indexes: list[IndexLink]
    index_number: Ints  # among those; −1 for a bond
    is_like_a_swap: Bools  # a fixed bond; or one index's coupons, with no convexity, against any fixed ones
    is_plain: Bools  # and with one notional, fixed rate and spread, no fee, and a spot start on every date

    @classmethod
    def of(cls, schedule: ExerciseSchedule) -> "SwapTerms":
        by_option, options = schedule.by_option, len(schedule.by_option)
        index, floating, fixed, notional, rate, spread = (_Range(options) for _ in range(6))
        indexes: dict[IndexLink, int] = {}
        floating_days, fixed_days, mistiming = np.zeros((3, options))
        is_odd, has_extras = np.zeros((2, options), dtype=bool)
        for extra in schedule.extras:
            has_extras[by_option.row[extra.date_number]] = True
        for leg in schedule.legs:
            claims, row, option = leg.claims, leg.row, by_option.row[leg.date_number]
            days = np.bincount(option, (claims.end - claims.start)[row], options)
            if isinstance(claims, Contingent):
                assert isinstance(claims.observable, Rates)
                payoff, rates = linear_payoff(claims), claims.observable
                index.add(option, np.full(len(row), indexes.setdefault(rates.index, len(indexes))))
                floating.add(option, (claims.amount * payoff.gearing)[row])
                notional.add(option, _ratio(claims.amount * payoff.gearing, claims.accrual)[row])
                spread.add(option, _ratio(payoff.spread, payoff.gearing)[row])
                # The convexity of a stub is slight, and the market leaves it out.
                is_stub = (np.abs(rates.start - claims.start) <= USUAL_LAG) & (
                    np.abs(claims.end - claims.payment) <= USUAL_LAG
                )
                is_convex = has_convexity(claims)
                is_odd[option[(is_convex & ~(is_stub & (not rates.averages_over_time)))[row]]] = True
                years_off = is_convex * np.abs(rates.end - claims.payment) / 365
                mistiming += np.bincount(option, (years_off * (claims.end - claims.start) / 365)[row], options)
                has_started = rates.start[row] < schedule.date[leg.date_number] - USUAL_LAG
                is_odd[option[has_started | claims.margined]] = True
                floating_days += days
            else:
                fixed.add(option, np.where(claims.annuity != 0, claims.annuity, claims.amount)[row])
                notional.add(option, -_ratio(claims.annuity, claims.accrual)[row])
                rate.add(option, _ratio(claims.amount, claims.annuity)[row])
                fixed_days += days

        is_odd |= mistiming > _SLIGHT_MISTIMING
        is_bond = np.isinf(index.low)
        is_swap = index.is_constant() & floating.has_one_sign() & ~is_odd
        # The fixed flows must go the other way, unlike a floater's principal.
        is_swap &= np.where(floating.is_positive(), fixed.is_negative(), fixed.is_positive())
        start, end = schedule.periods_delivered()
        is_spot = by_option.sum(1.0 * ((np.abs(start - schedule.date) > SPOT_DAYS) | (schedule.fee != 0))) == 0
        length = (end - start)[by_option.starts]
        legs_match = (np.abs(floating_days - length) <= SPOT_DAYS) & (np.abs(fixed_days - length) <= SPOT_DAYS)
        is_level = notional.is_constant() & rate.is_constant() & spread.is_constant()
        return cls(
            schedule,
            list(indexes),
            index_number=np.where(is_bond, -1, index.low).astype(np.int64),
            is_like_a_swap=np.where(is_bond, fixed.has_one_sign(), is_swap),
            is_plain=is_swap & is_spot & legs_match & is_level & ~has_extras,
        )

    def has_fixed_leg(self, standard: FixedLeg, among: Bools) -> Bools:
        """Which of the options `among` have the day count and the frequency of the quoted swaps."""
        by_option, options = self.schedule.by_option, len(self.is_plain)
        periods, days, strays = np.zeros((3, options))
        for leg in fixed_legs(self.schedule):
            option = by_option.row[leg.date_number]
            row, option = leg.row[among[option]], option[among[option]]
            start, end = leg.claims.start[row], leg.claims.end[row]
            miscounted = np.abs(year_fractions(standard.day_count, start, end) - leg.claims.accrual[row]) > 1e-9
            periods += np.bincount(option, minlength=options)
            days += np.bincount(option, end - start, options)
            strays += np.bincount(option, miscounted, options)
        usual = np.ceil(np.maximum(days - SPOT_DAYS, 1) / (standard.months * 365.25 / 12))
        if standard.pays_once_within_a_year:
            usual = np.where((days <= 365 + SPOT_DAYS) & (periods == 1), 1, usual)
        return np.asarray(among & (strays == 0) & (periods == usual))


def fixed_legs(schedule: ExerciseSchedule) -> list[Leg]:
    return [leg for leg in schedule.legs if isinstance(leg.claims, Payments)]


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(np.divide(above, below, out=np.zeros(len(above)), where=below != 0))
