"""Lengths of time, such as 5Y or 18 months."""

import functools
import re
from fractions import Fraction
from typing import NamedTuple

from ratesfw.foundation.errors import InputError
from ratesfw.foundation.text import plain, quoted

UNITS = {
    **dict.fromkeys(["d", "day", "days"], "D"),
    **dict.fromkeys(["w", "wk", "wks", "week", "weeks"], "W"),
    **dict.fromkeys(["m", "mo", "mos", "mth", "mths", "month", "months"], "M"),
    **dict.fromkeys(["y", "yr", "yrs", "year", "years"], "Y"),
}
_PART = r"(\d{1,5}(?:[.,]\d{1,4})?)[ -]*([a-z]+)\.?,? *"
_TENOR = re.compile(rf"p?(?:{_PART}){{1,2}}", re.ASCII)


class Tenor(NamedTuple):
    """A length of time in days, weeks, months or years: the unit is "D", "W", "M" or "Y"."""

    length: int
    unit: str

    def __str__(self) -> str:
        return f"{self.length}{self.unit}"


def parse_tenor(text: str) -> Tenor:
    """The tenor that text such as "5Y", "5 years" or "1Y6M" means. Whole years come back in years, 1Y6M as 18M."""
    tenor = tenor_or_none(text) if isinstance(text, str) else None
    if tenor is None:
        raise InputError(f"{quoted(str(text))} is not a tenor; write one such as 2W, 18M or 5Y")
    return tenor


@functools.lru_cache(maxsize=4096)
def tenor_or_none(text: str) -> Tenor | None:
    """The tenor that text means, if it means one."""
    text = plain(text).strip().lower()
    if not _TENOR.fullmatch(text):
        return None
    parts = re.findall(_PART, text)
    lengths = {UNITS.get(word): Fraction(number.replace(",", ".")) for number, word in parts}
    if len(lengths) < len(parts):
        return None
    if lengths.keys() <= {"Y", "M"}:
        months = 12 * lengths.get("Y", 0) + lengths.get("M", Fraction(0))
        length, unit = (months, "M") if months % 12 else (months / 12, "Y")
    elif lengths.keys() == {"W"}:
        length, unit = lengths["W"], "W"
    elif lengths.keys() <= {"W", "D"}:
        length, unit = 7 * lengths.get("W", 0) + lengths["D"], "D"
    else:
        return None
    return Tenor(int(length), unit) if length > 0 and length.denominator == 1 else None
