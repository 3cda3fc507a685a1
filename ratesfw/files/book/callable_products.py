"""The columns of a trade file that give a row calls, puts or a right to cancel."""

import re

import QuantLib as ql

from ratesfw.files.book.trade_row import TradeRow
from ratesfw.files.tables.columns import Column
from ratesfw.foundation.dates import serial
from ratesfw.foundation.errors import InputError
from ratesfw.instruments import Bond, CallableBond, Cancellable, Instrument
from ratesfw.instruments.cancellable import Party, period_starts

_PARTIES: dict[str, Party] = {"holder": "holder", "counterparty": "counterparty", "issuer": "counterparty"}
_ROLLED_DAYS = 5
_PRICE = re.compile(r"\s*[=@:]\s*")


def with_rights(row: TradeRow, bond: Bond) -> CallableBond:
    """`calls` and `puts` are lists such as 2027-09-15=101|2028-09-15=100. `first_call` is a list at par."""
    calls, puts = (_dated_prices(row, column) for column in ("calls", "puts"))
    american = row.choice("exercise", {"bermudan": False, "american": True}, False)
    if (first := first_call(row, calls)) is not None:
        calls = dict.fromkeys([first] if american else _starts_from(first, row, bond))
    at_par = [{date: 100.0 if price is None else price for date, price in own.items()} for own in (calls, puts)]
    return CallableBond(bond, calls=at_par[0], puts=at_par[1], american=american, notice=row.integer("notice", 0))


def cancellable(row: TradeRow, instrument: Instrument) -> Instrument:
    """The row's instrument with any right to cancel. If it is sold, the holder is the one who bought it."""
    by = row.choice("cancellable_by", _PARTIES, None)
    if by is None:
        return instrument
    for column in {"fee", "calls", "first_call", "notice"} & row.used:
        if row.text(column, None) is not None:
            raise row.fault("this product has a use of its own for this column, so cannot also be cancelled", column)
    listed = _dated_prices(row, "calls")
    if any(price is not None for price in listed.values()):
        raise row.fault("a cancellation has a fee, and no price; list the dates alone", "calls")
    first = first_call(row, listed)
    dates = _starts_from(first, row, instrument) if first else list(listed) or period_starts(instrument).tolist()
    if not dates:
        raise row.fault("this product has no later period to cancel; list the dates here", "calls")
    bought = -instrument if row._is_sold else instrument
    right = Cancellable(bought, dates, by=by, fee=row.numbers("fee", len(dates), 0.0), notice=row.integer("notice", 0))
    return -right if row._is_sold else right


def first_call(row: TradeRow, listed: dict[int, float | None]) -> int | None:
    """A date, or a tenor after the trade's start."""
    first = row.date_or_tenor("first_call", None)
    if first is None:
        return None
    if listed:
        raise row.fault("give calls or first_call, and not both", "first_call")
    return serial(row.start() + first if isinstance(first, ql.Period) else first)


def _starts_from(first: int, row: TradeRow, instrument: Instrument) -> list[int]:
    dates = [date for date in period_starts(instrument).tolist() if date >= first - _ROLLED_DAYS]
    if not dates:
        raise row.fault("no period starts from then on; list the dates under calls", "first_call")
    return dates


def _dated_prices(row: TradeRow, name: str) -> dict[int, float | None]:
    def read(column: Column, text: str) -> dict[int, float | None]:
        found: dict[int, float | None] = {}
        for item in text.split("|"):
            is_a_date_alone = column.date_or_none(item.strip())
            date, *price = [item.strip()] if is_a_date_alone else _PRICE.split(item.strip(), maxsplit=1)
            if (day := serial(column.date(date))) in found:
                raise InputError(f"{date} is listed twice")
            found[day] = column.number(price[0], small=True) if price else None
        return dict(sorted(found.items()))

    return row.read(name, read, {})
