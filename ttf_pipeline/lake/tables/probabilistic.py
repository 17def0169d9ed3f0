"""The tables of the study of Berrisch and Ziel (2022)."""

import polars as pl

from ttf_pipeline.lake.table import Column, Table
from ttf_pipeline.lake.tables.results import MODEL, SERIES, SIMULATED, study_table


def _nullable_float(name: str, description: str) -> Column:
    return Column(name, pl.Float64, description, True)


def _p_value(name: str, description: str) -> Column:
    return Column(name, pl.Float64, description, True, within=(0.0, 1.0))


STUDY_PROBABILISTIC = study_table(
    "probabilistic",
    "Berrisch and Ziel (2022): their two models against six benchmarks, and with each part varied.",
    [
        _nullable_float("published_median_mae", "The published MAE of the median."),
        _nullable_float("published_rmse", "The published RMSE."),
        _nullable_float("crps_over_tgarch", "CRPS over that of tgarch_sst; over 1 is worse."),
        _p_value("tgarch_crps_p_value", "Two-sided Diebold-Mariano test against tgarch_sst, on CRPS."),
        _p_value("tgarch_median_p_value", "Diebold-Mariano test against tgarch_sst, on the median's errors."),
        _p_value("tgarch_squared_p_value", "Diebold-Mariano test against tgarch_sst, on squared errors."),
    ],
)
PARAMETERS = Table(
    "study_probabilistic_parameters",
    "out",
    "The estimates on all the days of the probabilistic study, with z-tests.",
    [
        SERIES,
        MODEL,
        Column("parameter", pl.String, "The parameter's name in the paper, or the driver that it weighs."),
        _nullable_float("estimate", "The maximum-likelihood estimate; null if the term was left out."),
        _nullable_float("standard_error", "The standard error from the inverse Hessian, if that gives one."),
        _nullable_float("tested_against", "The value at which the parameter would have no effect."),
        _nullable_float("z", "The estimate's distance from `tested_against`, in standard errors."),
        _p_value("p_value", "The two-sided p-value of `z`."),
        _nullable_float("published", "The published estimate, for the models on levels."),
        Column("note", pl.String, "Why a figure is missing, or cannot be relied on.", True),
        SIMULATED,
    ],
    key=("series", "model", "parameter"),
)
DIAGNOSTICS = Table(
    "study_probabilistic_diagnostics",
    "out",
    "Diagnostics of the probabilistic study's next-day forecasts.",
    [
        SERIES,
        MODEL,
        Column(
            "diagnostic",
            pl.String,
            "What `value` is.",
            one_of=("pinball", "pit_share", "coverage_90", "acf", "absolute_acf", "distance_correlation"),
        ),
        Column("at", pl.String, "The level, the bin's upper edge, the year, the lag or the input."),
        _nullable_float("value", "The diagnostic's value."),
        _p_value("p_value", "For a correlation, the p-value of the test of no dependence."),
        SIMULATED,
    ],
    key=("series", "model", "diagnostic", "at"),
)

TABLES = (STUDY_PROBABILISTIC, PARAMETERS, DIAGNOSTICS)
