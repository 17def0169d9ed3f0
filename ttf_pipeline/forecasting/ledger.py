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
_ENTRIES_PER_CHUNK = 20
_LOSS_CACHE = "track_record"
_STEP = ("series", "model", "origin_date", "horizon", "target_time")
_OUTCOME = ("series", "target_date", "contract", "target_time")
_FORECAST_VALUES = [pl.col(name).cast(pl.Float32) for name in ("mean", "q05", "q95")]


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
        f"{first:06d}": dict(files[first : first + _ENTRIES_PER_CHUNK])
        for first in range(0, len(files), _ENTRIES_PER_CHUNK)
    }
    damaged: dict[str, str] = {}

    def rows_of(file: str, period: str) -> pl.DataFrame:
        if (rows := _read_entry(lake, file)) is None:
            damaged[file] = period
            is_of_entry = pl.col("issued_at").dt.strftime("%Y%m%dT%H%M%S.%6f") == Path(file).stem
            rows = scan_chunks(table, built.stored_chunks).filter(is_of_entry).collect()
        return LEDGER.conform(rows).with_columns(period=pl.lit(period))

    def read(periods: list[str]) -> pl.DataFrame:
        rows = pl.concat(rows_of(file, period) for period in periods for file in batches[period])
        return rows.filter(table is LEDGER or is_power())

    chunks = built.refresh_chunks(
        "", "", {period: digest(code_key(), b) for period, b in batches.items()}, read
    )
    if warnings is not None:
        warnings += (_damage_warning(lake, file) for file in damaged)
    # Without its key a chunk is read again by each run, which so warns until the entry is restored.
    return [replace(chunk, key="") if chunk.period in damaged.values() else chunk for chunk in chunks]


def _entry_sizes(lake: Lake) -> dict[str, int]:
    sizes = lake.store.sizes(_FOLDER)
    return {file: sizes[file] for file in sorted(sizes) if file.endswith(".parquet")}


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

    Returns the added rows, and the steps that the ledger held already from the same days.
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
        recorded = entries.filter(same_days).select(*_STEP, *_FORECAST_VALUES, "issued_at").collect()
        latest = recorded.sort("issued_at", maintain_order=True).unique(_STEP, keep="last")
        new = offered.join(
            latest,
            on=[*map(pl.col, _STEP), *_FORECAST_VALUES],
            how="anti",
            nulls_equal=True,
            maintain_order="left",
        )
        if not new.is_empty():
            lake.write_frame(f"{_FOLDER}/{issued_at:%Y%m%dT%H%M%S.%f}.parquet", new)
    return new, recorded


def outcomes(prices: Tables) -> pl.DataFrame:
    """The `actual` value of each series, day, and contract or hour."""
    empty = TRACK_RECORD.empty().select(*_OUTCOME, "actual")
    priced = (target for target in TARGETS if target.has_prices(prices))
    return pl.concat([empty, *(target.outcomes(prices) for target in priced)], how="diagonal")


def track_record(
    entries: pl.LazyFrame,
    outcomes: pl.DataFrame,
    until: date | None = None,
    store: ModelStore | None = None,
    profits: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """Rows of `track_record`. Of several entries for one step, the last without hindsight counts.

    If all had hindsight the first counts, so that no late correction improves the record. A book's outcome is
    among `profits`: that of what it held when the entry was issued.
    """
    ledger = entries.drop({*QUANTILE_COLUMNS} - {"q05", "q95"}).collect().with_row_index("entry")
    # An entry keeps the name that its zone had when it was issued.
    zones = (name for name in ledger["series"].unique() if name.startswith("power_"))
    series = pl.col("series").replace({name: power_market(name.removeprefix("power_")) for name in zones})
    issued = pl.col("issued_at")
    counted = pl.coalesce(issued.filter(pl.col("without_hindsight")).max(), issued.min()).over(_STEP)
    matched = (
        _with_timeliness(ledger.with_columns(series))
        .filter(issued == counted, pl.col("origin_date") <= (until or date.max))
        .join(outcomes, on=_OUTCOME, nulls_equal=True, how="left", maintain_order="left")
    )
    if profits is not None:
        matched = matched.join_asof(
            profits.sort("recorded_at"),
            left_on="issued_at",
            right_on="recorded_at",
            by=["series", "origin_date", "horizon"],
            check_sortedness=False,
        ).with_columns(pl.coalesce("actual", "actual_right"))
    scored = _with_losses(matched.drop_nulls("actual"), entries, store)
    return TRACK_RECORD.conform(scored).sort("origin_date", maintain_order=True)


def _with_timeliness(ledger: pl.DataFrame) -> pl.DataFrame:
    """An entry is `live` if issued in time, and `without_hindsight` if its inputs also predate any news."""
    power, issued, origin = is_power(), pl.col("issued_at"), pl.col("origin_date")
    gate, next_fill = published_at(origin, GATE_CLOSURE), fill_published_at(origin + timedelta(days=1))
    next_day = pl.col("target_date").min().over("series", "origin_date", "target_time")
    next_open, close = (
        published_at(next_day, TRADING_OPENS),
        published_at(pl.col("target_date"), MARKET_CLOSE),
    )
    next_news = pl.when(power).then(gate).when(is_series_of(STORAGE)).then(next_fill).otherwise(next_open)
    outcome_known = pl.coalesce(pl.col("target_time") + timedelta(hours=1), close)
    is_live = issued < pl.when(power).then(gate).otherwise(outcome_known)
    # An entry that repeats an earlier one knows no more than that did.
    inputs_at = pl.coalesce("inputs_at", issued).min().over(*_STEP, *_FORECAST_VALUES)
    return ledger.with_columns(live=is_live, without_hindsight=is_live & (inputs_at < next_news))


def _with_losses(matched: pl.DataFrame, entries: pl.LazyFrame, store: ModelStore | None) -> pl.DataFrame:
    """The entries with their losses. The store keeps those, so that only new entries' quantiles are read."""
    # The rows' numbers shift when an entry is lost or restored, so they alone do not tell a forecast.
    matched = matched.with_columns(step=pl.struct(_STEP).hash())
    key, stored = ["entry", "step", "issued_at", "actual"], store.load_frame(_LOSS_CACHE) if store else None
    new = matched.select(key) if stored is None else matched.select(key).join(stored, on=key, how="anti")
    first: int = new["entry"].min() or 0  # type: ignore[assignment]
    quantiles = entries.slice(first, None if new.height else 0).select("mean", *QUANTILE_COLUMNS)
    computed = losses(quantiles.with_row_index("entry", first).join(new.lazy(), on="entry"))
    computed = computed.select(*key, "error", "crps", covered_90="covered")
    all_losses = computed if stored is None else pl.concat([stored, computed])
    scored = matched.join(all_losses, on=key, maintain_order="left")
    if store and new.height:
        store.save_frame(_LOSS_CACHE, scored.select(computed.columns))
    return scored


def summarise(scores: pl.DataFrame) -> pl.DataFrame:
    """The next-day record of each model, and storage's a week ahead, with live and replayed ones apart."""
    nearest = pl.when(is_series_of(STORAGE)).then(HORIZONS[0]).otherwise(1)
    next_day = scores.filter((pl.col("horizon") == nearest) | is_power())
    main_first = next_day.sort(pl.col("series") != MONTH_AHEAD, "series", maintain_order=True)
    return main_first.group_by("series", "live", "model", maintain_order=True).agg(
        n=pl.len(),
        mae=pl.col("error").abs().mean(),
        crps=pl.col("crps").mean(),
        coverage_90=pl.col("covered_90").mean(),
    )
