"""The ledger of issued forecasts, and the track record that scores it.

Each issue is a file of its own that is never touched again, so no later run can improve the record.
"""

from contextlib import nullcontext, suppress
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.evaluation.model_store import ModelStore
from ttf_pipeline.evaluation.scores import losses
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.chunks import Chunk, scan_chunks
from ttf_pipeline.lake.keys import code_key, digest
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.table import UTC_TIME, Table, Tables
from ttf_pipeline.lake.tables.results import LEDGER, QUANTILE_COLUMNS, TRACK_RECORD
from ttf_pipeline.lake.tables.storage import HORIZONS
from ttf_pipeline.market.calendar import MARKET_CLOSE, TRADING_OPENS, published_at
from ttf_pipeline.market.delivery import GATE_CLOSURE
from ttf_pipeline.sources.power.zones import power_market
from ttf_pipeline.sources.storage import fill_published_at
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD
from ttf_pipeline.targets.registry import TARGETS, is_power, is_series_of
from ttf_pipeline.targets.storage import STORAGE

_FOLDER = "out/ledger_entries"
_ENTRIES_A_CHUNK = 20
_LOSSES = "track_record"
_STEP = ("series", "model", "origin_date", "horizon", "target_time")
_OUTCOME = ("series", "target_date", "contract", "target_time")
_NUMBERS = [pl.col(name).cast(pl.Float32) for name in ("mean", "q05", "q95")]


def entry_files(lake: Lake) -> list[str]:
    return list(_entry_sizes(lake))


def damaged_entries(lake: Lake) -> list[str]:
    """A warning for each entry that cannot be read. It reads them all."""
    return [_damage_warning(lake, file) for file in entry_files(lake) if _read_entry(lake, file) is None]


def as_chunks(lake: Lake, table: Table = LEDGER, warnings: list[str] | None = None) -> list[Chunk]:
    """The entries as `ledger` or `power_ledger`. No entry ever changes, so only the last chunk is new.

    A damaged entry keeps the rows that the table has of it, and is named in `warnings`.
    """
    files, built = list(_entry_sizes(lake).items()), lake.incremental(table.name)
    batches = {
        f"{first:06d}": dict(files[first : first + _ENTRIES_A_CHUNK])
        for first in range(0, len(files), _ENTRIES_A_CHUNK)
    }
    damaged: dict[str, str] = {}

    def rows_of(file: str, period: str) -> pl.DataFrame:
        if (rows := _read_entry(lake, file)) is None:
            damaged[file] = period
            own = pl.col("issued_at").dt.strftime("%Y%m%dT%H%M%S.%6f") == Path(file).stem
            rows = scan_chunks(table, built.earlier).filter(own).collect()
        return LEDGER.conform(rows).with_columns(period=pl.lit(period))

    def read(periods: list[str]) -> pl.DataFrame:
        rows = pl.concat(rows_of(file, period) for period in periods for file in batches[period])
        return rows.filter(table is LEDGER or is_power())

    chunks = built.refreshed("", "", {period: digest(code_key(), b) for period, b in batches.items()}, read)
    if warnings is not None:
        warnings += (_damage_warning(lake, file) for file in damaged)
    # Without its key a chunk is read again by each run, which so warns until the entry is restored.
    return [replace(chunk, key="") if chunk.period in damaged.values() else chunk for chunk in chunks]


def _entry_sizes(lake: Lake) -> dict[str, int]:
    return {
        file: size for file, size in sorted(lake.store.sizes(_FOLDER).items()) if file.endswith(".parquet")
    }


def _read_entry(lake: Lake, file: str) -> pl.DataFrame | None:
    with suppress(InputError):
        return lake.read_frame(file)
    return None


def _damage_warning(lake: Lake, file: str) -> str:
    return (
        f"The entry {lake.store.locate(file)} is damaged. Its forecasts count only if the table `ledger` "
        "had them already. Restore the file from a backup."
    )


def record(
    lake: Lake, forecasts: pl.DataFrame, now: datetime | None = None, table: Table = LEDGER
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Add each forecast that differs from the last entry for its step.

    Returns those, and the steps that the ledger held already from the same days.
    """
    issued_at = now or datetime.now(UTC)
    # A service dates what it sends. A user's file can hold whatever was known when it arrived.
    arrivals = [file.added_at for file in raw_files(lake) if not file.fetched]
    fetched_only = published_at(pl.col("origin_date"), time(0))
    inputs_at = pl.lit(min(max(arrivals), issued_at), UTC_TIME) if arrivals else fetched_only
    offered = LEDGER.conform(
        forecasts.with_columns(issued_at=pl.lit(issued_at, UTC_TIME), inputs_at=inputs_at)
    )
    with lake.store.lock("ledger") if offered.height else nullcontext():
        same_days = pl.col("origin_date").is_in(offered["origin_date"].unique().implode())
        entries = scan_chunks(table, as_chunks(lake, table))
        held = entries.filter(same_days).select(*_STEP, *_NUMBERS, "issued_at").collect()
        standing = held.sort("issued_at", maintain_order=True).unique(_STEP, keep="last")
        new = offered.join(
            standing, on=[*map(pl.col, _STEP), *_NUMBERS], how="anti", nulls_equal=True, maintain_order="left"
        )
        if not new.is_empty():
            lake.write_frame(f"{_FOLDER}/{issued_at:%Y%m%dT%H%M%S.%f}.parquet", new)
    return new, held


def outcomes(prices: Tables) -> pl.DataFrame:
    """What happened, for each series, day, and contract or hour."""
    none = TRACK_RECORD.empty().select(*_OUTCOME, "actual")
    priced = (
        target for target in TARGETS if any(name in prices and prices[name].height for name in target.prices)
    )
    return pl.concat([none, *(target.outcomes(prices) for target in priced)], how="diagonal")


def track_record(
    entries: pl.LazyFrame,
    outcomes: pl.DataFrame,
    until: date | None = None,
    store: ModelStore | None = None,
    profits: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """Of several entries for one step, the last counts whose inputs could not have known a later trade.

    They arrived before the exchange opened again: for power before the gate, and for storage before the
    next day's fill came out. If no entry's did, the first counts, so that no correction made with hindsight
    improves the record. A book's outcome is among `profits`: that of what it held when the entry was issued.
    """
    ledger = entries.drop({*QUANTILE_COLUMNS} - {"q05", "q95"}).collect().with_row_index("entry")
    power, issued = is_power(), pl.col("issued_at")
    gate, next_day = published_at(pl.col("origin_date"), GATE_CLOSURE), pl.col("target_date").min()
    opening = published_at(next_day.over("series", "origin_date", "target_time"), TRADING_OPENS)
    next_fill = fill_published_at(pl.col("origin_date") + timedelta(days=1))
    close = published_at(pl.col("target_date"), MARKET_CLOSE)
    outcome_known = pl.coalesce(pl.col("target_time") + timedelta(hours=1), close)
    # An entry keeps the name that its zone had when it was issued.
    zones = (name for name in ledger["series"].unique() if name.startswith("power_"))
    ledger = ledger.with_columns(
        pl.col("series").replace({n: power_market(n.removeprefix("power_")) for n in zones})
    )
    marked = ledger.with_columns(
        deadline=pl.when(power).then(gate).when(is_series_of(STORAGE)).then(next_fill).otherwise(opening),
        live=issued < pl.when(power).then(gate).otherwise(outcome_known),
        # An entry that repeats an earlier one knows no more than that did.
        informed=pl.coalesce("inputs_at", issued).min().over(*_STEP, *_NUMBERS),
    ).with_columns(without_hindsight=pl.col("live") & (pl.col("informed") < pl.col("deadline")))
    counts = issued == pl.coalesce(issued.filter(pl.col("without_hindsight")).max(), issued.min()).over(_STEP)
    happened = marked.filter(counts, pl.col("origin_date") <= (until or date.max)).join(
        outcomes,
        on=_OUTCOME,
        nulls_equal=True,
        how="left",
        maintain_order="left",
    )
    if profits is not None:
        happened = happened.join_asof(
            profits.sort("recorded_at"),
            left_on="issued_at",
            right_on="recorded_at",
            by=["series", "origin_date", "horizon"],
            check_sortedness=False,
        ).with_columns(pl.coalesce("actual", "actual_right"))
    scored = _with_losses(happened.drop_nulls("actual"), entries, store)
    return TRACK_RECORD.conform(scored).sort("origin_date", maintain_order=True)


def _with_losses(happened: pl.DataFrame, entries: pl.LazyFrame, store: ModelStore | None) -> pl.DataFrame:
    """The store keeps the losses so far, so that only the last entries' quantiles are read."""
    # The rows' numbers shift when an entry is lost or restored, so they alone do not tell a forecast.
    happened = happened.with_columns(step=pl.struct(_STEP).hash())
    key, known = ["entry", "step", "issued_at", "actual"], store.load_frame(_LOSSES) if store else None
    new = happened.select(key) if known is None else happened.select(key).join(known, on=key, how="anti")
    first: int = new["entry"].min() or 0  # type: ignore[assignment]
    quantiles = entries.slice(first, None if new.height else 0).select("mean", *QUANTILE_COLUMNS)
    made = losses(quantiles.with_row_index("entry", first).join(new.lazy(), on="entry"))
    made = made.select(*key, "error", "crps", covered_90="covered")
    scored = happened.join(made if known is None else pl.concat([known, made]), on=key, maintain_order="left")
    if store and new.height:
        store.save_frame(_LOSSES, scored.select(made.columns))
    return scored


def summarise(record_: pl.DataFrame) -> pl.DataFrame:
    """The next-day record of each model, and storage's a week ahead, with live and replayed ones apart."""
    nearest = pl.when(is_series_of(STORAGE)).then(HORIZONS[0]).otherwise(1)
    next_day = record_.filter((pl.col("horizon") == nearest) | is_power())
    main_first = next_day.sort(pl.col("series") != MONTH_AHEAD, "series", maintain_order=True)
    return main_first.group_by("series", "live", "model", maintain_order=True).agg(
        n=pl.len(),
        mae=pl.col("error").abs().mean(),
        crps=pl.col("crps").mean(),
        coverage_90=pl.col("covered_90").mean(),
    )
