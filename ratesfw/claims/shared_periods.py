"""Trades with the same schedule and terms share one `Periods`.

Books repeat their schedules, and dates are most of the cost of building a trade. docs/performance.md has the gain.
"""

from collections.abc import Callable, Hashable
from typing import ParamSpec, TypeVar, cast
from weakref import WeakValueDictionary

import QuantLib as ql

from ratesfw.claims.periods import FixedPeriods
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.dates.business_days import calendar_key
from ratesfw.foundation.dates.deposits import has_hidden_calendar
from ratesfw.foundation.dates.schedules import StandardSchedule
from ratesfw.foundation.dates.serials import DAYS_PER_YEAR, schedule_serials

Arguments = ParamSpec("Arguments")
Kind = TypeVar("Kind", bound=FixedPeriods)

_KNOWN_BY_NAME = {*DAYS_PER_YEAR, "30/360 (Bond Basis)", "30E/360 (Eurobond Basis)", "Actual/Actual (ISDA)"}
_in_use: WeakValueDictionary[Hashable, FixedPeriods] = WeakValueDictionary()


def shared(kind: Callable[Arguments, Kind], *arguments: Arguments.args, **terms: Arguments.kwargs) -> Kind:
    """What `kind(*arguments, **terms)` gives, or an equal object that another trade holds."""
    fingerprints = [_fingerprint(value) for value in (*arguments, *terms.values())]
    if None in fingerprints:
        return kind(*arguments, **terms)
    key = kind, tuple(terms), *fingerprints
    if (found := _in_use.get(key)) is not None:
        return cast(Kind, found)
    periods = kind(*arguments, **terms)
    if not periods._has_warned:  # so that each trade gets its own warning
        _in_use[key] = periods
    return periods


def _fingerprint(value: object) -> Hashable | None:
    """All that periods read from an argument; or None, where a name or a list of dates does not tell all."""
    if value is None or isinstance(value, int | float | str):
        return repr(value)  # True is not 1
    if isinstance(value, ql.Calendar):
        return calendar_key(value)
    if isinstance(value, ql.DayCounter):
        name: str = value.name()
        return name if name in _KNOWN_BY_NAME else None
    if isinstance(value, ql.Schedule):
        parts: list[Hashable] = [schedule_serials(value) or None, _fingerprint(value.calendar())]
        if isinstance(value, StandardSchedule) and value.payment_calendar is not None:
            parts += _fingerprint(value.payment_calendar), value.cycle.convention
    elif isinstance(value, ql.IborIndex) and not has_hidden_calendar(value.name()):
        parts = [
            IndexLink.of(value),
            type(value).__name__,
            value.fixingDays(),
            value.businessDayConvention(),
            value.endOfMonth(),
        ]
        parts += _fingerprint(value.dayCounter()), _fingerprint(value.fixingCalendar())
    else:
        return None
    return None if None in parts else tuple(parts)
