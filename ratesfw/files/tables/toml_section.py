"""Checked access to the tables of a TOML file, or of a Python mapping that has the same keys."""

import dataclasses
import datetime
import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import QuantLib as ql

from ratesfw.files.tables.cells import FilePath, refusal
from ratesfw.files.tables.opening import read_file
from ratesfw.files.tables.python_data import is_blank
from ratesfw.foundation.errors import FileError, Problem, RatesError, suggestion

_LARGEST = 1_000_000  # bytes
_KINDS = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false", dict: "a table"}
_KINDS |= {list: "a list", datetime.date: "a date, such as 2025-03-19"}


class _Required:
    """The default of a getter that needs its value."""

    def __repr__(self) -> str:
        return "REQUIRED"


REQUIRED: Any = _Required()


@dataclass
class Section:
    """One table. Faults gather in `problems`, which all the sections of a file share, to be told together."""

    path: str  # of the file, or what messages call the mapping
    folder: Path  # from which the paths in it count
    values: Mapping[str, Any]
    problems: list[Problem]
    is_data: bool = False
    name: str = ""
    top_keys: tuple[str, ...] = ()  # one that is added at the file's end falls into the last table

    @classmethod
    def read(cls, file: FilePath | IO[Any], problems: list[Problem]) -> "Section":
        path, content = read_file(file, "<market>", _LARGEST)
        try:
            if len(content) > _LARGEST:
                raise ValueError(f"it is larger than {_LARGEST:,} bytes")
            if isinstance(content, bytes):
                content = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8", "replace")
            values = tomllib.loads(content.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
        except (ValueError, RecursionError) as error:
            raise refusal(path, f"cannot be read: not valid TOML: {error}") from None
        return cls(path, Path(path).parent, values, problems)

    @classmethod
    def of_data(cls, values: Mapping[Any, Any], path: str) -> "Section":
        return cls(path, Path(), _without_blanks(values), [], is_data=True)

    def inner(self, key: str, values: Mapping[Any, Any]) -> "Section":
        name = ".".join(filter(None, [self.name, key]))
        return dataclasses.replace(self, name=name, values=_without_blanks(values))

    def fault(self, message: str, key: str = "") -> None:
        place = ".".join(filter(None, [self.name, key]))
        self.problems.append(Problem(self.path, f"{place}: {message}" if place else message))

    def allow(self, *keys: str) -> None:
        if not self.name:
            self.top_keys = keys
        for key in self.values:
            if key not in keys:
                is_astray = self.name and key in self.top_keys
                advice = (
                    f"move it {'to the top level' if self.is_data else 'above the first table'}"
                    if is_astray
                    else suggestion(key, keys)
                )
                self.fault(f"the key {key!r} is unknown; {advice}")

    def get(self, key: str, *kinds: type, default: Any = None) -> Any:
        """The value if it is of one of these types; or else the default, or None after noting a fault."""
        if key not in self.values:
            if default is REQUIRED:
                self.fault(f"the key {key!r} is missing")
            return None if default is REQUIRED else default
        value = _as_in_toml(self.values[key])
        if type(value) in kinds or (type(value) is int and float in kinds):
            return value
        self.fault(f"must be {' or '.join(_KINDS[kind] for kind in kinds)}, not {value!r:.80}", key)
        return None if default is REQUIRED else default

    def section(self, key: str) -> "Section":
        return self.inner(key, self.get(key, dict, default={}))

    @contextmanager
    def checking(self, key: str = "") -> Iterator[None]:
        """Note any error as a fault of a key, and carry on."""
        try:
            yield
        except FileError as error:
            self.problems.extend(error.problems)
        except RatesError as error:
            self.fault(str(error), key)


def _without_blanks(values: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(_as_in_toml(key)): value for key, value in values.items() if not is_blank(value)}


def _as_in_toml(value: Any) -> Any:
    """The plain value that one of NumPy's, pandas' or QuantLib's stands for."""
    match value:
        case np.datetime64():
            return value.astype("datetime64[D]").item()
        case np.generic():
            return value.item()
        case datetime.datetime():
            return value.date()
        case ql.Date():
            return value.to_date() if value else None
        case ql.Period() | os.PathLike():
            return str(value)
        case Mapping() | pd.Series():
            return dict(value)
        case tuple() | np.ndarray() | pd.Index():
            return list(value)
    return value


def named_files(path: Path) -> list[Path]:
    """The files that a TOML file's values name, relative to it."""

    def texts(value: object) -> Iterator[str]:
        if isinstance(value, dict | list):
            for inner in value.values() if isinstance(value, dict) else value:
                yield from texts(inner)
        elif isinstance(value, str):
            yield value

    candidates = (path.parent / text.replace("\\", "/") for text in texts(Section.read(path, []).values))
    return list(filter(os.path.isfile, candidates))
