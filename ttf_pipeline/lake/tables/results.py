"""The tables of forecasts and their scores."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import polars as pl

from ttf_pipeline.lake.table import UTC_TIME, Column, Table

QUANTILE_COLUMNS = tuple(f"q{percent:02d}" for percent in range(1, 100))
WALK_FORWARD, LOOK_AHEAD = "walk_forward", "look_ahead"

FAILED_FIT = "no fit|(fit|likelihood) did not converge"
"""The pattern that marks a failed fit in the notes of `trained_models`."""

SERIES = Column("series", pl.String, "The series that is forecast.")
REGIME = Column("regime", pl.String, "The regime of the target day.")
PROTOCOL = Column(
    "protocol",
    pl.String,
    "walk_forward uses only what was known. look_ahead sees the future, as published, on adjusted prices.",
    one_of=(WALK_FORWARD, LOOK_AHEAD),
)
MODEL = Column("model", pl.String, "The forecaster.")
HORIZON = Column("horizon", pl.Int32, "Steps ahead of the origin.", above=0)
SIMULATED = Column("simulated", pl.Boolean, "Whether the row comes from the simulated market.", True)

FORECAST_KEY = ("series", "regime", "protocol", "model", "origin_date", "horizon", "target_time")
FORECAST_COLUMNS = (
    SERIES,
    REGIME,
    PROTOCOL,
    MODEL,
    Column("origin_date", pl.Date, "The day on which the forecast is made."),
    Column("target_date", pl.Date, "The day that is forecast."),
    HORIZON,
    Column("contract", pl.String, "The delivery month that is forecast.", True),
    Column("target_time", UTC_TIME, "The start of the hour that is forecast, in an hourly series.", True),
    Column("mean", pl.Float64, "The point forecast, in the series' unit."),
    *(Column(name, pl.Float64, f"The {int(name[1:])} % quantile.") for name in QUANTILE_COLUMNS),
    Column("actual", pl.Float64, "What happened; null until it is known.", True),
    SIMULATED,
)
FORECAST_RULES = {
    "quantiles never cross": pl.all_horizontal(pl.col(a) <= pl.col(b) for a, b in pairwise(QUANTILE_COLUMNS)),
    "the target lies after the origin": pl.when(pl.col("target_time").is_null())
    .then(pl.col("target_date") > pl.col("origin_date"))
    .otherwise(pl.col("target_date") >= pl.col("origin_date")),
}


def _score(name: str, description: str, highest: float = math.inf) -> Column:
    return Column(name, pl.Float64, description, True, within=(0.0, highest))


BENCHMARK_KEY = ("series", "regime", "protocol", "model", "horizon")
BENCHMARK_COLUMNS = (
    SERIES,
    replace(REGIME, description="The regime; `all` pools every day once."),
    PROTOCOL,
    MODEL,
    HORIZON,
    Column("n", pl.Int64, "The number of forecasts scored; fewer without a driver or a regime.", above=0),
    _score("mape", "Mean absolute error in percent; null if an outcome is zero or negative."),
    _score("mae", "Mean absolute error of the point forecast."),
    _score("rmse", "Root mean squared error of the point forecast."),
    _score("crps", "Twice the mean pinball loss over the 99 quantiles."),
    _score("coverage_90", "The share of outcomes from q05 to q95.", 1.0),
    _score("dm_p_value", "Two-sided Diebold-Mariano test against naive, on absolute errors.", 1.0),
    _score("dm_squared_p_value", "Two-sided Diebold-Mariano test against naive, on squared errors.", 1.0),
    _score("dm_crps_p_value", "Two-sided Diebold-Mariano test against naive, on CRPS.", 1.0),
    _score("mae_ratio", "MAE over naive's; under 1 is better."),
    _score("rmse_ratio", "RMSE over naive's."),
    _score("crps_ratio", "CRPS over naive's."),
    _score("median_mae", "Mean absolute error of the median."),
    _score("nrmse", "RMSE over the outcomes' standard deviation."),
    _score("nmae", "MAE over the outcomes' mean absolute deviation."),
    Column("improvement_pct", pl.Float64, "The improvement ratio: 100 (1 - RMSE over naive's).", True),
    SIMULATED,
)


def forecast_table(name: str, description: str) -> Table:
    return Table(name, "out", description, FORECAST_COLUMNS, FORECAST_KEY, FORECAST_RULES)


def study_table(name: str, description: str, extra: Sequence[Column] = ()) -> Table:
    """`study_NAME`: the columns of `benchmarks`, with the experiment and the published figure."""
    return Table(
        f"study_{name}",
        "out",
        description,
        [
            Column("experiment", pl.String, "The published experiment that the row belongs to."),
            *(
                replace(column, nullable=True) if column.name == "n" else column
                for column in BENCHMARK_COLUMNS
            ),
            Column("metric", pl.String, "The column to compare with `published`.", True),
            Column("published", pl.Float64, "The published figure, where there is one.", True),
            *extra,
            Column("note", pl.String, "Why a row has no scores, or how it differs from the paper.", True),
        ],
        key=("experiment", *BENCHMARK_KEY),
    )


FORECASTS = replace(
    forecast_table("forecasts", "Every model's past forecasts, with what happened."),
    columns=[
        *FORECAST_COLUMNS,
        Column("origin_price", pl.Float64, "The last close at the origin, of that contract if priced.", True),
    ],
    by_regime=True,
    in_chunks=True,
    single_precision=QUANTILE_COLUMNS,
)
NEXT_FORECAST = replace(
    forecast_table("next_forecast", "The forecasts for the coming trading days, the recommended one first."),
    columns=[
        *FORECAST_COLUMNS,
        Column("no_change", pl.Float64, "The last known price of the contract.", True),
        Column("spans_roll", pl.Boolean, "Whether `no_change` is the expiring contract's price.", True),
        Column("volatile_probability", pl.Float64, "The chance of a volatile regime.", True, within=(0, 1)),
    ],
)
TRAINED_MODELS = Table(
    "trained_models",
    "out",
    "Every fit of every model: when, on how much, what it reported, and where it is stored.",
    [
        SERIES,
        REGIME,
        PROTOCOL,
        MODEL,
        Column("fitted_on", pl.Date, "The origin at which the model was fitted."),
        Column("history_days", pl.Int64, "The days, or hours if hourly, known at the fit.", above=0),
        Column("forecast_days", pl.Int64, "The number of this regime's origins that the fit forecast from."),
        Column("notes", pl.String, "Failed fits, drivers left out and the like, counted.", True),
        Column("file", pl.String, "The stored model, within the lake; null if the fit failed.", True),
        Column("version", pl.String, "A hash of the code, the settings and the data behind the fit.", True),
    ],
    key=("series", "regime", "protocol", "model", "fitted_on"),
    by_regime=True,
)
PREDICTIONS = Table(
    "predictions",
    "out",
    "What each fitted model said at each origin, before it was calibrated or combined.",
    [
        SERIES,
        replace(REGIME, description="The regime of the origin's first target day."),
        PROTOCOL,
        MODEL,
        Column("origin_time", UTC_TIME, "The moment of the forecast."),
        HORIZON,
        Column("mean", pl.Float64, "The point forecast, in the series' unit."),
        Column("is_point", pl.Boolean, "Whether the model is a point model, whose errors give quantiles."),
        Column("quantiles", pl.List(pl.Float32), "The 1 to 99 % quantiles, to seven digits.", True),
        Column("seed", pl.Boolean, "Whether the row is in-sample, to give a point model its first errors."),
        Column("notes", pl.String, "What the model reported at this origin, a line each.", True),
        Column("version", pl.Int64, "A hash of the fit and of all that was known at the origin."),
        SIMULATED,
    ],
    key=("series", "regime", "protocol", "model", "origin_time", "horizon"),
    by_regime=True,
    in_chunks=True,
)
AUDITS = Table(
    "audits",
    "out",
    "The look-ahead audit of each series' models. No forecast is issued of a series that has not passed it.",
    [
        SERIES,
        MODEL,
        Column("compared", pl.Int64, "The number of forecasts made again with later data changed."),
        Column("leaks", pl.Int64, "The number of forecasts that moved when later data was changed."),
        Column("first_leak", pl.String, "The first forecast that moved, and what was changed.", True),
        Column("failure", pl.String, "Why the series is held back; null if it passed.", True),
        Column("caveat", pl.String, "What the audit could not test, or tested besides.", True),
        Column("models_version", pl.String, "A hash of the audited models' code and settings."),
        Column("version", pl.String, "A hash of the audited models and days."),
        SIMULATED,
    ],
    key=("series", "model"),
)
_ISSUED_AT = Column("issued_at", UTC_TIME, "When the forecast was issued.")
_INPUTS_AT = Column("inputs_at", UTC_TIME, "When the newest of the user's own files had arrived.", True)
_SHORTFALL = Column("es_975_eur", pl.Float64, "The expected shortfall, where the series is a book.", True)
LEDGER = Table(
    "ledger",
    "out",
    "Every forecast that was issued, as it was issued. Entries are added and never rewritten.",
    [*(column for column in FORECAST_COLUMNS if column.name != "actual"), _ISSUED_AT, _INPUTS_AT, _SHORTFALL],
    key=(*FORECAST_KEY, "issued_at"),
    rules=FORECAST_RULES,
    in_chunks=True,
)
POWER_LEDGER = replace(
    LEDGER, name="power_ledger", description="The power forecasts of the ledger, issued before the gate."
)
_TRACKED_COLUMNS = {*FORECAST_KEY, "target_date", "contract", "mean", "q05", "q95"} - {"regime", "protocol"}
TRACK_RECORD = Table(
    "track_record",
    "out",
    "Each forecast as it was issued, scored against what then happened.",
    [
        *(column for column in FORECAST_COLUMNS if column.name in _TRACKED_COLUMNS),
        Column("actual", pl.Float64, "What happened."),
        Column("error", pl.Float64, "The point forecast minus what happened."),
        _score("crps", "Twice the mean pinball loss over the 99 quantiles."),
        Column("covered_90", pl.Boolean, "Whether the outcome lay from q05 to q95."),
        _ISSUED_AT,
        Column("live", pl.Boolean, "Whether the forecast was issued before its outcome was known."),
        SIMULATED,
        Column(
            "without_hindsight",
            pl.Boolean,
            "Whether the forecast was live, and from files that arrived before the next trade.",
            True,
        ),
    ],
    key=("series", "model", "origin_date", "horizon", "target_time"),
)
BENCHMARKS = Table(
    "benchmarks",
    "out",
    "Which models beat 'no change', by regime and horizon.",
    [
        *BENCHMARK_COLUMNS,
        Column("strongest_naive", pl.String, "The model to beat: last_close for a VWAP, else naive.", True),
        _score("strongest_mae_ratio", "MAE over that of `strongest_naive`."),
        _score("strongest_crps_ratio", "CRPS over that of `strongest_naive`."),
        _score("strongest_dm_p_value", "DM test against `strongest_naive`, on absolute errors.", 1.0),
        _score("strongest_dm_crps_p_value", "DM test against `strongest_naive`, on CRPS.", 1.0),
        _score("no_change_share", "The share of forecasts of 'no change', as an untrained GRU gives.", 1.0),
        Column("note", pl.String, "The drivers that the model asked for and did not get.", True),
    ],
    BENCHMARK_KEY,
)

TABLES = (
    *(AUDITS, TRAINED_MODELS, PREDICTIONS, FORECASTS, BENCHMARKS),
    *(NEXT_FORECAST, LEDGER, POWER_LEDGER, TRACK_RECORD),
)
