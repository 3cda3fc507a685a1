"""The holidays that a market file adds to its indexes' calendars, or removes, for as long as the market is open.

QuantLib shares one list among all the calendars of a name, so a change lasts while any open market wants it.
"""

import datetime
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

import QuantLib as ql

from ratesfw.foundation.errors import InputError

_wanted_by: Counter[tuple[str, datetime.date, bool]] = Counter()  # the number of open markets, for each change


@contextmanager
def changed_holidays(calendar: ql.Calendar, holidays: Mapping[datetime.date, bool]) -> Iterator[None]:
    with ExitStack() as changes:
        for date, is_holiday in holidays.items():
            if _wanted_by[calendar.name(), date, not is_holiday]:
                raise InputError(f"another index or open market says the opposite of {date} on {calendar.name()}")
            if (
                _wanted_by[calendar.name(), date, is_holiday]
                or calendar.isHoliday(ql.Date.from_date(date)) != is_holiday
            ):
                changes.enter_context(_changed(calendar, date, is_holiday))
        yield


@contextmanager
def _changed(calendar: ql.Calendar, date: datetime.date, is_holiday: bool) -> Iterator[None]:
    change, undo = (calendar.addHoliday, calendar.removeHoliday)[:: 1 if is_holiday else -1]
    key = calendar.name(), date, is_holiday
    change(ql.Date.from_date(date))
    _wanted_by[key] += 1
    try:
        yield
    finally:
        _wanted_by[key] -= 1
        if not _wanted_by[key]:
            undo(ql.Date.from_date(date))
