"""Reading the values of a column, with what the column and the rest of its file show about how they are written."""

import datetime
import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from ratesfw.files.tables.cells import Record, StoredNumber
from ratesfw.files.tables.dates import order_shown, parse_date
from ratesfw.files.tables.headers import DATE_ORDERS, SCALES, is_neutral
from ratesfw.files.tables.numbers import POWERS, Numeral, numeral, scaled, unit_named
from ratesfw.files.tables.options import TableOptions
from ratesfw.foundation.dates import tenors
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.text import fold, quoted

# The largest rate taken as a decimal without being told. Beyond it, 0.5 is far more likely to mean 0.5% than 50%.
LARGEST_BARE_RATE = 0.3
_SET_DECIMAL = 'set decimal to "." or ","'
_SET_ORDER = 'set date_order to "day-first" or "month-first"'
_DOTTED_DATE = re.compile(r"\d\d?\.")


def is_label(column: str) -> bool:
    """Whether a column holds names, in which 1.2 is no number and 1/2/24 no date."""
    return column in ("id", "book", "counterparty") or column.startswith("tag_")


class Habits:
    """The decimal marks and date orders that a file shows. Only an ambiguous cell makes it look."""

    def __init__(self, options: TableOptions, separator: str | None, epoch: datetime.date) -> None:
        self.options = options
        self.epoch = epoch
        self.separator = separator
        self.columns: list[Column] = []

    @cached_property
    def marks(self) -> set[str]:
        return {mark for column in self.columns if not is_label(column.name) for mark in column.marks}

    @cached_property
    def orders(self) -> set[str]:
        cells = {cell for column in self.columns if not is_label(column.name) for cell in column.cells()}
        return {order for cell in cells if (order := order_shown(cell))}


class Column:
    """One column. Each reader takes the text of a cell, and raises InputError for a bad one."""

    def __init__(self, name: str, position: int, note: str, records: list[Record], habits: Habits) -> None:
        self.name = name
        self.position = position
        self.note = note
        self.unit = unit_named(note) or habits.options.units
        self.largest_bare = LARGEST_BARE_RATE
        self.unit_advice = 'write the unit, as in 4.5% or 45bp, or set units to "percent", "bp" or "decimal"'
        self.date_order = DATE_ORDERS.get(fold(note)) or habits.options.date_order
        self._neutral = is_neutral(note) or bool(unit_named(note))
        self._scale = SCALES.get(fold(note))
        self._records = records
        self._habits = habits
        self.rows_of_other_numbers: set[int] = set()  # lines whose cells are known not to be rates
        self._dates: dict[str, datetime.date | None] = {}
        habits.columns.append(self)

    def cells(self) -> Iterator[str]:
        """The cells that are not blank."""
        at = self.position
        return (cells[at] for _, cells in self._records if at < len(cells) and cells[at])

    @cached_property
    def marks(self) -> Counter[str]:
        """How many cells prove each decimal mark."""
        numerals = (numeral(cell) for cell in self.cells() if not isinstance(cell, StoredNumber))
        return Counter(mark for written in numerals if written and (mark := written.mark))

    @cached_property
    def bare_sizes(self) -> list[float]:
        """The sizes of the numbers that carry no unit, zeros apart."""
        at, others = self.position, self.rows_of_other_numbers
        cells = (cells[at] for line, cells in self._records if at < len(cells) and cells[at] and line not in others)
        numerals = (written for written in map(numeral, cells) if written and not written.unit)
        sizes = (abs(float(f"{_smaller(written)}e{written.power}")) for written in numerals)
        return [size for size in sizes if size]

    @cached_property
    def looks_scaled(self) -> bool:
        """Whether most bare numbers are too large for decimals, which puts the small ones in doubt too."""
        sizes = [size for size in self.bare_sizes if not 50 <= size <= 120]  # futures prices share these columns
        return sum(size > self.largest_bare for size in sizes) > len(sizes) / 2

    def number(self, text: str, *, small: bool = False) -> float:
        """A plain number; `small` says that it cannot be in the thousands."""
        written = self._numeral(text)
        if written.unit:
            raise InputError(f"{quoted(text)} has the unit of a rate; write a plain number")
        if not self._neutral and self._scale is None:
            raise InputError(f"the header's unit {quoted(self.note)} is unknown; remove it and write numbers in full")
        return scaled(self._digits(text, written, small), written.power + (self._scale or 0), text)

    def integer(self, text: str) -> int:
        value = self.number(text)
        if not value.is_integer() or abs(value) > 2**53:
            raise InputError(f"{quoted(text)} is not a whole number of at most 15 digits")
        return int(value)

    def rate(self, text: str) -> float:
        written = self._numeral(text)
        if written.money:
            raise InputError(f"{quoted(text)} is an amount of money, not a rate")
        unit = written.unit or self.unit
        if unit is None and not self._neutral:
            raise InputError(f"the header's unit {quoted(self.note)} is unknown; {self.unit_advice}")
        value = scaled(self._digits(text, written, unit != "bp"), written.power + POWERS[unit or "decimal"], text)
        if unit is None and abs(value) > self.largest_bare:
            raise InputError(f"{quoted(text)} has no unit, and as a decimal is {100 * value:g}%; {self.unit_advice}")
        if unit is None and value and self.looks_scaled:
            raise InputError(f"{quoted(text)} has no unit, in a column that is not in decimals; {self.unit_advice}")
        return value

    def date_or_none(self, text: str) -> datetime.date | None:
        if text not in self._dates:
            self._dates[text] = parse_date(text, self._order, self._habits.epoch)
        return self._dates[text]

    def date(self, text: str) -> datetime.date:
        date = self.date_or_none(text)
        if date is None:
            raise InputError(f"{quoted(text)} is not a date; write one such as 2024-03-19")
        return date

    def tenor(self, text: str) -> tenors.Tenor:
        return self._tenor_or_none(text) or tenors.parse_tenor(text)

    def date_or_tenor(self, text: str) -> datetime.date | tenors.Tenor:
        value = self._tenor_or_none(text) or self.date_or_none(text)
        if value is None:
            raise InputError(f"{quoted(text)} is neither a date, such as 2024-03-19, nor a tenor, such as 5Y")
        return value

    def _tenor_or_none(self, text: str) -> tenors.Tenor | None:
        tenor = tenors.tenor_or_none(text)
        if tenor is None and self.note and fold(self.note) in tenors.UNITS:
            return tenors.tenor_or_none(text + fold(self.note))
        return tenor

    @staticmethod
    def _numeral(text: str) -> Numeral:
        written = numeral(text)
        if written is None:
            raise InputError(f"{quoted(text)} is not a number")
        return written

    def _digits(self, text: str, written: Numeral, small: bool) -> str:
        if written.with_point == written.with_comma:
            return _smaller(written)
        mark = "." if isinstance(text, StoredNumber) else self._habits.options.decimal
        if mark is None and small and written.mark is None:
            return _smaller(written)
        mark = mark or self._mark(text, written)
        digits = written.digits(mark)
        if digits is None:
            raise InputError(f'{quoted(text)} is not a number when decimal is "{mark}"')
        return digits

    def _mark(self, text: str, written: Numeral) -> str:
        if own := written.mark:
            if self.marks["," if own == "." else "."] > self.marks[own]:
                raise InputError(
                    f"{quoted(text)} has another decimal mark than the rest of its column; write them alike"
                )
            return own
        marks = set(self.marks) or self._habits.marks
        if len(marks) == 1:
            return next(iter(marks))
        # Commas separate cells only where the point is the decimal mark.
        if not marks and self._habits.separator == ",":
            return "."
        raise InputError(f"the mark in {quoted(text)} may be decimal or may separate thousands; {_SET_DECIMAL}")

    def _order(self, text: str) -> str:
        if order := self.date_order or order_shown(text):
            return order
        orders = self._habits.orders
        if len(orders) == 1:
            return next(iter(orders))
        if orders:
            raise InputError(f"{quoted(text)} is ambiguous, as the file has dates in both orders; {_SET_ORDER}")
        if _DOTTED_DATE.match(text):  # no country writes month.day.year
            return "day-first"
        raise InputError(f"{quoted(text)} may have the day or the month first; {_SET_ORDER}")


def _smaller(written: Numeral) -> str:
    """The reading of a number such as 3,782 that has no thousands."""
    point, comma = written.with_point or "", written.with_comma or ""
    return point if not comma or 0 <= point.find(".") <= comma.find(".") else comma
