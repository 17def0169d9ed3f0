"""The published figures that the study's rows stand beside."""

from datetime import date

import polars as pl

PAPER_RMSE_DKK_MWH = {"naive": 354.00, "sarima": 318.47, "sarimax": 313.63, "lstm": 324.04}
"""Clausen and Olgaard (2024): DK1 from 1 August to 29 November 2024."""
PAPER_RMSE_RATIOS = {model: rmse / PAPER_RMSE_DKK_MWH["naive"] for model, rmse in PAPER_RMSE_DKK_MWH.items()}

GERMAN_MAE = {
    "lear_56": 4.283,
    "lear_84": 4.180,
    "lear_1092": 3.930,
    "lear_1456": 3.988,
    "lear": 3.609,
    "ensemble": 3.413,
}
"""Lago et al. (2021). `ensemble` stands beside their best model, an ensemble of deep networks."""

_GERMAN_DAYS = (date(2016, 1, 4), date(2017, 12, 31))
_GERMAN_MEAN_EUR_MWH = 31.638


def is_german_benchmark(scored: pl.DataFrame) -> bool:
    """Whether these are the benchmark's days and prices, whatever the user has named the market."""
    days = (scored["target_date"].min(), scored["target_date"].max())
    return days == _GERMAN_DAYS and bool(
        abs(scored["actual"].to_numpy().mean() - _GERMAN_MEAN_EUR_MWH) < 0.02
    )
