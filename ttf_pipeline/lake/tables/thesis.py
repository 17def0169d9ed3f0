"""The tables of the thesis: exploration, decompositions, the look-ahead premium and the studies."""

from dataclasses import replace

import polars as pl

from ttf_pipeline.lake.table import DATE, Column, Table
from ttf_pipeline.lake.tables.results import MODEL, SERIES, SIMULATED, study_table

_REGIME = Column("regime", pl.String, "The regime; `all` is every day.")
_EXPLORED = (
    Column(
        "series",
        pl.String,
        "Such as ttf_close, nbp_vwap or storage_eu. The name of a price ends in its kind.",
    ),
    _REGIME,
    Column(
        "transform",
        pl.String,
        "Levels (adjusted prices in EUR/MWh, storage in TWh), or their one-day changes.",
        one_of=("level", "difference"),
    ),
)
_EXPLORED_KEY = tuple(column.name for column in _EXPLORED)
_DAYS = Column("n", pl.Int64, "The days that it covers.", above=0)
_HINDSIGHT = Column("hindsight", pl.Boolean, "Always true: a day's values depend on the regime's later days.")


def _number(name: str, description: str, nullable: bool = False) -> Column:
    return Column(name, pl.Float64, description, nullable)


def _size(name: str, description: str, nullable: bool = False, highest: float = 1e300) -> Column:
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
    _number("mean", "The mean."),
    _size("std", "The sample standard deviation."),
    _size(
        "adf_p_value", "Augmented Dickey-Fuller test with a constant; small rejects a unit root.", True, 1.0
    ),
    _size("student_t_df", "Degrees of freedom of a fitted Student-t; 200 stands for normal tails.", True),
    _number("min", "The lowest value."),
    _number("q25", "The lower quartile."),
    _number("median", "The median."),
    _number("q75", "The upper quartile."),
    _number("max", "The highest value."),
    _size("range", "Highest minus lowest."),
)
WEEKDAYS = _exploration(
    "weekdays",
    "How widely each series varies on each weekday.",
    ("weekday",),
    Column("weekday", pl.Int32, "1 is Monday.", within=(1, 7)),
    _DAYS,
    _size("mean_absolute_deviation", "About that weekday's mean."),
)
AUTOCORRELATION = _exploration(
    "acf",
    "The autocorrelation of each series. Storage also comes as `storage_eu_long`, with lags past a year.",
    ("lag",),
    Column("lag", pl.Int32, "In rows of the series.", above=0),
    Column("acf", pl.Float64, "The autocorrelation.", within=(-1.0, 1.0)),
    _size("bound_95", "White noise stays within this, 19 times in 20."),
)
HISTOGRAM = _exploration(
    "histogram",
    "The distribution of each series, beside a normal one.",
    ("bin",),
    Column("bin", pl.Int32, "Counts from 1.", above=0),
    _number("centre", "The middle of the bin."),
    _size("density", "The share of days in the bin, over its width."),
    _size("normal_density", "That of a normal with the same mean and standard deviation."),
)
_COMPONENT = Column("component", pl.Int32, "1 is the slowest.", above=0)
_SOUNDNESS = (
    Column("rank", pl.Int32, "The sources that are not zero.", True),
    Column("vmd_converged", pl.Boolean, "False if VMD stopped at its limit of iterations.", True),
    Column("ica_converged", pl.Boolean, "False if FastICA did.", True),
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
        _number("mode_eur_mwh", "The VMD mode. The slowest holds the price's mean."),
        _number("source", "The independent source, with unit variance."),
        _number("weight_eur_mwh", "What one unit of the source adds to the price."),
        _HINDSIGHT,
        SIMULATED,
        *_SOUNDNESS,
    ],
    key=("series", "regime", "date", "component"),
    by_regime=True,
    in_chunks=True,
)
SOURCE_COLUMNS = tuple(f"source_{days}" for days in reversed(range(16)))
"""Oldest first: the longest window of a live GRU, and the day before it."""
CAUSAL_DECOMPOSITIONS = Table(
    "causal_decompositions",
    "out",
    "For each origin, the end of that day's own decomposition of the days up to it. Live fits read them.",
    [
        SERIES,
        replace(_REGIME, description="The regime of the day after the origin."),
        Column("origin_date", pl.Date, "The last day that is decomposed."),
        Column("input", pl.String, "What is decomposed: `price`, or a driver."),
        Column("method", pl.String, "vmd, emd or eemd."),
        Column("components", pl.Int32, "The number of modes.", above=0),
        _COMPONENT,
        _number("weight", "What one unit of the source adds to the input, in usual daily moves."),
        _number("mode_mean", "The mean of the mode, in usual daily moves."),
        *(_number(name, f"The source {name[7:]} days before the origin.") for name in SOURCE_COLUMNS),
        _number("unit", "A usual daily move of the days decomposed: a log return, or for storage TWh."),
        _number("size", "A usual move of the last 20 days, in that unit."),
        *_SOUNDNESS,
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
        _size(
            "adjusted_mape", "In percent of adjusted prices, as published; null if one is not positive.", True
        ),
        _size("traded_mape", "In percent of traded prices."),
        _HINDSIGHT,
        SIMULATED,
    ],
    key=("regime", "components"),
)
REGIME_PROBABILITY = Table(
    "regime_probability",
    "out",
    "Each day's probability of a volatile market, from that day and earlier ones alone.",
    [DATE, _size("volatile_probability", "From 0, calm, to 1.", highest=1.0), SIMULATED],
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
        _size("look_ahead_mape", "Of the forecasts that saw the future, in percent of traded prices.", True),
        _size("live_mape", "Of the walk-forward forecasts.", True),
        _size("naive_mape", "Of 'no change'.", True),
        _number("premium", "Live minus look-ahead MAPE, in percentage points.", True),
        _size("look_ahead_mae", "Mean absolute error with look-ahead."),
        _size("live_mae", "Mean absolute error live."),
        _size("naive_mae", "Mean absolute error of 'no change'."),
        _size("dm_p_value", "Two-sided Diebold-Mariano test of live against look-ahead errors.", True, 1.0),
        SERIES,
        SIMULATED,
    ],
    key=("series", "regime", "model"),
)
_OVER_SEEDS = (
    Column("seeds", pl.Int32, "The runs that the scores are the mean of; p-values are their largest.", True),
    _size("mape_std", "The standard deviation of `mape` over those runs.", True),
    _size("mape_ratio", "`mape` over naive's.", True),
    _size(
        "no_change_share", "The share of forecasts that were 'no change', as untrained networks give.", True
    ),
)
STUDY_THESIS = study_table(
    "thesis",
    "The thesis's figures beside ours, with its look-ahead and live.",
    [
        *_OVER_SEEDS,
        _size("published_ratio", "The published MAPE over the published naive one.", True),
        _size("adjusted_mape", "The errors in percent of adjusted prices, as published.", True),
        _size("traded_mape", "The errors in percent of traded prices.", True),
    ],
)
STUDY_TUNING = study_table(
    "tuning",
    "The thesis's tuning beside ours, with its look-ahead, and how far seeds alone move a score.",
    [
        *_OVER_SEEDS,
        _size("mape_lowest", "The best of those runs.", True),
        _size("mape_highest", "The worst of those runs.", True),
        Column(
            "beyond_seeds",
            pl.Boolean,
            "Its mean `mape_ratio` lies outside the range that seeds alone give the unchanged model.",
            True,
        ),
    ],
)

TABLES = (
    STATISTICS,
    WEEKDAYS,
    AUTOCORRELATION,
    HISTOGRAM,
    DECOMPOSITIONS,
    CAUSAL_DECOMPOSITIONS,
    RECONSTRUCTION_ERROR,
    REGIME_PROBABILITY,
    LOOK_AHEAD_PREMIUM,
    STUDY_THESIS,
    STUDY_TUNING,
)
