"""Scores, with every model of a group measured on the same days."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache, reduce
from itertools import groupby
from operator import add, itemgetter
from typing import NamedTuple

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline._pandas import takes_pandas
from ttf_pipeline.errors import UserError
from ttf_pipeline.evaluation.absent_drivers import required_drivers
from ttf_pipeline.evaluation.significance import diebold_mariano
from ttf_pipeline.lake.tables.results import BENCHMARKS, QUANTILE_COLUMNS, WALK_FORWARD
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS
from ttf_pipeline.models.registry import make_model
from ttf_pipeline.settings import POOLED, Regime
from ttf_pipeline.targets.registry import target_of

IS_COVERED_90 = pl.col("actual").is_between(pl.col("q05"), pl.col("q95"))

_GROUP = ("series", "regime", "protocol", "horizon")
_POOL = ("series", "protocol", "horizon")
_STEP = ("origin_date", "target_date", "target_time")
_LOSS_COLUMNS = ("actual", "error", "median_error", "crps", "covered", "unchanged")
_LAST_CLOSE = "last_close"
_NO_CHANGE_TOLERANCE = 1e-9
_PLACEHOLDER = "stand-in "


class AbsentModel(NamedTuple):
    """A default model that a run left out, by the steps that it would have forecast."""

    series: str
    first_origin: date
    max_horizon: int


def pinball_loss(level: float, quantile: str) -> pl.Expr:
    error = pl.col("actual") - pl.col(quantile)
    return error * (level - (error < 0).cast(pl.Float64))


@cache
def crps() -> pl.Expr:
    """The CRPS of `actual`, as twice the mean pinball loss of the 99 quantile columns."""
    # `pl.sum_horizontal` adds in an order that changes from run to run, and a division's last bit depends
    # on the number of rows.
    total = reduce(add, map(pinball_loss, QUANTILE_LEVELS.tolist(), QUANTILE_COLUMNS))
    return total * (2 / len(QUANTILE_LEVELS))


def losses(forecasts: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
    """Each scored forecast with its 90 % interval, `error`, `median_error`, `crps` and `covered`."""
    actual, has_price = pl.col("actual"), "origin_price" in forecasts.collect_schema()
    price = pl.col("origin_price") if has_price else pl.lit(None, pl.Float64)
    return (
        forecasts.lazy()
        .filter(actual.is_not_null())
        .select(
            pl.exclude(QUANTILE_COLUMNS),
            "q05",
            "q95",
            error=pl.col("mean") - actual,
            median_error=pl.col("q50") - actual,
            crps=crps(),
            covered=IS_COVERED_90,
            unchanged=((pl.col("mean") - price).abs() <= _NO_CHANGE_TOLERANCE * price.abs()).cast(pl.Float32),
        )
        .collect()
    )


@takes_pandas
def score(forecasts: pl.DataFrame, reference: str = "naive") -> pl.DataFrame:
    """The columns of `benchmarks` for each series, regime, protocol, horizon and model.

    To pool regimes or hours, overwrite `regime` or `horizon` first. Tests are on each origin's mean loss.
    """
    return score_losses(losses(forecasts), reference)


def score_losses(scored: pl.DataFrame, reference: str = "naive") -> pl.DataFrame:
    return _score_groups(_on_common_sample(scored), reference)


def _on_common_sample(scored: pl.DataFrame, sets_sample: pl.Expr | bool = True) -> pl.DataFrame:
    """Keep the steps that all the models which `sets_sample` picks have forecast, and number them."""
    sets, step = pl.col("sets"), pl.struct(_STEP).rank("dense")
    is_common = sets.sum().over(*_GROUP, "step") == pl.col("model").filter(sets).n_unique().over(_GROUP)
    steps = scored.select(*_GROUP, *_STEP, *_LOSS_COLUMNS, "model", "simulated", step=step, sets=sets_sample)
    return steps.filter(is_common)


def _score_groups(scored: pl.DataFrame, reference: str | None) -> pl.DataFrame:
    """Rows of `benchmarks`, against `reference` or else against the target's own benchmark."""
    by_model = scored.sort("step").group_by(*_GROUP, "model").agg(pl.all()).sort(*_GROUP, "model")
    origin = pl.col("origin_date").explode().to_physical()
    flat = by_model.select(pl.col(*_LOSS_COLUMNS, "step").explode(), origin)
    columns, count = {column.name: column.to_numpy() for column in flat}, pl.col("step").list.len()
    hourly = pl.col("target_time").list.drop_nulls().list.len() == count
    labels = by_model.select(
        *_GROUP, "model", pl.col("simulated").list.first(), len=count, stop=count.cum_sum(), hourly=hourly
    )
    rows = []
    for _, members in groupby(labels.rows(named=True), itemgetter(*_GROUP)):
        group = {row["model"]: row for row in members}
        slices = {name: slice(row["stop"] - row["len"], row["stop"]) for name, row in group.items()}
        errors = {name: _Errors(columns, own) for name, own in slices.items()}
        for name, row in group.items():
            lags = 1 if row["hourly"] else row["horizon"]
            usual = reference or target_of(row["series"]).benchmark
            strongest = _LAST_CLOSE if _LAST_CLOSE in group else usual
            against = {r: errors[name].against(errors[r], lags) for r in {usual, strongest} & group.keys()}
            headline = {f"strongest_{n}": value for n, value in against.get(strongest, {}).items()}
            named = {"strongest_naive": strongest if strongest in group else None}
            rows.append(row | errors[name].scores | against.get(usual, {}) | headline | named)
    return BENCHMARKS.conform(pl.DataFrame(rows, infer_schema_length=None))


@takes_pandas
def benchmarks(forecasts: pl.DataFrame, regimes: Sequence[Regime] = ()) -> pl.DataFrame:
    """Scores by regime, for each regime that spans others, and pooled as `all` with every day once."""
    return benchmarks_of_losses(losses(forecasts), regimes)


def benchmarks_of_losses(
    scored: pl.DataFrame, regimes: Sequence[Regime], absent: Sequence[AbsentModel] = ()
) -> pl.DataFrame:
    """Rows of `benchmarks`. A target's default models set the common sample, also the `absent` ones."""
    spanning = [regime for regime in regimes if regime.spans_others]
    placeholders = (
        scored.filter(
            pl.col("origin_date") >= each.first_origin,
            pl.col("horizon") <= each.max_horizon,
            series=each.series,
            model=target_of(each.series).benchmark,
            protocol=WALK_FORWARD,
        ).with_columns(model=pl.lit(f"{_PLACEHOLDER}{index}"))
        for index, each in enumerate(absent)
    )
    scored = pl.concat([scored, *placeholders])
    sets_sample = pl.lit(False)
    for series, models in scored.group_by("series").agg(pl.col("model").unique()).rows():
        setting = [model for model in models if _sets_the_sample(series, model)]
        sets_sample |= (pl.col("series") == series) & pl.col("model").is_in(setting)
    pooling_starts = _pooling_starts(scored.filter(sets_sample))
    scored = _on_common_sample(scored, sets_sample).filter(~pl.col("model").str.starts_with(_PLACEHOLDER))
    poolable = (
        scored.join(pooling_starts, on=_POOL, how="left")
        .filter(
            ~pl.col("regime").is_in([regime.name for regime in spanning]),
            (pl.col("target_date") >= pl.col("first")).fill_null(True),
        )
        .drop("first")
    )
    live = poolable.filter(protocol=WALK_FORWARD)
    spans = (
        live.filter(pl.col("target_date").is_between(r.start, r.last_day)).with_columns(regime=pl.lit(r.name))
        for r in spanning
    )
    return _score_groups(pl.concat([scored, *spans, poolable.with_columns(regime=pl.lit(POOLED))]), None)


def _pooling_starts(scored: pl.DataFrame) -> pl.DataFrame:
    """The `first` day of the last model to begin within a regime, as one does that needs more history.

    Pooling starts there. A model that lacks whole regimes for any other reason takes them from no one.
    """
    firsts = (
        scored.filter(protocol=WALK_FORWARD).group_by(*_GROUP, "model").agg(first=pl.col("target_date").min())
    )
    first = pl.col("first")
    late = firsts.filter(first == first.min().over(*_POOL, "model"), first > first.min().over(_GROUP))
    return late.group_by(_POOL).agg(first.max())


def _sets_the_sample(series: str, name: str) -> bool:
    """Whether a model limits the sample, as a default one without drivers and an unregistered one do."""
    try:
        model = make_model(name)
    except UserError:
        return True
    target = target_of(series)
    is_default = name in (*target.models, target.benchmark) or not re.fullmatch(target.series_pattern, series)
    return is_default and not required_drivers(model)


class _Errors:
    """One model's errors in one group."""

    def __init__(self, columns: Mapping[str, np.ndarray], rows: slice | np.ndarray) -> None:
        self.columns = columns = {name: column[rows] for name, column in columns.items()}
        actual, error, crps = (columns[name] for name in ("actual", "error", "crps"))
        self.losses = {"dm_p_value": np.abs(error), "dm_squared_p_value": error**2, "dm_crps_p_value": crps}
        self.origins = np.cumsum(np.diff(columns["origin_date"], prepend=columns["origin_date"][0]) != 0)
        mae, rmse = float(np.abs(error).mean()), float(np.sqrt(np.mean(error**2)))
        unchanged = float(columns["unchanged"].mean(dtype=np.float64))
        self.scores: dict[str, float | None] = {
            "n": len(actual),
            "mape": float(100 * np.mean(np.abs(error) / actual)) if actual.min() > 0 else None,
            "mae": mae,
            "rmse": rmse,
            "crps": float(crps.mean()),
            "coverage_90": float(columns["covered"].mean()),
            "no_change_share": None if np.isnan(unchanged) else unchanged,
            "median_mae": float(np.abs(columns["median_error"]).mean()),
            "nrmse": _ratio(rmse, float(actual.std())),
            "nmae": _ratio(mae, float(np.abs(actual - actual.mean()).mean())),
        }

    def against(self, other: "_Errors", lags: int) -> dict[str, float | None]:
        """The ratios and Diebold-Mariano tests against another model, on the steps that both have."""
        if not np.array_equal(self.columns["step"], other.columns["step"]):
            common, own, others = np.intersect1d(
                self.columns["step"], other.columns["step"], return_indices=True
            )
            if not len(common):
                return {}
            return _Errors(self.columns, own).against(_Errors(other.columns, others), lags)
        result = {f"{n}_ratio": _ratio(self.scores[n], other.scores[n]) for n in ("mae", "rmse", "crps")}
        result["improvement_pct"] = None if result["rmse_ratio"] is None else 100 * (1 - result["rmse_ratio"])
        for test, loss in self.losses.items():
            result[test] = diebold_mariano(self._mean_by_origin(loss - other.losses[test]), lags)
        return result

    def _mean_by_origin(self, values: Floats) -> Floats:
        means: Floats = np.bincount(self.origins, values) / np.bincount(self.origins)
        return means


def _ratio(numerator: float | None, denominator: float | None) -> float | None:
    return numerator / denominator if numerator is not None and denominator else None
