"""Which rows and columns of each table a person wants to see first."""

from collections.abc import Callable, Iterator

import polars as pl

from ttf_pipeline.cli.text_table import risk_table, text_table, wrapped
from ttf_pipeline.forecasting.ledger import summarise
from ttf_pipeline.lake.tables.power import STUDY_POWER
from ttf_pipeline.lake.tables.results import FAILED_FIT, LOOK_AHEAD, WALK_FORWARD
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.report.research import with_our_figure
from ttf_pipeline.report.wording import LOOK_AHEAD_LABEL, against_the_strongest, ranked, recommended
from ttf_pipeline.settings import POOLED
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD

ROWS_SHOWN = 20

_SCORES = {
    "n": "n",
    "mape": "mape",
    "mae": "mae",
    "rmse": "rmse",
    "crps": "crps",
    "coverage_90": "cover90",
    "dm_p_value": "dm_p",
}
_HOUR_END = pl.col("target_time").dt.offset_by("1h").dt.convert_time_zone(MARKET_ZONE).dt.strftime("%H:%M")
_FORECAST = (
    "model",
    "target_date",
    _HOUR_END.alias("at"),
    "horizon",
    "contract",
    "mean",
    "q05",
    "q95",
    "actual",
)
_PRICES = ("date", "contract", "close_eur_mwh", "vwap_eur_mwh", "adjusted_close_eur_mwh")
_COLUMNS = {
    "ttf_month_ahead": _PRICES,
    "nbp_month_ahead": _PRICES,
    "causal_decompositions": ("origin_date", "input", "components", "component", "weight", "source_0"),
    "predictions": ("series", "model", "origin_time", "horizon", "mean", "q05", "q95"),
    "ledger": ("issued_at", "series", "model", "target_date", "mean", "q05", "q95"),
    "power_recent_forecasts": ("series", "model", "target_time", "mean", "q05", "q95", "actual"),
    "power_next_base_peak": ("series", "model", "product", "target_date", "mean", "q05", "q95"),
    "power_scores": ("series", "model", "product", "n", "mae", "crps", "coverage_90"),
    "storage_backtest": ("region", "model", "origin_date", "horizon", "mean", "q05", "q95", "actual"),
    "risk_shares": ("book", "file_row", "hub", "product", "mwh", "horizon", "es_975_eur", "share"),
    "curve_spreads": ("spread", "horizon", "last_price", "q05", "q95", "stale"),
}
_FEW_STUDY_ROWS = 20


def view(name: str, frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    """`rows` is how many to show of each part; None is the view's own choice, and 0 is all."""
    if name.startswith("study_") and "experiment" in frame.columns:
        yield from _study(frame, rows)
        yield from [wrapped(STUDY_POWER.description)] if name == STUDY_POWER.name else ()
        yield f"Every row and column: ttf show {name} --csv"
    elif name in _VIEWS:
        yield from _VIEWS[name](frame, rows)
    else:
        yield last_rows(frame.select(_COLUMNS.get(name, pl.exclude("simulated"))), rows)


def last_rows(frame: pl.DataFrame, rows: int | None) -> str:
    """0 rows means all."""
    count = ROWS_SHOWN if rows is None else rows or frame.height
    more = (
        f"\n(the last {count} of {frame.height:,} rows: --rows 0 shows all)" if frame.height > count else ""
    )
    return text_table(frame.tail(count)) + more


def scores_table(scores: pl.DataFrame) -> str:
    best_first = ranked(against_the_strongest(scores))
    lines = [text_table(best_first.select("model", **{short: name for name, short in _SCORES.items()}))]
    if scores["n"].n_unique() > 1:
        lines.append("Errors on fewer days (n) do not compare with the others. dm_p is like for like.")
    idle = best_first.filter(pl.col("model").str.contains("gru"), pl.col("no_change_share") > 0)
    if shares := [f"{m} {100 * share:.0f} %" for m, share in idle.select("model", "no_change_share").rows()]:
        lines.append(wrapped(f"Days of 'no change' from an untrained network: {', '.join(shares)}."))
    noted = best_first.drop_nulls("note").group_by("note", maintain_order=True).agg("model")
    lines += [wrapped(f"{', '.join(models)} ran {note}.") for note, models in noted.rows()]
    return "\n".join(lines)


def _by_horizon(frame: pl.DataFrame) -> str:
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
        pl.col("series") != "ttf_month_ahead",
        pl.col("regime") != POOLED,
        "regime",
    )
    warned = False
    for (series, protocol, regime), part in ordered.group_by(
        "series", "protocol", "regime", maintain_order=True
    ):
        if protocol == LOOK_AHEAD and not warned:
            warned = True
            yield wrapped(LOOK_AHEAD_LABEL) + "\n"
        yield f"{series}, {protocol}, regime {regime}, horizon {horizon!s}\n{scores_table(part)}\n"
    yield from filter(None, [_by_horizon(frame)])
    yield "mape is in percent. dm_p tests absolute errors against last_close, else naive."
    if frame["horizon"].n_unique() > 1:
        yield "Other horizons: --where horizon=5"


def _forecasts(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    ordered = frame.sort(
        "target_date", "target_time", "horizon", descending=[False, False, True], maintain_order=True
    )
    return _sections(ordered.select("series", "protocol", *_FORECAST), ["series", "protocol"], rows)


def _next_forecast(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    first = (pl.col("horizon") == pl.min("horizon")) | (pl.col("model") == pl.first("model").over("series"))
    shown = frame if rows == 0 else frame.filter(first)
    return _sections(shown.select("series", *_FORECAST[:-1]), ["series"], rows or 0)


def _power_forecast(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    shown = frame if rows == 0 else pl.concat([*recommended(frame), frame.filter(model="after_exaa")])
    hour = pl.col("target_time").dt.convert_time_zone(MARKET_ZONE).alias("local_hour")
    return _sections(shown.select("series", "model", hour, "mean", "q05", "q95"), ["series"], rows or 0)


def _track_record(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    yield from _sections(summarise(frame), ["series"], 0)
    first = (pl.col("model") == pl.first("model").over("series")) & (
        pl.col("horizon") == pl.min("horizon").over("series")
    )
    latest = frame.filter(first, pl.col("target_time").is_null())
    columns = ("series", "model", "target_date", "mean", "q05", "q95", "actual", "live")
    yield from _sections(latest.select(columns), ["series"], rows)


def _curve_forecast(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    shown = frame if rows == 0 else frame.filter(horizon=frame["horizon"].min())
    columns = ("product", "tenor", "target_date", "last_price", "q05", "q95", "priced_from", "stale")
    yield from _sections(shown.select("hub", *columns), ["hub"], rows or 0)
    if shown.height < frame.height:
        yield "Other horizons: --where horizon=10"


def _storage_outlook(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    firsts = frame.filter(pl.col("target_date").dt.day() == 1)
    shown = firsts if rows is None and firsts.height else frame
    title = pl.concat_str(
        pl.format("{}, from {}", "region", "origin_date"), "note", separator=": ", ignore_nulls=True
    )
    yield from _sections(
        shown.select(title, "target_date", "horizon", "mean", "q05", "q95"), ["region"], rows
    )
    if shown.height < frame.height:
        yield "Every day: --rows 0"


def _by_region(*columns: str) -> Callable[[pl.DataFrame, int | None], Iterator[str]]:
    return lambda frame, rows: _sections(frame.select("region", *columns), ["region"], rows or 0)


def _risk_breaches(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    shown = frame if rows == 0 else frame.filter(horizon=frame["horizon"].min())
    short = {"kupiec": "kupiec_p_value", "christoff": "christoffersen_p_value", "light": "traffic_light"}
    tests = shown.select("book", "horizon", "model", "quantile", "n", "breaches", **short)
    return _sections(
        tests.with_columns(pl.format("horizon {}", "horizon").alias("horizon")), ["book", "horizon"], 0
    )


def _trained_models(frame: pl.DataFrame, _: int | None) -> Iterator[str]:
    ordered = frame.sort("fitted_on").sort("series", "protocol", descending=True, maintain_order=True)
    for (series, protocol, model), fits in ordered.group_by(
        "series", "protocol", "model", maintain_order=True
    ):
        last = fits.row(-1, named=True)
        yield wrapped(f"{model} ({series}, {protocol}): {fits.height} fits, last {last['fitted_on']}")
        noted = fits.filter(pl.col("notes").str.contains(FAILED_FIT))
        if noted.height:
            yield wrapped(f"  {noted.height} failed, the last with: {noted['notes'][-1]}")
        if last["notes"]:
            yield wrapped(f"  the last fit: {last['notes']}")
    yield "Every fit: ttf show trained_models --csv"


def _study(frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    parts = ["experiment", "series", "protocol"]
    few = pl.len().over(parts) <= _FEW_STUDY_ROWS
    shown = with_our_figure(frame).filter(pl.col("published").is_not_null() | few | (rows == 0))
    regime = ["regime"] if frame["regime"].n_unique() > 1 else []
    figures = ["metric", "ours", "published"]
    if "beyond_seeds" in frame.columns:
        figures = ["mape", "mape_std", "published", "beyond_seeds"]
        shown = shown.with_columns(pl.col("model").str.replace("vmd_ica_gru_", "_"))
    yield from _sections(shown.select(*parts, "model", *regime, *figures), parts, rows or 0)
    yield from map(
        wrapped, frame.filter(pl.col("n").is_null())["note"].drop_nulls().unique(maintain_order=True)
    )


def _sections(frame: pl.DataFrame, by: list[str], rows: int | None) -> Iterator[str]:
    for key, part in frame.group_by(by, maintain_order=True):
        title = ", ".join(map(str, key)) + (" (sees the future)" if LOOK_AHEAD in key else "")
        # A line has room for the hour or the contract.
        unused = ["contract" if part["at"].count() else "at"] if "at" in part.columns else []
        yield f"{wrapped(title)}\n{last_rows(part.drop(*by, *unused), rows)}\n"


_VIEWS: dict[str, Callable[[pl.DataFrame, int | None], Iterator[str]]] = {
    "benchmarks": _benchmarks,
    "curve_forecast": _curve_forecast,
    "risk": lambda frame, _: iter([risk_table(frame)]),
    "risk_breaches": _risk_breaches,
    "forecasts": _forecasts,
    "next_forecast": _next_forecast,
    "power_next_forecast": _power_forecast,
    "power_next_quarter_hours": _power_forecast,
    "storage_milestones": _by_region(
        "measure", "target_date", "level_pct", "probability", "q05", "q50", "q95"
    ),
    "storage_outlook": _storage_outlook,
    "storage_scores": _by_region("horizon", "model", "n", "mae", "mae_ratio", "crps_ratio", "coverage_90"),
    "track_record": _track_record,
    "trained_models": _trained_models,
}
