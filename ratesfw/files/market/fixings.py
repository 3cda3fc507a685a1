"""Histories of fixings, in plain files and as their publishers issue them."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import re
import statistics
from functools import partial
from typing import NamedTuple

import pandas as pd

from ratesfw.files.tables import limits
from ratesfw.files.tables.cells import Match, Record, marks_no_value, refusal
from ratesfw.files.tables.columns import Column
from ratesfw.files.tables.dates import order_shown, parse_date
from ratesfw.files.tables.headers import is_ignored, split_heading
from ratesfw.files.tables.numbers import numeral, unit_named
from ratesfw.files.tables.options import TableOptions
from ratesfw.files.tables.python_data import Shape, TableSource
from ratesfw.files.tables.sheet import Sheet, open_sheet
from ratesfw.files.tables.table import Faults, Table
from ratesfw.foundation.errors import FileError, InputError, suggestion
from ratesfw.foundation.text import fold, quoted

# In order of preference.
_DATES = ["date", "effectivedate", "observationdate", "fixingdate", "timeperiod", "ratedate", "valuedate", "asofdate"]
_DATES += ["day", "datum", "fecha", "period"]
# The Banque de France heads its dates "Titre :", and describes the series in the rows below.
_SERIES_TITLES = ["titre", "title"]
_PLAIN_RATES = {"rate", "rates", "fixing", "fixings", "fixingrate"}
_MAIN_RATES = _PLAIN_RATES | {"value", "obsvalue", "avgintwo"}
# Codes of series that the Bank of England, the ECB, the Bank of Canada and FRED publish in percent.
_PUBLISHED = re.compile(r"iud[a-z]{4}|eu000a|ecbestr|obsvalue|avgintwo|euroshorttermrate|rifsp|^dff$")
# The publishers' own codes of the daily fixings, which are all in percent.
_SERIES = {"ch0049613687": "SARON", "fm01strdclucon": "TONA", "iudsoia": "SONIA", "eu000a2x2a25wt": "ESTR"}
_SERIES |= {"avgintwo": "CORRA", "dff": "FedFunds"}
_COMPOUNDED = re.compile(r"compound|index$|indice|iudzos2|eu000a2qqf|sofr\d+dayavg|dayaverage")
_COMPOUNDED_SYMBOL = re.compile(r"sar\d+(?:[wm]|imm)c")  # SIX's, such as SAR3MC
_NAME_COLUMNS = {"symbol", "ratetype", "ticker", "series", "index"}
_STARTS, _ENDS = {"startdate", "start", "from"}, {"enddate", "end", "to", "maturity", "maturitydate"}
_NOT_DAILY = "the file holds a compounded index or averages, which are no fixings; download the daily rate instead"
_SAMPLED_ROWS = 10
_SHAPE = Shape("fixings", ("date",), "rate")
_SET_UNITS = 'set units to "percent" or "decimal"'


class History(NamedTuple):
    """Fixings, with what their file says of them: the series' `names`, and the days that a rate is usually for."""

    rates: pd.Series
    names: list[str]
    usual_days: int  # 1 if the file does not say


def read_fixings(
    path: TableSource,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    units: str | None = None,
    sheet: str | None = None,
    column: str | int | None = None,
) -> pd.Series:
    """Read fixings as a Series of decimals on a sorted DatetimeIndex.

    The file has the columns date and rate, in decimals, or is a download from the New York Fed, the ECB, the Bank of
    England, the Banque de France, SIX, the Bank of Japan or FRED. An open file, a Series or other Python data will do
    as well. The settings are those of `TableOptions`.

    Raises:
        FileError: With every bad row, or with the setting that resolves an ambiguity.
    """
    return read_fixing_history(path, TableOptions(encoding, separator, decimal, date_order, units, sheet, column)).rates


def read_fixing_history(path: TableSource, options: TableOptions) -> History:
    sheet, table = _table(open_sheet(path, options, _SHAPE, _recognise, "date and rate", _header_by_values))
    names = _series_names(sheet, table.columns["rate"].position)
    if any(_COMPOUNDED_SYMBOL.fullmatch(fold(name)) for name in names):
        raise refusal(sheet.path, _NOT_DAILY, sheet.header.line)
    return History(_rates(table), names, _usual_days(sheet))


def _rates(table: Table) -> pd.Series:
    faults = Faults()
    fixings: dict[datetime.date, tuple[float, int]] = {}
    for row in table.rows:
        date = faults.read(row, "date", row.date)
        rate = faults.read(row, "rate", partial(row.read, reader=_fixing), required=False)
        if date is None or rate is None:
            continue
        first, line = fixings.setdefault(date, (rate, row.line))
        if first != rate:
            faults.add(row.problem(f"{date} has the rate {rate} here but {first} in row {line}; keep one", "rate"))
    faults.check()
    if not fixings:
        raise refusal(table.path, "the file has dates but no rates")
    dates = sorted(fixings)
    index = pd.DatetimeIndex(dates, name="date", dtype="datetime64[ns]")
    return pd.Series([fixings[date][0] for date in dates], index=index, name="rate", dtype=float)


def _name(heading: str) -> str:
    return fold(split_heading(heading)[0])


def _recognise(cells: list[str]) -> Match:
    names = [_name(cell) for cell in cells if cell]
    if (
        len(names) > 1 and names[0] in _SERIES_TITLES and cells[0].endswith(":")
    ):  # the header only if the file has no better one
        return Match(False, 2)
    if not any(name in _DATES for name in names):
        return Match(False, any(name in _MAIN_RATES for name in names))
    if any(numeral(cell) or _is_date(cell) for cell in cells):  # "Date:, 19/03/2024" above the table
        return Match(False, 0)
    return Match(len(names) > 1, 1)


def _is_date(text: str) -> bool:
    try:
        return parse_date(text, lambda _: "day-first") is not None
    except InputError:  # the shape of a date is enough
        return True


def _header_by_values(records: list[Record]) -> int | None:
    """The row above the first that has a date and a number, whatever its words."""
    for number, record in enumerate(records[: limits.HEADER_ROWS]):
        if _date_positions(records[number : number + _SAMPLED_ROWS]) and any(map(_is_date, record.cells)):
            above = records[number - 1].cells
            return number - 1 if number and not any(_is_date(cell) or numeral(cell) for cell in above) else None
    return None


def _date_positions(records: list[Record]) -> list[int]:
    """The columns whose cells are dates. Five digits may be a serial number or a volume, so those are a last resort."""
    written, serial = list[int](), list[int]()
    for position in range(len(records[0].cells)):
        cells = [_cell(record, position) for record in records]
        if sum(map(_is_date, cells)) > len(cells) / 2:
            (serial if cells[0].isdigit() and len(cells[0]) == 5 else written).append(position)
    return written or serial


def _unnamed_date_position(sheet: Sheet) -> int | None:
    """The one column of dates, where no heading is known to mean the fixing's date."""
    found = _date_positions(sheet.body[:_SAMPLED_ROWS])
    if len(found) > 1:
        headings = " and ".join(quoted(_cell(sheet.header, position)) for position in found)
        message = f"{headings} hold dates; head the one on which the rate fixes 'date'"
        raise refusal(sheet.path, message, sheet.header.line)
    return found[0] if found else None


def _table(sheet: Sheet) -> tuple[Sheet, Table]:
    """The rows of one series; and its dates and rates, with the unit and date order that their publisher uses."""
    names = [_name(heading) for heading in sheet.header.cells]
    dates = next((names.index(name) for name in _DATES + _SERIES_TITLES if name in names), None)
    dates = _unnamed_date_position(sheet) if dates is None else dates
    if dates is None or dates >= len(names):
        raise refusal(sheet.path, "the column 'date' is missing", sheet.header.line)
    if names[dates] and names.count(names[dates]) > 1:
        raise refusal(sheet.path, "the column 'date' is repeated; keep one series in the file", sheet.header.line)
    details = next((n for n, record in enumerate(sheet.body) if not record.cells[0].endswith(":")), 0)
    sheet = dataclasses.replace(sheet, titles=sheet.titles + sheet.body[:details], body=sheet.body[details:])
    new_york = {"effectivedate", "ratetype"} <= set(names)
    for position, name in enumerate(names):
        if name in _NAME_COLUMNS:
            sheet = _one_series(sheet, position)
    rates = _rate_position(sheet, names, dates)
    notes = [split_heading(sheet.header.cells[position])[1] for position in (dates, rates)]
    table = Table(sheet, {"date": (dates, notes[0]), "rate": (rates, notes[1] if unit_named(notes[1]) else "")})
    days = table.columns["date"]
    # A spreadsheet in another country may have saved the download again, in its own order.
    if new_york and not any("." in cell or order_shown(cell) == "day-first" for cell in days.cells()):
        days.date_order = days.date_order or "month-first"
    column = table.columns["rate"]
    column.unit = column.unit or _unit(sheet, column, from_fred=names[dates] == "observationdate")
    return sheet, table


def _labels(sheet: Sheet, position: int) -> list[str]:
    """All that stands over a column, from the top down: some publishers give a code and a name in rows of their own."""
    above = [record for record in sheet.titles if sum(map(bool, record.cells)) > 1]
    return [label for record in (*above, sheet.header) if (label := _cell(record, position))]


def _publishers_name(labels: list[str]) -> str | None:
    """The index whose daily fixing has a code among these labels."""
    words = [fold(word) for label in labels for word in (label, *re.findall(r"[\w.]+", label))]
    return next((index for code, index in _SERIES.items() if any(word.endswith(code) for word in words)), None)


def _is_published(sheet: Sheet) -> bool:
    return any(_publishers_name(_labels(sheet, position)) for position in range(len(sheet.header.cells)))


def _listed_names(sheet: Sheet) -> list[str]:
    """The names that a column such as "symbol" gives to the rows."""
    columns = [n for n, heading in enumerate(sheet.header.cells) if _name(heading) in _NAME_COLUMNS]
    return sorted({_cell(record, position) for position in columns for record in sheet.body})


def _series_names(sheet: Sheet, position: int) -> list[str]:
    labels = _labels(sheet, position)
    names = [_publishers_name(labels), *(split_heading(label)[0] for label in labels), *_listed_names(sheet)]
    return list(filter(None, names))


def _usual_days(sheet: Sheet) -> int:
    """The median length of the rates' periods, in a file that gives their starts and ends."""
    names = [_name(heading) for heading in sheet.header.cells]
    places = [next((n for n, name in enumerate(names) if name in words), None) for words in (_STARTS, _ENDS)]
    if places[0] is None or places[1] is None:
        return 1
    lengths = []
    for row in Table(sheet, {"start": (places[0], ""), "end": (places[1], "")}).rows:
        with contextlib.suppress(FileError):
            start, end = row.date("start"), row.date("end")
            if start and end:
                lengths.append((end - start).days)
    return statistics.median_low(lengths or [1])


def _cell(record: Record, position: int) -> str:
    return record.cells[position] if position < len(record.cells) else ""


def _one_series(sheet: Sheet, position: int) -> Sheet:
    """A file may list several rates in one column, as the New York Fed does; the setting `column` picks one of them."""
    types = sorted({_cell(record, position).upper() for record in sheet.body} - {""})
    types = [name for name in types if not numeral(name) and not marks_no_value(name)]  # "index" may be a number
    wanted = fold(str(sheet.options.column or ""))
    if wanted and wanted in map(fold, types):
        body = [record for record in sheet.body if fold(_cell(record, position)) == wanted]
        return dataclasses.replace(sheet, body=body, options=dataclasses.replace(sheet.options, column=None))
    if len(set(map(fold, types))) > 1:
        raise refusal(sheet.path, f"the file holds several rates; set column to one of {', '.join(types)}")
    return sheet


def _rate_position(sheet: Sheet, names: list[str], dates: int) -> int:
    headings, line = sheet.header.cells, sheet.header.line
    others = [n for n, heading in enumerate(headings) if heading and n != dates and names[n] not in _DATES]
    labels = {n: _labels(sheet, n) for n in range(len(headings))}
    if sheet.options.column is not None:
        found = _chosen_columns(sheet, others, labels)
    else:
        others = [n for n in others if not is_ignored(headings[n])]
        numeric = [n for n in others if any(numeral(_cell(record, n)) for record in sheet.body)]
        found = [n for n in numeric if names[n] in _MAIN_RATES]
        found = found or [n for n in numeric if _publishers_name(labels[n])] or numeric
        found = found or [n for n in others if names[n] in _MAIN_RATES] or others
    # Elsewhere a label above the header may be a vendor's ticker, which ends in "Index" for a rate too.
    telling = labels if _is_published(sheet) else {n: [headings[n]] for n in found}
    rates = [n for n in found if not any(map(_is_compounded, telling[n]))]
    if not found:
        raise refusal(sheet.path, "the column 'rate' is missing", line)
    if not rates:
        raise refusal(sheet.path, _NOT_DAILY, line)
    if len(rates) > 1:
        choices = ", ".join(_own_label(n, labels) for n in rates)
        raise refusal(sheet.path, f"several columns could hold the rate; set column to one of {choices}", line)
    return rates[0]


def _chosen_columns(sheet: Sheet, others: list[int], labels: dict[int, list[str]]) -> list[int]:
    """The columns that the setting names: by a whole label, else by position, else by part of a label."""
    wanted = str(sheet.options.column)
    found = [n for n in others if any(fold(wanted) in (fold(label), _name(label)) for label in labels[n])]
    if isinstance(sheet.options.column, int) or (wanted.isdecimal() and not found):
        found = [n for n in others if str(n + 1) == wanted]
    else:
        found = found or [n for n in others if any(fold(wanted) in fold(label) for label in labels[n])]
    if not found:
        advice = suggestion(wanted, [label for n in others for label in labels[n]])
        message = f"column is set to {sheet.options.column!r}, which is none of the file's rates; {advice}"
        raise refusal(sheet.path, message, sheet.header.line)
    return found


def _is_compounded(label: str) -> bool:
    return bool(_COMPOUNDED.search(fold(label)) or _COMPOUNDED.search(_name(label)))


def _own_label(position: int, labels: dict[int, list[str]]) -> str:
    """A way to name a column that fits no other: its lowest such label, or else its position."""
    shared = {label for n, own in labels.items() if n != position for label in own}
    return next((quoted(label) for label in labels[position][::-1] if label not in shared), str(position + 1))


def _unit(sheet: Sheet, column: Column, *, from_fred: bool) -> str | None:
    """The unit of rates whose header and settings state none. None stands for decimals, checked cell by cell."""
    heading = sheet.header.cells[column.position]
    if "%" in heading or "percent" in fold(heading):
        return "percent"
    if stated := sheet.title_unit():
        return stated
    if _name(heading) in _PLAIN_RATES:
        if column.looks_scaled:
            message = f"rates such as {max(column.bare_sizes):g} are too large for decimals; {_SET_UNITS}"
            raise refusal(sheet.path, message, sheet.header.line, "rate")
        return None
    if from_fred or _is_published(sheet) or _PUBLISHED.search(fold(heading)) or not column.bare_sizes:
        return "percent"
    # A column named after its series is in percent, unless it may be someone's own decimals, such as 0.0531.
    sizes = column.bare_sizes
    if sum(size > column.largest_bare for size in sizes) > 1 or column.looks_scaled:
        return "percent"
    if sheet.is_data:  # where every other rate is a decimal
        return None
    if all(round(size, 2) == size for size in sizes):
        return "percent"
    message = f"rates such as {sizes[0]:g} under {quoted(heading)} may be in percent or decimals; {_SET_UNITS}"
    raise refusal(sheet.path, message, sheet.header.line, "rate")


def _fixing(column: Column, text: str) -> float | None:
    if marks_no_value(text):
        return None
    rate = column.rate(text)
    if abs(rate) >= 1:
        raise InputError(f"{quoted(text)} would be a rate of {100 * rate:g}%; check units, and that it is not an index")
    return rate
