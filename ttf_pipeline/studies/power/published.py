"""The published figures that the study's rows stand beside."""

from datetime import date

import polars as pl

PAPER_RMSE_DKK_MWH = {"naive": 354.00, "sarima": 318.47, "sarimax": 313.63, "lstm": 324.04}
"""The RMSEs of Clausen and Olgaard (2024), on DK1 from 1 August to 29 November 2024."""
PAPER_RMSE_RATIOS = {model: rmse / PAPER_RMSE_DKK_MWH["naive"] for model, rmse in PAPER_RMSE_DKK_MWH.items()}

GERMAN_MAE = {
    "lear_56": 4.283,
    "lear_84": 4.180,
    "lear_1092": 3.930,
    "lear_1456": 3.988,
    "lear": 3.609,
    "ensemble": 3.413,
}
"""The MAEs of Lago et al. (2021). `ensemble` stands beside their best, an ensemble of deep networks."""

_GERMAN_DAYS = (date(2016, 1, 4), date(2017, 12, 31))
_GERMAN_MEAN_EUR_MWH, _MEAN_TOLERANCE_EUR_MWH = 31.638, 0.02


def is_german_benchmark(scored: pl.DataFrame) -> bool:
    """Whether these are the benchmark's days and prices, whatever the user has named the market."""
    days = (scored["target_date"].min(), scored["target_date"].max())
    mean = float(scored["actual"].to_numpy().mean())
    return days == _GERMAN_DAYS and abs(mean - _GERMAN_MEAN_EUR_MWH) < _MEAN_TOLERANCE_EUR_MWH
