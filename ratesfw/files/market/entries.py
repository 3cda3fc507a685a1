"""Entries that any part of a market file may have: the name of an index, and a file with its reader's settings."""

import dataclasses
import datetime
from pathlib import Path

from ratesfw.files.tables import TableOptions
from ratesfw.files.tables.toml_section import REQUIRED, Section
from ratesfw.foundation.dates import iso, serial
from ratesfw.foundation.errors import InputError

_OPTIONS = [option.name for option in dataclasses.fields(TableOptions)]


def file_entry(
    section: Section, key: str, *more: str, required: bool = False
) -> tuple[Path, TableOptions, Section] | None:
    """A key that is a path, or a table with `file` and the reader's settings."""
    value = section.get(key, str, dict, default=REQUIRED if required else None)
    return None if value is None else _file(section, key, value, more)


def file_entries(section: Section, key: str) -> list[tuple[Path, TableOptions, Section]]:
    """A required key that names one file, or a list of them."""
    value = section.get(key, str, dict, list, default=REQUIRED)
    values = [] if value is None else value if isinstance(value, list) else [value]
    if value == []:
        section.fault("the list needs at least one file", key)
    return list(filter(None, (_file(section, key, one, ()) for one in values)))


def _file(
    section: Section, key: str, value: object, more: tuple[str, ...]
) -> tuple[Path, TableOptions, Section] | None:
    values = value if isinstance(value, dict) else {"file": value}
    entry = Section(section.path, ".".join(filter(None, [section.name, key])), values, section.problems)
    entry.allow("file", *_OPTIONS, *more)
    name = entry.get("file", str, default=REQUIRED)
    settings = {option: entry.get(option, *((str, int) if option == "column" else (str,))) for option in _OPTIONS}
    options = TableOptions(**settings)
    return None if name is None else (section.path.parent / name.replace("\\", "/"), options, entry)


def date_entry(section: Section, key: str, value: object) -> datetime.date | None:
    with section.checking(key):
        if isinstance(value, int):
            raise InputError(f"{value} is no date; write one such as 2025-03-19")
        return None if value is None else datetime.date.fromisoformat(iso(serial(value, "it")))
    return None
