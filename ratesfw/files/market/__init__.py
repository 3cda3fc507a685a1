"""The formats of a market: its TOML file, and its quotes, fixings and volatilities. They are read into plain data."""

from ratesfw.files.market.market_file import read_market
from ratesfw.files.market.saving import write_market, write_model

__all__ = ["read_market", "write_market", "write_model"]
