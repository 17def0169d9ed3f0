"""Converts a power file's local times and resolution to whole hours in UTC."""

from collections.abc import Mapping, Sequence
from datetime import time, timedelta

import polars as pl

from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.tables.power import FUNDAMENTALS
from ttf_pipeline.market.delivery import QUARTERS_FROM, day_before_delivery_at, delivery_day, hours_of
from ttf_pipeline.sources.power.auctions import ROUNDING_EUR_MWH
from ttf_pipeline.sources.power.issued import issue_times, select_issues
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.reading.rows import enforce_constraints, unique_by_key, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet

_MIN_ZERO_DAY_HOURS = 20
_MAX_OMITTED_QUARTERS = 3
_QUARTERS_PER_HOUR = 4
_IS_PRICE = pl.col("item") == "price"


def is_hourly(sheet: Sheet) -> bool:
    """Whether any two rows lie within half a day."""
    return bool((sheet.wall_times().unique().sort().diff() < timedelta(hours=12)).any())


def long_rows(
    sheet: Sheet, values: Mapping[str, pl.Series], timezone: str | None, key_columns: Sequence[str] = ()
) -> pl.DataFrame:
    """Each item's values as rows of `row`, UTC `time`, `item`, `value`, `copied` and perhaps `issued_at`.

    `copied` marks a time that shares its value with another. `key_columns` tell apart the rows of one time.
    """
    file = sheet.file
    wide = without_blanks(file, _with_utc_times(sheet, sheet.frame(**values), timezone, key_columns), *values)
    index = [column for column in wide.columns if column not in values]
    long = wide.unpivot(list(values), index=index, variable_name="item").drop_nulls("value")
    if "issued_at" in long.columns:
        long = long.with_columns(issued_at=pl.when(~_IS_PRICE).then("issued_at"))
    long = select_issues(file, long, "time", "item")
    return _drop_placeholder_zeros(file, unique_by_key(file, long, "time", "item"))


def validate_values(file: InputFile, rows: pl.DataFrame, table: Table, column: str) -> pl.DataFrame:
    """The rows whose `value` is valid as a table's column. After averaging, a wrong value would be hidden."""
    return enforce_constraints(file, table, rows.rename({"value": column})).rename({column: "value"})


def price_table(prices: pl.DataFrame, market: str, published: time) -> pl.DataFrame:
    """Long rows of prices as a table's rows, known at a clock time on the day before delivery."""
    return prices.select(
        "row",
        "time",
        "copied",
        market=pl.lit(market),
        date=delivery_day(pl.col("time")),
        price_eur_mwh="value",
        known_at=day_before_delivery_at(pl.col("time"), published),
    )


def fill_omitted_quarters(sheet: Sheet, prices: pl.DataFrame, cells: pl.Series) -> pl.DataFrame:
    """Fills each short gap within a day, as ENTSO-E leaves out a price that equals the one before.

    `cells` are the prices in the sheet's own rows. A gap around a blank or refused row is no omission.
    """
    file, start, day = sheet.file, pl.col("time"), delivery_day(pl.col("time"))
    in_quarters = prices.filter(_periods_per_hour().over(day) == _QUARTERS_PER_HOUR)
    times = in_quarters.select(time=hours_of(day.unique(), "15m")).explode("time")
    grid = times.drop_nulls().sort("time").join(prices, on="time", how="left", maintain_order="left")
    if not grid["value"].has_nulls():
        return prices
    blank = sheet.block.rows.filter(cells.is_null())
    unread = pl.Series(sorted([*blank, *file.progress.set_aside_rows]), dtype=pl.Int64)
    row_before, row_after = grid["row"].forward_fill(), grid["row"].backward_fill()
    # After the file's last price, the one row that follows it is what counts.
    gap_start, gap_end = row_before.fill_null(0), row_after.fill_null(row_before + 2).fill_null(0)
    spans_no_unread_row = unread.search_sorted(gap_start) == unread.search_sorted(gap_end)
    is_absent = pl.col("value").is_null()
    grid = grid.with_columns(
        last_priced=pl.when(~is_absent).then(start).forward_fill(), is_inside=row_after.is_not_null()
    )
    is_short = pl.len().over("last_priced", day) <= _MAX_OMITTED_QUARTERS + 1
    is_same_day = delivery_day(pl.col("last_priced")) == day
    grid = grid.with_columns(omitted=is_absent & spans_no_unread_row & is_short & is_same_day)
    # A file that simply ends early has no other gaps.
    omitted = pl.col("omitted") & (pl.col("omitted") & pl.col("is_inside")).any()
    filled = grid.with_columns(pl.col("row", "item", "value").forward_fill(), copied=True).filter(omitted)
    if filled.height:
        file.warn(
            f"Took {counted(filled.height, 'missing quarter')} to repeat the price before, as in ENTSO-E's "
            f"data, first {filled['time'][0]:%Y-%m-%d %H:%M} UTC. Another file's own prices replace them."
        )
    return pl.concat([prices, filled.select(prices.columns)]).sort("time")


def quarter_hour_prices(prices: pl.DataFrame) -> pl.DataFrame:
    """The rows of the days auctioned in quarters. Exports of earlier days repeat each hour four times."""
    start, day = pl.col("time"), delivery_day(pl.col("time"))
    varies = pl.col("value").n_unique().over(start.dt.truncate("1h")) > 1
    marked = prices.with_columns(is_quarter=(start.dt.minute() % 30 > 0) & (varies | (day >= QUARTERS_FROM)))
    return marked.filter(pl.col("is_quarter").any().over(day)).drop("is_quarter")


def _with_utc_times(
    sheet: Sheet, rows: pl.DataFrame, zone: str | None, key_columns: Sequence[str]
) -> pl.DataFrame:
    """Adds `time` and `copied`. A day forced to 24 rows loses spring's skipped hour, and copies autumn's."""
    stamps = sheet.stamps()
    zone = sheet.zone_of(sheet.date_column, stamps, zone)
    times = stamps.instants(zone, skipped_hour_is_null=True)
    sheet.refuse(sheet.date_column, times != times.dt.truncate("15m"), "starts no hour or quarter of an hour")
    earlier = stamps.wall.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    later = stamps.wall.dt.replace_time_zone(zone, ambiguous="latest", non_existent="null")
    earlier, later = earlier.dt.convert_time_zone("UTC"), later.dt.convert_time_zone("UTC")
    is_ambiguous = (stamps.offset_minutes.is_null() & (earlier != later)).fill_null(False)
    key = sheet.block.cells.select(pl.struct(*key_columns, wall_time=stamps.wall)).to_series()
    newest_first = stamps.wall[0] > stamps.wall[-1]
    is_repeat = ~(key.is_last_distinct() if newest_first else key.is_first_distinct())
    times = later.zip_with(is_repeat, earlier).zip_with(is_ambiguous, times)
    is_copied = is_ambiguous & key.is_unique()
    rows = rows.with_columns(time=times, copied=is_copied)
    if set(rows.columns) & set(FUNDAMENTALS) and (issued := issue_times(sheet, times)) is not None:
        rows = rows.with_columns(issued_at=issued)
    if times.has_nulls():
        _refuse_priced_skipped_hours(sheet, rows.with_columns(wall=stamps.wall), zone)
        sheet.file.say(f"Left out {counted(times.null_count(), 'row')} at an hour that the clocks skipped.")
    if is_copied.any():
        sheet.file.say(
            f"Took {counted(int(is_copied.sum()), 'row')} for both of the hours that autumn's clock repeats."
        )
    return pl.concat([rows.drop_nulls("time"), rows.with_columns(time=later).filter(is_copied)])


def _refuse_priced_skipped_hours(sheet: Sheet, rows: pl.DataFrame, zone: str) -> None:
    """Raises if skipped hours have real prices. A filler is 0, a copy or its neighbours' mean."""
    if sheet.file.options.timezone or "price" not in rows.columns:
        return
    priced = rows.drop_nulls("price")
    by_clock, price = priced.unique("wall", keep="first"), pl.col("price")
    skipped = priced.filter(pl.col("time").is_null())
    for name, hours in (("before", -1), ("after", 1), ("yesterday", -24)):
        moved = by_clock.select(pl.col("wall") - timedelta(hours=hours), price.alias(name))
        skipped = skipped.join(moved, on="wall", how="left", maintain_order="left")
    fillers = (
        pl.lit(0),
        *map(pl.col, ("before", "after", "yesterday")),
        pl.mean_horizontal("before", "after"),
    )
    is_filler = pl.any_horizontal((price - filler).abs() <= ROUNDING_EUR_MWH for filler in fillers)
    real = skipped.filter(~is_filler.fill_null(False))
    if 2 * real.height > skipped.height:
        raise sheet.file.error(
            f"it has its own price at {real['wall'][0]:%Y-%m-%d %H:%M}, an hour that the clocks skipped, "
            f"so its times are not those of {zone}. If they are in UTC, say --timezone UTC",
            real["row"][0],
        )


def energy_to_power(file: InputFile, rows: pl.DataFrame, items: Sequence[str]) -> pl.DataFrame:
    """Converts the rows of these items from MWh for an interval to MW."""
    parts = pl.when(pl.col("item").is_in(items)).then(
        _periods_per_hour().over("item", delivery_day(pl.col("time")))
    )
    if items and rows.select((parts > 1).any()).item():
        file.say("Converted the energy of each part of an hour to power in MW.")
    return rows.with_columns(pl.col("value") * parts.fill_null(1)) if items else rows


def _periods_per_hour() -> pl.Expr:
    """The resolution of a group of rows: 4 for quarters, 2 for half hours and 1 for hours."""
    minute = pl.col("time").dt.minute()
    return pl.when(minute % 30 > 0).then(_QUARTERS_PER_HOUR).when(minute > 0).then(2).otherwise(1).max()


def hourly_means(file: InputFile, rows: pl.DataFrame) -> pl.DataFrame:
    """The mean of each complete hour. Each day has its own resolution, as the auction's changed."""
    if not rows.select((pl.col("time").dt.minute() > 0).any()).item():
        return rows
    hours = (
        rows.with_columns(parts=_periods_per_hour().over("item", delivery_day(pl.col("time"))))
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


def _drop_placeholder_zeros(file: InputFile, rows: pl.DataFrame) -> pl.DataFrame:
    """Drops the zeros that stand for missing values: any in load, and whole days of anything else."""
    zero = pl.col("value") == 0
    hours = pl.col("time").dt.truncate("1h").n_unique()
    all_day = (zero.all() & (hours >= _MIN_ZERO_DAY_HOURS)).over("item", delivery_day(pl.col("time")))
    marked = rows.with_columns(missing=all_day | (zero & (pl.col("item") == "load")))
    if counts := marked.filter("missing").group_by("item", maintain_order=True).agg(hours).rows():
        file.warn(f"Took zeros as missing: {', '.join(f'{n:,} hours of {item}' for item, n in counts)}.")
    return marked.filter(~pl.col("missing")).drop("missing")
