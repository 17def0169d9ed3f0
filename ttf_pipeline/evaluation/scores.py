"""Scores, with every model of a group measured on the same days."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.evaluation.significance import diebold_mariano
from ttf_pipeline.lake.tables.results import BENCHMARKS, QUANTILE_COLUMNS, WALK_FORWARD
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS
from ttf_pipeline.settings import POOLED, Regime

_GROUP = ("series", "regime", "protocol", "horizon")
_STEP = ("origin_date", "target_date", "target_time")


def losses(forecasts: pl.DataFrame) -> pl.DataFrame:
    """Each scored forecast with its 90 % interval, `error`, `median_error`, `crps` and `covered`."""
    scored = forecasts.filter(pl.col("actual").is_not_null())
    # Level by level: `pl.sum_horizontal` adds in an order that changes from run to run.
    actual, pinballs = scored["actual"].to_numpy(), np.zeros(scored.height)
    for level, name in zip(QUANTILE_LEVELS, QUANTILE_COLUMNS, strict=True):
        miss = actual - scored[name].to_numpy()
        pinballs += miss * (level - (miss < 0))
    return scored.select(
        pl.exclude(QUANTILE_COLUMNS),
        "q05",
        "q95",
        error=pl.col("mean") - pl.col("actual"),
        median_error=pl.col("q50") - pl.col("actual"),
        crps=pl.Series(2 * pinballs / len(QUANTILE_LEVELS)),
        covered=pl.col("actual").is_between(pl.col("q05"), pl.col("q95")),
    )


def score(forecasts: pl.DataFrame, reference: str = "naive") -> pl.DataFrame:
    """The columns of `benchmarks` for each series, regime, protocol, horizon and model.

    To pool regimes or hours, overwrite `regime` or `horizon` first. Tests are on each origin's mean loss.
    """
    return score_losses(losses(forecasts), reference)


def score_losses(scored: pl.DataFrame, reference: str = "naive") -> pl.DataFrame:
    everyone = pl.len().over(*_GROUP, *_STEP) == pl.col("model").n_unique().over(_GROUP)
    shared = scored.filter(everyone).sort(_STEP, maintain_order=True)
    rows = []
    for key, group in shared.partition_by(_GROUP, as_dict=True).items():
        labels = dict(zip(_GROUP, key, strict=True)) | {"simulated": group["simulated"][0]}
        models = {name: _Errors(part) for (name,), part in group.partition_by("model", as_dict=True).items()}
        lags = labels["horizon"] if group["target_time"].has_nulls() else 1
        for name, errors in models.items():
            against = errors.against(models[reference], lags) if reference in models else {}
            rows.append(labels | {"model": name} | errors.scores | against)
    return BENCHMARKS.conform(pl.DataFrame(rows, infer_schema_length=None)).sort(*_GROUP, "model")


def benchmarks(forecasts: pl.DataFrame, regimes: Sequence[Regime] = ()) -> pl.DataFrame:
    """Scores by regime, for each regime that spans others, and pooled as `all` with every day once."""
    return benchmarks_of_losses(losses(forecasts), regimes)


def benchmarks_of_losses(scored: pl.DataFrame, regimes: Sequence[Regime]) -> pl.DataFrame:
    spanning = [regime for regime in regimes if regime.spans_others]
    once = scored.filter(~pl.col("regime").is_in([regime.name for regime in spanning]))
    live = once.filter(protocol=WALK_FORWARD)
    spans = (
        live.filter(pl.col("target_date").is_between(r.start, r.last_day)).with_columns(regime=pl.lit(r.name))
        for r in spanning
    )
    return score_losses(pl.concat([scored, *spans, once.with_columns(regime=pl.lit(POOLED))]))


class _Errors:
    """One model's errors in one group."""

    def __init__(self, part: pl.DataFrame) -> None:
        actual, error, crps = (part[name].to_numpy() for name in ("actual", "error", "crps"))
        self.losses = {"dm_p_value": np.abs(error), "dm_squared_p_value": error**2, "dm_crps_p_value": crps}
        self.origins = part["origin_date"].rle_id().to_numpy()
        mae, rmse = float(np.abs(error).mean()), float(np.sqrt(np.mean(error**2)))
        self.scores: dict[str, float | None] = {
            "n": len(actual),
            "mape": float(100 * np.mean(np.abs(error) / actual)) if actual.min() > 0 else None,
            "mae": mae,
            "rmse": rmse,
            "crps": float(crps.mean()),
            "coverage_90": float(part["covered"].to_numpy().mean()),
            "median_mae": float(np.abs(part["median_error"].to_numpy()).mean()),
            "nrmse": _ratio(rmse, float(actual.std())),
            "nmae": _ratio(mae, float(np.abs(actual - actual.mean()).mean())),
        }

    def against(self, other: "_Errors", lags: int) -> dict[str, float | None]:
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
