"""Numbers as people write them: decimal marks, thousands separators, signs and units."""

import functools
import math
import re
from typing import NamedTuple

from ratesfw.foundation.errors import InputError
from ratesfw.foundation.text import fold, plain, quoted

POWERS = {"decimal": 0, "percent": -2, "bp": -4}
_UNITS = {
    **dict.fromkeys(["percent", "percentage", "pct", "pc", "pourcent", "prozent"], "percent"),
    **dict.fromkeys(["bp", "bps", "basispoint", "basispoints"], "bp"),
    **dict.fromkeys(["decimal", "decimals", "fraction"], "decimal"),
}
_AROUND_UNIT = re.compile(r"^(?:in|en|annual)|(?:pa|perannum|peryear)$")
_CLEAN = re.compile(r"-?(?:\d+|(0\.\d+))", re.ASCII)
_NUMERAL = re.compile(
    r"(?P<sign>[-+]?) ?(?P<before>[$€£¥]?) ?(?P<late_sign>-?)(?P<digits>[.,]?\d(?:[\d.,' _]*[\d.,])?)"
    r"(?:e(?P<power>[-+]?\d{1,3}))? ?(?P<after>%|bps?|percent|pct|[$€£¥])?",
    re.ASCII | re.IGNORECASE,
)
# Groups of three, or of two before the last as in India.
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' _])(?:\d{3}\1)*\d{3}|[1-9]\d?(?:,\d\d)+,\d{3}")
_LONGEST = 60


class Numeral(NamedTuple):
    """A written number: its digits if the decimal mark is a point, and if it is a comma; None where it cannot be."""

    with_point: str | None
    with_comma: str | None
    power: int
    unit: str | None
    money: bool

    @property
    def mark(self) -> str | None:
        """The decimal mark that this number proves its writer to use."""
        if self.with_comma is None:
            return "."
        return "," if self.with_point is None else None

    def digits(self, mark: str) -> str | None:
        return self.with_point if mark == "." else self.with_comma


def unit_named(text: str) -> str | None:
    """The unit of rates that words such as "%", "in bps" or "% p.a." name."""
    return _UNITS.get(_AROUND_UNIT.sub("", fold(plain(text).replace("%", "percent"))))


@functools.lru_cache(maxsize=65536)
def numeral(text: str) -> Numeral | None:
    """The readings of a number, or None if the text is no number."""
    if len(text) > _LONGEST:
        return None
    if found := _CLEAN.fullmatch(text):  # nearly every number, at a fraction of the cost
        return Numeral(text, None, 0, None, False) if found[1] else Numeral(f"{text}.", f"{text}.", 0, None, False)
    text = plain(text)
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus sign
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):  # a ledger's
        text = "-" + text[:-1].strip()
    found = _NUMERAL.fullmatch(text)
    if not found or (found["sign"] and found["late_sign"]):
        return None
    sign = found["sign"] or found["late_sign"]
    with_point, with_comma = (_digits(sign, found["digits"], mark) for mark in ".,")
    if found["power"] and with_point and with_comma:  # nobody groups thousands in 1.234e5
        with_point = with_comma = sign + found["digits"].replace(",", ".")
    if with_point is None and with_comma is None:
        return None
    unit = unit_named(found["after"]) if found["after"] else None
    money = bool(found["before"] or (found["after"] and not unit))
    return Numeral(with_point, with_comma, int(found["power"] or 0), unit, money)


def _digits(sign: str, written: str, mark: str) -> str | None:
    whole, _, fraction = written.partition(mark)
    if fraction and not fraction.isdigit():
        return None
    if whole and not whole.isdigit():
        if not _GROUPED.fullmatch(whole):
            return None
        whole = re.sub(r"\D", "", whole)
    return f"{sign}{whole}.{fraction}"


def scaled(digits: str, power: int, text: str) -> float:
    """digits × 10^power, rounded once, so that 4.058% is the very same float as 0.04058."""
    try:
        value = float(f"{digits}e{power}")
    except ValueError:
        raise InputError(f"{quoted(text)} is not a number") from None
    if not math.isfinite(value):
        raise InputError(f"{quoted(text)} is too large a number")
    return value
