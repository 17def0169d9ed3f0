"""From a file's own clock and resolution to whole hours in UTC."""

from collections.abc import Mapping, Sequence
from datetime import timedelta

import polars as pl

from ttf_pipeline.lake.tables.power import FUNDAMENTALS
from ttf_pipeline.market.delivery import QUARTERS_FROM, delivery_day, hours_of
from ttf_pipeline.sources.power.issued import issue_times, one_issue_each
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.reading.rows import one_row_each, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet

_ROUNDING = 0.011
"""How far a mean of two prices can lie from its value in cents."""
_FEWEST_ZEROS = 20
_MOST_OMITTED = 3
"""Quarters in a row."""
_IS_PRICE = pl.col("item") == "price"


def is_hourly(sheet: Sheet) -> bool:
    """Whether any two rows lie within half a day."""
    return bool((sheet.wall_times().unique().sort().diff() < timedelta(hours=12)).any())


def timed_rows(
    sheet: Sheet, values: Mapping[str, pl.Series], zone: str | None, series: Sequence[str] = ()
) -> pl.DataFrame:
    """`row`, `time`, `item`, `value`, and `copied` for a time that shares its value with another.

    `series` are the columns that tell apart rows of one time. Forecasts may come with `issued_at`.
    """
    file = sheet.file
    wide = without_blanks(file, _in_utc(sheet, sheet.frame(**values), zone, series), *values)
    long = wide.unpivot(
        list(values),
        index=[c for c in wide.columns if c not in values],
        variable_name="item",
        value_name="value",
    ).drop_nulls("value")
    if "issued_at" in long.columns:
        long = long.with_columns(issued_at=pl.when(~_IS_PRICE).then("issued_at"))
    return _without_false_zeros(
        file, one_row_each(file, one_issue_each(file, long, "time", "item"), "time", "item")
    )


def with_omitted_repeats(file: InputFile, prices: pl.DataFrame, unread: Sequence[int]) -> pl.DataFrame:
    """ENTSO-E leaves out a price that equals the one before. Only a short gap within a day is taken so.

    `unread` are the rows of the file that are blank or were set aside: a gap around one is no omission.
    """
    start, day, absent = pl.col("time"), delivery_day(pl.col("time")), pl.col("value").is_null()
    days = prices.filter(_parts().over(day) == 4).select(time=hours_of(day.unique(), "15m")).explode("time")
    grid = days.drop_nulls().sort("time").join(prices, on="time", how="left", maintain_order="left")
    if not grid["value"].has_nulls():
        return prices
    passed, row = pl.Series(sorted(unread), dtype=pl.Int64), grid["row"]
    row_before, row_after = row.forward_fill(), row.backward_fill()
    is_read = passed.search_sorted(row_before.fill_null(0)) == passed.search_sorted(
        row_after.fill_null(row_before + 2).fill_null(0)
    )
    grid = grid.with_columns(
        before=pl.when(~absent).then(start).forward_fill(), inside=row_after.is_not_null()
    )
    is_short = pl.len().over("before", day) <= _MOST_OMITTED + 1
    grid = grid.with_columns(omitted=absent & is_read & is_short & (delivery_day(pl.col("before")) == day))
    # A file that simply ends early has no other gaps.
    omitted = pl.col("omitted") & (pl.col("omitted") & pl.col("inside")).any()
    filled = grid.with_columns(pl.col("row", "item", "value").forward_fill(), copied=True).filter(omitted)
    if filled.height:
        file.warn(
            f"Took {counted(filled.height, 'missing quarter')} to repeat the price before, as in ENTSO-E's "
            f"data, first {filled['time'][0]:%Y-%m-%d %H:%M} UTC. Another file's own prices replace them."
        )
    return pl.concat([prices, filled.select(prices.columns)]).sort("time")


def true_quarters(prices: pl.DataFrame) -> pl.DataFrame:
    """Of the days priced in quarters. Exports of earlier days repeat each hour's price four times."""
    start, day = pl.col("time"), delivery_day(pl.col("time"))
    varies = pl.col("value").n_unique().over(start.dt.truncate("1h")) > 1
    marked = prices.with_columns(true=(start.dt.minute() % 30 > 0) & (varies | (day >= QUARTERS_FROM)))
    return marked.filter(pl.col("true").any().over(day)).drop("true")


def _in_utc(sheet: Sheet, rows: pl.DataFrame, zone: str | None, series: Sequence[str]) -> pl.DataFrame:
    """Files forced to 24 rows a day have a row for spring's skipped hour, and one for autumn's two."""
    stamps = sheet.stamps()
    zone = sheet.zone_of(sheet.date_column, stamps, zone)
    times = stamps.instants(zone, skipped_hour_is_null=True)
    sheet.refuse(sheet.date_column, times != times.dt.truncate("15m"), "starts no hour or quarter of an hour")
    first, second = (
        stamps.wall.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.convert_time_zone(
            "UTC"
        )
        for which in ("earliest", "latest")
    )
    twice = (stamps.offset_minutes.is_null() & (first != second)).fill_null(False)
    key = sheet.block.cells.select(pl.struct(*series, wall_time=stamps.wall)).to_series()
    newest_first = stamps.wall[0] > stamps.wall[-1]
    is_repeat = ~(key.is_last_distinct() if newest_first else key.is_first_distinct())
    times, lone = second.zip_with(is_repeat, first).zip_with(twice, times), twice & key.is_unique()
    rows = rows.with_columns(time=times, copied=lone)
    if set(rows.columns) & set(FUNDAMENTALS) and (issued := issue_times(sheet, times)) is not None:
        rows = rows.with_columns(issued_at=issued)
    if times.has_nulls():
        _refuse_true_values(sheet, rows.with_columns(wall=stamps.wall), zone)
        sheet.file.say(f"Left out {counted(times.null_count(), 'row')} at an hour that the clocks skipped.")
    if lone.any():
        sheet.file.say(
            f"Took {counted(int(lone.sum()), 'row')} for both of the hours that autumn's clock repeats."
        )
    return pl.concat([rows.drop_nulls("time"), rows.with_columns(time=second).filter(lone)])


def _refuse_true_values(sheet: Sheet, rows: pl.DataFrame, zone: str) -> None:
    """A filler for the skipped hour is 0, a copy or its neighbours' mean. Any other price was paid."""
    if sheet.file.options.timezone or "price" not in rows.columns:
        return
    priced = rows.drop_nulls("price")
    near, own = priced.unique("wall", keep="first"), pl.col("price")
    skipped = priced.filter(pl.col("time").is_null())
    for name, hours in (("before", -1), ("after", 1), ("yesterday", -24)):
        moved = near.select(pl.col("wall") - timedelta(hours=hours), own.alias(name))
        skipped = skipped.join(moved, on="wall", how="left", maintain_order="left")
    fillers = (
        pl.lit(0),
        *map(pl.col, ("before", "after", "yesterday")),
        pl.mean_horizontal("before", "after"),
    )
    is_filler = pl.any_horizontal((own - filler).abs() <= _ROUNDING for filler in fillers).fill_null(False)
    if 2 * (true := skipped.filter(~is_filler)).height > skipped.height:
        raise sheet.file.error(
            f"it has its own price at {true['wall'][0]:%Y-%m-%d %H:%M}, an hour that the clocks skipped, "
            f"so its times are not those of {zone}. If they are in UTC, say --timezone UTC",
            true["row"][0],
        )


def as_power(file: InputFile, rows: pl.DataFrame, items: Sequence[str]) -> pl.DataFrame:
    """These items are energy for an interval."""
    parts = pl.when(pl.col("item").is_in(items)).then(_parts().over("item", delivery_day(pl.col("time"))))
    if items and rows.select((parts > 1).any()).item():
        file.say("Converted the energy of each part of an hour to power in MW.")
    return rows.with_columns(pl.col("value") * parts.fill_null(1)) if items else rows


def _parts() -> pl.Expr:
    """Into how many parts some rows divide an hour."""
    minute = pl.col("time").dt.minute()
    return pl.when(minute % 30 > 0).then(4).when(minute > 0).then(2).otherwise(1).max()


def whole_hours(file: InputFile, rows: pl.DataFrame) -> pl.DataFrame:
    """Each day has a resolution of its own, as prices went from hours to quarters on 2025-10-01."""
    if not rows.select((pl.col("time").dt.minute() > 0).any()).item():
        return rows
    hours = (
        rows.with_columns(parts=_parts().over("item", delivery_day(pl.col("time"))))
        .group_by("item", pl.col("time").dt.truncate("1h"), maintain_order=True)
        .agg(
            pl.col("row").first(),
            pl.col("copied").any(),
            pl.col("value").mean(),
            pl.col("^issued_at$").max(),
            whole=pl.len() == pl.col("parts").first(),
        )
    )
    partial = hours.filter(~pl.col("whole"))["time"]
    if len(partial) == hours.height:
        raise NoRowsError(file.shown, "no hour has all its quarters")
    if len(partial):
        file.warn(f"Left out {counted(partial.n_unique(), 'hour')} with a part missing, first {partial[0]}.")
    file.say("Averaged the parts of each hour.")
    return hours.filter("whole").drop("whole")


def _without_false_zeros(file: InputFile, rows: pl.DataFrame) -> pl.DataFrame:
    """Some files write 0 for a missing value. No load is 0, and nothing else is 0 for a whole day."""
    zero = pl.col("value") == 0
    hours = pl.col("time").dt.truncate("1h").n_unique()
    all_day = (zero.all() & (hours >= _FEWEST_ZEROS)).over("item", delivery_day(pl.col("time")))
    marked = rows.with_columns(missing=all_day | (zero & (pl.col("item") == "load")))
    if counts := marked.filter("missing").group_by("item", maintain_order=True).agg(hours).rows():
        file.warn(f"Took zeros as missing: {', '.join(f'{n:,} hours of {item}' for item, n in counts)}.")
    return marked.filter(~pl.col("missing")).drop("missing")
