"""Checked access to the tables of a TOML file."""

import datetime
import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ratesfw.foundation.errors import FileError, Problem, RatesError, suggestion

_LARGEST = 1_000_000  # bytes
_KINDS = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false", dict: "a table"}
_KINDS |= {list: "a list", datetime.date: "a date, such as 2025-03-19"}
REQUIRED: Any = object()


class Section:
    """One table. Faults gather in `problems`, which all the sections of a file share, to be told together."""

    def __init__(self, path: Path, name: str, values: Mapping[str, Any], problems: list[Problem]) -> None:
        self.path, self.name, self.values, self.problems = path, name, values, problems
        self.top_keys: tuple[str, ...] = ()  # one that is added at the file's end falls into the last table

    @classmethod
    def read(cls, path: Path, problems: list[Problem]) -> "Section":
        try:
            with path.open("rb") as file:
                content = file.read(_LARGEST + 1)
            if len(content) > _LARGEST:
                raise ValueError(f"it is larger than {_LARGEST:,} bytes")
            text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
            return cls(path, "", tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")), problems)
        except (OSError, ValueError, RecursionError) as error:
            reason = error.strerror if isinstance(error, OSError) else f"not valid TOML: {error}"
            raise FileError([Problem(str(path), f"cannot be read: {reason}")]) from None

    def fault(self, message: str, key: str = "") -> None:
        place = ".".join(filter(None, [self.name, key]))
        self.problems.append(Problem(str(self.path), f"{place}: {message}" if place else message))

    def allow(self, *keys: str) -> None:
        if not self.name:
            self.top_keys = keys
        for key in self.values:
            if key not in keys:
                is_astray = self.name and key in self.top_keys
                advice = "move it above the first table" if is_astray else suggestion(key, keys)
                self.fault(f"the key {key!r} is unknown; {advice}")

    def get(self, key: str, *kinds: type, default: Any = None) -> Any:
        """The value if it is of one of these types; or else the default, or None after noting a fault."""
        if key not in self.values:
            if default is REQUIRED:
                self.fault(f"the key {key!r} is missing")
            return None if default is REQUIRED else default
        value = self.values[key]
        if type(value) in kinds or (type(value) is int and float in kinds):
            return value
        self.fault(f"must be {' or '.join(_KINDS[kind] for kind in kinds)}, not {value!r}", key)
        return None if default is REQUIRED else default

    def section(self, key: str) -> "Section":
        values = self.get(key, dict, default={})
        inner = Section(self.path, ".".join(filter(None, [self.name, key])), values, self.problems)
        inner.top_keys = self.top_keys
        return inner

    @contextmanager
    def checking(self, key: str = "") -> Iterator[None]:
        """Note any error as a fault of a key, and carry on."""
        try:
            yield
        except FileError as error:
            self.problems.extend(error.problems)
        except RatesError as error:
            self.fault(str(error), key)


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
