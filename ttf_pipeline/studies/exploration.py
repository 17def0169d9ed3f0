"""The thesis's exploration of TTF, NBP and storage: levels and changes, by regime."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Times
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.table import Table, Tables
from ttf_pipeline.lake.tables.thesis import AUTOCORRELATION, HISTOGRAM, STATISTICS, WEEKDAYS
from ttf_pipeline.market.regimes import previous_price
from ttf_pipeline.models.features import autocorrelations, weekdays
from ttf_pipeline.settings import POOLED, Regime
from ttf_pipeline.studies.series_statistics import adf_p_value, student_t_degrees

EXPLORED_TABLES = ("ttf_month_ahead", "nbp_month_ahead", "storage")
_MIN_DAYS = 20

_LAGS, _LONG_LAGS = 40, 550
_MAX_BINS, _MIN_VALUES_PER_BIN = 30, 4
_QUARTILES = {"min": 0.0, "q25": 0.25, "median": 0.5, "q75": 0.75, "max": 1.0}
_CONSTANT_TOLERANCE = 1e-12
_Z_95 = 1.96
_Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Sample:
    """The levels or the daily changes of one series in one regime."""

    labels: dict[str, str]
    days: Times
    values: Floats
    """NaN where unknown, such as a change across two contracts."""

    @property
    def observed(self) -> Floats:
        return self.values[np.isfinite(self.values)]

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.observed) > _CONSTANT_TOLERANCE * np.abs(self.observed).max())


def samples(tables: Tables, regimes: Sequence[Regime]) -> list[Sample]:
    """Each series' levels and changes, over all days and in each regime with enough of them."""
    explored = []
    for name, frame in _levels_and_differences(tables):
        parts = {r.name: frame.filter(pl.col("date").is_between(r.start, r.last_day)) for r in regimes}
        for regime, part in {POOLED: frame, **parts}.items():
            for transform in ("level", "difference"):
                if part[transform].count() >= _MIN_DAYS:
                    labels = {"series": name, "regime": regime, "transform": transform}
                    explored.append(Sample(labels, part["date"].to_numpy(), part[transform].to_numpy()))
    if not explored:
        raise MissingInputError(f"No series has the {_MIN_DAYS} days that exploring it needs.")
    return explored


def statistics(explored: Sequence[Sample]) -> pl.DataFrame:
    rows = []
    for sample in explored:
        values = sample.observed
        row: _Row = {
            "n": len(values),
            "mean": values.mean(),
            "std": values.std(ddof=1),
            "range": np.ptp(values),
        }
        row |= zip(_QUARTILES, np.quantile(values, list(_QUARTILES.values())), strict=True)
        if sample.varies:
            row |= {"adf_p_value": adf_p_value(values), "student_t_df": student_t_degrees(values)}
        rows.append(sample.labels | row)
    return _table(STATISTICS, rows)


def weekday_deviations(explored: Sequence[Sample]) -> pl.DataFrame:
    rows: list[_Row] = []
    for sample in explored:
        days = weekdays(sample.days[np.isfinite(sample.values)]) + 1
        for weekday in np.unique(days).tolist():
            values = sample.observed[days == weekday]
            deviation = np.abs(values - values.mean()).mean()
            rows.append(
                {**sample.labels, "weekday": weekday, "n": len(values), "mean_absolute_deviation": deviation}
            )
    return _table(WEEKDAYS, rows)


def autocorrelation(explored: Sequence[Sample]) -> pl.DataFrame:
    """For its yearly cycle, storage over all days comes once more with longer lags: `storage_eu_long`."""
    rows: list[_Row] = []
    for sample in (sample for sample in explored if sample.varies):
        days, series = len(sample.observed), sample.labels["series"]
        lags_by_name = {series: _LAGS}
        if series.startswith("storage") and sample.labels["regime"] == POOLED:
            lags_by_name[f"{series}_long"] = _LONG_LAGS
        for name, lags in lags_by_name.items():
            acf = autocorrelations(sample.values, min(lags, days // 2)).tolist()
            labels = sample.labels | {"series": name, "bound_95": _Z_95 / days**0.5}
            rows += [{**labels, "lag": lag, "acf": value} for lag, value in enumerate(acf, start=1)]
    return _table(AUTOCORRELATION, rows)


def histograms(explored: Sequence[Sample]) -> pl.DataFrame:
    rows: list[_Row] = []
    for sample in (sample for sample in explored if sample.varies):
        values = sample.observed
        (centres, density), std = _histogram(values), values.std(ddof=1)
        normal = np.exp(-0.5 * ((centres - values.mean()) / std) ** 2) / (std * np.sqrt(2 * np.pi))
        rows += [
            {
                **sample.labels,
                "bin": n + 1,
                "centre": centre,
                "density": density[n],
                "normal_density": normal[n],
            }
            for n, centre in enumerate(centres)
        ]
    return _table(HISTOGRAM, rows)


def _histogram(values: Floats) -> tuple[Floats, Floats]:
    """Return the bins' centres and densities. Zero is an edge, so that no bin holds both rises and falls."""
    width = np.ptp(values) / min(_MAX_BINS, len(values) // _MIN_VALUES_PER_BIN)
    # A value on an edge, such as a day without a change, counts half on either side.
    bins = np.concatenate([np.floor(values / width), np.ceil(values / width) - 1]).astype(np.int64)
    counts = np.bincount(bins - bins.min())
    return (bins.min() + np.arange(len(counts)) + 0.5) * width, counts / (len(bins) * width)


def _levels_and_differences(tables: Tables) -> Iterator[tuple[str, pl.DataFrame]]:
    for hub, price in product(("ttf", "nbp"), ("vwap", "close")):
        series, change = tables[f"{hub}_month_ahead"], pl.col(f"{price}_eur_mwh") - previous_price(price)
        yield f"{hub}_{price}", series.select("date", level=f"adjusted_{price}_eur_mwh", difference=change)
    change = pl.when(pl.col("date").diff().dt.total_days() == 1).then(pl.col("stored_twh").diff())
    by_region = tables["storage"].sort("region", "date").partition_by("region", as_dict=True)
    for (region,), storage in by_region.items():
        yield f"storage_{region.lower()}", storage.select("date", level="stored_twh", difference=change)


def _table(table: Table, rows: list[_Row]) -> pl.DataFrame:
    return pl.DataFrame(rows, schema=table.dtypes)
