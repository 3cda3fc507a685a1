"""The accrual of a schedule's periods, whole or up to a date, under any day count."""

from itertools import pairwise

import numpy as np
import QuantLib as ql

from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.dates.schedules import StandardSchedule
from ratesfw.foundation.dates.serials import DAYS_PER_YEAR, Dates, DatesLike, iso, to_quantlib, year_fractions
from ratesfw.foundation.errors import InputError, TermError
from ratesfw.foundation.native import explained

ReferencePeriod = tuple[ql.Date, ql.Date]
_MOST_ROLLED = 4  # days by which a business-day rule moves a date


class Thirty360Isda(ql.Thirty360):  # type: ignore[misc]
    """30E/360 ISDA, whose termination date is the end of whatever schedule it counts."""

    def __init__(self) -> None:
        super().__init__(ql.Thirty360.ISDA)


class Accruals:
    """The year fractions of the periods between `dates`, which are those of `schedule`.

    ACT/ACT ICMA and Canadian ACT/365 measure days against a reference period: the regular period that they lie in.
    """

    def __init__(
        self,
        schedule: DatesLike,
        dates: Dates,
        day_count: ql.DayCounter,
        references: list[ReferencePeriod] | None = None,
    ) -> None:
        if isinstance(day_count, Thirty360Isda):
            day_count = ql.Thirty360(ql.Thirty360.ISDA, to_quantlib(int(dates[-1])))
        self._starts, self._ends, self._day_count = dates[:-1], dates[1:], day_count
        self._references = (
            (references or _reference_periods(schedule, dates, day_count)) if needs_reference(day_count) else None
        )
        self._measure = day_count if self._references is None else _on_own_cycle(schedule, day_count)
        if self._references is None:
            self.whole = year_fractions(day_count, dates[:-1], dates[1:])
        else:
            self.whole = self.until(np.arange(len(dates) - 1), dates[1:])

    def until(self, periods: Ints, dates: Dates) -> Floats:
        """The years that each of the given periods has accrued by its date."""
        starts = self._starts[periods]
        if self._references is None:
            return year_fractions(self._day_count, starts, dates)
        fractions = []
        with explained(f"{self._day_count.name()} cannot count these periods"):
            for period, start, date in zip(periods.tolist(), starts.tolist(), dates.tolist(), strict=True):
                reference = self._references[period]
                fractions.append(self._measure.yearFraction(to_quantlib(start), to_quantlib(date), *reference))
        return np.array(fractions)

    def share(self, starts: Dates, dates: Dates) -> Floats:
        """How much of the periods with these starts has accrued by each date."""
        periods = self._starts.searchsorted(starts)
        return np.asarray(self.until(periods, dates) / self.whole[periods])

    def frequency(self) -> int:
        """The periods in a year, from the last but one, which is no stub; or from the longer of two."""
        days = self._ends - self._starts
        months = 12 * (days[-2] if len(days) > 2 else days.max()) / 365.25
        return min((1, 2, 3, 4, 6, 12, 26, 52), key=lambda frequency: abs(np.log(frequency * months / 12)))

    def coupon(self, start: int, payment: int, amount: float) -> ql.FixedRateCoupon:
        """The period with this start as QuantLib's coupon of that amount, with its reference period."""
        period = int(self._starts.searchsorted(start))
        dates = to_quantlib(start), to_quantlib(int(self._ends[period]))
        reference = dates if self._references is None else self._references[period]
        return ql.FixedRateCoupon(
            to_quantlib(payment), amount / self.whole[period], 1.0, self._day_count, *dates, *reference
        )


def needs_reference(day_count: ql.DayCounter) -> bool:
    """Whether a day count depends on the reference period. One that was built with its schedule does not."""
    name = day_count.name()
    if name in DAYS_PER_YEAR:
        return False
    start = ql.Date(1, 1, 2022)
    try:
        annual, quarterly = (day_count.yearFraction(start, start + 150, start, start + days) for days in (365, 90))
    except RuntimeError:  # it has a schedule of its own, which lacks these dates
        return False
    return bool(annual != quarterly)


def counts_business_days(day_count: ql.DayCounter) -> bool:
    """Whether it is BUS/252, on any calendar."""
    return bool(day_count.name().startswith("Business/252"))


def simple_equivalent(rate: Floats, years: Floats) -> Floats:
    """The simple rate that earns as much as an annually compounded one: ((1 + rate)^years − 1)/years."""
    if (rate <= -1).any():
        raise InputError(f"the compounded rate {rate.min():g} loses more than the whole principal")
    return np.asarray(np.divide(np.expm1(years * np.log1p(rate)), years, out=np.log1p(rate), where=years != 0))


def _on_own_cycle(schedule: DatesLike, day_count: ql.DayCounter) -> ql.DayCounter:
    """QuantLib finds a stub's regular periods by adding months to its date, which loses a roll day in February."""
    if not isinstance(schedule, StandardSchedule):
        return day_count
    if not schedule.tenor().length():
        raise TermError("day_count", f"{day_count.name()} needs a frequency, and not a single period")
    if not schedule.has_own_cycle or "ISMA" not in day_count.name():
        return day_count
    dates = schedule.dates_of_cycle(schedule.tenor())
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, schedule.tenor(), ql.DateGeneration.Backward, False
    return ql.ActualActual(ql.ActualActual.ISMA, ql.Schedule(dates, *rules, [True] * (len(dates) - 1)))


def _reference_periods(schedule: DatesLike, dates: Dates, day_count: ql.DayCounter) -> list[ReferencePeriod]:
    if isinstance(schedule, ql.Schedule) and schedule.hasTenor() and schedule.hasIsRegular():
        with explained("the reference periods cannot be found"):
            coupons = [ql.as_coupon(flow) for flow in ql.FixedRateLeg(schedule, day_count, [1.0], [0.0])]
        return [(coupon.referencePeriodStart(), coupon.referencePeriodEnd()) for coupon in coupons]
    days = [to_quantlib(date) for date in dates.tolist()]
    if not _are_regular(days):
        raise InputError(
            f"{day_count.name()} needs the frequency of the schedule from {iso(dates[0])} to {iso(dates[-1])}, whose "
            "periods are not all regular; give a ql.Schedule made from a frequency, as standard_schedule does"
        )
    return list(pairwise(days))


def _are_regular(days: list[ql.Date]) -> bool:
    """Whether bare dates lie a whole number of months apart, but for weekends and holidays."""
    months = round((days[-1] - days[0]) / (len(days) - 1) / 30.44)
    if not months:
        return False
    for anchor, roll_day in enumerate(days[:12]):  # some of them will not have rolled
        for end_of_month in (False, True):
            regular = [
                ql.NullCalendar().advance(roll_day, (at - anchor) * months, ql.Months, ql.Unadjusted, end_of_month)
                for at in range(len(days))
            ]
            near = all(abs(day - due) <= _MOST_ROLLED for day, due in zip(days, regular, strict=True))
            # An end that has moved from an ordinary business day is a stub.
            ends = [days[at] in _rolled_dates(regular[at]) for at in (0, -1)]
            if near and all(ends):
                return True
    return False


def _rolled_dates(date: ql.Date) -> list[ql.Date]:
    """The date, and where the weekend or a holiday of a main market would move it."""
    calendars = [ql.WeekendsOnly(), ql.TARGET(), ql.UnitedKingdom(), ql.UnitedStates(ql.UnitedStates.GovernmentBond)]
    calendars += [ql.Japan(), ql.Switzerland(), ql.Canada(), ql.Australia()]
    return [date, *(calendar.adjust(date, rule) for calendar in calendars for rule in (ql.Following, ql.Preceding))]
