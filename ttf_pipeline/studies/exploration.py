"""The thesis's exploration of TTF, NBP and storage: levels and changes, by regime."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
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
FEWEST_DAYS = 20

_LAGS, _LONG_LAGS = 40, 550
_BINS = 30
_Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Sample:
    labels: dict[str, str]
    days: Times
    values: Floats
    """NaN where unknown, such as a change across two contracts."""

    @property
    def known(self) -> Floats:
        return self.values[np.isfinite(self.values)]

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.known) > 1e-12 * np.abs(self.known).max())


def samples(tables: Tables, regimes: Sequence[Regime]) -> list[Sample]:
    """Each series' levels and changes, over all days and in each regime with enough of them."""
    found = []
    for name, frame in _series(tables):
        parts = {r.name: frame.filter(pl.col("date").is_between(r.start, r.last_day)) for r in regimes}
        for regime, part in {POOLED: frame, **parts}.items():
            for transform in ("level", "difference"):
                if part[transform].count() >= FEWEST_DAYS:
                    labels = {"series": name, "regime": regime, "transform": transform}
                    found.append(Sample(labels, part["date"].to_numpy(), part[transform].to_numpy()))
    if not found:
        raise MissingInputError(f"No series has the {FEWEST_DAYS} days that exploring it needs.")
    return found


def statistics(explored: Sequence[Sample]) -> pl.DataFrame:
    def row(sample: Sample) -> _Row:
        values = sample.known
        order = dict(
            zip(("min", "q25", "median", "q75", "max"), np.quantile(values, np.arange(5) / 4), strict=True)
        )
        moments = {
            "n": len(values),
            "mean": values.mean(),
            "std": values.std(ddof=1),
            "range": np.ptp(values),
        }
        if not sample.varies:
            return order | moments
        return (
            order | moments | {"adf_p_value": adf_p_value(values), "student_t_df": student_t_degrees(values)}
        )

    return _table(STATISTICS, [sample.labels | row(sample) for sample in explored])


def weekday_deviations(explored: Sequence[Sample]) -> pl.DataFrame:
    rows: list[_Row] = []
    for sample in explored:
        days = weekdays(sample.days[np.isfinite(sample.values)]) + 1
        for weekday in np.unique(days).tolist():
            values = sample.known[days == weekday]
            deviation = np.abs(values - values.mean()).mean()
            rows.append(
                {**sample.labels, "weekday": weekday, "n": len(values), "mean_absolute_deviation": deviation}
            )
    return _table(WEEKDAYS, rows)


def autocorrelation(explored: Sequence[Sample]) -> pl.DataFrame:
    """For its yearly cycle, storage over all days comes once more with longer lags: `storage_eu_long`."""
    rows: list[_Row] = []
    for sample in (sample for sample in explored if sample.varies):
        days, series = len(sample.known), sample.labels["series"]
        seasonal = series.startswith("storage") and sample.labels["regime"] == POOLED
        for name, lags in {series: _LAGS, **({f"{series}_long": _LONG_LAGS} if seasonal else {})}.items():
            found = enumerate(autocorrelations(sample.values, min(lags, days // 2)).tolist(), start=1)
            labels = sample.labels | {"series": name, "bound_95": 1.96 / days**0.5}
            rows += [{**labels, "lag": lag, "acf": acf} for lag, acf in found]
    return _table(AUTOCORRELATION, rows)


def histograms(explored: Sequence[Sample]) -> pl.DataFrame:
    rows: list[_Row] = []
    for sample in (sample for sample in explored if sample.varies):
        values = sample.known
        (centres, density), spread = _binned(values), values.std(ddof=1)
        normal = np.exp(-0.5 * ((centres - values.mean()) / spread) ** 2) / (spread * np.sqrt(2 * np.pi))
        rows += [
            {**sample.labels, "bin": number, "centre": centre, "density": own, "normal_density": other}
            for number, (centre, own, other) in enumerate(zip(centres, density, normal, strict=True), start=1)
        ]
    return _table(HISTOGRAM, rows)


def _binned(values: Floats) -> tuple[Floats, Floats]:
    """Centres and densities. Zero is an edge, so that no bin holds both rises and falls."""
    width = np.ptp(values) / min(_BINS, len(values) // 4)
    # A value on an edge, such as a day without a change, counts half on either side.
    bins = np.concatenate([np.floor(values / width), np.ceil(values / width) - 1]).astype(np.int64)
    counts = np.bincount(bins - bins.min())
    return (bins.min() + np.arange(len(counts)) + 0.5) * width, counts / (len(bins) * width)


def _series(tables: Tables) -> Iterator[tuple[str, pl.DataFrame]]:
    for hub in ("ttf", "nbp"):
        for price in ("vwap", "close"):
            change = pl.col(f"{price}_eur_mwh") - previous_price(price)
            series = tables[f"{hub}_month_ahead"]
            yield (
                f"{hub}_{price}",
                series.select("date", level=f"adjusted_{price}_eur_mwh", difference=change),
            )
    change = pl.when(pl.col("date").diff().dt.total_days() == 1).then(pl.col("stored_twh").diff())
    for (region,), stored in (
        tables["storage"].sort("region", "date").partition_by("region", as_dict=True).items()
    ):
        yield f"storage_{region.lower()}", stored.select("date", level="stored_twh", difference=change)


def _table(table: Table, rows: list[_Row]) -> pl.DataFrame:
    return pl.DataFrame(rows, schema=table.dtypes)
