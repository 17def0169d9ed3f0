"""What the readers of daily prices share."""

import polars as pl

from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted

_ODD_FACTOR = 2.0


def warn_of_jumps(file: InputFile, frame: pl.DataFrame, price: str, *series: str) -> None:
    """A price that doubles or halves from one row to the next is more often a slip than a move."""
    before = pl.col(price).shift().over(series) if series else pl.col(price).shift()
    gap = pl.col("date").diff().over(series) if series else pl.col("date").diff()
    jumps = frame.with_columns(before=before).filter(
        ~(pl.col(price) / pl.col("before")).is_between(1 / _ODD_FACTOR, _ODD_FACTOR), gap.dt.total_days() < 7
    )
    if jumps.height:
        first = jumps.row(0, named=True)
        row = f" (row {first['row']})" if first.get("row") else ""
        file.warn(
            f"The price more than doubles or halves on {counted(jumps['date'].n_unique(), 'day')}, "
            f"first from {first['before']:g} to {first[price]:g} on {first['date']}{row}."
        )
