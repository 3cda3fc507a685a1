"""Opening a table from any source, and finding the table among its titles, totals and footnotes."""

import dataclasses
import datetime
import os
import re
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

from ratesfw.files.tables import limits
from ratesfw.files.tables.cells import Contents, Merged, Recogniser, Record, UncachedFormula, refusal
from ratesfw.files.tables.delimited import read_delimited
from ratesfw.files.tables.headers import is_unit
from ratesfw.files.tables.numbers import numeral, unit_named
from ratesfw.files.tables.opening import read_file
from ratesfw.files.tables.options import TableOptions
from ratesfw.files.tables.python_data import Named, Shape, TableSource, contents_of, is_open_file
from ratesfw.files.tables.workbook import read_workbook
from ratesfw.foundation.errors import warn
from ratesfw.foundation.text import fold

_REMARK = re.compile(r"#(?:\s|#|$)|```|//")
_FOOTNOTE = re.compile(r"(?:sources?|notes?|generated|exported|copyright)\b|[*©]|\[\w]", re.IGNORECASE)
# A unit after a number, as in "shifted by 3%", is that number's own.
_STATED_UNIT = re.compile(
    r"(?:[(\[:,]|\bin|^units?|\bvols?)\s*(%|(?:bps?|basis points|per ?cent|pourcent|decimals?)\b)", re.IGNORECASE
)
_OTHER_SUBJECT = re.compile(r"\b(?:strikes?|shifts?)\b", re.IGNORECASE)
_MARKUP = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|!--|[\w:]+(?:\s+xmlns|>\s*<))|(?:\xff\xfe|\xfe\xff\0)<\0\?", re.IGNORECASE
)
_TOTALS = {"total", "totals", "grandtotal", "sum"}


@dataclass(frozen=True)
class Sheet:
    """A table as text, before its columns have a meaning."""

    path: str
    options: TableOptions
    titles: list[Record]
    header: Record
    units: list[str]  # the row of units under the header, if there is one
    body: list[Record]
    separator: str | None
    guessed_encoding: str | None
    epoch: datetime.date
    is_data: bool = False

    def title_unit(self) -> str | None:
        """The one unit that the titles state, as in "Volatilities (bp)" or "Unit: percent"."""
        lines = (" ".join(filter(None, record.cells)) for record in self.titles)
        stated = (word for line in lines if not _OTHER_SUBJECT.search(line) for word in _STATED_UNIT.findall(line))
        units = set(map(unit_named, stated))
        return units.pop() if len(units) == 1 else None


def open_sheet(
    source: TableSource,
    options: TableOptions,
    shape: Shape,
    recognise: Recogniser,
    expected: str,
    by_values: Callable[[list[Record]], int | None] | None = None,
) -> Sheet:
    """The table whose header `recognise` likes best; `expected` describes that header for a message.

    If no row has all the names, `by_values` may find the header from the rows beneath it.
    """
    name, contents = _contents(source, options, shape, recognise)
    records, habits = contents.records, (contents.separator, contents.guessed_encoding, contents.epoch)
    if contents.is_data:
        if len(records) < 2:
            raise refusal(name, "the table has no rows")
        return Sheet(name, options, [], records[0], [], records[1:], *habits, is_data=True)
    if not records:
        raise refusal(name, "the file is empty")
    if wide := next((record for record in records if any(record.cells[limits.COLUMNS :])), None):
        raise refusal(name, f"the row has more than the limit of {limits.COLUMNS:,} columns", wide.line)
    matches = [recognise(record.cells) for record in records[: limits.HEADER_ROWS]]
    # The first complete header wins: a later, fuller one must not turn the rows above it into titles.
    top = next((n for n, match in enumerate(matches) if match.complete), None)
    if top is None and by_values and max(matches).known < 2:
        top = by_values(records)
    if top is None and not max(matches).known:
        hint = "" if contents.separator is None else ", or set separator if the file has an unusual one"
        raise refusal(name, f"no row is a header; add one that names {expected}{hint}", records[0].line)
    top = matches.index(max(matches)) if top is None else top
    header = records[top]
    body = [record for record in records[top + 1 :] if record.cells != header.cells and not _is_remark(record.cells)]
    units = body.pop(0).cells if body and all(is_unit(cell) for cell in body[0].cells if cell) else []
    while body and _is_footer(body[-1].cells):
        body.pop()
    if not body:
        raise refusal(name, "the table has a header but no rows", header.line)
    _fill_merged(name, contents.merged, header, body)
    return Sheet(name, options, records[:top], header, units, body, *habits)


def _fill_merged(path: str, merged: tuple[Merged, ...], header: Record, body: list[Record]) -> None:
    """A cell that is merged down several rows of the table counts in each. Titles and headings stay as they are."""
    lines = [record.line for record in body] if merged else []
    for rows, (column, *other_columns) in merged:
        own = body[bisect_left(lines, rows.start) : bisect_left(lines, rows.stop)]
        if not own or own[0].line != rows.start or not any(own[0].cells[column : column + 1]):
            continue
        for _, cells in own[1:]:
            cells.extend([""] * (column + 1 - len(cells)))
            cells[column] = own[0].cells[column]
        if others := [heading for at, heading in enumerate(header.cells) if heading and at in other_columns]:
            warn(f"{path}, row {rows.start}: a merged cell counts in its first column, and {others[0]} is left blank")


def _contents(source: TableSource, options: TableOptions, shape: Shape, recognise: Recogniser) -> tuple[str, Contents]:
    source, name = (source.content, source.name) if isinstance(source, Named) else (source, f"<{shape.name}>")
    if not isinstance(source, str | os.PathLike) and not is_open_file(source):
        _warn_of_idle(name, options, "Python data", "encoding", "separator", "sheet")
        return contents_of(source, name, shape, recognise)
    name, content = read_file(source, name, limits.FILE_BYTES)
    if len(content) > limits.FILE_BYTES:
        raise refusal(name, f"the file is larger than the limit of {limits.FILE_BYTES >> 20} MB; split it")
    if isinstance(content, str):
        _warn_of_idle(name, options, "a file that is open as text", "encoding")
        content, options = content.encode(errors="replace"), dataclasses.replace(options, encoding=None)
    return name, _of_bytes(name, content, options, recognise)


def _of_bytes(path: str, content: bytes, options: TableOptions, recognise: Recogniser) -> Contents:
    if content.startswith(b"PK\x03\x04"):
        _warn_of_idle(path, options, "a workbook", "encoding", "separator")
        return read_workbook(path, content, options.sheet, recognise)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal(path, "the file is an old xls workbook or has a password; save it as plain xlsx or CSV")
    if _MARKUP.match(content):
        raise refusal(path, "the file is XML or HTML, and not a table; save it as CSV or xlsx")
    _warn_of_idle(path, options, "a text file", "sheet")
    return read_delimited(path, content, options, recognise)


def _warn_of_idle(path: str, options: TableOptions, kind: str, *settings: str) -> None:
    for setting in settings:
        if getattr(options, setting) is not None:
            warn(f"{path}: the setting {setting} has no effect on {kind}")


def _is_remark(cells: list[str]) -> bool:
    return bool(_REMARK.match(cells[0])) and not any(cells[1:])


def _is_footer(cells: list[str]) -> bool:
    first, *rest = filter(None, cells)
    if not rest and _FOOTNOTE.match(first):
        return True
    words = [cell for cell in (first, *rest) if not numeral(cell) and not isinstance(cell, UncachedFormula)]
    return len(words) == 1 and fold(words[0]) in _TOTALS
