"""The one reader of tables and of TOML. It knows cells, headers, dates and units, and no format of ours."""

from ratesfw.files.tables.options import TableOptions
from ratesfw.files.tables.rows import Row
from ratesfw.files.tables.table import Table, read_table
from ratesfw.foundation.dates.tenors import Tenor, parse_tenor

__all__ = ["Row", "Table", "TableOptions", "Tenor", "parse_tenor", "read_table"]
