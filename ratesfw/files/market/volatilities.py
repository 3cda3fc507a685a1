"""Files of cap and swaption volatilities, as lists or as grids."""

import dataclasses
import re
from functools import partial

from ratesfw.files.tables.cells import Match, Record, refusal
from ratesfw.files.tables.columns import Column
from ratesfw.files.tables.headers import Vocabulary, is_ignored, split_heading
from ratesfw.files.tables.numbers import numeral, unit_named
from ratesfw.files.tables.options import DEFAULTS, TableOptions
from ratesfw.files.tables.python_data import Shape, TableSource
from ratesfw.files.tables.rows import Row
from ratesfw.files.tables.sheet import Sheet, open_sheet
from ratesfw.files.tables.table import Faults, Table, find_columns
from ratesfw.foundation.dates.tenors import Tenor, tenor_or_none
from ratesfw.foundation.errors import FileError, InputError, Problem
from ratesfw.foundation.text import fold, quoted
from ratesfw.market.quote_rows import VolatilityQuote, VolatilityTable

_WORDS = ["vol", "vols", "volatility", "volatilities"]
_KINDS = {
    "normal": ["normal", "bachelier", "norm", "n", "bp", "atm normal"],
    "lognormal": ["lognormal", "black", "ln", "sln", "shifted", "shifted lognormal", "shifted black", "atm black"],
}
_SPELLINGS = {kind: [f"{name} {word}" for name in names for word in [*_WORDS, ""]] for kind, names in _KINDS.items()}
SHARED_COLUMNS = {
    "strike": ["strike rate"],
    "volatility": [
        *_WORDS,
        "implied vol",
        "flat vol",
        "atm vol",
        "quote",
        *_SPELLINGS["normal"],
        *_SPELLINGS["lognormal"],
    ],
    "shift": ["displacement"],
}
_STRIKES_AT_THE_MONEY = ["atm strike", "atm rate", "atm forward", "strike atm", "forward", "fwd"]
_CAP_COLUMNS = {"tenor": ["term", "maturity", "expiry", "cap tenor"], **SHARED_COLUMNS}
_CAPS = Vocabulary(_CAP_COLUMNS | {"atm_strike": _STRIKES_AT_THE_MONEY}, ["tenor", "strike", "volatility"])
SWAPTION_COLUMNS = {
    "expiry": ["option tenor", "option expiry", "expiration"],
    "tenor": ["swap tenor", "term", "swap term"],
    **SHARED_COLUMNS,
}
_SWAPTIONS = Vocabulary(SWAPTION_COLUMNS, ["expiry", "tenor", "volatility"])
AT_THE_MONEY = {"atm", "atmf", "atthemoney"}
# The largest volatility taken as a decimal without being told: 500bp if normal, else 300%.
_LARGEST_BARE = {"normal": 0.05, "lognormal": 3.0, None: 3.0}


def read_cap_volatilities(path: TableSource, options: TableOptions = DEFAULTS) -> VolatilityTable:
    """Read the columns tenor, strike, a volatility and perhaps shift, or a grid of tenors down and strikes across."""
    return _read(path, options, _CAPS)


def read_swaption_volatilities(path: TableSource, options: TableOptions = DEFAULTS) -> VolatilityTable:
    """Read expiry, tenor, a volatility and perhaps strike and shift, or a grid of expiries down and tenors across."""
    return _read(path, options, _SWAPTIONS)


def _read(path: TableSource, options: TableOptions, vocabulary: Vocabulary) -> VolatilityTable:
    def recognise(cells: list[str]) -> Match:
        is_grid = _is_grid_header(cells, vocabulary) or _is_mirrored_header(cells, vocabulary)
        return Match(True, 1) if is_grid or _lists_caps_at_the_money(cells, vocabulary) else vocabulary.recognise(cells)

    down, across, _ = vocabulary.required
    shape = Shape("volatilities", (down, across), "volatility")
    sheet = open_sheet(path, options, shape, recognise, f"{down}, {across} and normal_vol or lognormal_vol")
    labels: list[str] = []
    if _is_mirrored_header(sheet.header.cells, vocabulary):
        sheet = _mirrored(sheet)
    if _is_grid_header(sheet.header.cells, vocabulary):
        sheet, labels = _as_list(sheet, down, across)
    elif _lists_caps_at_the_money(sheet.header.cells, vocabulary):
        sheet = _with_strikes_at_the_money(sheet)
    places = find_columns(sheet, vocabulary)
    kind = kind_in(sheet.header.cells[places["volatility"][0]])
    table = Table(sheet, places)
    settle_units(table, sheet, kind)
    faults = Faults()
    quotes: dict[tuple[Tenor | None, Tenor, float | None], VolatilityQuote] = {}
    for number, row in enumerate(table.rows):
        try:
            quote = _quote(row, has_expiry=down == "expiry")
        except FileError as error:
            for problem in error.problems:
                faults.add(_in_grid(problem, sheet, labels[number]) if labels else problem)
            continue
        first = quotes.setdefault((quote.expiry, quote.tenor, quote.strike), quote)
        if first is not quote:
            faults.add(row.problem(f"the same option is also quoted in row {first.line}; remove one of them"))
    faults.check()
    return VolatilityTable(kind, tuple(quotes.values()))


def kind_in(heading: str) -> str | None:
    words = {fold(heading), *map(fold, split_heading(heading))}
    if words & set(map(fold, _SPELLINGS["lognormal"])):
        return "lognormal"
    # "vol (bp)" states a unit, not a kind.
    return "normal" if (words - {"bp"}) & set(map(fold, _SPELLINGS["normal"])) else None


def settle_units(table: Table, sheet: Sheet, kind: str | None) -> None:
    volatility = table.columns["volatility"]
    volatility.largest_bare = _LARGEST_BARE[kind]
    if fold(sheet.header.cells[volatility.position]).startswith("bp"):
        volatility.unit = "bp"
    volatility.unit = volatility.unit or sheet.title_unit()
    # `units` is the unit of the volatilities: beside 85bp, a strike of 0.04 is still 4%.
    for column in (
        table.columns[name] for name in ("strike", "atm_strike", "offset", "shift") if name in table.columns
    ):
        in_percent = sheet.options.units == "percent" and any(size > column.largest_bare for size in column.bare_sizes)
        # Bare offsets that are all 5 or more can only be in basis points.
        in_bp = sheet.options.units == "bp" and column.name == "offset" and min(column.bare_sizes, default=0) >= 5
        column.unit = unit_named(column.note) or ("percent" if in_percent else "bp" if in_bp else None)
        column.unit_advice = f'write the unit in the cell, as in 4.5%, or in the header, as in "{column.name} (%)"'


def _quote(row: Row, *, has_expiry: bool) -> VolatilityQuote:
    faults = Faults()
    expiry = faults.read(row, "expiry", row.tenor, required=has_expiry)
    tenor = faults.read(row, "tenor", row.tenor)
    strike = faults.read(row, "strike", partial(row.read, reader=_strike), required=not has_expiry)
    volatility = faults.read(row, "volatility", partial(row.read, reader=read_volatility))
    shift = faults.read(row, "shift", row.rate, required=False)
    stated = faults.read(row, "atm_strike", row.rate, required=False)
    faults.check()
    if stated is not None and strike is not None:
        raise FileError([row.problem("this cap has a strike of its own; leave the cell blank", "atm_strike")])
    assert tenor is not None and volatility is not None
    return VolatilityQuote(expiry, tenor, strike, volatility, shift or 0.0, row.line, stated_strike=stated)


def _strike(column: Column, text: str) -> float | None:
    return None if fold(text) in AT_THE_MONEY else column.rate(text)


def read_volatility(column: Column, text: str) -> float:
    value = column.rate(text)
    if value <= 0:
        raise InputError(f"the volatility {quoted(text)} is not positive")
    if value > 10:
        raise InputError(f"{quoted(text)} would be a volatility of {100 * value:g}%; check units")
    return value


def _is_grid_header(cells: list[str], vocabulary: Vocabulary) -> bool:
    """Whether a row is a corner followed by tenors, for swaptions, or by strikes, for caps."""
    corner, *labels = _from_corner(cells) or [""]
    strikes = _place_of_strikes(labels) if vocabulary is _CAPS else None
    labels = [label for place, label in enumerate(labels) if label and not is_ignored(label) and place != strikes]
    if tenor_or_none(corner) or numeral(corner) or not labels:
        return False
    if vocabulary is _SWAPTIONS:
        good = sum(tenor_or_none(label) is not None for label in labels)
    else:
        good = sum(bool(numeral(label)) or fold(label) in AT_THE_MONEY for label in labels)
    # With one label, only the corner tells a grid from a line such as "Shift, 3%" above the table.
    heads_caps_at_the_money = vocabulary is _CAPS and fold(labels[0]) in AT_THE_MONEY
    corners = ("tenor", "volatility") if heads_caps_at_the_money else vocabulary.required[:1]
    return good > len(labels) / 2 and (good > 1 or vocabulary.identify(corner)[0] in corners)


def _place_of_strikes(labels: list[str]) -> int | None:
    """Where a grid of caps has the strikes of its column at the money, if it has both."""
    places = [at for at, label in enumerate(labels) if _CAPS.identify(label)[0] in ("strike", "atm_strike")]
    return places[0] if len(places) == 1 and any(fold(label) in AT_THE_MONEY for label in labels) else None


def _lists_caps_at_the_money(cells: list[str], vocabulary: Vocabulary) -> bool:
    """Whether a header has tenors and volatilities that it says are at the money, in place of strikes."""
    headings = {vocabulary.identify(cell)[0]: fold(cell) for cell in cells if cell}
    if vocabulary is not _CAPS or "strike" in headings or not {"tenor", "volatility"} <= headings.keys():
        return False
    return "atm_strike" in headings or headings["volatility"].startswith("atm")


def _with_strikes_at_the_money(sheet: Sheet) -> Sheet:
    header = Record(sheet.header.line, ["strike", *sheet.header.cells])
    body = [Record(line, ["ATM", *cells]) for line, cells in sheet.body]
    titles = [Record(line, ["", *cells]) for line, cells in sheet.titles]
    return dataclasses.replace(sheet, header=header, titles=titles, units=sheet.units and ["", *sheet.units], body=body)


def _is_mirrored_header(cells: list[str], vocabulary: Vocabulary) -> bool:
    """Whether a row is the header of a grid whose corner, and so whose rows' labels, are on the right."""
    starts_with_label = bool(cells) and bool(tenor_or_none(cells[0]) or numeral(cells[0]))
    has_only_labels = all(tenor_or_none(cell) or numeral(cell) or fold(cell) in AT_THE_MONEY for cell in cells[:-1])
    # A row of the grid's body would pass for a header of strikes, were it not that its last cell is a tenor.
    return starts_with_label and has_only_labels and _is_grid_header(cells[::-1], vocabulary)


def _mirrored(grid: Sheet) -> Sheet:
    width = max(len(record.cells) for record in (grid.header, *grid.body))

    def mirror(cells: list[str]) -> list[str]:
        return [""] * (width - len(cells)) + cells[::-1]

    header, *body = (Record(line, mirror(cells)) for line, cells in (grid.header, *grid.body))
    return dataclasses.replace(grid, header=header, units=mirror(grid.units) if grid.units else [], body=body)


def _from_corner(cells: list[str]) -> list[str]:
    """A grid's header without the empty columns to its left."""
    first = next((n for n, cell in enumerate(cells) if cell), 0)
    is_label = bool(cells) and bool(
        tenor_or_none(cells[first]) or numeral(cells[first]) or fold(cells[first]) in AT_THE_MONEY
    )
    return cells[max(first - is_label, 0) :]


def _as_list(grid: Sheet, down: str, across: str) -> tuple[Sheet, list[str]]:
    """A grid as a list with a row for each cell that is not blank, and the heading of each such cell."""
    corner, *labels = headings = _from_corner(grid.header.cells)
    left = len(grid.header.cells) - len(headings)
    name, note = split_heading(corner)
    # The corner of a transposed swaption grid reads "tenor\expiry".
    if down == "expiry" and re.fullmatch(r"(swap)?(tenor|term)s?(option)?expir(y|ies)", fold(name)):
        down, across = across, down
    body, strikes = [], _place_of_strikes(labels) if across == "strike" else None
    for line, cells in grid.body:
        side, *values = cells[left:] or [""]
        for position, value in enumerate(values):
            label = labels[position] if position < len(labels) else ""
            if value and not label:
                raise refusal(grid.path, f"{quoted(value)} is in a column with no heading; add one or remove it", line)
            if fold(value) not in ("", "na") and not is_ignored(label) and position != strikes:
                stated = values[strikes : strikes + 1] if strikes is not None and fold(label) in AT_THE_MONEY else []
                body.append(Record(line, [side, label, value, *stated]))
    if not body:
        raise refusal(grid.path, "the grid has no volatilities", grid.header.line)
    units = {unit_named(cell) for place, cell in enumerate(grid.units[left + 1 :]) if cell and place != strikes}
    if len(units) > 1:
        raise refusal(grid.path, "the columns of the grid have different units; write the unit in each cell")
    unit = next(iter(units), None) or unit_named(note)
    if across == "strike" and "strike" in fold(name) and unit_named(note):  # "tenor\strike (%)"
        across, unit = f"strike ({note})", next(iter(units), None)
    heading = name if kind_in(name) else "volatility"
    header = Record(grid.header.line, [down, across, f"{heading} ({unit})" if unit else heading])
    if strikes is not None:
        own = split_heading(labels[strikes])[1] or "".join(grid.units[left + 1 + strikes :][:1]).strip("()[]")
        header.cells.append(f"atm_strike ({own})" if own else "atm_strike")
    return dataclasses.replace(grid, header=header, units=[], body=body), [record.cells[1] for record in body]


def _in_grid(problem: Problem, sheet: Sheet, label: str) -> Problem:
    """A problem of the list, placed where the user sees it in the grid."""
    if problem.column == fold(split_heading(sheet.header.cells[1])[0]):
        return dataclasses.replace(problem, row=sheet.header.line, column=label)
    return dataclasses.replace(problem, column=label) if problem.column == "volatility" else problem
