"""The rows of a CSV or TSV file."""

import csv
import io
import re
from collections import Counter

from ratesfw.files.tables import limits
from ratesfw.files.tables.cells import PADDING, Contents, Match, Recogniser, Record, refusal
from ratesfw.files.tables.decoding import decode
from ratesfw.files.tables.options import TableOptions
from ratesfw.foundation.errors import FileError

_SEPARATORS = ",;\t|"
# The line by which a file tells Excel its separator.
_DECLARATION = re.compile(r'"?sep=([^\w\r\n"])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE = 100_000


def read_delimited(path: str, content: bytes, options: TableOptions, recognise: Recogniser) -> Contents:
    """The rows of a text file, cut at the separator that gives the best header."""
    text, guess = decode(path, content, options.encoding)
    text = text.lstrip("\ufeff")
    if max(text.count("\n"), text.count("\r")) > limits.ROWS + limits.HEADER_ROWS:
        raise refusal(path, f"the file has more than the limit of {limits.ROWS:,} rows; split it")
    separator = options.separator
    if declared := _DECLARATION.match(text):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or max(_SEPARATORS, key=lambda candidate: _fit(text[:_SAMPLE], candidate, recognise))
    if text.count(separator) > limits.CELLS:
        raise refusal(path, f"the file has more than the limit of {limits.CELLS:,} cells; split it")
    try:
        records = _records(path, text, separator, strict=True)
    except FileError:
        # Padding after a closing quote is not strict CSV, but it is harmless.
        records = _records(path, text, separator, strict=False)
    return Contents(records, separator, guess)


def _fit(sample: str, separator: str, recognise: Recogniser) -> tuple[Match, int]:
    """The best header that a separator gives, and how many rows it cuts to the same width."""
    lines = sample.splitlines()[: limits.HEADER_ROWS]
    rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]
    matches = (recognise([cell.strip(PADDING) for cell in row[: limits.COLUMNS]]) for row in rows)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(matches, default=Match(False, 0)), max(widths.values(), default=0)


def _records(path: str, text: str, separator: str, *, strict: bool) -> list[Record]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict)
    records = []
    line = 1
    try:
        for row in reader:
            # Without strictness, a stray quote would swallow the rows that follow it.
            if not strict and any("\n" in cell or "\r" in cell for cell in row):
                raise refusal(path, 'a quote (") opens a cell and is not closed; close it or remove it', line)
            cells = [cell.strip(PADDING) for cell in row]
            if any(cells):
                records.append(Record(line, cells))
            line = reader.line_num + 1
    except csv.Error:
        message = f'a cell is over {csv.field_size_limit():,} characters long; look for a quote (") that is not closed'
        raise refusal(path, message, line) from None
    return records
