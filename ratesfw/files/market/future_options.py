"""Files of the volatilities of listed options on futures."""

from functools import partial

from ratesfw.files.market.curve_quotes import future_term
from ratesfw.files.market.volatilities import SHARED_COLUMNS, kind_in, read_volatility, settle_units
from ratesfw.files.tables.cells import refusal
from ratesfw.files.tables.headers import Vocabulary
from ratesfw.files.tables.options import DEFAULTS, TableOptions
from ratesfw.files.tables.python_data import Shape, TableSource
from ratesfw.files.tables.rows import Row
from ratesfw.files.tables.sheet import open_sheet
from ratesfw.files.tables.table import Faults, Table, find_columns
from ratesfw.foundation.errors import FileError
from ratesfw.market.quote_rows import FutureOptionQuote

_COLUMNS = {
    "contract": ["code", "option"],
    "mid_curve": [],
    "strike": ["strike price"],
    "volatility": SHARED_COLUMNS["volatility"],
}
_VOCABULARY = Vocabulary(_COLUMNS, ["contract", "volatility"])
_SHAPE = Shape("futures options", ("contract",), "normal_vol")


def read_future_option_volatilities(
    path: TableSource, options: TableOptions = DEFAULTS
) -> tuple[FutureOptionQuote, ...]:
    """Read the columns contract and normal_vol, and perhaps strike and mid_curve."""
    sheet = open_sheet(path, options, _SHAPE, _VOCABULARY.recognise, "contract and normal_vol")
    places = find_columns(sheet, _VOCABULARY)
    if kind_in(sheet.header.cells[places["volatility"][0]]) != "normal":
        message = "these volatilities must be normal ones, of the futures rate; head their column normal_vol"
        raise refusal(sheet.path, message, sheet.header.line)
    table, faults, quotes = Table(sheet, places), Faults(), []
    settle_units(table, sheet, "normal")
    for row in table.rows:
        try:
            quotes.append(_quote(row))
        except FileError as error:
            for problem in error.problems:
                faults.add(problem)
    faults.check()
    return tuple(quotes)


def _quote(row: Row) -> FutureOptionQuote:
    faults = Faults()
    contract = faults.read(row, "contract", partial(row.read, reader=future_term))
    mid_curve = faults.read(row, "mid_curve", row.integer, required=False)
    strike = faults.read(row, "strike", row.number, required=False)
    volatility = faults.read(row, "volatility", partial(row.read, reader=read_volatility))
    faults.check()
    assert contract is not None and volatility is not None
    return FutureOptionQuote(contract, mid_curve or 0, strike, volatility, row.line)
