"""The checks and filters that sources apply to their rows. Each frame has the `row` of `Sheet.frame`."""

import polars as pl

from ttf_pipeline.lake.table import Column, Table
from ttf_pipeline.sources.reading.faults import BadRowsError, NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.limits import MOST_BAD_ROWS
from ttf_pipeline.sources.reading.names import counted

_JUMP_FACTOR = 2.0
_LONGEST_JUMP_DAYS = 6
_ZERO_ROWS_NAMED = 10
_SPARSE_STEP_DAYS, _SPARSE_SHARE = 6, 0.8
"""Rows are not daily if this share of them lie at least so many days apart."""
_WEEKLY_STEP_DAYS, _MONTHLY_STEP_DAYS = range(10), range(26, 35)
_FEWEST_IRREGULAR_STEPS = 6


def without_blanks(file: InputFile, frame: pl.DataFrame, *values: str) -> pl.DataFrame:
    """Leave out and count the rows that have none of these values."""
    kept = frame.filter(pl.any_horizontal(pl.col(values).is_not_null()))
    if kept.is_empty():
        raise NoRowsError(file.shown, "no row holds a value")
    if kept.height < frame.height:
        file.say(f"Left out {counted(frame.height - kept.height, 'row')} without a value.")
    return kept


def without_zeros(file: InputFile, frame: pl.DataFrame, price: str) -> pl.DataFrame:
    """Leave out prices of 0 with a warning: exports write 0 for a price that they do not have."""
    zeros = frame.filter(pl.col(price) == 0)
    if zeros.height in (0, frame.height):
        return frame
    rows = [str(row) for row in zeros["row"].unique().sort()]
    named = ", ".join(rows[:_ZERO_ROWS_NAMED]) + (", ..." if len(rows) > _ZERO_ROWS_NAMED else ".")
    file.warn(f"Left out {counted(zeros.height, 'price')} of 0, in row{'s' * (len(rows) > 1)} {named}")
    return frame.filter(pl.col(price) != 0)


def unique_by_key(file: InputFile, frame: pl.DataFrame, *key: str) -> pl.DataFrame:
    """One row for each key, sorted by it. Exact repeats are dropped, and rows that disagree are refused."""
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
    is_sparse = len(steps) >= 2 and (steps >= _SPARSE_STEP_DAYS).sum() >= _SPARSE_SHARE * len(steps)
    if file.fetched_at is not None or not is_sparse:
        return
    median = steps.sort()[len(steps) // 2]
    kind = "weekly" if median in _WEEKLY_STEP_DAYS else "monthly" if median in _MONTHLY_STEP_DAYS else None
    if kind or len(steps) >= _FEWEST_IRREGULAR_STEPS:
        raise file.error(
            f"its rows are {kind or 'not daily'}, about {median} days apart, and daily ones are needed"
        )


def warn_of_jumps(file: InputFile, frame: pl.DataFrame, price: str, *series: str) -> None:
    """Warn of a price that doubles or halves from one row to the next: more often a slip than a move."""
    before = pl.col(price).shift().over(series) if series else pl.col(price).shift()
    gap = pl.col("date").diff().over(series) if series else pl.col("date").diff()
    jumps = frame.with_columns(before=before).filter(
        ~(pl.col(price) / pl.col("before")).is_between(1 / _JUMP_FACTOR, _JUMP_FACTOR),
        gap.dt.total_days() <= _LONGEST_JUMP_DAYS,
    )
    if jumps.height:
        first = jumps.row(0, named=True)
        row = f" (row {first['row']})" if first.get("row") else ""
        file.warn(
            f"The price more than doubles or halves on {counted(jumps['date'].n_unique(), 'day')}, "
            f"first from {first['before']:g} to {first[price]:g} on {first['date']}{row}."
        )


def enforce_constraints(file: InputFile, table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Refuse what the table's own check would, while the row is still known.

    Nobody can mend a service's reply, so there the bad rows are left out, unless no others remain.
    """
    checks = [
        (column.name, cause, violation)
        for column in table.columns
        if column.name in frame.columns
        for cause, violation in _violations(column).items()
    ]
    if not frame.select(pl.any_horizontal(False, *(violation for *_, violation in checks)).any()).item():
        return frame
    for name, cause, violation in checks:
        bad = frame.filter(violation)
        if bad.is_empty():
            continue
        first = (bad.sort("row") if "row" in bad.columns else bad).row(0, named=True)
        if file.fetched_at is None and first.get("row") is not None:
            cells = bad.select("row", name).head(MOST_BAD_ROWS + 1).rows()
            raise BadRowsError(file.shown, {row: _describe(name, cell, cause) for row, cell in cells})
        message = _describe(name, first[name], cause)
        if file.fetched_at is None or bad.height == frame.height:
            raise file.error(message, first.get("row"))
        file.warn(f"Left out {counted(bad.height, 'row')}: on {first[table.key[0]]}, {message}.")
        frame = frame.filter(~violation.fill_null(False))
    return frame


def _describe(column: str, value: object, cause: str) -> str:
    return f"{column} {cause}" if value is None else f"{column} is {value}, and {cause}"


def _violations(column: Column) -> dict[str, pl.Expr]:
    """For each constraint of a column, its message and the condition that breaks it."""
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
