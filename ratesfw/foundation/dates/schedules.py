"""Tenors, and schedules as swaps and bonds have them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Literal, TypeAlias, TypedDict, TypeVar

import numpy as np
import QuantLib as ql

from ratesfw.foundation.dates.rolls import Cycle, Roll, Stubs, dates_on_cycle, on_roll_day
from ratesfw.foundation.dates.serials import DateLike, Dates, DatesLike, serial, serials, to_quantlib
from ratesfw.foundation.errors import InputError, TermError, suggestion
from ratesfw.foundation.native import explained, require

MOST_PERIODS = 20_000

ONCE = "once"  # the frequency of a schedule with one period

T = TypeVar("T")
Tenor: TypeAlias = ql.Period | str
Stub = Literal["first", "last", "long first", "long last"]
Accrual = Literal["adjusted", "unadjusted"]
Convention = Literal[
    "following", "modified following", "half-month modified following", "preceding", "modified preceding", "none"
]
CONVENTIONS: dict[str, int] = {
    "following": ql.Following,
    "modified following": ql.ModifiedFollowing,
    "half-month modified following": ql.HalfMonthModifiedFollowing,
    "preceding": ql.Preceding,
    "modified preceding": ql.ModifiedPreceding,
    "none": ql.Unadjusted,
}
_STUBS = {"first": (False, False), "last": (True, False), "long first": (False, True), "long last": (True, True)}


def period(tenor: object, name: str = "tenor") -> ql.Period:
    """A positive `ql.Period`, from one or from text such as "5Y"."""
    with explained(f"{name} {tenor!r} is no tenor, such as '5Y'"):
        result = tenor if isinstance(tenor, ql.Period) else ql.Period(str(tenor))
    if not 0 < result.length() <= {ql.Years: 150, ql.Months: 1800, ql.Weeks: 7800}.get(result.units(), 54_000):
        raise InputError(f"{name} must be positive and at most 150 years, not {tenor}")
    return result


def in_weeks(tenor: ql.Period) -> ql.Period:
    """28D as 4W, which QuantLib knows as a frequency."""
    if tenor.units() == ql.Days and tenor.length() % 7 == 0:
        return ql.Period(tenor.length() // 7, ql.Weeks)
    return tenor


class ScheduleTerms(TypedDict, total=False):
    """The keywords of `standard_schedule`."""

    end_of_month: bool | None
    short_last: bool
    roll: Roll | None
    stub: Stub | None
    first_roll: DateLike | None
    last_roll: DateLike | None
    convention: Convention
    accrual: Accrual
    payment_calendar: ql.Calendar | None


class StandardSchedule(ql.Schedule):  # type: ignore[misc]
    """What `standard_schedule` knows of its dates, and QuantLib's class has no place for."""

    cycle: Cycle
    regular_date: ql.Date  # any one of the cycle, unadjusted
    has_own_cycle = False  # true if QuantLib did not roll it, and so would misjudge its reference periods
    stated_stubs = False, False  # whether it was given a first_roll, and a last_roll
    payment_calendar: ql.Calendar | None = None  # None if payments simply follow on its own calendar

    def dates_of_cycle(self, step: ql.Period) -> list[ql.Date]:
        """Regular dates a `step` apart, adjusted as its own are, from before its start to after its end."""
        dates = dataclasses.replace(self.cycle, step=step).through(self.regular_date, self.startDate(), self.endDate())
        return [self.cycle.calendar.adjust(date, self.businessDayConvention()) for date in dates]


def standard_schedule(
    calendar: ql.Calendar,
    start: DateLike,
    end: DateLike | ql.Period,
    frequency: Tenor,
    *,
    end_of_month: bool | None = None,
    short_last: bool = False,
    roll: Roll | None = None,
    stub: Stub | None = None,
    first_roll: DateLike | None = None,
    last_roll: DateLike | None = None,
    convention: Convention = "modified following",
    accrual: Accrual = "adjusted",
    payment_calendar: ql.Calendar | None = None,
) -> ql.Schedule:
    """The periods from `start` to `end`, which is a date or a tenor after `start`. `frequency` may be "once".

    `roll` is a day of the month, "EOM" or "IMM". Without it, dates roll on the day of the end that has no stub; or at
    month ends, if the start, and the end where it is a date, are at one.

    `stub` is "first", which is short and the default; "last", as `short_last` also says; "long first" or "long last".
    Or give the first and last regular dates, `first_roll` and `last_roll`, which allow a stub at each end.

    `convention` moves dates off the holidays of `calendar`. If `accrual` is "unadjusted" it moves only the payments,
    which may also have a `payment_calendar` of their own.
    """
    require(calendar, ql.Calendar, "calendar", "a QuantLib calendar, such as ql.TARGET()")
    rule = _named(convention, CONVENTIONS, "convention")
    is_adjusted = _named(accrual, {"adjusted": True, "unadjusted": False}, "accrual")
    accrual_rule = rule if is_adjusted else ql.Unadjusted
    stubs = _stubs(stub, short_last, first_roll, last_roll)
    if isinstance(end, str) and end.strip()[-1:].isalpha():
        end = period(end, "end")
    first, is_once = to_quantlib(serial(start, "start")), isinstance(frequency, str) and frequency == ONCE
    step = ql.Period(ql.Once) if is_once else period(frequency, "frequency")
    _require_roll(roll, step, end_of_month)

    with explained(f"no schedule runs from {first.ISO()} to {end}"):
        last = first + period(end) if isinstance(end, ql.Period) else to_quantlib(serial(end, "end"))
        if last <= first:
            raise InputError(f"the end, {last.ISO()}, must come after the start, {first.ISO()}")
        if not is_once and (last - first) / max((first + step) - first, 1) > MOST_PERIODS:
            raise InputError(f"a frequency of {step} up to {last.ISO()} makes more than {MOST_PERIODS:,} periods")
        months = ql.NullCalendar() if accrual_rule == ql.Unadjusted else calendar
        if end_of_month is None and roll is None:
            end_of_month = _keeps_to_month_ends(months, first, None if isinstance(end, ql.Period) else last, stubs)
        in_months = not isinstance(end, ql.Period) or _is_in_months(end)
        end_of_month = bool(end_of_month) and in_months and (is_once or _is_in_months(step))
        if end_of_month and isinstance(end, ql.Period) and calendar.isEndOfMonth(first):
            last = months.endOfMonth(last)

        direction = ql.DateGeneration.Forward if stubs.is_last else ql.DateGeneration.Backward
        rules = calendar, accrual_rule, accrual_rule
        if is_once and any(stubs.regular_dates):
            raise TermError("frequency", "a schedule of one period has no first_roll or last_roll")
        cycle = Cycle(step, "EOM" if end_of_month else roll, calendar, rule)
        if is_once or (roll is None and not stubs.is_long and not any(stubs.regular_dates)):
            schedule = StandardSchedule(first, last, step, *rules, direction, end_of_month)
            schedule.regular_date = first if stubs.is_last else last
        else:
            if roll is not None and isinstance(end, ql.Period) and in_months and (own := cycle.unadjusted(first)):
                last = on_roll_day(own + end, roll)
            dates, is_regular, regular_date = dates_on_cycle(first, last, cycle, stubs)
            adjusted = [calendar.adjust(date, accrual_rule) for date in dates]
            schedule = StandardSchedule(adjusted, *rules, step, direction, cycle.roll == "EOM", is_regular)
            schedule.regular_date, schedule.has_own_cycle = regular_date, True
    schedule.cycle, schedule.stated_stubs = cycle, (first_roll is not None, last_roll is not None)
    if payment_calendar is not None or rule not in (ql.Following, accrual_rule) or rule == ql.Unadjusted:
        schedule.payment_calendar = payment_calendar or calendar
        require(schedule.payment_calendar, ql.Calendar, "payment_calendar", "a QuantLib calendar")
    return schedule


def resets_within(schedule: DatesLike, index: ql.IborIndex) -> Dates:
    """An index's own periods within a schedule's longer ones. A plain one's roll back from its end."""
    dates = serials(schedule)
    first, last = dates[[0, -1]].tolist()
    if not isinstance(schedule, StandardSchedule):
        schedule = standard_schedule(index.fixingCalendar(), first, last, index.tenor())
    regular = serials(schedule.dates_of_cycle(index.tenor()))
    # An end on a holiday stands for the date that it would roll to.
    lowest, highest = (serial(schedule.cycle.adjusted(to_quantlib(date))) for date in (first, last))
    return np.concatenate([[first], regular[(regular > max(first, lowest)) & (regular < min(last, highest))], [last]])


def _keeps_to_month_ends(calendar: ql.Calendar, first: ql.Date, last: ql.Date | None, stubs: Stubs) -> bool:
    stated = list(filter(None, stubs.regular_dates))
    if not stated:
        return bool(calendar.isEndOfMonth(first) and (last is None or calendar.isEndOfMonth(last)))
    # 28 February is a month end, unless the schedule ends on a 28th that is none.
    is_their_day = last is not None and not calendar.isEndOfMonth(last) and last.dayOfMonth() == stated[0].dayOfMonth()
    return all(map(calendar.isEndOfMonth, stated)) and not is_their_day


def _named(name: str, choices: Mapping[str, T], term: str) -> T:
    if not isinstance(name, str) or name not in choices:
        raise TermError(term, f"{term} is {name!r}; {suggestion(str(name), choices)}")
    return choices[name]


def _is_in_months(tenor: ql.Period) -> bool:
    return tenor.units() in (ql.Months, ql.Years) and tenor.length() > 0


def _stubs(stub: Stub | None, short_last: bool, first_roll: DateLike | None, last_roll: DateLike | None) -> Stubs:
    is_last, is_long = (short_last or None, False) if stub is None else _named(stub, _STUBS, "stub")
    if short_last and stub not in (None, "last"):
        raise TermError("stub", f"short_last contradicts the stub {stub!r}")
    if is_last is not None and (first_roll, last_roll) != (None, None):
        raise TermError("stub", "first_roll and last_roll say where the stubs are; leave out stub")
    regular = (None if date is None else to_quantlib(serial(date)) for date in (first_roll, last_roll))
    return Stubs(is_last, is_long, *regular)


def _require_roll(roll: Roll | None, step: ql.Period, end_of_month: bool | None) -> None:
    if roll is None:
        return
    if roll not in ("EOM", "IMM") and (isinstance(roll, bool) or roll not in range(1, 32)):
        raise TermError("roll", f'roll is {roll!r}, but must be a day of the month, "EOM" or "IMM"')
    if not _is_in_months(step):
        raise TermError("roll", f"a roll day needs periods of whole months, not {step if step.length() else 'one'}")
    if end_of_month is not None and end_of_month != (roll in ("EOM", 31)):
        raise TermError("roll", f"the roll day {roll} contradicts end_of_month")


def whole_months(tenor: Tenor, name: str = "tenor") -> int:
    """The length of a swap, which is quoted in months or years."""
    length = period(tenor, name)
    if length.units() not in (ql.Months, ql.Years):
        raise InputError(f"the {name} {length} is no whole number of months")
    return int(length.length() * (12 if length.units() == ql.Years else 1))
