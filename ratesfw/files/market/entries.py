"""Entries that any part of a market file may have: a date, and a table with its reader's settings."""

import dataclasses
import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ratesfw.files.tables import TableOptions
from ratesfw.files.tables.python_data import Named, is_open_file
from ratesfw.files.tables.toml_section import REQUIRED, Section
from ratesfw.foundation.dates import iso, serial
from ratesfw.foundation.errors import InputError

_OPTIONS = [option.name for option in dataclasses.fields(TableOptions)]


class TableEntry(NamedTuple):
    source: Path | Named
    options: TableOptions
    section: Section  # with any further keys


def table_entry(section: Section, key: str, *more: str) -> TableEntry | None:
    """A key that gives one table: a path or data, alone or as the `file` or the `data` beside the reader's settings."""
    return _entry(section, key, section.values[key], more) if key in section.values else None


def table_entries(section: Section, key: str) -> list[TableEntry]:
    """A required key that gives one table, or a list of them."""
    value = section.values.get(key, [])
    is_several = isinstance(value, list | tuple) and (not section.is_data or all(map(_is_one_table, value)))
    if key not in section.values:
        section.fault(f"the key {key!r} is missing")
    elif is_several and not value:
        section.fault("the list needs at least one file", key)
    places = [f"{key}[{at}]" if section.is_data else key for at in range(len(value))] if is_several else [key]
    entries = (_entry(section, *one, ()) for one in zip(places, value if is_several else [value], strict=True))
    return list(filter(None, entries))


def _is_one_table(value: object) -> bool:
    """As against a row of one."""
    return isinstance(value, str | os.PathLike | pd.DataFrame) or is_open_file(value) or _has_settings(value)


def _has_settings(value: object) -> bool:
    return isinstance(value, Mapping) and ("file" in value or "data" in value)


def _entry(section: Section, key: str, value: Any, more: tuple[str, ...]) -> TableEntry | None:
    is_table = _has_settings(value) if section.is_data else isinstance(value, dict)
    entry = section.inner(key, value if is_table else {"file": value})
    given = "data" if section.is_data and "data" in entry.values else "file"
    entry.allow(given, *_OPTIONS, *more)
    settings = {option: entry.get(option, *((str, int) if option == "column" else (str,))) for option in _OPTIONS}
    options, content = TableOptions(**settings), entry.values.get(given)
    if section.is_data and content is not None and not isinstance(content, str | os.PathLike):
        return TableEntry(Named(content, f"<{entry.name}>"), options, entry)
    name = entry.get(given, str, default=REQUIRED)
    return None if name is None else TableEntry(section.folder / name.replace("\\", "/"), options, entry)


def date_entry(section: Section, key: str, value: object) -> datetime.date | None:
    with section.checking(key):
        if isinstance(value, int):
            raise InputError(f"{value} is no date; write one such as 2025-03-19")
        return None if value is None else datetime.date.fromisoformat(iso(serial(value, "it")))
    return None
