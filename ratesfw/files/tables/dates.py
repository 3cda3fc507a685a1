"""Dates as people and spreadsheets write them."""

import datetime
import re
from collections.abc import Callable

from ratesfw.files.tables.cells import USUAL_EPOCH
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.text import fold, plain, quoted

# English, then French, German, Spanish and Italian. Any start of a name that fits one month only is accepted.
_MONTH_NAMES = (
    "january janvier januar enero gennaio",
    "february fevrier februar febrero febbraio",
    "march mars marz mrz marzo",
    "april avril abril aprile",
    "may mai mayo maggio",
    "june juin juni junio giugno",
    "july juillet juli julio luglio",
    "august aout agosto",
    "september septembre septiembre settembre",
    "october octobre oktober octubre ottobre",
    "november novembre noviembre",
    "december decembre dezember diciembre dicembre",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_TIME = re.compile(r"(?:t|,? +)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. 年] ?(\d\d?)[-/. 月] ?(\d\d?)[.日]?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_NAME = r"(?P<month>[^\W\d_]{3,10})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAMED = [
    re.compile(rf"{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}"),
    re.compile(rf"{_NAME}[-/. ]*{_DAY}[-/., ]+{_YEAR}"),
    re.compile(rf"(?P<year>\d{{4}})[-/. ]*{_NAME}[-/. ]*{_DAY}"),
]
_SERIAL = re.compile(r"([1-9]\d{4})(?:[.,]0{1,2})?")
_YEARS = range(1901, 2200)


def month_named(word: str) -> int | None:
    """The number of the month that a name or its abbreviation means."""
    word = fold(word)
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())]
    return months[0] if len(word) >= 3 and len(months) == 1 else None


def full_year(digits: str) -> int:
    """A year of two digits lies between 1980 and 2079: histories reach back less far than trades reach forward."""
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 80 else 1900)


def order_shown(text: str) -> str | None:
    """The order of day and month that a date such as 31/01/2024 proves."""
    found = _YEAR_LAST.fullmatch(_bare(text))
    if not found:
        return None
    first, second = int(found[1]), int(found[3])
    if second <= 12 < first <= 31:
        return "day-first"
    return "month-first" if first <= 12 < second <= 31 else None


def parse_date(text: str, order: Callable[[str], str], epoch: datetime.date = USUAL_EPOCH) -> datetime.date | None:
    """The date that text means, or None if it has no date's shape.

    `order` is asked, with the text, for the order of day and month whenever that matters. A serial number counts from
    `epoch`.
    """
    bare = _bare(text)
    if found := _YEAR_FIRST.fullmatch(bare):
        year, month, day = (int(part) for part in found.groups() if part)
        return _date(text, year, month, day)
    if found := _YEAR_LAST.fullmatch(bare):
        day, month = int(found[1]), int(found[3])
        if day == month or min(day, month) > 12 or max(day, month) > 31:
            return _date(text, full_year(found[4]), month, day)
        settled = order(text)
        if settled == "month-first":
            day, month = month, day
        return _date(text, full_year(found[4]), month, day, f" when date_order is {settled}")
    if found := _SERIAL.fullmatch(bare):
        return epoch + datetime.timedelta(int(found[1]))
    for pattern in _NAMED:
        if (found := pattern.fullmatch(bare)) and (named := month_named(found["month"])):
            return _date(text, full_year(found["year"]), named, int(found["day"]))
    return None


def _bare(text: str) -> str:
    """A date without its weekday and time of day."""
    return _TIME.sub("", _WEEKDAY.sub("", plain(text).lower())) if len(text) <= 60 else ""


def _date(text: str, year: int, month: int, day: int, condition: str = "") -> datetime.date:
    if year not in _YEARS:
        raise InputError(f"{quoted(text)} is not a date between {_YEARS[0]} and {_YEARS[-1]}")
    try:
        return datetime.date(year, month, day)
    except ValueError:
        raise InputError(f"{quoted(text)} is not a date in the calendar{condition}") from None
