"""The tables of the thesis: exploration, decompositions, the look-ahead premium and the study."""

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
    "The autocorrelation of each series.",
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
DECOMPOSITIONS = Table(
    "decompositions",
    "out",
    "Hindsight: the VMD modes and ICA sources of each whole regime. No live forecast reads them.",
    [
        replace(SERIES, description="The series whose adjusted price is decomposed."),
        replace(_REGIME, description="The regime."),
        DATE,
        Column("component", pl.Int32, "1 is the slowest.", above=0),
        _number("mode_eur_mwh", "The VMD mode. The slowest holds the price's mean."),
        _number("source", "The independent source, with unit variance."),
        _number("weight_eur_mwh", "What one unit of the source adds to the price."),
        _HINDSIGHT,
        SIMULATED,
    ],
    key=("series", "regime", "date", "component"),
    by_regime=True,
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
STUDY_THESIS = study_table(
    "thesis",
    "The thesis's figures beside ours, with its look-ahead and live.",
    [
        Column(
            "seeds", pl.Int32, "The runs that the scores are the mean of; p-values are their largest.", True
        ),
        _size("mape_std", "The standard deviation of `mape` over those runs.", True),
        _size("mape_ratio", "`mape` over naive's.", True),
        _size("published_ratio", "The published MAPE over the published naive one.", True),
        _size("adjusted_mape", "The errors in percent of adjusted prices, as published.", True),
        _size("traded_mape", "The errors in percent of traded prices.", True),
    ],
)

TABLES = (
    STATISTICS,
    WEEKDAYS,
    AUTOCORRELATION,
    HISTOGRAM,
    DECOMPOSITIONS,
    RECONSTRUCTION_ERROR,
    REGIME_PROBABILITY,
    LOOK_AHEAD_PREMIUM,
    STUDY_THESIS,
)
