"""Which rows and columns of each table a person wants to see first."""

from collections.abc import Iterator

import polars as pl

from ttf_pipeline.cli.text_table import text_table, wrapped
from ttf_pipeline.evaluation.ledger import summarise
from ttf_pipeline.lake.tables.results import LOOK_AHEAD
from ttf_pipeline.report.research import with_our_figure
from ttf_pipeline.report.wording import LOOK_AHEAD_LABEL
from ttf_pipeline.settings import POOLED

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
_FORECAST = ("model", "target_date", "horizon", "contract", "mean", "q05", "q95", "actual")
_PRICES = ("date", "contract", "close_eur_mwh", "vwap_eur_mwh", "adjusted_close_eur_mwh")
_COLUMNS = {
    "ttf_month_ahead": _PRICES,
    "nbp_month_ahead": _PRICES,
    "trained_models": ("model", "protocol", "fitted_on", "notes"),
    "ledger": ("issued_at", "model", "target_date", "mean", "q05", "q95"),
    "power_next_forecast": ("model", "target_time", "mean", "q05", "q95"),
}


def view(name: str, frame: pl.DataFrame, rows: int | None) -> Iterator[str]:
    if name == "benchmarks":
        yield from _benchmarks(frame)
    elif name == "track_record":
        yield from _sections(summarise(frame), ["series"], 0)
        yield ""
        latest = frame.filter(model=frame["model"][0], horizon=frame["horizon"].min())
        yield last_rows(
            latest.select("model", "target_date", "mean", "q05", "q95", "actual", "live"), rows or 10
        )
    elif name.startswith("study_") and "experiment" in frame.columns:
        yield from _sections(_study(frame), ["experiment", "series", "protocol"], rows or 0)
        yield from map(
            wrapped, frame.filter(pl.col("n").is_null())["note"].drop_nulls().unique(maintain_order=True)
        )
        yield f"Every row and column: ttf show {name} --csv"
    elif name == "next_forecast":
        first = (pl.col("horizon") == 1) | (pl.col("model") == pl.col("model").first())
        yield from _sections(frame.filter(first).select("series", *_FORECAST[:-1]), ["series"], rows or 0)
    elif name == "forecasts":
        ordered = frame.sort("target_date", "horizon", descending=[False, True], maintain_order=True)
        yield from _sections(ordered.select("series", "protocol", *_FORECAST), ["series", "protocol"], rows)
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
    return text_table(scores.sort("crps").select("model", **{short: name for name, short in _SCORES.items()}))


def _benchmarks(frame: pl.DataFrame) -> Iterator[str]:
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
    yield "mape is in percent; dm_p tests absolute errors against naive."
    if frame["horizon"].n_unique() > 1:
        yield "Other horizons: --where horizon=5"


def _study(frame: pl.DataFrame) -> pl.DataFrame:
    shown = with_our_figure(frame)
    compared = shown.filter(pl.col("published").is_not_null())
    regime = ["regime"] if frame["regime"].n_unique() > 1 else []
    columns = ("experiment", "series", "protocol", "model", *regime, "metric", "ours", "published")
    return (compared if compared.height else shown).select(columns)


def _sections(frame: pl.DataFrame, by: list[str], rows: int | None) -> Iterator[str]:
    for key, part in frame.group_by(by, maintain_order=True):
        title = ", ".join(map(str, key)) + (" (sees the future)" if LOOK_AHEAD in key else "")
        yield f"{wrapped(title)}\n{last_rows(part.drop(by), rows)}\n"
