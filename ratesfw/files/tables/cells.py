"""Cells as text, whichever kind of file they come from."""

import datetime
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ratesfw.foundation.errors import FileError, Problem
from ratesfw.foundation.text import fold

FilePath = str | os.PathLike[str]
USUAL_EPOCH = datetime.date(1899, 12, 30)  # the date whose serial number is zero

# Spaces of every width, the invisible marks that come with pasted text, and the filler of fixed-width exports.
PADDING = " \t\r\n\f\v\0\x1a\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"


class StoredNumber(str):
    """A workbook's number, whose decimal mark is a point whatever the rest of the file uses."""


class UncachedFormula(str):
    """A workbook's formula that no spreadsheet has calculated."""


class Record(NamedTuple):
    """The cells of one row, and its number in an editor or a spreadsheet."""

    line: int
    cells: list[str]


class Match(NamedTuple):
    """How well a row serves as the header: whether it has all that is required, and how many names are known."""

    complete: bool
    known: int


Recogniser = Callable[[list[str]], Match]


class Merged(NamedTuple):
    """Cells of a workbook that show one value: their lines, and their places in a row."""

    rows: range
    columns: range


@dataclass(frozen=True)
class Contents:
    """The rows of a file that are not empty."""

    records: list[Record]
    separator: str | None = None
    guessed_encoding: str | None = None
    epoch: datetime.date = USUAL_EPOCH
    merged: tuple[Merged, ...] = ()
    is_data: bool = False  # from Python, so that the first record is the header and all the others are rows


# They are folded, so a dot or a dash is "", and N/E is "ne".
_NO_VALUE = {"", "na", "nd", "ne", "nr", "nc", "nv", "ka", "sd", "nan", "nil", "null", "none", "nodata", "notavailable"}
_NO_VALUE |= {"holiday", "bankholiday", "closed"}


def marks_no_value(text: str) -> bool:
    """Whether a cell of a daily series says that its day has no value."""
    return fold(text) in _NO_VALUE


def refusal(path: str, message: str, line: int | None = None, column: str | None = None) -> FileError:
    """The error for a file with one fault."""
    return FileError([Problem(path, message, line, column)])
