"""A row of a table, whose cells are read as the caller needs them."""

import datetime
import unicodedata
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

from ratesfw.files.tables.cells import UncachedFormula
from ratesfw.files.tables.columns import Column
from ratesfw.files.tables.numbers import numeral
from ratesfw.foundation.dates.tenors import Tenor
from ratesfw.foundation.errors import FileError, InputError, Problem, suggestion
from ratesfw.foundation.text import fold, quoted

T = TypeVar("T")

_FLAGS = {"yes": True, "no": False, "true": True, "false": False, "y": True, "n": False}
# A spreadsheet saves TRUE and FALSE in its own language.
_FLAGS |= {"wahr": True, "falsch": False, "vrai": True, "faux": False}
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!"}


class Layout(NamedTuple):
    """What the rows of one table share."""

    path: str
    columns: Mapping[str, Column]
    guessed_encoding: str | None


class Row:
    """One row. A getter returns None for a blank or absent cell, and raises FileError for a bad one.

    Attributes:
        line: The row's number in an editor or a spreadsheet.
    """

    __slots__ = ("_cells", "_fault", "_layout", "line")

    def __init__(self, layout: Layout, line: int, cells: list[str], fault: str | None = None) -> None:
        self.line = line
        self._layout = layout
        self._cells = cells
        # A row whose cells are out of line fails when it is read, so that the other rows can still be used.
        self._fault = fault

    def __repr__(self) -> str:
        return f"Row({self.line}, {self._cells})"

    def filled(self) -> set[str]:
        """The names of the cells that are not blank."""
        cells, count = self._cells, len(self._cells)
        return {name for name, at in self._layout.columns.items() if at.position < count and cells[at.position]}

    def written(self, column: str) -> str:
        """The cell as it stands, unchecked; blank if the table has no such column."""
        at = self._layout.columns.get(column)
        return self._cells[at.position] if at is not None and at.position < len(self._cells) else ""

    def text(self, column: str) -> str | None:
        """The cell without its padding."""
        return self.read(column, self._text)

    def number(self, column: str) -> float | None:
        """A finite number."""
        return self.read(column, Column.number)

    def integer(self, column: str) -> int | None:
        """A whole number."""
        return self.read(column, Column.integer)

    def rate(self, column: str) -> float | None:
        """A rate as a decimal. Its unit comes from the cell, the header or the options, in that order."""
        return self.read(column, Column.rate)

    def flag(self, column: str) -> bool | None:
        """Yes or no."""
        return self.read(column, read_flag)

    def date(self, column: str) -> datetime.date | None:
        """A date. The order of day and month is settled from all the dates of the file."""
        return self.read(column, Column.date)

    def tenor(self, column: str) -> Tenor | None:
        """A length of time."""
        return self.read(column, Column.tenor)

    def date_or_tenor(self, column: str) -> datetime.date | Tenor | None:
        """A date or a length of time."""
        return self.read(column, Column.date_or_tenor)

    def choice(self, column: str, choices: Mapping[str, T]) -> T | None:
        """The value of the key that the cell names, whatever its case and punctuation."""
        return self.read(column, lambda _, text: _choice(text, choices))

    def problem(self, message: str, column: str | None = None) -> Problem:
        """A fault in this row."""
        return Problem(self._layout.path, message, self.line, column)

    def read(self, column: str, reader: Callable[[Column, str], T]) -> T | None:
        """The cell as `reader` takes it. The reader's InputError becomes a FileError that says where the cell is."""
        if self._fault:
            raise FileError([self.problem(self._fault)])
        at = self._layout.columns.get(column)
        if at is None or at.position >= len(self._cells) or not (text := self._cells[at.position]):
            return None
        try:
            if type(text) is UncachedFormula:
                raise InputError(
                    f"the formula {quoted(text)} has no value; recalculate the file in a spreadsheet and save it"
                )
            return reader(at, text)
        except InputError as error:
            raise FileError([self.problem(str(error), column)]) from None

    def _text(self, _: Column, text: str) -> str:
        if text in _SPREADSHEET_ERRORS:
            raise InputError(f"{quoted(text)} is a spreadsheet's error; mend the formula")
        if text.isascii():
            return str(text)
        if guess := self._layout.guessed_encoding:
            raise InputError(
                f"the file is not UTF-8, and this cell reads {quoted(text)} if it is {guess}; "
                "set encoding to the file's code page, or save it as UTF-8"
            )
        return unicodedata.normalize("NFC", text)


def read_flag(column: Column, text: str) -> bool:
    if numeral(text) and (value := column.number(text)) in (0, 1):
        return bool(value)
    if fold(text) not in _FLAGS:
        raise InputError(f"{quoted(text)} is neither yes nor no")
    return _FLAGS[fold(text)]


def _choice(text: str, choices: Mapping[str, T]) -> T:
    if text in choices:
        return choices[text]
    word = fold(text)
    for key, value in choices.items():
        if word and fold(key) == word:
            return value
    raise InputError(f"{quoted(text)} is unknown; {suggestion(text[:100], choices)}")
