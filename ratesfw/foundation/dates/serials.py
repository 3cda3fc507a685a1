"""Dates as QuantLib's serial numbers, to and from the forms that users hold."""

import datetime
from collections.abc import Iterable
from functools import cache, lru_cache
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np
import QuantLib as ql
from numpy.typing import NDArray

from ratesfw.foundation.arrays import Floats, Ints, unique_rows
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.native import bare_calls, explained

Dates: TypeAlias = Ints
DateLike: TypeAlias = ql.Date | datetime.date | str | int
DatesLike: TypeAlias = DateLike | Iterable[DateLike] | ql.Schedule

FIRST, LAST = ql.Date.minDate().serialNumber(), ql.Date.maxDate().serialNumber()
DAYS_PER_YEAR = {"Actual/360": 360.0, "Actual/365 (Fixed)": 365.0}
_FEW_PERIODS = 100  # up to which finding those that repeat costs more than it saves
_EPOCH = datetime.date(1899, 12, 30)
_serial_number, _pointer = bare_calls(ql.Date, "serialNumber"), attrgetter("this")


def serial(date: DateLike, name: str = "date") -> int:
    """The serial number of a `ql.Date`, a `datetime.date`, an ISO string or a serial number."""
    try:
        if isinstance(date, ql.Date):
            result = int(date.serialNumber())
        elif isinstance(date, int | np.integer):
            result = int(date)
        else:
            day: Any = date.astype("datetime64[D]").item() if isinstance(date, np.datetime64) else date
            day = datetime.date.fromisoformat(day.strip()) if isinstance(day, str) else day
            result = day.toordinal() - _EPOCH.toordinal()
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{name} must be a ql.Date, a datetime.date or like '2025-03-19', not {date!r}") from None
    if not FIRST <= result <= LAST:
        raise InputError(f"{name} must be a date from 1901 to 2199, not {date!s}")
    return result


def serials(dates: DatesLike, name: str = "dates") -> Dates:
    """A new array of serial numbers, from one date, several, or a `ql.Schedule`."""
    if isinstance(dates, np.ndarray) and dates.dtype == np.int64 and dates.ndim == 1:
        if len(dates) and not FIRST <= dates[dates.argmin()] <= dates[dates.argmax()] <= LAST:
            raise InputError(f"{name} must lie between 1901 and 2199, not at serial numbers {dates}")
        return dates.copy()
    if isinstance(dates, ql.Schedule):
        return np.fromiter(schedule_serials(dates), np.int64)
    if isinstance(dates, str) or not isinstance(dates, Iterable):
        return np.array([serial(dates, name)], dtype=np.int64)
    return np.array([serial(date, name) for date in dates], dtype=np.int64)


@lru_cache(maxsize=1)  # a constructor reads its schedule twice, and the bindings are slow to hand over its dates
def schedule_serials(schedule: ql.Schedule) -> tuple[int, ...]:
    return tuple(map(_serial_number, map(_pointer, schedule.dates())))


def increasing(dates: DatesLike, name: str) -> Dates:
    """Like `serials`, for dates that must each follow the one before."""
    result = serials(dates, name)
    if len(result) > 1 and np.count_nonzero(backwards := result[1:] <= result[:-1]):
        at = backwards.argmax()
        raise InputError(f"{name} must increase, but {iso(result[at + 1])} follows {iso(result[at])}")
    return result


@cache
def to_quantlib(date: int) -> ql.Date:
    return ql.Date(int(date))


def iso(date: int | np.integer) -> str:
    return (_EPOCH + datetime.timedelta(int(date))).isoformat()


def to_datetimes(dates: Dates) -> NDArray[np.datetime64]:
    return np.asarray((np.datetime64(_EPOCH) + dates.astype("timedelta64[D]")).astype("datetime64[s]"))


def year_fractions(day_count: ql.DayCounter, starts: Dates | int, ends: Dates) -> Floats:
    """`day_count.yearFraction` on arrays."""
    days_per_year = DAYS_PER_YEAR.get(day_count.name())
    if days_per_year:
        return np.asarray((ends - starts) / days_per_year)
    starts = np.broadcast_to(starts, ends.shape)
    if len(ends) <= _FEW_PERIODS:
        return _one_by_one(day_count, starts, ends)
    periods = unique_rows(starts, ends)
    return _one_by_one(day_count, starts[periods.representatives], ends[periods.representatives])[periods.inverse]


def _one_by_one(day_count: ql.DayCounter, starts: Dates, ends: Dates) -> Floats:
    pairs = zip(starts.tolist(), ends.tolist(), strict=True)
    with explained(f"{day_count.name()} cannot count these days"):
        return np.array([day_count.yearFraction(to_quantlib(start), to_quantlib(end)) for start, end in pairs])
