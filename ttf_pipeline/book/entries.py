"""The record of each book's positions and valuation on each day, which cannot be built again."""

from datetime import UTC, date, datetime

import numpy as np
import polars as pl

from ttf_pipeline.book.marks import Marks
from ttf_pipeline.book.profit import VALUATIONS, new_valuations, pnl_rows
from ttf_pipeline.errors import InputError
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.table import UTC_TIME, Tables
from ttf_pipeline.lake.tables.book import HELD_POSITIONS
from ttf_pipeline.lake.tables.curve import BOOK_SERIES, RISK_HORIZONS, TOTAL
from ttf_pipeline.market.calendar import Hub, add_trading_days
from ttf_pipeline.market.positions import traded_by

_HELD_FILE, _VALUATIONS_FILE = "out/book_entries/held.parquet", "out/book_entries/valuations.parquet"
_PRODUCT = ("hub", "product", "unit")


def record_day(
    lake: Lake, prices: Tables, days: pl.Series, positions: pl.DataFrame, is_replay: bool = False
) -> tuple[pl.DataFrame, pl.DataFrame, list[str]]:
    """Value the books up to the last of the days. Returns `pnl`, `held_positions` and warnings.

    The last recorded day can still change. A replay of an earlier day only reads.
    """
    today, day, warnings = days[-1], pl.col("date"), list[str]()
    with lake.store.lock("book"):
        held = _read_record(lake, _HELD_FILE, HELD_POSITIONS.empty())
        valuations = _read_record(lake, _VALUATIONS_FILE, pl.DataFrame(schema=VALUATIONS))
        if (has_later_days := (valuations["date"] > today).any()) and not is_replay:
            warnings.append(_back_up_record(lake, today))
            held = held.filter(day <= today)
            lake.write_frame(_HELD_FILE, held)
        if not (has_later_days and is_replay):
            earlier, recorded = (
                valuations.filter(day < today),
                last_recorded_positions(held.filter(day < today)),
            )
            new, caveats = new_valuations(prices, days, positions, recorded, earlier.filter(day == day.max()))
            warnings += caveats
            netted = _net_positions(positions, today)
            if not netted.drop("recorded_at").equals(last_recorded_positions(held).drop("recorded_at")):
                held = pl.concat([held, netted])
                lake.write_frame(_HELD_FILE, held)
            valuations = pl.concat([earlier, new])
            lake.write_frame(_VALUATIONS_FILE, valuations)
    return pnl_rows(valuations.filter(day <= today)), held.filter(day <= today), warnings


def last_recorded_positions(held: pl.DataFrame) -> pl.DataFrame:
    return held.filter(pl.col("recorded_at") == pl.col("recorded_at").max())


def realised_profits(held: pl.DataFrame, prices: Tables, lead: Hub, days: pl.Series) -> pl.DataFrame:
    """The outcomes of the issued risk: the `actual` profit of each recorded book, at each horizon."""
    days = days.filter(days >= held["date"].min())
    marks, origins = Marks(prices, days), held["date"].unique().to_list()
    steps = pl.DataFrame(
        [(day, h, add_trading_days(day, h, lead)) for day in origins for h in RISK_HORIZONS],
        {"date": pl.Date, "horizon": pl.Int32, "target": pl.Date},
        orient="row",
    ).filter(pl.col("date").is_in(days.implode()), pl.col("target").is_in(days.implode()))
    start, end = (days.search_sorted(steps[name]).to_numpy().astype(np.int64) for name in ("date", "target"))
    per_unit = pl.concat(
        steps.with_columns(hub=pl.lit(hub), product=pl.lit(product), unit=pl.lit(unit)).with_columns(
            profit=marks.profits(hub, product, unit, start, end)
        )
        for hub, product, unit in held.select(_PRODUCT).unique().rows()
    )
    rows = held.join(per_unit, on=["date", *_PRODUCT]).select(
        "book", "recorded_at", "horizon", origin_date="date", actual=pl.col("quantity") * pl.col("profit")
    )
    with_total = pl.concat([rows, rows.with_columns(book=pl.lit(TOTAL))])
    keys = ((pl.lit(BOOK_SERIES) + pl.col("book")).alias("series"), "origin_date", "horizon", "recorded_at")
    # A held product that was never priced has expired before the lake's first prices, and moves no more.
    return with_total.group_by(keys).agg(pl.col("actual").fill_nan(0).sum().round(2))


def _net_positions(positions: pl.DataFrame, today: date) -> pl.DataFrame:
    """Rows of `held_positions`. Purchases and sales are netted apart, so that each has an average price."""
    quantity, price = pl.col("quantity"), pl.col("price")
    groups = traded_by(positions, today).group_by(
        "book", *_PRODUCT, is_sale=quantity < 0, is_priced=price.is_not_null(), maintain_order=True
    )
    average = ((price * quantity).sum() / quantity.sum()).fill_nan(0)
    rows = groups.agg(quantity.sum(), price=pl.when(price.count() > 0).then(average))
    return HELD_POSITIONS.conform(
        rows.with_columns(date=today, recorded_at=pl.lit(datetime.now(UTC), UTC_TIME))
    )


def _back_up_record(lake: Lake, today: date) -> str:
    """Copy the record before the days whose prices were withdrawn are dropped. Returns the warning."""
    suffix = f".before-{datetime.now(UTC):%Y%m%dT%H%M%S}"
    for key in (_HELD_FILE, _VALUATIONS_FILE):
        lake.store.write(key + suffix, lake.store.read(key) or b"")
    return (
        f"The prices now end on {today}, so later days will be valued anew. What was recorded is kept in "
        f"{lake.store.locate(_VALUATIONS_FILE + suffix)}."
    )


def _read_record(lake: Lake, key: str, empty: pl.DataFrame) -> pl.DataFrame:
    try:
        rows = lake.read_frame(key)
    except InputError:
        folder = lake.store.locate(key.rpartition("/")[0])
        cause = f"is damaged. Restore it from a backup, or delete {folder} to value the books anew"
        raise InputError(lake.store.locate(key), cause) from None
    return empty if rows is None else rows
