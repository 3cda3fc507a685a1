"""The cells of a trade file that say how a schedule is laid out, and those that list a value for each period."""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import QuantLib as ql

from ratesfw.files.tables.columns import Column
from ratesfw.files.tables.numbers import numeral
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.conventions import calendar_named
from ratesfw.foundation.dates import serials
from ratesfw.foundation.dates.rolls import Roll
from ratesfw.foundation.dates.schedules import ONCE, Accrual, Convention, ScheduleTerms, Stub, Tenor
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.text import fold, quoted
from ratesfw.instruments.stubs import OneStubRate

T = TypeVar("T")

STUBS: dict[str, Stub] = {"first": "first", "last": "last", "long first": "long first", "long last": "long last"}
STUBS |= {"short first": "first", "short last": "last", "short front": "first", "short back": "last"}
STUBS |= {"long front": "long first", "long back": "long last", "short initial": "first", "short final": "last"}
STUBS |= {"long initial": "long first", "long final": "long last"}
ACCRUALS: dict[str, Accrual] = {"adjusted": "adjusted", "unadjusted": "unadjusted"}
CONVENTIONS: dict[str, Convention] = {
    "following": "following",
    "modified following": "modified following",
    "half-month modified following": "half-month modified following",
    "preceding": "preceding",
    "modified preceding": "modified preceding",
    "none": "none",
    "unadjusted": "none",
    "f": "following",
    "mf": "modified following",
    "modfollowing": "modified following",
    "p": "preceding",
    "mp": "modified preceding",
}
_STUB_RULES: dict[str, OneStubRate] = {
    "index": "index",
    "interpolated": "interpolated",
    "interpolated30": "interpolated-30",
}
_FEW_DAYS = 7


def each(read: Callable[[Column, str], T]) -> Callable[[Column, str], list[T]]:
    """A reader of several values, with a vertical bar between them."""
    return lambda column, text: (
        [read(column, item) for item in _items(column, text)] if "|" in text else [read(column, text)]
    )


def _items(column: Column, text: str) -> list[str]:
    """In 0.10|0.15|0.20% the unit may be meant for all three, so each number must have its own."""
    items = [item.strip() for item in text.split("|")]
    numerals = [written for written in map(numeral, items) if written]
    has_bare = any(
        not written.unit and re.search("[1-9]", written.with_point or written.with_comma or "") for written in numerals
    )
    if has_bare and {written.unit for written in numerals} - {None, "", column.unit}:
        raise InputError(f"only some numbers of {quoted(text)} have a unit; write it after each, as in 0.10%|0.15%")
    return items


def one_or_each(read: Callable[[Column, str], float]) -> Callable[[Column, str], float | Floats]:
    return lambda column, text: np.array(each(read)(column, text)) if "|" in text else read(column, text)


def roll(column: Column, text: str) -> Roll:
    if fold(text) in ("eom", "endofmonth", "monthend"):
        return "EOM"
    if fold(text) == "imm":
        return "IMM"
    if not numeral(text) or not 1 <= column.integer(text) <= 31:
        raise InputError(f"{quoted(text)} is not a roll day; write a day of the month, EOM or IMM")
    return column.integer(text)


def calendar(_: Column, text: str) -> ql.Calendar:
    return calendar_named(text)


def stub_rate(column: Column, text: str) -> OneStubRate:
    if fold(text) not in _STUB_RULES and not numeral(text):
        raise InputError(f"{quoted(text)} is not a stub's rate; write index, interpolated, interpolated-30 or a rate")
    return _STUB_RULES[fold(text)] if fold(text) in _STUB_RULES else column.rate(text)


def for_second_leg(terms: ScheduleTerms, main: ql.Schedule, frequency: Tenor) -> ScheduleTerms:
    """The stated regular dates are the main leg's. The other rolls back from the last of those, with short stubs."""
    terms = terms.copy()
    if frequency == ONCE:
        return terms | {"roll": None, "stub": None, "first_roll": None, "last_roll": None}
    if terms["stub"] in ("long first", "long last"):
        terms["stub"] = "first" if terms["stub"] == "long first" else "last"
    if terms["first_roll"] is not None or terms["last_roll"] is not None:
        periods = len(main) - 1
        terms["roll"] = main.cycle.roll or (main.regular_date.dayOfMonth() if main.tenor().units() > ql.Weeks else None)
        terms["first_roll"], terms["last_roll"] = None, None if main.isRegular(periods) else main[periods - 1]
    return terms


def strays_from(main: ql.Schedule, other: ql.Schedule, *, is_last: bool) -> bool:
    """Whether the other schedule's first or last inner date is none of the main one's."""
    inner = serials(other)[1:-1]
    return bool(len(inner) and np.abs(serials(main) - inner[-1 if is_last else 0]).min() > _FEW_DAYS)


def doubtful_stub(schedule: ql.Schedule, stated: ScheduleTerms) -> str | None:
    """A warning, if the schedule has a stub of a few days: most often, its end was booked as an adjusted date."""
    periods = len(schedule) - 1
    if periods < 2 or stated["roll"] or stated["stub"]:
        return None
    is_first = not (stated["first_roll"] or schedule.isRegular(1))
    if not is_first and (stated["last_roll"] or schedule.isRegular(periods)):
        return None
    start, end = (schedule[at] for at in ((0, 1) if is_first else (periods - 1, periods)))
    if end - start > _FEW_DAYS or 3 * (end - start) > np.diff(serials(schedule)).max():
        return None
    day = schedule[0 if is_first else periods].dayOfMonth()
    return (
        f"these dates imply a stub of {end - start} day{'s' * (end - start > 1)}, from {start.ISO()} to {end.ISO()}; "
        f"if the trade has none, give its roll day under roll, such as {day}; if it has, say so under stub"
    )
