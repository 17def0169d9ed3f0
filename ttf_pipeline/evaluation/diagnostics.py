"""Diagnostics of calibration and of residuals. Each takes a frame with the columns of `forecasts`.

Results are for each series, protocol, model and horizon, with regimes pooled. Open forecasts are ignored.
"""

from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtr

from ttf_pipeline._arrays import Floats, kernel
from ttf_pipeline._pandas import takes_pandas
from ttf_pipeline.evaluation.scores import pinball_loss
from ttf_pipeline.lake.tables.results import FORECASTS, QUANTILE_COLUMNS
from ttf_pipeline.models.features import autocorrelations
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS

_GROUP = ("series", "protocol", "model", "horizon")
_LABELS = {name: FORECASTS.dtypes[name] for name in _GROUP}
_MIN_DAYS = 20


@takes_pandas
def pinball_by_level(forecasts: pl.DataFrame) -> pl.DataFrame:
    """For each `level`, the mean `pinball` loss and the share of outcomes `below` that quantile."""
    levels = dict(zip(QUANTILE_COLUMNS, QUANTILE_LEVELS.tolist(), strict=True))
    means = (
        forecasts.drop_nulls("actual")
        .group_by(_GROUP)
        .agg(
            pinball=pl.concat_list(pinball_loss(level, name).mean() for name, level in levels.items()),
            below=pl.concat_list((pl.col("actual") < pl.col(name)).mean() for name in levels),
        )
    )
    labelled = means.select(*_GROUP, pl.lit(list(levels.values())).alias("level"), "pinball", "below")
    return labelled.explode("level", "pinball", "below").sort(*_GROUP, "level")


@takes_pandas
def pit_histogram(forecasts: pl.DataFrame, bins: int = 20) -> pl.DataFrame:
    """The `share` of outcomes between the quantiles `lower` and `upper`: 1 / bins each, if calibrated."""
    if bins < 2 or 100 % bins:
        raise ValueError(f"The bins must divide the 100 percentiles evenly, and {bins} do not.")
    edges = QUANTILE_COLUMNS[100 // bins - 1 :: 100 // bins]
    binned = forecasts.drop_nulls("actual").select(
        *_GROUP, bin=pl.sum_horizontal(pl.col("actual") >= pl.col(edge) for edge in edges).cast(pl.Int64)
    )
    all_bins = binned.select(_GROUP).unique().join(pl.DataFrame({"bin": range(bins)}), how="cross")
    counts = all_bins.join(binned.group_by(*_GROUP, "bin").len("n"), on=[*_GROUP, "bin"], how="left")
    n = pl.col("n").fill_null(0)
    return counts.select(
        *_GROUP,
        lower=pl.col("bin") / bins,
        upper=(pl.col("bin") + 1) / bins,
        n=n,
        share=n / n.sum().over(_GROUP),
    ).sort(*_GROUP, "lower")


@takes_pandas
def coverage_by_year(forecasts: pl.DataFrame) -> pl.DataFrame:
    """For each `year`, `n` and the shares of outcomes within the central 50, 90 and 98 % intervals."""
    intervals = {"coverage_50": ("q25", "q75"), "coverage_90": ("q05", "q95"), "coverage_98": ("q01", "q99")}
    shares = (pl.col("actual").is_between(*ends).mean().alias(name) for name, ends in intervals.items())
    years = forecasts.drop_nulls("actual").group_by(*_GROUP, year=pl.col("target_date").dt.year())
    return years.agg(pl.len().alias("n"), *shares).sort(*_GROUP, "year")


@takes_pandas
def residual_acf(forecasts: pl.DataFrame, lags: int = 20) -> pl.DataFrame:
    """For each `lag`, the `acf` of the residuals, their `absolute_acf`, and the p-values against zero.

    Errors h days ahead overlap, so below lag h they are correlated even in a perfect model.
    """
    rows = []
    for labels, group in _standardised_residuals(forecasts).items():
        residuals = group["residual"].to_numpy()
        count = min(lags, len(residuals) - 1)
        signed, absolute = autocorrelations(residuals, count), autocorrelations(np.abs(residuals), count)
        for lag, acfs in enumerate(zip(signed, absolute, strict=True), start=1):
            rows.append((*labels, lag, *acfs, *(2 * ndtr(-np.abs(acfs) * np.sqrt(len(residuals))))))
    dtypes = dict.fromkeys(("acf", "absolute_acf", "p_value", "absolute_p_value"), pl.Float64)
    return pl.DataFrame(rows, {**_LABELS, "lag": pl.Int32, **dtypes}, orient="row")


@takes_pandas
def energy_tests(forecasts: pl.DataFrame, inputs: pl.DataFrame, permutations: int = 499) -> pl.DataFrame:
    """Whether the residuals depend in any way on each column of `inputs`, which also has `target_date`.

    Gives `input`, `n`, `distance_correlation` and `p_value`. An input with under 20 days has no row.
    """
    rows = []
    for labels, group in _standardised_residuals(forecasts).items():
        joined = group.select("target_date", "residual").join(inputs, on="target_date", maintain_order="left")
        for name in inputs.drop("target_date").columns:
            pairs = joined.select("residual", pl.col(name).cast(pl.Float64)).drop_nans().drop_nulls()
            if pairs.height >= _MIN_DAYS and pairs[name].n_unique() > 1:
                result = energy_test(pairs["residual"].to_numpy(), pairs[name].to_numpy(), permutations)
                rows.append((*labels, name, pairs.height, *result))
    dtypes = {"input": pl.String, "n": pl.Int64, "distance_correlation": pl.Float64, "p_value": pl.Float64}
    return pl.DataFrame(rows, {**_LABELS, **dtypes}, orient="row")


def energy_test(x: Floats, y: Floats, permutations: int = 499) -> tuple[float, float]:
    """The distance correlation of Székely, Rizzo and Bakirov (2007), and its p-value by permutation."""
    x, y, n = x - x.mean(), y - y.mean(), len(x)
    x_means, y_means = _mean_distances(x), _mean_distances(y)

    def covariance(a: Floats, a_means: Floats, b: Floats, b_means: Floats) -> float:
        centring = a_means.mean() * b_means.mean() - 2 * a_means @ b_means / n
        return float(_distance_products(a, b) / n**2 + centring)

    observed = covariance(x, x_means, y, y_means)
    scale = np.sqrt(covariance(x, x_means, x, x_means) * covariance(y, y_means, y, y_means))
    random = np.random.default_rng(0)
    orders = (random.permutation(n) for _ in range(permutations))
    exceedances = sum(covariance(x, x_means, y[order], y_means[order]) >= observed for order in orders)
    correlation = float(np.sqrt(max(observed, 0.0) / scale)) if scale else 0.0
    return correlation, (1 + exceedances) / (1 + permutations)


def _standardised_residuals(forecasts: pl.DataFrame) -> dict[tuple[Any, ...], pl.DataFrame]:
    """For each group in time order, each error as a `residual` in standard deviations of its quantiles."""
    residual = (pl.col("actual") - pl.col("mean")) / pl.concat_list(QUANTILE_COLUMNS).list.std(ddof=0)
    ordered = forecasts.drop_nulls("actual").sort(*_GROUP, "origin_date")
    known = ordered.select(*_GROUP, "target_date", residual=residual).filter(pl.col("residual").is_finite())
    return known.filter(pl.len().over(_GROUP) >= _MIN_DAYS).partition_by(_GROUP, as_dict=True)


def _mean_distances(values: Floats) -> Floats:
    return np.array([np.abs(values - value).mean() for value in values])


@kernel(fastmath=True)
def _distance_products(x: Floats, y: Floats) -> float:
    """The sum over all pairs of the product of their distances in x and y, without an n by n matrix."""
    total = 0.0
    for i in range(len(x)):
        for j in range(i):
            total += abs((x[i] - x[j]) * (y[i] - y[j]))
    return 2 * total
