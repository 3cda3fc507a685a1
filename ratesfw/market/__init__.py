"""A market, as plain data and as live objects.

`description` is the plain data. `Market` makes of it live `curves`, `volatilities`, and a model that `calibration` fits
to both. The last two serve without a `Market` as well.
"""

from ratesfw.market.curves.futures_helpers import convexity_quote, futures_helper
from ratesfw.market.market import Market

__all__ = ["Market", "convexity_quote", "futures_helper"]
