"""What sources ask of their rows. Each frame has the `row` column of `Sheet.frame`."""

import polars as pl

from ttf_pipeline.lake.table import Column, Table
from ttf_pipeline.sources.reading.faults import BadRowsError, NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.limits import MOST_BAD_ROWS
from ttf_pipeline.sources.reading.names import counted

_ODD_FACTOR = 2.0


def without_blanks(file: InputFile, frame: pl.DataFrame, *values: str) -> pl.DataFrame:
    """Leave out and count the rows that have none of these values."""
    kept = frame.filter(pl.any_horizontal(pl.col(values).is_not_null()))
    if kept.is_empty():
        raise NoRowsError(file.shown, "no row holds a value")
    if kept.height < frame.height:
        file.say(f"Left out {counted(frame.height - kept.height, 'row')} without a value.")
    return kept


def without_zeros(file: InputFile, frame: pl.DataFrame, price: str) -> pl.DataFrame:
    """Exports write 0 for a price that they do not have."""
    zeros = frame.filter(pl.col(price) == 0)
    if zeros.height in (0, frame.height):
        return frame
    rows = [str(row) for row in zeros["row"].unique().sort()]
    file.warn(
        f"Left out {counted(zeros.height, 'price')} of 0, in "
        f"row{'s' * (len(rows) > 1)} {', '.join(rows[:10])}{', ...' if len(rows) > 10 else '.'}"
    )
    return frame.filter(pl.col(price) != 0)


def one_row_each(file: InputFile, frame: pl.DataFrame, *key: str) -> pl.DataFrame:
    """Sorted by the key. Exact repeats are left out; of two different rows for one key, neither counts."""
    values = [column for column in frame.columns if column != "row"]
    kept = frame.unique(values, keep="first", maintain_order=True)
    if kept.height < frame.height:
        file.say(f"Left out {counted(frame.height - kept.height, 'duplicate row')}.")
    clashes = kept.with_columns(earlier=pl.col("row").first().over(key)).filter(
        ~pl.struct(key).is_first_distinct()
    )
    if clashes.height:
        causes: dict[int, str] = {}
        for row, earlier, *place in clashes.select("row", "earlier", *key).head(MOST_BAD_ROWS).rows():
            cause = f"two different values for {', '.join(map(str, place))}: here and in row"
            causes = {row: f"{cause} {earlier}", earlier: f"{cause} {row}"} | causes
        raise BadRowsError(file.shown, causes, clashes["row"][0])
    return kept.sort(key)


def require_daily(file: InputFile, days: pl.Series) -> None:
    """Refuse weekly or monthly rows, which would pass for days with holes between them."""
    steps = days.unique().sort().diff().drop_nulls().dt.total_days()
    if file.fetched_at is None and len(steps) >= 2 and (steps >= 6).sum() >= 0.8 * len(steps):
        usual = steps.sort()[len(steps) // 2]
        kind = "weekly" if usual < 10 else "monthly" if 25 < usual < 35 else "not daily"
        if kind != "not daily" or len(steps) > 5:
            raise file.error(f"its rows are {kind}, about {usual} days apart, and daily ones are needed")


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


def sound_rows(file: InputFile, table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Refuse what the table's own check would, while the row is still known.

    Nobody can mend a service's reply, so there the bad rows are left out, unless no others remain.
    """
    for column in (column for column in table.columns if column.name in frame.columns):
        for cause, fault in _faults(column).items():
            bad = frame.filter(fault)
            if bad.is_empty():
                continue
            first = (bad.sort("row") if "row" in bad.columns else bad).row(0, named=True)
            shown = "" if first[column.name] is None else f" is {first[column.name]}, and"
            if file.fetched_at is None and first.get("row") is not None:
                cells = bad.select("row", column.name).head(MOST_BAD_ROWS + 1).rows()
                said = {row: "" if cell is None else f" is {cell}, and" for row, cell in cells}
                raise BadRowsError(file.shown, {row: f"{column.name}{said[row]} {cause}" for row in said})
            if file.fetched_at is None or bad.height == frame.height:
                raise file.error(f"{column.name}{shown} {cause}", first.get("row"))
            place = first[table.key[0]]
            file.warn(f"Left out {counted(bad.height, 'row')}: on {place}, {column.name}{shown} {cause}.")
            frame = frame.filter(~fault.fill_null(False))
    return frame


def _faults(column: Column) -> dict[str, pl.Expr]:
    value, faults = pl.col(column.name), {}
    if not column.nullable:
        faults["is missing"] = value.is_null()
    if column.above is not None:
        faults[f"must be above {column.above:g}"] = value <= column.above
    if column.within is not None:
        faults["must lie between {:g} and {:g}".format(*column.within)] = ~value.is_between(*column.within)
    if column.pattern is not None:
        faults["has the wrong form"] = ~value.str.contains(column.pattern)
    return faults
