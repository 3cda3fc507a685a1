"""The formats of a book: trade files, scenario files and histories of quotes. They are read onto a live market."""

from ratesfw.files.book.history_file import read_history
from ratesfw.files.book.products import register_product
from ratesfw.files.book.scenario_file import read_scenarios
from ratesfw.files.book.trade_row import TradeRow
from ratesfw.files.book.trades import TradeFile, read_trades

__all__ = ["TradeFile", "TradeRow", "read_history", "read_scenarios", "read_trades", "register_product"]
