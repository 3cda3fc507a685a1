"""Tables that are in memory: DataFrames, Series, mappings and lists of rows.

They become the same cells as a workbook's, and so meet the same checks.
"""

import dataclasses
import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import QuantLib as ql

from ratesfw.files.tables.cells import PADDING, Contents, FilePath, Recogniser, Record, StoredNumber, refusal
from ratesfw.foundation.errors import InputError

_HEADER_LINE = -1  # which no message names
_LARGEST_LABEL = 5_000_000  # rows are looked up by number in an array


class Shape(NamedTuple):
    """What a kind of table makes of data that does not name all its columns."""

    name: str
    keys: tuple[str, ...]  # the headings of an index that has no names, or of a mapping's keys
    value: str | None  # and of the values of a Series; None if a Series is one row
    is_list_only: bool = False  # if so, a table of the first key down and the second across is stacked


@dataclass(frozen=True, eq=False)
class Named:
    """Data, with what messages call it."""

    content: Any
    name: str

    def __str__(self) -> str:
        return self.name


TableSource: TypeAlias = FilePath | IO[Any] | pd.DataFrame | pd.Series | Mapping[Any, Any] | Iterable[Any] | Named
"""A path, an open file, or the table itself."""


def is_blank(value: object) -> bool:
    return value is None or (pd.api.types.is_scalar(value) and bool(pd.isna(value)))


def is_open_file(source: object) -> bool:
    return hasattr(source, "read") and not isinstance(source, pd.DataFrame | pd.Series)


def contents_of(data: Any, name: str, shape: Shape, recognise: Recogniser) -> tuple[str, Contents]:
    """Rows are numbered by a DataFrame's index if they can be, and else from 0. The name says which, if it matters."""
    try:
        frame = _frame(data, shape, recognise)
        lines, name = _lines(frame.index, name)
        frame = _with_index_as_columns(frame, shape, recognise)
        header, columns = _cells(frame.columns), [_cells(column) for _, column in frame.items()]
    except InputError as error:
        raise refusal(name, str(error)) from None
    body = [Record(line, cells) for line, *cells in zip(lines, *columns, strict=True) if any(cells)]
    return name, Contents([Record(_HEADER_LINE, header), *body], separator=",", is_data=True)


def _frame(data: Any, shape: Shape, recognise: Recogniser) -> pd.DataFrame:
    if isinstance(data, Mapping):
        data = _of_mapping(data, shape, recognise)
    elif hasattr(data, "to_pandas"):  # as Arrow's and Polars' tables have
        data = data.to_pandas()
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = pd.DataFrame(data)
    elif not isinstance(data, pd.DataFrame | pd.Series):
        if isinstance(data, bytes) or not isinstance(data, Iterable):
            raise InputError(f"give a path, an open file, a DataFrame, a Series, a mapping or rows, not {data!r:.60}")
        data = _of_rows(list(data), recognise)
    if isinstance(data, pd.Series):
        return _of_series(data, shape, recognise)
    if data.columns.nlevels > 1:
        raise InputError("the columns have several levels of headings; keep one")
    if isinstance(data.columns, pd.RangeIndex) and len(data.columns):
        headings = [*shape.keys, shape.value]
        if shape.value is None or len(headings) != len(data.columns):
            raise InputError("the columns have no names; give each row as a mapping, or begin with a row of headings")
        return data.set_axis(headings, axis=1)
    if (
        shape.is_list_only
        and not pd.api.types.is_integer_dtype(data.index)
        and not recognise(_cells(data.columns)).known
    ):
        return data.stack(future_stack=True).dropna().rename_axis(shape.keys).to_frame(shape.value)
    return data


def _of_mapping(data: Mapping[Any, Any], shape: Shape, recognise: Recogniser) -> pd.DataFrame | pd.Series:
    """Columns by heading, rows by key, or single values by key."""
    values, keys = list(data.values()), pd.Index(list(data))
    if values and all(isinstance(value, Mapping | pd.Series) for value in values):
        rows = pd.DataFrame([dict(value) for value in values], index=keys, dtype=object)
        is_by_column = _are_headings(keys, recognise) and _known(keys, recognise) > _known(rows.columns, recognise)
        return rows.T if is_by_column else rows
    if values and all(isinstance(value, list | tuple | np.ndarray | pd.Series | pd.Index) for value in values):
        if len(lengths := sorted(set(map(len, values)))) > 1:
            raise InputError(f"some columns have {lengths[0]} values, and others {lengths[-1]}")
        return pd.DataFrame({key: _column(list(value)) for key, value in data.items()})
    return _column(values).set_axis(keys)


def _of_rows(rows: list[Any], recognise: Recogniser) -> pd.DataFrame:
    rows = [_named_cells(row) for row in rows]
    if all(isinstance(row, Mapping) for row in rows):
        return pd.DataFrame(rows, dtype=object)
    for number, row in enumerate(rows):
        if isinstance(row, str) or not isinstance(row, Sequence | np.ndarray):
            raise InputError(f"the rows must all be mappings or all be lists, and row {number} is {row!r:.60}")
        if len(row) != len(rows[0]):
            raise InputError(f"row {number} has {len(row)} values, and row 0 has {len(rows[0])}")
    frame = pd.DataFrame([list(row) for row in rows], dtype=object)
    is_headed = isinstance(rows[0][-1], str | float) and recognise(_cells(frame.iloc[0])).known >= min(2, len(rows[0]))
    if is_headed or recognise(_cells(frame.iloc[0])).complete:
        return frame.iloc[1:].set_axis(frame.iloc[0].tolist(), axis=1)
    return frame


def _named_cells(row: Any) -> Any:
    """A named tuple, a dataclass or a database's row, as a mapping."""
    if hasattr(row, "_asdict"):
        return row._asdict()
    if dataclasses.is_dataclass(row):
        return {field.name: getattr(row, field.name) for field in dataclasses.fields(row)}
    return dict(row) if hasattr(row, "keys") else row


def _of_series(series: pd.Series, shape: Shape, recognise: Recogniser) -> pd.DataFrame:
    if shape.value is None or _are_headings(series.index, recognise):
        return pd.DataFrame([series.tolist()], columns=series.index, dtype=object)
    if series.index.nlevels == 1 < len(shape.keys) and all(isinstance(key, str) for key in series.index):
        keys = [key.strip().rsplit(" ", len(shape.keys) - 1) for key in series.index]  # as in "ois 5Y"
        for key in (key for key in keys if len(key) < len(shape.keys)):
            raise InputError(f"the key {' '.join(key)!r} must give the {' and the '.join(shape.keys)}")
        series = series.set_axis(pd.MultiIndex.from_tuples(map(tuple, keys), names=shape.keys))
    keys = [name or key for name, key in zip(series.index.names, shape.keys, strict=False)]
    is_telling = isinstance(series.name, str) and recognise([*keys, series.name]).complete
    return series.to_frame(series.name if is_telling else shape.value)


def _are_headings(keys: pd.Index, recognise: Recogniser) -> bool:
    """Whether they name a table's columns, unlike a grid's tenors or strikes."""
    match = recognise(_cells(keys)) if keys.nlevels == 1 and len(keys) < 200 else None
    return match is not None and (
        match.known > 1 or (match.complete and not any(key[:1].isdigit() for key in _cells(keys)))
    )


def _known(keys: pd.Index, recognise: Recogniser) -> int:
    return recognise(_cells(keys)).known if keys.nlevels == 1 and len(keys) < 200 else 0


def _column(values: list[Any]) -> pd.Series:
    """pandas must not look inside the values."""
    return pd.Series(np.fromiter(values, dtype=object, count=len(values)), dtype=object)


def _lines(index: pd.Index, name: str) -> tuple[list[int], str]:
    if not pd.api.types.is_integer_dtype(index) or index.empty:
        return list(range(len(index))), name
    if index.is_unique and not index.hasnans and index.min() >= 0 and index.max() <= _LARGEST_LABEL:
        return index.tolist(), name
    return list(range(len(index))), f"{name}, counting from 0"


def _with_index_as_columns(frame: pd.DataFrame, shape: Shape, recognise: Recogniser) -> pd.DataFrame:
    """An index counts if it has a name, or if it is more than row numbers and the table is not whole without it."""
    index, headings = frame.index, _cells(frame.columns)
    names = [name or key for name, key in zip(index.names, [*shape.keys, *[""] * index.nlevels], strict=False)]
    alone, with_index = recognise(headings), recognise([*map(str, names), *headings])
    is_whole = alone.complete and alone.known == with_index.known
    if not any(index.names) and (pd.api.types.is_integer_dtype(index) or is_whole):
        return frame
    if index.nlevels == 1 and isinstance(frame.columns.name, str):  # a grid's corner, such as "tenor\expiry"
        names = [f"{index.name}\\{frame.columns.name}" if index.name else frame.columns.name]
    levels = {name: index.get_level_values(at) for at, name in enumerate(names) if name not in headings}
    return pd.concat([pd.DataFrame(levels), frame.reset_index(drop=True)], axis=1)


def _cells(values: pd.Series | pd.Index) -> list[str]:
    """Each distinct value is converted once."""
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # a list or a mapping is among them
        return [_cell(value) for value in values]
    if values.dtype == object and not all(isinstance(value, str) for value in distinct):  # where True equals 1
        return [_cell(value) for value in values]
    if values.dtype in (np.float64, np.int64):
        texts: list[str] = [StoredNumber(repr(value).removesuffix(".0")) for value in distinct.tolist()]
    elif values.dtype.kind == "M" and isinstance(values.dtype, np.dtype):  # timestamps with no time zone
        texts = distinct.to_numpy().astype("datetime64[D]").astype(str).tolist()
    else:
        texts = [*map(_cell, distinct.to_numpy() if values.dtype == np.float32 else distinct.tolist())]
    cells: list[str] = np.array([*texts, ""], dtype=object)[codes].tolist()
    return cells


def _cell(value: object) -> str:
    if isinstance(value, str):
        return str.strip(value, PADDING)
    if is_blank(value):
        return ""
    match value:
        case bool() | np.bool_():
            return "yes" if value else "no"
        case int() | np.integer() | Decimal():
            return StoredNumber(value)
        case float() | np.floating():
            return StoredNumber(str(value).removesuffix(".0"))
        case datetime.date():
            return f"{value.year:04}-{value.month:02}-{value.day:02}"
        case np.datetime64():
            return str(value.astype("datetime64[D]"))
        case ql.Date():
            return str(value.ISO()) if value else ""
        case ql.Quote() | ql.QuoteHandle():
            raise InputError("a table cannot follow a QuantLib quote; give its value, or with it your own curve")
        case Mapping():
            return "|".join(f"{_cell(key)}={_cell(item)}" for key, item in value.items())
        case list() | tuple() | np.ndarray() | pd.Series():
            return "|".join(map(_cell, value))
    return str(value)
