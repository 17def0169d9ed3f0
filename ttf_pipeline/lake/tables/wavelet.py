"""British electricity demand, and the results of the wavelet study."""

from datetime import time

import polars as pl

from ttf_pipeline.lake.table import DATE, KNOWN_AT, Column, Table
from ttf_pipeline.lake.tables.results import study_table

BETTER, WORSE, UNCLEAR = "better", "worse", "no clear difference"

# The record is about 60 GW.
HIGHEST_DEMAND_MW = 100_000.0
DEMAND_KNOWN_AT = time(1, 30)
"""The Amsterdam time at which a day's demand is known: half an hour after the British day ends."""

GB_DEMAND = Table(
    "gb_demand",
    "core",
    "Great Britain's national electricity demand (NESO's ND) for each whole day.",
    [
        DATE,
        Column("demand_mwh", pl.Float64, "The day's energy.", above=0.0, within=(0, 25 * HIGHEST_DEMAND_MW)),
        Column(
            "last_hour_mw",
            pl.Float64,
            "The mean demand from 23:00 to midnight.",
            above=0.0,
            within=(0, HIGHEST_DEMAND_MW),
        ),
        Column("hours", pl.Int32, "The day's length: 23 or 25 when the clocks change.", within=(23, 25)),
        KNOWN_AT,
    ],
    key=("date",),
)


def _test_columns(suffix: str, rival: str) -> list[Column]:
    return [
        Column(
            f"holm_p_value{suffix}",
            pl.Float64,
            f"The test of squared errors against {rival}, corrected for every test in the experiment.",
            True,
            within=(0.0, 1.0),
        ),
        Column(
            f"verdict{suffix}",
            pl.String,
            f"The verdict of `holm_p_value{suffix}` at 5 %.",
            True,
            one_of=(BETTER, WORSE, UNCLEAR),
        ),
    ]


STUDY_WAVELET = study_table(
    "wavelet",
    "The wavelet, adaptive and Student-t systems on single gas and power contracts, and British demand.",
    [
        *_test_columns("", "naive (naive_week for demand)"),
        *_test_columns("_vs_linear", "plain_linear"),
        Column("best_on", pl.String, "Where the model's RMSE was lowest: training, test or both.", True),
        Column("inputs", pl.String, "The inputs that the model chose in training.", True),
        Column("nmse_improvement_pct", pl.Float64, "100 (1 - normalised MSE over the benchmark's).", True),
        Column(
            "published_nmse_improvement_pct",
            pl.Float64,
            "Nguyen and Nabney's (2008) figure for the model's framing.",
            True,
        ),
    ],
)

TABLES = (GB_DEMAND, STUDY_WAVELET)
