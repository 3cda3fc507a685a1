"""A table whose columns have names."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from ratesfw.files.tables.columns import Column, Habits
from ratesfw.files.tables.headers import Vocabulary, is_ignored
from ratesfw.files.tables.numbers import unit_named
from ratesfw.files.tables.options import DEFAULTS, TableOptions
from ratesfw.files.tables.python_data import Shape, TableSource
from ratesfw.files.tables.rows import Layout, Row
from ratesfw.files.tables.sheet import Sheet, open_sheet
from ratesfw.foundation.errors import FileError, Problem, suggestion, warn
from ratesfw.foundation.text import quoted

T = TypeVar("T")
# For each column's name, its position and the note in its heading.
Places = Mapping[str, tuple[int, str]]
_ANY = Shape("table", (), None)


class Table:
    """The rows of a file.

    Attributes:
        path: The file's path, as it was given.
        rows: The rows under the header that are not empty.
    """

    def __init__(self, sheet: Sheet, places: Places) -> None:
        self.path, self.header_line = sheet.path, sheet.header.line
        habits = Habits(sheet.options, sheet.separator, sheet.epoch)
        self.columns = {
            name: Column(name, position, note or _note_beside(sheet, position), sheet.body, habits)
            for name, (position, note) in places.items()
        }
        layout = Layout(sheet.path, self.columns, sheet.guessed_encoding)
        headings = sheet.header.cells
        used = {position for position, _ in places.values()}
        nameless = [n for n, heading in enumerate(headings) if not heading and n not in used]
        if 0 in nameless and all(cells[0].isdigit() for _, cells in sheet.body):  # row numbers, as pandas writes
            nameless.remove(0)
        usual = max(len(headings), min(len(cells) for _, cells in sheet.body))
        self.rows = [Row(layout, line, cells, _fault(sheet, cells, nameless, usual)) for line, cells in sheet.body]


def read_table(
    source: TableSource,
    columns: Mapping[str, Sequence[str]],
    required: Sequence[str],
    options: TableOptions = DEFAULTS,
    *,
    free_prefix: str = "",
    shape: Shape = _ANY,
) -> Table:
    """Read a CSV, TSV or xlsx file, or Python data.

    Args:
        source: The file or the data.
        columns: Each column's name, and its other spellings.
        required: The columns that the header must have.
        options: Settings for what the file leaves ambiguous.
        free_prefix: The start of the names that a user may choose freely.
        shape: How to take data that does not name all its columns.

    Raises:
        FileError: The file cannot be read or has no rows, or columns are unknown, repeated or missing.
    """
    vocabulary = Vocabulary(columns, required, free_prefix)
    sheet = open_sheet(source, options, shape, vocabulary.recognise, ", ".join(required or columns))
    return Table(sheet, find_columns(sheet, vocabulary))


def find_columns(sheet: Sheet, vocabulary: Vocabulary) -> Places:
    """Where each column is."""
    if sheet.options.column is not None:
        warn(f"{sheet.path}: the setting column has no effect, for it chooses the rate of a fixings file")
    places: dict[str, tuple[int, str]] = {}
    faults: list[tuple[str, str | None]] = []
    for position, heading in enumerate(sheet.header.cells):
        name, note = vocabulary.identify(heading)
        if not heading or (is_ignored(heading) and (name is None or (position and heading[0] == "#"))):
            continue
        if name is None:
            advice = suggestion(heading[:100], vocabulary.columns)
            free = f", and one starting {vocabulary.free_prefix} is your own" if vocabulary.free_prefix else ""
            what = f"{quoted(heading)} is an unknown column (a name starting x_ is ignored{free})"
            faults.append((f"{what}; {advice}", None))
        elif name in places:
            faults.append((f"{quoted(heading)} repeats the column {name}; remove one of them", name))
        else:
            places[name] = position, note
    faults += [(f"the column {name!r} is missing", None) for name in vocabulary.required if name not in places]
    if faults:
        raise FileError(Problem(sheet.path, message, sheet.header.line, column) for message, column in faults)
    return places


def _note_beside(sheet: Sheet, position: int) -> str:
    """The unit written under a heading, or over it."""
    if position < len(sheet.units):
        return sheet.units[position].strip("()[]")
    above = sheet.titles[-1].cells if sheet.titles else []
    return above[position] if position < len(above) and unit_named(above[position]) else ""


def _fault(sheet: Sheet, cells: list[str], nameless: list[int], usual: int) -> str | None:
    """What is wrong with a row whose cells do not line up with the header."""
    width = len(sheet.header.cells)
    if len(cells) <= width and not nameless:
        return None
    commas = sheet.separator == ","
    advice = "put quotes around a value that holds a comma" if commas else "name the column or remove the value"
    for position in itertools.chain(nameless, range(width, len(cells))):
        if position < len(cells) and cells[position]:
            return f"{quoted(cells[position])} is in column {position + 1}, which has no name; {advice}"
    # A number cut at its comma moves the cells after it, even if only blanks fall off the end.
    if commas and len(cells) > usual:
        for left, right in itertools.pairwise(cells):
            if left.lstrip("-").isdigit() and right[:1].isdigit():
                return f"the row has {len(cells)} cells but the header has {width}; {advice}"
    return None


class Faults:
    """Gathers the problems of many rows, to report them together."""

    def __init__(self) -> None:
        self._problems: dict[Problem, None] = {}

    def add(self, problem: Problem) -> None:
        self._problems[problem] = None

    def read(self, row: Row, column: str, getter: Callable[[str], T | None], *, required: bool = True) -> T | None:
        """What one of the row's getters gives for a column, or None with the problem noted."""
        try:
            value = getter(column)
        except FileError as error:
            self._problems.update(dict.fromkeys(error.problems))
            return None
        if required and column not in row.filled():
            self.add(row.problem("the cell is blank; fill it or remove the row", column))
        return value

    def check(self) -> None:
        """Raise the problems, if there are any."""
        if self._problems:
            raise FileError(self._problems)
