"""The names of quotes, and the forms in which they can be given."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import QuantLib as ql

from ratesfw.foundation.conventions import standard_name
from ratesfw.foundation.curves.index_link import label_of
from ratesfw.foundation.dates.schedules import Tenor, period
from ratesfw.foundation.errors import InputError


def index_label(index: ql.IborIndex, name: str | None) -> str:
    return name or standard_name(label_of(index.name())) or label_of(index.name())


def tenor_label(tenor: Tenor, name: str = "tenor") -> str:
    """One spelling for each length: 12M is 1Y, and 1Y6M is 18M."""
    length = period(tenor, name).normalized()
    if length.length() <= 0:
        raise InputError(f"the {name} {tenor} must be positive")
    return f"{length.length()}{'DWMY'[length.units()]}"


def quote_rows(given: pd.DataFrame | Iterable[Any] | None, name: str, *columns: str) -> list[tuple[Any, ...]]:
    """Tuples of these columns, from a list of them or from a table whose index and columns are all but the last."""
    if isinstance(given, pd.DataFrame):
        given = [
            (*(key if isinstance(key, tuple) else (key,)), column, value)
            for key, row in given.iterrows()
            for column, value in row.dropna().items()
        ]
    try:
        rows = [tuple(row) for row in (() if given is None else given)]
    except TypeError:
        raise InputError(f"{name} must be a table, or a list of ({', '.join(columns)}), not {given!r:.60}") from None
    for row in rows:
        if len(row) != len(columns):
            raise InputError(f"each of {name} must be ({', '.join(columns)}), not {row!r:.80}")
    return rows
