"""The regular dates of a schedule that has a roll day, a long stub, or a stub at each end."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import QuantLib as ql

from ratesfw.foundation.errors import TermError

Roll: TypeAlias = int | Literal["EOM", "IMM"]
_ALL_DAYS = ql.NullCalendar()


def on_roll_day(date: ql.Date, roll: Roll) -> ql.Date:
    """The roll day of a date's month. A month that is too short for it rolls on its last day."""
    if roll == "IMM":
        return ql.Date.nthWeekday(3, ql.Wednesday, date.month(), date.year())
    last_day = ql.Date.endOfMonth(date).dayOfMonth()
    return ql.Date(last_day if roll == "EOM" else min(roll, last_day), date.month(), date.year())


@dataclass(frozen=True)
class Cycle:
    """The dates that lie a whole number of `step`s apart, on a `roll` day if they have one."""

    step: ql.Period
    roll: Roll | None
    calendar: ql.Calendar
    convention: int

    def adjusted(self, date: ql.Date) -> ql.Date:
        return self.calendar.adjust(date, self.convention)

    def unadjusted(self, date: ql.Date) -> ql.Date | None:
        """The roll day that a date is, or has been moved from by a holiday; None if there is none."""
        if self.roll is None:
            return date
        rolls = (on_roll_day(date + ql.Period(months, ql.Months), self.roll) for months in (0, -1, 1))
        return next((day for day in rolls if date in (day, self.adjusted(day))), None)

    def through(self, anchor: ql.Date, first: ql.Date, last: ql.Date) -> list[ql.Date]:
        """The dates of the cycle that has `anchor`, from a step before `first` to a step after `last`."""
        plain = self.step, _ALL_DAYS, ql.Unadjusted, ql.Unadjusted
        # Each list ends with the limit that it was given, which is not on the cycle.
        earlier = ql.Schedule(
            min(first, anchor) - self.step * 2, anchor, *plain, ql.DateGeneration.Backward, False
        ).dates()[1:]
        later = ql.Schedule(
            anchor, max(last, anchor) + self.step * 2, *plain, ql.DateGeneration.Forward, False
        ).dates()[1:-1]
        return [date if self.roll is None else on_roll_day(date, self.roll) for date in (*earlier, *later)]


@dataclass(frozen=True)
class Stubs:
    """Where a schedule may be irregular. `first_roll` and `last_roll` are its first and last regular dates."""

    is_last: bool | None  # None leaves it to the dates
    is_long: bool
    first_roll: ql.Date | None
    last_roll: ql.Date | None

    @property
    def regular_dates(self) -> tuple[ql.Date | None, ql.Date | None]:
        return self.first_roll, self.last_roll


def dates_on_cycle(
    start: ql.Date, end: ql.Date, cycle: Cycle, stubs: Stubs
) -> tuple[list[ql.Date], list[bool], ql.Date]:
    """A schedule's unadjusted dates, whether each of its periods is regular, and the date that they roll from."""
    for name, date in (("first_roll", stubs.first_roll), ("last_roll", stubs.last_roll)):
        if date is not None and not start < date < end:
            raise TermError(name, f"{name}, {date.ISO()}, must lie between {start.ISO()} and {end.ISO()}")
    anchor = _anchor(start, end, cycle, stubs)
    regular = cycle.through(anchor, start, end)
    adjusted = [cycle.adjusted(date) for date in regular]
    lowest, highest = cycle.adjusted(start), cycle.adjusted(end)
    inner = [date for date, day in zip(regular, adjusted, strict=True) if lowest < day < highest]
    starts_regularly, ends_regularly = lowest in adjusted, highest in adjusted

    if stubs.is_long and inner and not (starts_regularly and ends_regularly):
        inner = inner[:-1] if stubs.is_last else inner[1:]
    if stubs.first_roll is not None:
        place = _place_of(stubs.first_roll, "first_roll", inner, cycle)
        inner, starts_regularly = inner[place:], starts_regularly and place == 0
    if stubs.last_roll is not None:
        place = _place_of(stubs.last_roll, "last_roll", inner, cycle)
        inner, ends_regularly = inner[: place + 1], ends_regularly and place == len(inner) - 1

    is_regular = [True] * (len(inner) + 1)
    is_regular[0] &= starts_regularly
    is_regular[-1] &= ends_regularly
    # An end may be booked as its adjusted date, even if the periods accrue between unadjusted ones.
    return [cycle.unadjusted(start) or start, *inner, cycle.unadjusted(end) or end], is_regular, anchor


def _anchor(start: ql.Date, end: ql.Date, cycle: Cycle, stubs: Stubs) -> ql.Date:
    """A date that is known to be regular: a stated one, or else the end that has no stub."""
    stated = [("first_roll", stubs.first_roll), ("last_roll", stubs.last_roll)]
    ends = {None: [("end", end), ("start", start)], False: [("end", end)], True: [("start", start)]}[stubs.is_last]
    candidates = [(name, date) for name, date in stated if date is not None] or ends
    for _, date in candidates:
        if (anchor := cycle.unadjusted(date)) is not None:
            return anchor
    described = " nor ".join(f"the {name}, {date.ISO()}," for name, date in candidates)
    advice = "; for a stub at each end, give first_roll" if len(candidates) > 1 else ""
    verb = f"neither {described} is" if len(candidates) > 1 else f"{described} is not"
    raise TermError("roll", f"{verb} on the roll day {cycle.roll}, as a date with no stub must be{advice}")


def _place_of(date: ql.Date, name: str, regular: list[ql.Date], cycle: Cycle) -> int:
    adjusted = [cycle.adjusted(day) for day in regular]
    if cycle.adjusted(date) not in adjusted:
        raise TermError(name, f"{name}, {date.ISO()}, is no whole number of periods of {cycle.step} from first_roll")
    return adjusted.index(cycle.adjusted(date))
