"""Files of swaption smiles: a list with a strike or an offset on each row, or a grid with those across."""

import dataclasses
import re
from functools import partial

from ratesfw.files.market.volatilities import AT_THE_MONEY, SWAPTION_COLUMNS, kind_in, read_volatility, settle_units
from ratesfw.files.tables.cells import Match, Record, refusal
from ratesfw.files.tables.columns import Column
from ratesfw.files.tables.headers import Vocabulary, is_ignored
from ratesfw.files.tables.numbers import numeral, unit_named
from ratesfw.files.tables.options import DEFAULTS, TableOptions
from ratesfw.files.tables.python_data import Shape, TableSource
from ratesfw.files.tables.rows import Row
from ratesfw.files.tables.sheet import Sheet, open_sheet
from ratesfw.files.tables.table import Faults, Table, find_columns
from ratesfw.foundation.errors import FileError, InputError
from ratesfw.foundation.text import fold, plain, quoted
from ratesfw.market.quote_rows import VolatilityQuote, VolatilityTable

_OFFSETS = ["strike offset", "strike spread", "spread", "relative strike", "atm offset", "atm spread"]
_SMILES = Vocabulary(SWAPTION_COLUMNS | {"offset": _OFFSETS}, ["expiry", "tenor", "volatility"])
_FROM_THE_MONEY = re.compile(r"atmf? *(?=[+-])", re.IGNORECASE)
_LARGEST_OFFSET = 0.2


def read_smiles(path: TableSource, options: TableOptions = DEFAULTS, by: str | None = None) -> VolatilityTable:
    """Read expiry, tenor, strike or strike_offset, a volatility and perhaps shift; or a grid of expiry and tenor down.

    `by` says whether a grid's headings are each a "strike" or an "offset", if they do not show that themselves.
    """
    if by not in (None, "strike", "offset"):
        raise InputError(f'by is {by!r}; use "strike" or "offset"')

    def recognise(cells: list[str]) -> Match:
        return Match(True, 3) if _levels_across(cells) else _SMILES.recognise(cells)

    shape = Shape("smiles", ("expiry", "tenor", by or "strike"), "volatility")
    sheet = open_sheet(
        path, options, shape, recognise, "expiry, tenor, strike or strike_offset, and normal_vol or lognormal_vol"
    )
    if across := _levels_across(sheet.header.cells):
        sheet = _as_list(sheet, across, by)
    places = find_columns(sheet, _SMILES)
    levels = [name for name in ("strike", "offset") if name in places]
    if not levels or (by is not None and levels != [by]):
        raise refusal(sheet.path, f"smiles need a column {by or 'strike or strike_offset'}", sheet.header.line)
    kind, table, faults = kind_in(sheet.header.cells[places["volatility"][0]]), Table(sheet, places), Faults()
    settle_units(table, sheet, kind)
    quotes: dict[object, VolatilityQuote] = {}
    for row in table.rows:
        try:
            quote = _quote(row)
        except FileError as error:
            for problem in error.problems:
                faults.add(problem)
            continue
        first = quotes.setdefault((quote.expiry, quote.tenor, quote.strike, quote.offset), quote)
        if first is not quote:
            faults.add(row.problem(f"the same option is also quoted in row {first.line}; remove one of them"))
    faults.check()
    return VolatilityTable(kind, tuple(quotes.values()))


def _quote(row: Row) -> VolatilityQuote:
    faults = Faults()
    expiry, tenor = faults.read(row, "expiry", row.tenor), faults.read(row, "tenor", row.tenor)
    levels = [
        level
        for name in ("strike", "offset")
        if (level := faults.read(row, name, partial(row.read, reader=_level), required=False))
    ]
    volatility = faults.read(row, "volatility", partial(row.read, reader=read_volatility))
    shift = faults.read(row, "shift", row.rate, required=False)
    faults.check()
    if len(levels) != 1:
        raise FileError([row.problem("a row needs a strike or an offset, and not both; at the money, write ATM")])
    assert tenor is not None and volatility is not None
    strike, offset = levels[0]
    return VolatilityQuote(expiry, tenor, strike, volatility, shift or 0.0, row.line, offset)


def _level(column: Column, text: str) -> tuple[float | None, float]:
    """The strike and the offset that a cell states, such as 4%, ATM or ATM+50bp."""
    if fold(text) in AT_THE_MONEY:
        return None, 0.0
    is_relative = _FROM_THE_MONEY.match(plain(text))
    rate = column.rate(plain(text)[is_relative.end() :].replace(" ", "") if is_relative else text)
    if not is_relative and column.name == "strike":
        return rate, 0.0
    if abs(rate) > _LARGEST_OFFSET:
        raise InputError(f"{quoted(text)} would be an offset of {100 * rate:g}%; {column.unit_advice}")
    return None, rate


def _is_level(cell: str) -> bool:
    return bool(numeral(cell) or _FROM_THE_MONEY.match(plain(cell))) or fold(cell) in AT_THE_MONEY


def _levels_across(cells: list[str]) -> list[int]:
    """The places of the strikes or offsets, if a row is the header of a grid."""
    names = {_SMILES.identify(cell)[0] for cell in cells if cell}
    is_grid = {"expiry", "tenor"} <= names and "volatility" not in names
    return [place for place, cell in enumerate(cells) if is_grid and _is_level(cell)]


def _as_list(grid: Sheet, across: list[int], by: str | None) -> Sheet:
    """A grid as a list with a row for each cell that is not blank."""
    headings = grid.header.cells
    down = [place for place, cell in enumerate(headings) if place not in across and cell and not is_ignored(cell)]
    are_offsets = _are_offsets([headings[place] for place in across])
    if by is None and not are_offsets:
        message = 'the headings may be strikes or offsets; set by = "strike" or "offset", or write them as in ATM+50bp'
        raise refusal(grid.path, message, grid.header.line)
    if by == "strike" and any(plain(headings[place]).startswith("+") for place in across):
        raise refusal(grid.path, 'headings such as +50bp are offsets, but by is "strike"', grid.header.line)
    body = []
    for line, cells in grid.body:
        cells = cells + [""] * (len(headings) - len(cells))
        for place, value in enumerate(cells):
            if value and (place >= len(headings) or (place and not headings[place])):
                raise refusal(grid.path, f"{quoted(value)} is in a column with no heading; add one or remove it", line)
        labels = [cells[place] for place in down]
        body += [
            Record(line, [*labels, headings[at], cells[at]]) for at in across if cells[at] and fold(cells[at]) != "na"
        ]
    if not body:
        raise refusal(grid.path, "the grid has no volatilities", grid.header.line)
    units = {unit_named(grid.units[place]) for place in across if place < len(grid.units) and grid.units[place]}
    if len(units) > 1:
        raise refusal(grid.path, "the columns of the grid have different units; write the unit in each cell")
    volatility = f"volatility ({unit})" if (unit := next(iter(units), None)) else "volatility"
    header = Record(grid.header.line, [*(headings[place] for place in down), by or "offset", volatility])
    return dataclasses.replace(grid, header=header, units=[], body=body)


def _are_offsets(headings: list[str]) -> bool:
    """Whether headings have a sign that a strike would not, or lie alike on both sides of zero."""
    texts = {plain(heading).replace(" ", "") for heading in headings}
    if any(text.startswith("+") or _FROM_THE_MONEY.match(text) for text in texts):
        return True
    below = {text[1:] for text in texts if text.startswith("-")}
    above = {text for text in texts if numeral(text) and not text.startswith("-") and re.search("[1-9]", text)}
    return bool(below) and below == above
