"""How large a table may be. Each limit is far above real use, and stops a wrong file from exhausting the machine."""

FILE_BYTES = 100 * 2**20
UNPACKED_BYTES = 500 * 2**20
ROWS = 1_000_000
COLUMNS = 1_000
CELLS = 30_000_000
# How far down a file the header may be.
HEADER_ROWS = 200
