"""A DataFrame as text: an aligned table, CSV or JSON."""

import csv
import datetime
import io
import json
import math
import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd
from rich.cells import cell_len

from ratesfw.foundation.errors import InputError, suggestion

Value = str | bool | int | float | datetime.date | None

_MONEY = re.compile(
    r"npv|pv01|dv01|^pv$|amount|notional|pnl|premium|cash|value|profit|^var$|shortfall|^(time|payments|fixings|exercises|curves|volatilities|unexplained)$"
)
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_PLAIN_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?")
_JOINERS = "\u200c\u200d"


def render(frame: pd.DataFrame, format: str) -> str:
    """A frame, without its index, as "table", "csv" or "json". The text ends with a line end."""
    if format not in RENDERERS:
        raise InputError(f"the format {format!r} is unknown; {suggestion(str(format), RENDERERS)}")
    return RENDERERS[format](*plain_columns(frame))


def plain_columns(frame: pd.DataFrame) -> tuple[list[str], list[list[Value]]]:
    """The names and the columns of a frame, as Python's own values."""
    return [str(name) for name in frame.columns], [list(map(_value, column.tolist())) for _, column in frame.items()]


def visible(text: str) -> str:
    """Text with its control characters written out, so that a terminal shows them rather than obeys them."""
    if text.isprintable():
        return text
    return "".join(ascii(letter)[1:-1] if _is_control(letter) else letter for letter in text)


def _is_control(letter: str) -> bool:
    return unicodedata.category(letter) in ("Cc", "Cf", "Cs", "Zl", "Zp") and letter not in _JOINERS


def _value(value: object) -> Value:
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    return value if isinstance(value, str | int | datetime.date) else str(value)


def _table(names: list[str], columns: list[list[Value]]) -> str:
    laid_out = []
    for name, values in zip(names, columns, strict=True):
        places = decimal_places(name, values)
        cells = [visible(name), *(shown(value, places) for value in values)]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        if any(type(value) in (int, float) for value in values):
            laid_out.append([" " * (width - cell_len(cell)) + cell for cell in cells])
        else:
            laid_out.append([cell + " " * (width - cell_len(cell)) for cell in cells])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*laid_out, strict=True))


def decimal_places(name: str, values: list[Value]) -> int:
    """Cents for money, unless the notional is so small that they would hide it; otherwise six places or more."""
    largest = max((abs(value) for value in values if isinstance(value, float) and math.isfinite(value)), default=0.0)
    if largest >= 1000 or (_MONEY.search(name.lower()) and (largest >= 10 or not largest)):
        return 2
    return min(max(6, 3 - math.floor(math.log10(largest))), 12) if largest else 6


def shown(value: Value, places: int) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:z,.{places}f}"
    if isinstance(value, int):
        return f"{value:,}"
    return "" if value is None else visible(str(value))


def _csv(names: list[str], columns: list[list[Value]]) -> str:
    lines = []
    for row in [names, *zip(*columns, strict=True)]:
        # With its default line end, the writer quotes a cell that holds either kind.
        line = io.StringIO()
        csv.writer(line).writerow(map(_inert, row))
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def _inert(value: Value) -> Value:
    """An apostrophe stops a spreadsheet from running text as a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _PLAIN_NUMBER.fullmatch(value):
        return "'" + value
    return value


def _json(names: list[str], columns: list[list[Value]]) -> str:
    rows = (dict(zip(names, map(_for_json, row), strict=True)) for row in zip(*columns, strict=True))
    lines = ",\n".join("  " + json.dumps(row) for row in rows)
    return f"[\n{lines}\n]\n" if lines else "[]\n"


def _for_json(value: Value) -> Value:
    if isinstance(value, datetime.date):
        return value.isoformat()
    return None if isinstance(value, float) and math.isinf(value) else value


RENDERERS: dict[str, Callable[[list[str], list[list[Value]]], str]] = {"table": _table, "csv": _csv, "json": _json}
