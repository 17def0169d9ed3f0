"""How large an input may be. Each limit lies well above what real files need."""

MB = 1_000_000
LARGEST_FILE = 20_000 * MB
"""The limit on a file or an unpacked archive. Only trades, which are streamed, can reach it."""
LARGEST_WHOLE_FILE = 250 * MB
"""The limit on what is read in one piece: JSON, an unpacked workbook, and any table other than trades."""
LARGEST_EXPANSION = 200
"""How many times its own size an archive may expand to. Tables of prices shrink by 3 to 30 times."""
ALWAYS_EXPANDED = 20 * MB
"""Up to this size, an archive may expand by any factor."""
MOST_MEMBERS = 2_000
LONGEST_LINE = 100_000
MOST_COLUMNS = 2_000
ALWAYS_LOADED_CELLS, CELLS_PER_FILLED_CELL = 5_000_000, 4
"""A sheet's grid reaches to its last value, and an empty cell in it takes memory too."""
HEADER_ROWS = 500
"""The table must start within this many rows."""
ROWS_PER_BAD_ROW, MOST_BAD_ROWS = 25, 1000
"""With more bad rows than that, the file is being misunderstood."""


def in_megabytes(size: int) -> str:
    return f"{size / MB:,.0f} MB"
