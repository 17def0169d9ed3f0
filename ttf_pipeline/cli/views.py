"""The default view of each table in `ttf show`: the rows and columns that a person wants to see first."""

from collections.abc import Callable, Iterator

import polars as pl

from ttf_pipeline.cli.common import wrap
from ttf_pipeline.cli.text_table import risk_table, text_table
from ttf_pipeline.forecasting.ledger import summarise
from ttf_pipeline.lake.tables.power import STUDY_POWER
from ttf_pipeline.lake.tables.results import FAILED_FIT, LOOK_AHEAD, WALK_FORWARD
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.report.research import with_our_metric
from ttf_pipeline.report.wording import (
    IS_RECOMMENDED,
    LOOK_AHEAD_LABEL,
    against_strongest_naive,
    rank_models,
    recommended_steps,
)
from ttf_pipeline.settings import POOLED
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD

_DEFAULT_ROWS, _ALL_ROWS = 20, 0

_SCORE_HEADINGS = {
    "n": "n",
    "mape": "mape",
    "mae": "mae",
    "rmse": "rmse",
    "crps": "crps",
    "coverage_90": "cover90",
    "dm_p_value": "dm_p",
}
_HOUR_END = pl.col("target_time").dt.offset_by("1h").dt.convert_time_zone(MARKET_ZONE).dt.strftime("%H:%M")
_FORECAST_COLUMNS = (
    "model",
    "target_date",
    _HOUR_END.alias("at"),
    "horizon",
    "contract",
    "mean",
    "q05",
    "q95",
)
_PRICE_COLUMNS = ("date", "contract", "close_eur_mwh", "vwap_eur_mwh", "adjusted_close_eur_mwh")
_COLUMNS = {
    "ttf_month_ahead": _PRICE_COLUMNS,
    "nbp_month_ahead": _PRICE_COLUMNS,
    "causal_decompositions": ("origin_date", "input", "components", "component", "weight", "source_0"),
    "predictions": ("series", "model", "origin_time", "horizon", "mean", "q05", "q95"),
    "ledger": ("issued_at", "series", "model", "target_date", "mean", "q05", "q95"),
    "power_recent_forecasts": ("series", "model", "target_time", "mean", "q05", "q95", "actual"),
    "power_next_base_peak": ("series", "model", "product", "target_date", "mean", "q05", "q95"),
    "power_scores": ("series", "model", "product", "n", "mae", "crps", "coverage_90"),
    "storage_backtest": ("region", "model", "origin_date", "horizon", "mean", "q05", "q95", "actual"),
    "risk_shares": ("book", "file_row", "hub", "product", "mwh", "horizon", "es_975_eur", "share"),
    "risk_changes": ("book", "positions_eur", "roll_eur", "market_eur", "var_99_eur", "origin_date"),
    "curve_spreads": ("spread", "horizon", "last_price", "q05", "q95", "stale"),
}
_FEW_STUDY_ROWS = 20
"""A larger experiment shows only the rows that have a published figure."""
_View = Callable[[pl.DataFrame, int | None], Iterator[str]]


def view(name: str, frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    """Yield a table's blocks of text. `rows` is the rows of each: None for the view's choice, 0 for all."""
    if name.startswith("study_") and "experiment" in frame.columns:
        yield from _study(frame, rows)
        if name == STUDY_POWER.name:
            yield wrap(STUDY_POWER.description)
        yield f"Every row and column: ttf show {name} --csv"
    elif name in _VIEWS:
        yield from _VIEWS[name](frame, rows)
    else:
        yield last_rows(frame.select(_COLUMNS.get(name, pl.exclude("simulated"))), rows)


def last_rows(frame: pl.DataFrame, rows: int | None) -> str:
    count = _DEFAULT_ROWS if rows is None else rows or frame.height
    footer = f"\n(the last {count} of {frame.height:,} rows: --rows 0 shows all)"
    return text_table(frame.tail(count)) + (footer if frame.height > count else "")


def scores_table(scores: pl.DataFrame) -> str:
    best_first = rank_models(against_strongest_naive(scores))
    lines = [
        text_table(best_first.select("model", **{short: name for name, short in _SCORE_HEADINGS.items()}))
    ]
    if scores["n"].n_unique() > 1:
        lines.append("Errors on fewer days (n) do not compare with the others. dm_p is like for like.")
    untrained = best_first.filter(pl.col("model").str.contains("gru"), pl.col("no_change_share") > 0)
    if shares := [
        f"{row['model']} {100 * row['no_change_share']:.0f} %" for row in untrained.rows(named=True)
    ]:
        lines.append(wrap(f"Days of 'no change' from an untrained network: {', '.join(shares)}."))
    noted = best_first.drop_nulls("note").group_by("note", maintain_order=True).agg("model")
    lines += [wrap(f"{', '.join(models)} ran {note}.") for note, models in noted.rows()]
    return "\n".join(lines)


def _coverage_by_horizon(frame: pl.DataFrame) -> str:
    pooled = frame.filter(series=MONTH_AHEAD, regime=POOLED, protocol=WALK_FORWARD)
    shown = pooled.select("model", "horizon", (100 * pl.col("coverage_90")).round().cast(pl.Int64))
    if not (ahead := shown.filter(pl.len().over("model") > 1)).height:
        return ""
    table = ahead.sort("horizon", "model").pivot("horizon", index="model")
    return f"{MONTH_AHEAD}: the days in the 90 % interval (%), by days ahead\n{text_table(table)}\n"


def _benchmarks(frame: pl.DataFrame, _: int | None) -> Iterator[str]:
    horizon = frame["horizon"].min()
    ordered = frame.filter(horizon=horizon).sort(
        pl.col("protocol") == LOOK_AHEAD,
        pl.col("series") != MONTH_AHEAD,
        pl.col("regime") != POOLED,
        "regime",
    )
    groups, warned = ordered.partition_by("series", "protocol", "regime", as_dict=True), False
    for (series, protocol, regime), part in groups.items():
        if protocol == LOOK_AHEAD and not warned:
            warned = True
            yield wrap(LOOK_AHEAD_LABEL) + "\n"
        yield f"{series}, {protocol}, regime {regime}, horizon {horizon!s}\n{scores_table(part)}\n"
    yield from filter(None, [_coverage_by_horizon(frame)])
    yield "mape is in percent. dm_p tests absolute errors against last_close, else naive."
    if frame["horizon"].n_unique() > 1:
        yield "Other horizons: --where horizon=5"


def _forecasts(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    ordered = frame.sort(
        "target_date", "target_time", "horizon", descending=[False, False, True], maintain_order=True
    )
    return _grouped_tables(
        ordered.select("series", "protocol", *_FORECAST_COLUMNS, "actual"), ["series", "protocol"], rows
    )


def _next_forecast(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    is_shown = (pl.col("horizon") == pl.min("horizon")) | IS_RECOMMENDED
    shown = frame if rows == _ALL_ROWS else frame.filter(is_shown)
    return _grouped_tables(shown.select("series", *_FORECAST_COLUMNS), ["series"], rows or _ALL_ROWS)


def _power_forecast(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    shown = (
        frame
        if rows == _ALL_ROWS
        else pl.concat([*recommended_steps(frame), frame.filter(model="after_exaa")])
    )
    hour = pl.col("target_time").dt.convert_time_zone(MARKET_ZONE).alias("local_hour")
    return _grouped_tables(
        shown.select("series", "model", hour, "mean", "q05", "q95"), ["series"], rows or _ALL_ROWS
    )


def _track_record(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    yield from _grouped_tables(summarise(frame), ["series"], _ALL_ROWS)
    is_nearest = pl.col("horizon") == pl.min("horizon").over("series")
    latest = frame.filter(IS_RECOMMENDED, is_nearest, pl.col("target_time").is_null())
    columns = ("series", "model", "target_date", "mean", "q05", "q95", "actual", "live")
    yield from _grouped_tables(latest.select(columns), ["series"], rows)


def _curve_forecast(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    shown = frame if rows == _ALL_ROWS else frame.filter(horizon=frame["horizon"].min())
    columns = ("product", "tenor", "target_date", "last_price", "q05", "q95", "priced_from", "stale")
    yield from _grouped_tables(shown.select("hub", *columns), ["hub"], rows or _ALL_ROWS)
    if shown.height < frame.height:
        yield "Other horizons: --where horizon=10"


def _curve_outlook(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    is_farthest = pl.col("target_date") == pl.max("target_date").over("hub", "product")
    shown = frame if rows == _ALL_ROWS else frame.filter(is_farthest)
    columns = ("product", "target_date", "last_price", "q05", "q95", "coverage_90")
    yield from _grouped_tables(shown.select("hub", *columns), ["hub"], rows or _ALL_ROWS)
    if shown.height < frame.height:
        yield "Every month's end: --rows 0"


def _storage_outlook(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    month_starts = frame.filter(pl.col("target_date").dt.day() == 1)
    shown = month_starts if rows is None and month_starts.height else frame
    origin = pl.format("{}, from {}", "region", "origin_date")
    title = pl.concat_str(origin, "note", separator=": ", ignore_nulls=True)
    shown = shown.select(title, "target_date", "horizon", "mean", "q05", "q95")
    yield from _grouped_tables(shown, ["region"], rows)
    if shown.height < frame.height:
        yield "Every day: --rows 0"


def _view_by_region(*columns: str) -> _View:
    return lambda frame, rows: _grouped_tables(
        frame.select("region", *columns), ["region"], rows or _ALL_ROWS
    )


def _risk_breaches(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    shown = frame if rows == _ALL_ROWS else frame.filter(horizon=frame["horizon"].min())
    short = {"kupiec": "kupiec_p_value", "christoff": "christoffersen_p_value", "light": "traffic_light"}
    tests = shown.select("book", "horizon", "model", "quantile", "n", "breaches", **short)
    titled = tests.with_columns(horizon=pl.format("horizon {}", "horizon"))
    return _grouped_tables(titled, ["book", "horizon"], _ALL_ROWS)


def _trained_models(frame: pl.DataFrame, _: int | None) -> Iterator[str]:
    ordered = frame.sort("fitted_on").sort("series", "protocol", descending=True, maintain_order=True)
    groups = ordered.partition_by("series", "protocol", "model", as_dict=True)
    for (series, protocol, model), fits in groups.items():
        last = fits.row(-1, named=True)
        yield wrap(f"{model} ({series}, {protocol}): {fits.height} fits, last {last['fitted_on']}")
        failed = fits.filter(pl.col("notes").str.contains(FAILED_FIT))
        if failed.height:
            yield wrap(f"  {failed.height} failed, the last with: {failed['notes'][-1]}")
        if last["notes"]:
            yield wrap(f"  the last fit: {last['notes']}")
    yield "Every fit: ttf show trained_models --csv"


def _study(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    keys = ["experiment", "series", "protocol"]
    is_small = pl.len().over(keys) <= _FEW_STUDY_ROWS
    shown = with_our_metric(frame).filter(pl.col("published").is_not_null() | is_small | (rows == _ALL_ROWS))
    regime = ["regime"] if frame["regime"].n_unique() > 1 else []
    figures = ["metric", "ours", "published"]
    if "beyond_seeds" in frame.columns:
        figures = ["mape", "mape_std", "published", "beyond_seeds"]
        shown = shown.with_columns(pl.col("model").str.replace("vmd_ica_gru_", "_"))
    yield from _grouped_tables(shown.select(*keys, "model", *regime, *figures), keys, rows or _ALL_ROWS)
    unscored_notes = frame.filter(pl.col("n").is_null())["note"].drop_nulls().unique(maintain_order=True)
    yield from map(wrap, unscored_notes)


def _grouped_tables(frame: pl.DataFrame, by: list[str], rows: int | None) -> Iterator[str]:
    """Yield a titled table for each group of the columns `by`."""
    for key, part in frame.group_by(by, maintain_order=True):
        title = ", ".join(map(str, key)) + (" (sees the future)" if LOOK_AHEAD in key else "")
        # A line has room for the hour or the contract.
        unused = ["contract" if part["at"].count() else "at"] if "at" in part.columns else []
        yield f"{wrap(title)}\n{last_rows(part.drop(*by, *unused), rows)}\n"


_VIEWS: dict[str, _View] = {
    "benchmarks": _benchmarks,
    "curve_forecast": _curve_forecast,
    "curve_outlook": _curve_outlook,
    "risk": lambda frame, _: iter([risk_table(frame)]),
    "risk_breaches": _risk_breaches,
    "forecasts": _forecasts,
    "next_forecast": _next_forecast,
    "power_next_forecast": _power_forecast,
    "power_next_quarter_hours": _power_forecast,
    "storage_milestones": _view_by_region(
        "measure", "target_date", "level_pct", "probability", "q05", "q50", "q95"
    ),
    "storage_outlook": _storage_outlook,
    "storage_scores": _view_by_region(
        "horizon", "model", "n", "mae", "mae_ratio", "crps_ratio", "coverage_90"
    ),
    "track_record": _track_record,
    "trained_models": _trained_models,
}
