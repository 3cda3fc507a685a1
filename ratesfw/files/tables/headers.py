"""What the headings of a table mean: a column's name, and the unit it states."""

import functools
import re
from collections.abc import Mapping, Sequence

from ratesfw.files.tables.cells import Match
from ratesfw.files.tables.numbers import unit_named
from ratesfw.foundation.dates import tenors
from ratesfw.foundation.text import fold, plain

SCALES = {
    **dict.fromkeys(["k", "thousand", "thousands", "000", "000s"], 3),
    **dict.fromkeys(["mm", "mn", "mio", "million", "millions"], 6),
    **dict.fromkeys(["bn", "billion", "billions"], 9),
}
DATE_ORDERS = {"ddmmyyyy": "day-first", "ddmmyy": "day-first", "mmddyyyy": "month-first", "mmddyy": "month-first"}
# Notes that leave a number as it is.
_NEUTRAL = re.compile(
    r"(?:usd|eur|gbp|chf|jpy|cad|aud|nzd|sek|nok|dkk|ccy|currency|units?|points|pts|price|number|count|text|date|"
    r"yyyymmdd|(?:business|calendar)?days?|bd|yn|yesno|optional)?"
)
_IGNORED = {"comment", "comments", "note", "notes", "description", "remark", "remarks"}
_BRACKETS = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_SUFFIX = re.compile(r"(.*?)(?:[\s_,-]in)?(?:(%)|[\s_,-](pct|percent|bps?|decimal))", re.IGNORECASE | re.DOTALL)


@functools.lru_cache(maxsize=4096)
def split_heading(heading: str) -> tuple[str, str]:
    """The name and the note of a heading such as "strike (%)" or "vol_bp"."""
    heading = plain(heading)
    if len(heading) <= 200:
        if found := _BRACKETS.fullmatch(heading):
            return found[1], found[2].strip()
        if found := _SUFFIX.fullmatch(heading):
            return found[1], found[2] or found[3]
    return heading, ""


def is_ignored(heading: str) -> bool:
    """Whether a column is the user's own. "Unnamed: 0" is the index that pandas writes."""
    return fold(heading) in _IGNORED or heading.lower().startswith(("#", "x_", "unnamed: "))


def is_neutral(note: str) -> bool:
    """Whether a note, such as a currency, says nothing about the size of a number."""
    return bool(_NEUTRAL.fullmatch(fold(note))) and not unit_named(note)


def is_unit(cell: str) -> bool:
    """Whether a cell can belong to a row of units."""
    word = fold(cell)
    return bool(unit_named(cell)) or is_neutral(cell) or word in SCALES or word in DATE_ORDERS or word in tenors.UNITS


class Vocabulary:
    """The columns that a kind of table may have, under all their spellings; and any whose name has `free_prefix`."""

    def __init__(self, columns: Mapping[str, Sequence[str]], required: Sequence[str], free_prefix: str = "") -> None:
        self.columns, self.free_prefix = list(columns), free_prefix
        self.required = required
        self._names = {fold(spelling): name for name, spellings in columns.items() for spelling in spellings}
        self._names |= {fold(name): name for name in columns}

    def identify(self, heading: str) -> tuple[str | None, str]:
        """The column that a heading names, if any, and its note."""
        name, note = split_heading(heading)
        if fold(heading) in self._names:
            return self._names[fold(heading)], note if unit_named(note) else ""
        words = re.sub(r"[\s_-]+", "_", plain(heading).lower())
        if self.free_prefix and words.startswith(self.free_prefix) and words != self.free_prefix:
            return words, ""
        return self._names.get(fold(name)), note

    def recognise(self, cells: list[str]) -> Match:
        known = {self.identify(cell)[0] for cell in cells if cell} - {None}
        return Match(bool(known) and known.issuperset(self.required), len(known))
