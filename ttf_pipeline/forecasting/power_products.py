"""Forecasts of quarters of an hour and of the base and peak prices, from a model's hourly ones.

Each function takes days of forecasts, oldest first, and uses for a day only the outcomes of earlier ones.
"""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.scores import losses
from ttf_pipeline.lake.tables.power import EXAA_QUARTER_HOURLY
from ttf_pipeline.lake.tables.power_results import BASE, HOUR, PEAK, QUARTER, REPEATED_HOUR
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline.market.delivery import GATE_CLOSURE, HOURS, clock_hour, day_before_delivery_at
from ttf_pipeline.models.calibration import sliding_quantiles
from ttf_pipeline.models.ensembling import MIN_ERROR_EUR_MWH, daily_decay
from ttf_pipeline.models.power.after_exaa import EXAA_MODELS
from ttf_pipeline.models.power.days import EXAA

NUMBERS = ("mean", *QUANTILE_COLUMNS)

_Q05, _MEDIAN, _Q95 = (NUMBERS.index(name) for name in ("q05", "q50", "q95"))
_QUARTERS = 4
_PEAK_HOURS = (8, 19)
_COVERAGE, _CONFORMAL_DAYS, _MIN_CONFORMAL_DAYS = 0.9, 180, 19
_SHAPE_HALF_LIVES_DAYS = (3, 14)
_WEIGHT_HALF_LIFE_DAYS = 60
_PRIOR_WEIGHTS = np.array([[-3, 0, 0, 4], [-1, 0, 0, 4], [0, 1, 0, 4], [0, 3, 0, 4]]) / 8 * [0.5, 0.5, 1, 1]
"""Each quarter's weights before any outcome: half a line between the hours, and half the usual shape."""
_PRIOR_STRENGTH = 300.0
_PRIOR_EXAA_SHARE = 0.5
_NO_EXAA = EXAA_QUARTER_HOURLY.empty()
_READS_EXAA = pl.col("model").is_in(EXAA_MODELS)


def product_scores(
    hours: pl.DataFrame, quarter_prices: pl.DataFrame, start: date = date.min, exaa: pl.DataFrame = _NO_EXAA
) -> pl.DataFrame:
    """Rows of `power_scores`, for any number of models, on the steps from `start` that all forecast.

    The models that read EXAA are compared among themselves, so that its gaps take no day from the others.
    """
    forecasts = pl.concat(_every_product(*own) for own in _hours_and_quarters(hours, quarter_prices, exaa))
    group = ("product", _READS_EXAA)
    is_common = pl.len().over(*group, "target_time") == pl.col("model").n_unique().over(*group)
    return (
        losses(forecasts.filter(pl.col("target_date") >= start))
        .filter(is_common)
        .group_by("series", "model", "product", maintain_order=True)
        .agg(
            first_date=pl.min("target_date"),
            last_date=pl.max("target_date"),
            n=pl.len(),
            mae=pl.col("error").abs().mean(),
            rmse=pl.col("error").pow(2).mean().sqrt(),
            crps=pl.mean("crps"),
            coverage_90=pl.mean("covered"),
        )
    )


def next_quarter_hours(
    hours: pl.DataFrame, prices: pl.DataFrame, exaa: pl.DataFrame = _NO_EXAA
) -> pl.DataFrame:
    """Rows of `power_next_quarter_hours`, from one market's recent hours of every model."""
    quarters = pl.concat(own for _, own in _hours_and_quarters(hours, prices, exaa))
    if (coming := quarters.filter(target_date=hours["target_date"].max())).is_empty():
        raise MissingInputError(f"{hours['series'][0]} has no recent day of prices in quarters of an hour.")
    return coming


def next_base_and_peak(hours: pl.DataFrame) -> pl.DataFrame:
    """Rows of `power_next_base_peak`, from one market's recent hours of every model."""
    days = pl.concat(map(base_and_peak, hours.partition_by("model")))
    return days.filter(target_date=hours["target_date"].max())


def _hours_and_quarters(
    hours: pl.DataFrame, prices: pl.DataFrame, exaa: pl.DataFrame
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Each model's hours and quarters. On days without EXAA, its models learn from the first model's."""
    first = hours.filter(model=hours["model"][0])
    for (model,), own in hours.partition_by("model", as_dict=True).items():
        if model in EXAA_MODELS:
            every_day = pl.concat([own, first.join(own, on="target_date", how="anti")]).sort("target_time")
            yield own, quarter_hours(every_day, prices, exaa, model == EXAA).filter(model=model)
        else:
            yield own, quarter_hours(own, prices)


def _every_product(hours: pl.DataFrame, quarters: pl.DataFrame) -> pl.DataFrame:
    parts = {HOUR: hours, QUARTER: quarters, REPEATED_HOUR: _repeated_hours(hours, quarters)}
    return pl.concat(
        [*(rows.with_columns(product=pl.lit(name)) for name, rows in parts.items()), base_and_peak(hours)]
    )


def quarter_hours(
    hours: pl.DataFrame, prices: pl.DataFrame, exaa: pl.DataFrame = _NO_EXAA, exaa_alone: bool = False
) -> pl.DataFrame:
    """Four rows an hour, whose mean is the hour's, after the first day that has quarters' `prices`.

    On a day that has `exaa`'s quarters, the shape moves towards theirs, or with `exaa_alone` is theirs.
    """
    quarter = pl.col("quarter")
    rows = (
        hours.filter(pl.col("target_date") >= pl.lit(prices["date"].min(), pl.Date))
        .with_columns(quarter=pl.int_ranges(_QUARTERS))
        .explode("quarter")
        .with_columns(
            horizon=((pl.col("horizon") - 1) * _QUARTERS + quarter + 1).cast(pl.Int32),
            target_time=pl.col("target_time") + pl.duration(minutes=15 * quarter),
            clock=clock_hour(pl.col("target_time")).cast(pl.Int64) * _QUARTERS + quarter,
        )
        .drop("actual")
        .join(
            prices.select(target_time="time", actual="price_eur_mwh"),
            on="target_time",
            how="left",
            maintain_order="left",
        )
    )
    values = rows.select(NUMBERS).to_numpy(writable=True)
    clock, actual = rows["clock"].to_numpy(), rows["actual"].to_numpy()
    in_time = exaa.filter(pl.col("known_at") <= day_before_delivery_at(pl.col("time"), GATE_CLOSURE))
    exaa_rows = rows.select(time="target_time").join(in_time, on="time", how="left", maintain_order="left")
    exaa_shapes = _less_hourly_mean(exaa_rows["price_eur_mwh"].to_numpy())
    shapes, blend, has_forecast = _ShapeRegression(), _ExaaBlend(exaa_alone), np.full(rows.height, False)
    for day in np.split(np.arange(rows.height), np.flatnonzero(rows["horizon"] == 1))[1:]:
        own, inputs = values[day], shapes.inputs(values[day, 0], clock[day])
        shape, median = shapes.forecast(inputs), own[:, [_MEDIAN]]
        has_forecast[day] = shapes.days > 0
        abs_errors = shapes.abs_errors[clock[day]]
        if np.isfinite(gap := exaa_shapes[day] - shape).all():
            usual, shape, abs_errors = shape, shape + blend.share * gap, abs_errors * blend.error_ratio
            blend.learn(gap, _less_hourly_mean(actual[day]) - usual)
        # The hour's error and the shape's are about independent, so they add in quadrature.
        hour_error = np.maximum(np.abs(own[:, 1:] - median).mean(axis=1), MIN_ERROR_EUR_MWH)
        widening = np.hypot(1, abs_errors / hour_error)[:, None]
        values[day] = np.hstack([own[:, :1], median + (own[:, 1:] - median) * widening]) + shape[:, None]
        shapes.learn(inputs, clock[day], actual[day])
    return _with_values(rows, values).filter(has_forecast).select(hours.columns)


def base_and_peak(hours: pl.DataFrame) -> pl.DataFrame:
    """The mean of all hours, and of those from 08:00 to 20:00, with the column `product`."""
    peak = hours.filter(clock_hour(pl.col("target_time")).is_between(*_PEAK_HOURS))
    return pl.concat(
        _daily_mean(own).with_columns(product=pl.lit(name)) for name, own in ((BASE, hours), (PEAK, peak))
    )


def _daily_mean(hours: pl.DataFrame) -> pl.DataFrame:
    """Each day's mean. The mean quantiles assume perfect correlation, so they are scaled to cover 90 %."""
    days = hours.group_by("target_date", maintain_order=True).agg(
        pl.exclude(*NUMBERS, "actual").first(),
        pl.col(NUMBERS).mean(),
        pl.when(pl.col("actual").is_not_null().all()).then(pl.col("actual").mean()).alias("actual"),
    )
    values = days.select(NUMBERS).to_numpy(writable=True)
    median = values[:, _MEDIAN]
    errors = days["actual"].to_numpy() - median
    half_width = np.where(errors > 0, values[:, _Q95] - median, median - values[:, _Q05])
    nonconformity = np.abs(errors) / np.maximum(half_width, MIN_ERROR_EUR_MWH)
    scored = np.isfinite(nonconformity)
    scale = sliding_quantiles(
        nonconformity[scored],
        np.cumsum(scored) - scored,
        np.array([_COVERAGE]),
        _CONFORMAL_DAYS,
        _MIN_CONFORMAL_DAYS,
    )
    values[:, 1:] = median[:, None] + (values[:, 1:] - median[:, None]) * np.nan_to_num(scale, nan=1.0)
    return _with_values(days, values).with_columns(horizon=pl.lit(1, pl.Int32)).select(hours.columns)


def _with_values(rows: pl.DataFrame, values: Floats) -> pl.DataFrame:
    return rows.drop(NUMBERS).hstack(pl.from_numpy(values, list(NUMBERS), orient="row"))


class _ShapeRegression:
    """A quarter's shape is its price less its hour's. It is regressed on the forecast's steps into and out
    of the hour, and on the recent shapes at that time of day, which hold the saw teeth of hourly bids."""

    def __init__(self) -> None:
        self.days = 0
        self.usual = np.zeros((HOURS * _QUARTERS, len(_SHAPE_HALF_LIVES_DAYS)))
        self.abs_errors = np.zeros(HOURS * _QUARTERS)
        self.gram, self.moments = np.zeros((_QUARTERS, 4, 4)), np.zeros((_QUARTERS, 4))

    def inputs(self, hourly: Floats, clock: Ints) -> Floats:
        """The regressors, as hours by quarters by inputs."""
        steps = np.repeat(np.pad(np.diff(hourly[::_QUARTERS]), 1, mode="edge"), _QUARTERS)
        columns = np.column_stack([steps[:-_QUARTERS], steps[_QUARTERS:], self.usual[clock]])
        return columns.reshape(-1, _QUARTERS, columns.shape[1])

    def forecast(self, inputs: Floats) -> Floats:
        gram = self.gram + _PRIOR_STRENGTH * np.eye(inputs.shape[2])
        weights = np.linalg.solve(gram, (self.moments + _PRIOR_STRENGTH * _PRIOR_WEIGHTS)[..., None])
        return _less_hourly_mean(np.sum(inputs * weights[..., 0], axis=2))

    def learn(self, inputs: Floats, clock: Ints, actual: Floats) -> None:
        if np.isnan(actual).any():
            return
        shape = _less_hourly_mean(actual)
        abs_errors = np.abs(shape - self.forecast(inputs))
        weighted = inputs / _robust_scale(abs_errors).reshape(-1, _QUARTERS, 1)
        decay = daily_decay(_WEIGHT_HALF_LIFE_DAYS)
        self.gram = decay * self.gram + np.einsum("hqi,hqj->qij", weighted, inputs)
        self.moments = decay * self.moments + np.einsum("hqi,hq->qi", weighted, shape.reshape(-1, _QUARTERS))
        self.days += 1
        rates = np.array([max(1 - daily_decay(days), 1 / self.days) for days in _SHAPE_HALF_LIVES_DAYS])
        self.usual[clock] += rates * (shape[:, None] - self.usual[clock])
        self.abs_errors[clock] += rates[-1] * (abs_errors - self.abs_errors[clock])


class _ExaaBlend:
    """How far to move from the usual shape to that of EXAA's quarters, and what that does to the errors."""

    def __init__(self, exaa_alone: bool) -> None:
        self.exaa_alone = exaa_alone
        self.gap_squared = self.gap_times_error = self.usual_abs_error = self.blended_abs_error = 0.0

    @property
    def share(self) -> float:
        prior = _PRIOR_STRENGTH
        learned = (self.gap_times_error + prior * _PRIOR_EXAA_SHARE) / (self.gap_squared + prior)
        return 1.0 if self.exaa_alone else min(max(learned, 0.0), 1.0)

    @property
    def error_ratio(self) -> float:
        return (self.blended_abs_error + _PRIOR_STRENGTH) / (self.usual_abs_error + _PRIOR_STRENGTH)

    def learn(self, gap: Floats, usual_error: Floats) -> None:
        """Learn from EXAA's shape (`gap`) and the main auction's (`usual_error`), each less the usual."""
        if np.isnan(usual_error).any():
            return
        abs_errors, decay = np.abs(usual_error - self.share * gap), daily_decay(_WEIGHT_HALF_LIFE_DAYS)
        weighted = gap / _robust_scale(abs_errors)
        self.gap_squared = decay * self.gap_squared + float(weighted @ gap)
        self.gap_times_error = decay * self.gap_times_error + float(weighted @ usual_error)
        self.usual_abs_error = decay * self.usual_abs_error + np.abs(usual_error).sum()
        self.blended_abs_error = decay * self.blended_abs_error + abs_errors.sum()


def _robust_scale(abs_errors: Floats) -> Floats:
    """The divisors that make least squares add up like absolute errors, so that one spike cannot rule."""
    return np.maximum(abs_errors, max(float(np.median(abs_errors)), MIN_ERROR_EUR_MWH))


def _less_hourly_mean(quarters: Floats) -> Floats:
    hours = quarters.reshape(-1, _QUARTERS)
    return np.ravel(hours - hours.mean(axis=1, keepdims=True))


def _repeated_hours(hours: pl.DataFrame, quarters: pl.DataFrame) -> pl.DataFrame:
    """The benchmark for these quarters: each hour's forecast, four times."""
    hour = pl.col("target_time").dt.truncate("1h")
    values = hours.select(*NUMBERS, hour="target_time")
    joined = quarters.drop(NUMBERS).with_columns(hour=hour).join(values, on="hour", maintain_order="left")
    return joined.select(quarters.columns)
