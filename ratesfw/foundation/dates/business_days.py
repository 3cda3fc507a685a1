"""A calendar's business days as a sorted array."""

import inspect
from collections.abc import Hashable
from functools import cache, lru_cache

import numpy as np
import QuantLib as ql

from ratesfw.foundation import older_quantlib
from ratesfw.foundation.arrays import Ints
from ratesfw.foundation.dates.serials import FIRST, LAST, Dates, iso, to_quantlib
from ratesfw.foundation.errors import InputError

_USUAL_SPAN = ql.Date(1, 1, 1995).serialNumber(), ql.Date(31, 12, 2100).serialNumber()
_MARGIN = 750  # room for lags and lookbacks on either side of a trade
_BLOCK = 4096  # spans are rounded to this, so that most trades get equal snapshots
_JOINED = "JoinHolidays("
_snapshots: dict[tuple[Hashable, ...], "BusinessDays"] = {}


class BusinessDays:
    """A snapshot of a QuantLib calendar. It pickles, and two with the same days are equal."""

    def __init__(self, days: Dates) -> None:
        days.flags.writeable = False
        self.days = days
        self._hash = int(days.sum())

    @classmethod
    def of(cls, calendar: ql.Calendar, first: int, last: int) -> "BusinessDays":
        """The calendar as it stands now, around the dates from `first` to `last`."""
        first, last = max(first - _MARGIN, FIRST), min(last + _MARGIN, LAST)
        known = calendar_key(calendar)
        if known is None:
            return _read(calendar, max(first // _BLOCK * _BLOCK, FIRST), min(-(-last // _BLOCK) * _BLOCK, LAST))
        span = _USUAL_SPAN if _USUAL_SPAN[0] <= first and last <= _USUAL_SPAN[1] else (FIRST, LAST)
        key = known, span
        if key not in _snapshots:
            if len(_snapshots) >= 64:
                _snapshots.clear()
            try:
                _snapshots[key] = _read(calendar, *span)
            except InputError:  # some calendars only know recent years
                return _read(calendar, first + _MARGIN - 30, last)
        return _snapshots[key]

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, BusinessDays) and np.array_equal(self.days, other.days))

    def on_or_before(self, dates: Dates) -> Ints:
        """The position in `days` of the latest business day that is not after each date."""
        return self.days.searchsorted(dates, side="right") - 1

    def on_or_after(self, dates: Dates) -> Ints:
        """The position in `days` of the earliest business day that is not before each date."""
        return self.days.searchsorted(dates)

    def later(self, dates: Dates, count: int) -> Dates:
        """`count` business days on. With a count of zero a holiday rolls forward."""
        return np.asarray(self.days[self.on_or_before(dates) + count if count else self.on_or_after(dates)])

    def earlier(self, dates: Dates, count: int) -> Dates:
        """`count` business days back. With a count of zero a holiday rolls backward."""
        return np.asarray(self.days[self.on_or_after(dates) - count if count else self.on_or_before(dates)])


def calendar_key(calendar: ql.Calendar) -> tuple[Hashable, ...] | None:
    """A value that is equal for calendars with the same days.

    None for bespoke calendars, which take any name.
    """
    name = calendar.name()
    if name.startswith(_JOINED):
        return _joint_key(calendar)
    standard = _standard_by_name().get(name)
    if standard is None:
        return None
    # Nothing is notified of addHoliday, so the changes are part of the key.
    changes = older_quantlib.changed_holidays_of_standard(calendar, standard)
    added, removed = (tuple(map(ql.Date.serialNumber, dates)) for dates in changes)
    # An index or a schedule hands back a plain ql.Calendar, so a bespoke one shows only by having no rules.
    holiday = _holiday_by_rule(name)
    if holiday is None:
        is_standard = all(calendar.isWeekend(day) == standard.isWeekend(day) for day in range(1, 8))
    else:
        is_standard = holiday not in added and calendar.isHoliday(to_quantlib(holiday))
    return (name, added, removed) if is_standard else None


def _joint_key(calendar: ql.Calendar) -> tuple[Hashable, ...] | None:
    """A joint calendar shows only its members' names. A standard one shares its holidays with all of its name."""
    if not older_quantlib.SHOWS_CHANGED_HOLIDAYS:
        return None
    names = calendar.name().removeprefix(_JOINED).removesuffix(")").split(", ")
    holidays = [_holiday_by_rule(name) if name in _standard_by_name() else None for name in names]
    if not all(holiday and calendar.isHoliday(to_quantlib(holiday)) for holiday in holidays):
        return None
    own = (tuple(map(ql.Date.serialNumber, days)) for days in (calendar.addedHolidays(), calendar.removedHolidays()))
    members = [calendar_key(_standard_by_name()[name]) for name in names]
    return None if None in members else (*own, *members)


def is_null(calendar: ql.Calendar) -> bool:
    """Whether this is the calendar that a schedule has when it was given none."""
    return calendar.name() == "Null" and calendar_key(calendar) is not None


def own_calendar(schedule: object) -> ql.Calendar | None:
    """A schedule's calendar. A list of dates has none, and nor has a schedule that was given none."""
    if not isinstance(schedule, ql.Schedule) or is_null(calendar := schedule.calendar()):
        return None
    calendar._owner = schedule  # the bindings return a bare reference, which would not outlive its schedule
    return calendar


def standard_calendars() -> dict[type[ql.Calendar], dict[str, int]]:
    """QuantLib's calendar classes whose names tell their days, each with its markets by name."""
    return {
        kind: {name: value for name, value in inspect.getmembers(kind) if name[0] != "_" and isinstance(value, int)}
        for kind in ql.Calendar.__subclasses__()
        if kind.__module__ == ql.Calendar.__module__ and kind not in (ql.JointCalendar, ql.BespokeCalendar)
    }


@cache
def _standard_by_name() -> dict[str, ql.Calendar]:
    calendars = []
    for kind, markets in standard_calendars().items():
        calendars += [kind(market) for market in markets.values()] or [kind()]
    return {calendar.name(): calendar for calendar in calendars}


@cache
def _holiday_by_rule(name: str) -> int | None:
    """A Monday to Thursday on which a standard calendar closes by its own rules, if there is one."""
    calendar = _standard_by_name()[name]
    added, _ = older_quantlib.changed_holidays_of_standard(calendar, calendar)
    for day in calendar.holidayList(ql.Date(1, 1, 2022), ql.Date(31, 12, 2023)):
        if ql.Monday <= day.weekday() <= ql.Thursday and day not in added:
            return int(day.serialNumber())
    return None


def _read(calendar: ql.Calendar, first: int, last: int) -> BusinessDays:
    last = min(last, LAST - 1)
    try:
        closed = calendar.holidayList(to_quantlib(first), to_quantlib(last), True)
    except RuntimeError as error:
        raise InputError(f"{calendar.name()} does not cover {iso(first)} to {iso(last)}: {error}") from None
    return _shared(BusinessDays(np.setdiff1d(np.arange(first, last + 1), [day.serialNumber() for day in closed])))


@lru_cache(maxsize=64)
def _shared(days: BusinessDays) -> BusinessDays:
    """The first of equal snapshots, so that a book holds one copy."""
    return days
