"""Scores, with every model of a group measured on the same days."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from functools import reduce
from itertools import groupby
from operator import add, itemgetter
from typing import NamedTuple

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline._pandas import takes_pandas
from ttf_pipeline.errors import UserError
from ttf_pipeline.evaluation.significance import diebold_mariano
from ttf_pipeline.lake.tables.results import BENCHMARKS, QUANTILE_COLUMNS, WALK_FORWARD
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS, forecasters
from ttf_pipeline.models.registry import make_model
from ttf_pipeline.settings import POOLED, Regime
from ttf_pipeline.targets.registry import target_of

_GROUP = ("series", "regime", "protocol", "horizon")
_SCORED = ("actual", "error", "median_error", "crps", "covered", "unchanged")
_POOL = ("series", "protocol", "horizon")
_FRESHER = "last_close"
_ROUNDING = 1e-9
_STEP = ("origin_date", "target_date", "target_time")
_STAND_IN = "stand-in "


class AbsentModel(NamedTuple):
    """A default model that a run left out, by the steps that it would have forecast."""

    series: str
    first_origin: date
    max_horizon: int


def losses(forecasts: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
    """Each scored forecast with its 90 % interval, `error`, `median_error`, `crps` and `covered`."""
    actual = pl.col("actual")
    misses = zip(QUANTILE_LEVELS.tolist(), (actual - pl.col(name) for name in QUANTILE_COLUMNS), strict=True)
    # Level by level: `pl.sum_horizontal` adds in an order that changes from run to run.
    pinballs = reduce(add, (miss * (level - (miss < 0).cast(pl.Float64)) for level, miss in misses))
    has_price = "origin_price" in forecasts.collect_schema()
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
            # Polars divides one row and many in ways that differ in the last bit.
            crps=pinballs * (2 / len(QUANTILE_LEVELS)),
            covered=actual.is_between(pl.col("q05"), pl.col("q95")),
            unchanged=((pl.col("mean") - price).abs() <= _ROUNDING * price.abs()).cast(pl.Float32),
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
    return _scores(_on_shared_days(scored), reference)


def _on_shared_days(scored: pl.DataFrame, setting: pl.Expr | None = None) -> pl.DataFrame:
    """Only the models that `setting` picks set the days. Others keep those of these days that they have."""
    scored = scored.with_columns(counts=True if setting is None else setting)
    counts, step = pl.col("counts"), pl.struct(_STEP).rank("dense")
    everyone = counts.sum().over(*_GROUP, "step") == pl.col("model").filter(counts).n_unique().over(_GROUP)
    labelled = scored.select(*_GROUP, *_STEP, *_SCORED, "model", "simulated", "counts", step=step)
    return labelled.filter(everyone)


def _scores(scored: pl.DataFrame, reference: str | None) -> pl.DataFrame:
    """A ratio or a test takes the days that both models have. By default the reference is the target's."""
    shared = scored.sort("step").group_by(*_GROUP, "model").agg(pl.all()).sort(*_GROUP, "model")
    numbers = shared.select(pl.col(*_SCORED, "step").explode(), pl.col("origin_date").explode().to_physical())
    columns, count = {column.name: column.to_numpy() for column in numbers}, pl.col("step").list.len()
    hourly = pl.col("target_time").list.drop_nulls().list.len() == count
    labelled = shared.select(
        *_GROUP, "model", pl.col("simulated").list.first(), len=count, stop=count.cum_sum(), hourly=hourly
    ).rows(named=True)
    rows = []
    for _, members in groupby(labelled, itemgetter(*_GROUP)):
        group = {row["model"]: row for row in members}
        days = {
            m: {n: c[row["stop"] - row["len"] : row["stop"]] for n, c in columns.items()}
            for m, row in group.items()
        }
        errors = {name: _Errors(own) for name, own in days.items()}
        for name, row in group.items():
            lags, usual = (
                1 if row["hourly"] else row["horizon"],
                reference or target_of(row["series"]).benchmark,
            )
            strongest = _FRESHER if _FRESHER in group else usual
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
    """A target's default models set the days, those that are `absent` too, whichever others run."""
    spanning = [regime for regime in regimes if regime.spans_others]
    stand_ins = (
        scored.filter(
            pl.col("origin_date") >= each.first_origin,
            pl.col("horizon") <= each.max_horizon,
            series=each.series,
            model=target_of(each.series).benchmark,
            protocol=WALK_FORWARD,
        ).with_columns(model=pl.lit(f"{_STAND_IN}{place}"))
        for place, each in enumerate(absent)
    )
    scored = pl.concat([scored, *stand_ins])
    counts = pl.any_horizontal(
        pl.lit(False),
        *(
            (pl.col("series") == series)
            & pl.col("model").is_in([m for m in own if _sets_the_days(series, m)])
            for series, own in scored.group_by("series").agg(pl.col("model").unique()).rows()
        ),
    )
    warmed_up = _warmed_up(scored.filter(counts))
    scored = _on_shared_days(scored, counts).filter(~pl.col("model").str.starts_with(_STAND_IN))
    once = (
        scored.join(warmed_up, on=_POOL, how="left")
        .filter(
            ~pl.col("regime").is_in([regime.name for regime in spanning]),
            (pl.col("target_date") >= pl.col("first")).fill_null(True),
        )
        .drop("first")
    )
    live = once.filter(protocol=WALK_FORWARD)
    spans = (
        live.filter(pl.col("target_date").is_between(r.start, r.last_day)).with_columns(regime=pl.lit(r.name))
        for r in spanning
    )
    return _scores(pl.concat([scored, *spans, once.with_columns(regime=pl.lit(POOLED))]), None)


def _warmed_up(scored: pl.DataFrame) -> pl.DataFrame:
    """The `first` day of the last model to begin within a regime, as one does that needs more history.

    Pooling starts there. A model that lacks whole regimes for any other reason takes them from no one.
    """
    firsts = (
        scored.filter(protocol=WALK_FORWARD).group_by(*_GROUP, "model").agg(first=pl.col("target_date").min())
    )
    first = pl.col("first")
    late = firsts.filter(first == first.min().over(*_POOL, "model"), first > first.min().over(_GROUP))
    return late.group_by(_POOL).agg(first.max())


def _sets_the_days(series: str, name: str) -> bool:
    """A default model that needs no driver does. So does one that is not in the registry, in Python."""
    try:
        fitted = forecasters({name: make_model(name)})
    except UserError:
        return True
    target = target_of(series)
    is_default = name in (*target.models, target.benchmark) or not re.fullmatch(target.series_pattern, series)
    return is_default and not any(model.needs for model in fitted.values())


class _Errors:
    """One model's errors in one group."""

    def __init__(self, part: Mapping[str, np.ndarray]) -> None:
        self.part = part
        actual, error, crps = (part[name] for name in ("actual", "error", "crps"))
        self.losses = {"dm_p_value": np.abs(error), "dm_squared_p_value": error**2, "dm_crps_p_value": crps}
        self.origins = np.cumsum(np.diff(part["origin_date"], prepend=part["origin_date"][0]) != 0)
        mae, rmse = float(np.abs(error).mean()), float(np.sqrt(np.mean(error**2)))
        unchanged = float(part["unchanged"].mean(dtype=np.float64))
        self.scores: dict[str, float | None] = {
            "n": len(actual),
            "mape": float(100 * np.mean(np.abs(error) / actual)) if actual.min() > 0 else None,
            "mae": mae,
            "rmse": rmse,
            "crps": float(crps.mean()),
            "coverage_90": float(part["covered"].mean()),
            "no_change_share": None if np.isnan(unchanged) else unchanged,
            "median_mae": float(np.abs(part["median_error"]).mean()),
            "nrmse": _ratio(rmse, float(actual.std())),
            "nmae": _ratio(mae, float(np.abs(actual - actual.mean()).mean())),
        }

    def against(self, other: "_Errors", lags: int) -> dict[str, float | None]:
        if not np.array_equal(self.part["step"], other.part["step"]):
            both, *places = np.intersect1d(self.part["step"], other.part["step"], True, return_indices=True)
            if not len(both):
                return {}
            own, others = (
                _Errors({name: column[rows] for name, column in errors.part.items()})
                for errors, rows in zip((self, other), places, strict=True)
            )
            return own.against(others, lags)
        result = {f"{n}_ratio": _ratio(self.scores[n], other.scores[n]) for n in ("mae", "rmse", "crps")}
        result["improvement_pct"] = None if result["rmse_ratio"] is None else 100 * (1 - result["rmse_ratio"])
        for test, loss in self.losses.items():
            result[test] = diebold_mariano(self._by_origin(loss - other.losses[test]), lags)
        return result

    def _by_origin(self, values: Floats) -> Floats:
        means: Floats = np.bincount(self.origins, values) / np.bincount(self.origins)
        return means


def _ratio(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole else None
