"""A desk's trades on the markets of all their currencies.

`Desk` gives results by tag, in each currency or in one, and says what is in the day's report. `LargeBook` has Dask's
workers keep a book that is too large for one process.
"""

from ratesfw.desk.desk import Desk

__all__ = ["Desk"]
