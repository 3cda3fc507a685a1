"""The rows of an xlsx workbook."""

import contextlib
import datetime
import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from ratesfw.files.tables import limits
from ratesfw.files.tables.cells import (
    PADDING,
    Contents,
    Match,
    Merged,
    Recogniser,
    Record,
    StoredNumber,
    UncachedFormula,
    refusal,
)
from ratesfw.foundation.errors import FileError, suggestion

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")
_CALCULATE_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
# Parts of a number format that are shown as they are, and do not scale the number.
_LITERAL = re.compile(r'"[^"]*"|\\.')
_NOT_SHOWN = re.compile(r"[_*].|\[[^]]*]")


def read_workbook(path: str, content: bytes, sheet: str | None, recognise: Recogniser) -> Contents:
    """The rows of the sheet that is named, or of the only one that holds the table."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it drops
            has_formulas = _inspect(path, content)
            with _opened(content, values=True) as values, contextlib.ExitStack() as stack:
                title = _title(path, values, sheet, recognise)
                formulas = stack.enter_context(_opened(content, values=False))[title] if has_formulas else None
                records = _records(path, values[title], formulas, has_formulas and _awaits_calculation(content))
                return Contents(list(records), epoch=values.epoch.date(), merged=_merged(content, values[title]))
    except FileError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, the XML parser or openpyxl, in any way
        raise refusal(path, f"the file is not a readable xlsx workbook ({error}); save it as xlsx or CSV") from error


def _inspect(path: str, content: bytes) -> bool:
    """Refuse a workbook that unpacks beyond the limit, and say whether it has formulas, which cost a second pass."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            raise refusal(path, f"the workbook unpacks to over the limit of {limits.UNPACKED_BYTES >> 20} MB; split it")
        for name in archive.namelist():
            if not name.endswith(".xml"):
                continue
            with archive.open(name) as member:
                tail = b""
                while block := member.read(2**20):
                    if _FORMULA.search(tail + block):
                        return True
                    tail = block[-32:]
    return False


def _merged(content: bytes, sheet: Any) -> tuple[Merged, ...]:
    """openpyxl does not list them when it reads row by row."""
    from openpyxl.utils import range_boundaries

    ranges, tail = set[bytes](), b""
    with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(sheet._worksheet_path) as member:
        while block := member.read(2**20):
            ranges.update(_MERGED.findall(tail + block))
            tail = block[-128:]
    corners = sorted(range_boundaries(one.decode()) for one in ranges)
    return tuple(Merged(range(top, bottom + 1), range(left - 1, right)) for left, top, right, bottom in corners)


def _awaits_calculation(content: bytes) -> bool:
    """Whether its writer asks for calculation on opening. XlsxWriter does, and stores 0 for every formula."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        return any(_CALCULATE_ON_OPENING.search(archive.read(name)) for name in parts)


def _opened(content: bytes, *, values: bool) -> contextlib.closing[Any]:
    import openpyxl  # slow to import, and most runs read no workbook

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too small a size, which would cut rows off
    return contextlib.closing(book)


def _title(path: str, book: Any, wanted: str | None, recognise: Recogniser) -> str:
    if wanted is not None:
        titles: dict[str, str] = {sheet.title.strip().casefold(): sheet.title for sheet in book.worksheets}
        if wanted.strip().casefold() not in titles:
            raise refusal(path, f"the workbook has no sheet {wanted!r}; {suggestion(wanted, titles.values())}")
        return titles[wanted.strip().casefold()]
    matches: dict[str, Match] = {}
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            top = itertools.islice(_records(path, sheet, None, False), limits.HEADER_ROWS)
            matches[sheet.title] = max((recognise(record.cells) for record in top), default=Match(False, -1))
    complete = [title for title, match in matches.items() if match.complete]
    if len(complete) > 1:
        raise refusal(path, f"several sheets hold such a table; set sheet to one of {', '.join(map(repr, complete))}")
    return max(matches, key=matches.__getitem__)


def _records(path: str, values: Any, formulas: Any, awaits_calculation: bool) -> Iterator[Record]:
    from openpyxl.utils import range_boundaries

    sources = formulas.iter_rows() if formulas is not None else itertools.repeat(())
    count, arrays = 0, list[tuple[int, int, int, int]]()
    for line, (row, source) in enumerate(zip(values.iter_rows(), sources, strict=False), 1):
        cells = [_text(cell) for cell in row]
        for position, cell in enumerate(source):
            # An array formula stands in the first of its cells, and fills them all.
            if cell.data_type == "f" and getattr(cell.value, "ref", None):
                arrays.append(range_boundaries(cell.value.ref))
            in_array = any(left <= position + 1 <= right and line <= bottom for left, _, right, bottom in arrays)
            if (cell.data_type == "f" or in_array) and _is_uncalculated(row[position], awaits_calculation):
                cells[position] = UncachedFormula(cell.value if isinstance(cell.value, str) else "=")
        arrays = [bounds for bounds in arrays if line < bounds[3]]
        count += len(cells)
        # Formatting alone can reach the last row of a sheet, 2**20.
        if count > limits.CELLS or line > 2**20 or (line > limits.ROWS + limits.HEADER_ROWS and any(cells)):
            raise refusal(path, f"the sheet is over the limit of {limits.ROWS:,} rows or {limits.CELLS:,} cells")
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Record(line, cells)


def _is_uncalculated(cell: Any, awaits_calculation: bool) -> bool:
    if awaits_calculation:
        return not cell.value
    # A formula whose result is empty text has the type "str" and no value.
    return cell.value is None and cell.data_type != "str"


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip(PADDING)
    power, unit = _shown_unit(cell.number_format)
    return StoredNumber(f"{Decimal(repr(value)).scaleb(power).normalize():f}{unit}")


@functools.lru_cache(maxsize=256)
def _shown_unit(number_format: str) -> tuple[int, str]:
    """The power of ten and the unit with which a spreadsheet shows a number."""
    if "%" in _NOT_SHOWN.sub("", _LITERAL.sub("", number_format)):
        return 2, "%"
    literal = "".join(_LITERAL.findall(number_format)).replace("\\", "").lower()
    return 0, "%" if "%" in literal else "bp" if "bp" in literal else ""
