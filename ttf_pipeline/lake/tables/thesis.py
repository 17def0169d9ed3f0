"""The tables of the thesis: exploration, decompositions, the look-ahead premium and the studies."""

import math
from dataclasses import replace

import polars as pl

from ttf_pipeline.lake.table import DATE, Column, Table, float_column
from ttf_pipeline.lake.tables.results import MODEL, SERIES, SIMULATED, study_table

_REGIME = Column("regime", pl.String, "The regime; `all` is every day.")
_EXPLORED = (
    Column("series", pl.String, "The series, such as ttf_close, nbp_vwap or storage_eu."),
    _REGIME,
    Column(
        "transform",
        pl.String,
        "Levels (adjusted prices in EUR/MWh, storage in TWh), or their one-day changes.",
        one_of=("level", "difference"),
    ),
)
_EXPLORED_KEY = tuple(column.name for column in _EXPLORED)
_DAYS = Column("n", pl.Int64, "The number of days that the row covers.", above=0)
_HINDSIGHT = Column("hindsight", pl.Boolean, "Always true: a day's values depend on the regime's later days.")


def _non_negative(name: str, description: str, nullable: bool = False, highest: float = math.inf) -> Column:
    return Column(name, pl.Float64, description, nullable, within=(0.0, highest))


def _exploration(name: str, description: str, key: tuple[str, ...], *columns: Column) -> Table:
    return Table(
        f"exploration_{name}", "out", description, [*_EXPLORED, *columns, SIMULATED], _EXPLORED_KEY + key
    )


STATISTICS = _exploration(
    "statistics",
    "Descriptive statistics, unit-root tests and tails of TTF, NBP and storage.",
    (),
    _DAYS,
    float_column("mean", "The mean."),
    _non_negative("std", "The sample standard deviation."),
    _non_negative("adf_p_value", "ADF test with a constant; small rejects a unit root.", True, 1.0),
    _non_negative("student_t_df", "A fitted Student-t's degrees of freedom; 200 means normal tails.", True),
    float_column("min", "The lowest value."),
    float_column("q25", "The lower quartile."),
    float_column("median", "The median."),
    float_column("q75", "The upper quartile."),
    float_column("max", "The highest value."),
    _non_negative("range", "The highest value minus the lowest."),
)
WEEKDAYS = _exploration(
    "weekdays",
    "How widely each series varies on each weekday.",
    ("weekday",),
    Column("weekday", pl.Int32, "The day of the week; 1 is Monday.", within=(1, 7)),
    _DAYS,
    _non_negative("mean_absolute_deviation", "The mean absolute deviation about the weekday's mean."),
)
AUTOCORRELATION = _exploration(
    "acf",
    "The autocorrelation of each series. Storage also comes as `storage_eu_long`, with lags past a year.",
    ("lag",),
    Column("lag", pl.Int32, "The lag, in rows of the series.", above=0),
    Column("acf", pl.Float64, "The autocorrelation.", within=(-1.0, 1.0)),
    _non_negative("bound_95", "The 95 % confidence bound of white noise's autocorrelation."),
)
HISTOGRAM = _exploration(
    "histogram",
    "The distribution of each series, beside a normal one.",
    ("bin",),
    Column("bin", pl.Int32, "The bin's number, from 1.", above=0),
    float_column("centre", "The middle of the bin."),
    _non_negative("density", "The share of days in the bin, over its width."),
    _non_negative("normal_density", "The density of a normal with the same mean and standard deviation."),
)
_COMPONENT = Column("component", pl.Int32, "The component's number; 1 is the slowest.", above=0)
_CONVERGENCE = (
    Column("rank", pl.Int32, "The number of ICA sources that are not zero.", True),
    Column("vmd_converged", pl.Boolean, "False if VMD stopped at its limit of iterations.", True),
    Column("ica_converged", pl.Boolean, "False if FastICA stopped at its limit of iterations.", True),
)
DECOMPOSITIONS = Table(
    "decompositions",
    "out",
    "Hindsight: the VMD modes and ICA sources of each whole regime. Only look_ahead fits read them.",
    [
        replace(SERIES, description="An adjusted price, or a driver of it. Storage is in TWh."),
        replace(_REGIME, description="The regime."),
        DATE,
        _COMPONENT,
        float_column("mode_eur_mwh", "The VMD mode. The slowest holds the price's mean."),
        float_column("source", "The independent source, with unit variance."),
        float_column("weight_eur_mwh", "What one unit of the source adds to the price."),
        _HINDSIGHT,
        SIMULATED,
        *_CONVERGENCE,
    ],
    key=("series", "regime", "date", "component"),
    by_regime=True,
    in_chunks=True,
)
SOURCE_COLUMNS = tuple(f"source_{days}" for days in reversed(range(16)))
"""A source's last values, oldest first: a live GRU's longest window, and the day before it."""
CAUSAL_DECOMPOSITIONS = Table(
    "causal_decompositions",
    "out",
    "For each origin, the end of that day's own decomposition of the days up to it. Live fits read them.",
    [
        SERIES,
        replace(_REGIME, description="The regime of the day after the origin."),
        Column("origin_date", pl.Date, "The last day that is decomposed."),
        Column("input", pl.String, "What is decomposed: `price`, or a driver."),
        Column("method", pl.String, "The decomposition: vmd, emd or eemd."),
        Column("components", pl.Int32, "The number of modes.", above=0),
        _COMPONENT,
        float_column("weight", "What one unit of the source adds to the input, in usual daily moves."),
        float_column("mode_mean", "The mean of the mode, in usual daily moves."),
        *(float_column(name, f"The source {name[7:]} days before the origin.") for name in SOURCE_COLUMNS),
        float_column("unit", "A usual daily move of the days decomposed: a log return, or for storage TWh."),
        float_column("size", "The volatility of the last 20 days, as a multiple of `unit`."),
        *_CONVERGENCE,
        Column("version", pl.String, "A hash of the code, the settings and the days decomposed."),
        SIMULATED,
    ],
    key=("series", "origin_date", "input", "method", "components", "component"),
    by_regime=True,
    in_chunks=True,
)
RECONSTRUCTION_ERROR = Table(
    "reconstruction_error",
    "out",
    "Hindsight: how far the sum of a regime's VMD modes lies from its price, by their number.",
    [
        replace(_REGIME, description="The regime."),
        Column("components", pl.Int32, "The number of modes.", above=0),
        _DAYS,
        _non_negative(
            "adjusted_mape", "The MAPE on adjusted prices, as published, if all are positive.", True
        ),
        _non_negative("traded_mape", "The MAPE on traded prices."),
        _HINDSIGHT,
        SIMULATED,
    ],
    key=("regime", "components"),
)
REGIME_PROBABILITY = Table(
    "regime_probability",
    "out",
    "Each day's probability of a volatile market, from that day and earlier ones alone.",
    [
        DATE,
        _non_negative("volatile_probability", "The probability of a volatile market.", highest=1.0),
        SIMULATED,
    ],
    key=("date",),
)
LOOK_AHEAD_PREMIUM = Table(
    "look_ahead_premium",
    "out",
    "How much of a model's look-ahead accuracy is gone live, on the same days and traded prices.",
    [
        replace(_REGIME, description="The regime whose test days are scored."),
        MODEL,
        _DAYS,
        _non_negative("look_ahead_mape", "The MAPE of the look-ahead forecasts, on traded prices.", True),
        _non_negative("live_mape", "The MAPE of the walk-forward forecasts.", True),
        _non_negative("naive_mape", "The MAPE of 'no change'.", True),
        float_column("premium", "Live minus look-ahead MAPE, in percentage points.", True),
        _non_negative("look_ahead_mae", "Mean absolute error with look-ahead."),
        _non_negative("live_mae", "Mean absolute error live."),
        _non_negative("naive_mae", "Mean absolute error of 'no change'."),
        _non_negative("dm_p_value", "Two-sided DM test of live against look-ahead errors.", True, 1.0),
        SERIES,
        SIMULATED,
    ],
    key=("series", "regime", "model"),
)
_OVER_SEEDS = (
    Column("seeds", pl.Int32, "The number of seeds. Scores are their mean, p-values their largest.", True),
    _non_negative("mape_std", "The standard deviation of `mape` over the seeds.", True),
    _non_negative("mape_ratio", "`mape` over naive's.", True),
    _non_negative(
        "no_change_share", "The share of forecasts of 'no change', as an untrained GRU gives.", True
    ),
)
STUDY_THESIS = study_table(
    "thesis",
    "The thesis's figures beside ours, with its look-ahead and live.",
    [
        *_OVER_SEEDS,
        _non_negative("published_ratio", "The published MAPE over the published naive one.", True),
        _non_negative("adjusted_mape", "The errors in percent of adjusted prices, as published.", True),
        _non_negative("traded_mape", "The errors in percent of traded prices.", True),
    ],
)
STUDY_TUNING = study_table(
    "tuning",
    "The thesis's tuning beside ours, with its look-ahead, and how far seeds alone move a score.",
    [
        *_OVER_SEEDS,
        _non_negative("mape_lowest", "The lowest `mape` of any seed.", True),
        _non_negative("mape_highest", "The highest `mape` of any seed.", True),
        Column(
            "beyond_seeds",
            pl.Boolean,
            "Whether `mape_ratio` lies outside the range that seeds alone give the unchanged model.",
            True,
        ),
    ],
)

TABLES = (
    *(STATISTICS, WEEKDAYS, AUTOCORRELATION, HISTOGRAM),
    *(DECOMPOSITIONS, CAUSAL_DECOMPOSITIONS, RECONSTRUCTION_ERROR, REGIME_PROBABILITY),
    *(LOOK_AHEAD_PREMIUM, STUDY_THESIS, STUDY_TUNING),
)
