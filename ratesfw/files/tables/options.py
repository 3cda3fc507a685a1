"""The settings that resolve what a file leaves ambiguous."""

from dataclasses import dataclass, fields
from typing import TypedDict

from ratesfw.files.tables.numbers import unit_named
from ratesfw.foundation.errors import InputError, suggestion
from ratesfw.foundation.text import fold

_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}
_MARKS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}
_ORDERS = {"dayfirst": "day-first", "dmy": "day-first", "monthfirst": "month-first", "mdy": "month-first"}


class TableSettings(TypedDict, total=False):
    """`TableOptions` as the keywords of a function."""

    encoding: str | None
    separator: str | None
    decimal: str | None
    date_order: str | None
    units: str | None
    sheet: str | None
    column: str | int | None


@dataclass(frozen=True)
class TableOptions:
    """Settings for reading a table. Each is needed only when a message asks for it.

    Attributes:
        encoding: The encoding of a text file, such as "cp1251".
        separator: The character between cells, or "tab".
        decimal: The decimal mark, "." or ",".
        date_order: "day-first" or "month-first".
        units: "percent", "decimal" or "bp", for rates whose cell and header state no unit.
        sheet: The sheet of a workbook.
        column: The column of a fixings file that holds the rate, by a heading or by its position from 1.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    units: str | None = None
    sheet: str | None = None
    column: str | int | None = None

    @classmethod
    def named(cls, settings: TableSettings) -> "TableOptions":
        """The options from keyword arguments, which may be misspelt."""
        known = [field.name for field in fields(cls)]
        for name in settings.keys() - known:
            raise InputError(f"the setting {name!r} is unknown; {suggestion(name, known)}")
        return cls(**settings)

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None or (field.name == "column" and type(value) is int):
                continue
            if not isinstance(value, str) or not value:
                raise InputError(f"{field.name} must be text that is not empty, not {value!r}")
            object.__setattr__(self, field.name, _checked(field.name, value))


def _checked(name: str, value: str) -> str:
    """The usual spelling of a setting's value."""
    match name:
        case "encoding":
            try:
                "a".encode(value)
            except (LookupError, ValueError):
                raise InputError(f'encoding {value!r} is unknown; use a name such as "utf-8" or "cp1252"') from None
        case "separator":
            value = _SEPARATORS.get(value.lower(), value)
            if len(value) != 1 or value.isalnum() or value in '"\r\n\0':
                raise InputError(f'separator must be one character, such as "," or ";", or "tab", not {value!r}')
        case "decimal":
            if value.lower() not in _MARKS:
                raise InputError(f'decimal must be "." or ",", not {value!r}')
            return _MARKS[value.lower()]
        case "date_order":
            if fold(value) not in _ORDERS:
                raise InputError(f'date_order must be "day-first" or "month-first", not {value!r}')
            return _ORDERS[fold(value)]
        case "units":
            unit = unit_named(value)
            if unit is None:
                raise InputError(f"units {value!r} is unknown; {suggestion(value, ['percent', 'decimal', 'bp'])}")
            return unit
    return value


DEFAULTS = TableOptions()
