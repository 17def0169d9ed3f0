"""The study's tasks: one model on one regime, under both protocols."""

import numpy as np
import polars as pl
import polars.selectors as cs

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.hindsight import panama_adjustments, with_hindsight
from ttf_pipeline.evaluation.premium import forecast_both_protocols
from ttf_pipeline.evaluation.scores import score
from ttf_pipeline.lake.tables.results import LOOK_AHEAD, WALK_FORWARD
from ttf_pipeline.models.forecaster import Forecaster
from ttf_pipeline.models.history import History
from ttf_pipeline.models.hybrid import MODELS
from ttf_pipeline.models.hybrid.decomposer import Decomposer
from ttf_pipeline.models.hybrid.examples import ExampleBuilder
from ttf_pipeline.models.hybrid.forecaster import Hybrid
from ttf_pipeline.settings import Regime, Settings
from ttf_pipeline.targets.dataset import Dataset

SEEDS = 3
PROTOCOLS = (LOOK_AHEAD, WALK_FORWARD)


def model_scores(name: str, dataset: Dataset, regime: Regime, settings: Settings) -> pl.DataFrame:
    """For each protocol, the mean scores of the seeds on the regime's test days, or why there are none."""
    try:
        runs = [
            _score_run(name, models, dataset, regime) for models in _models_by_seed(name, dataset, settings)
        ]
    except MissingInputError as reason:
        return _unscored(name, regime, str(reason))
    return mean_over_seeds(pl.concat(runs))


def mean_over_seeds(runs: pl.DataFrame) -> pl.DataFrame:
    """Average the seeds' scores. A test keeps its least significant result."""
    tests = cs.ends_with("p_value")
    return runs.group_by("protocol", "model", "regime", maintain_order=True).agg(
        (cs.float() - tests).mean(),
        tests.max(),
        pl.col("n").min(),
        seeds=pl.len(),
        mape_std=pl.col("mape").std(),
    )


def reconstruction_scores(dataset: Dataset, regime: Regime, k: int, settings: Settings) -> pl.DataFrame:
    """How far the sum of k modes lies from the price: in the whole regime, and live on each day."""
    try:
        hindsight = with_hindsight(dataset, regime)
    except MissingInputError as reason:
        return _unscored(f"vmd_{k}", regime, str(reason))
    decomposer, adjusted = Decomposer("vmd", settings.hybrid), hindsight.target["value"]
    regime_rows = np.flatnonzero(np.isin(dataset.target.times, hindsight.target.times))
    builder = ExampleBuilder(
        History(dataset.target.known_at[-1], dataset.target), decomposer, (), k, window=1
    )
    rows = builder.usable_rows(regime_rows)
    examples = builder.examples(rows)
    traded, within_regime = dataset.target["value"][rows], rows - regime_rows[0]
    errors = {
        LOOK_AHEAD: (decomposer(adjusted, k).ica.modes.sum(axis=0) - adjusted)[within_regime],
        WALK_FORWARD: traded * np.expm1(-examples.residual[:, -1] * examples.unit),
    }
    days = pl.concat(
        pl.DataFrame(
            {"protocol": protocol, "error": error, "adjusted": adjusted[within_regime], "traded": traded}
        )
        for protocol, error in errors.items()
    )
    protocols_mape = pl.when(protocol=LOOK_AHEAD).then("adjusted_mape").otherwise("traded_mape")
    return (
        days.group_by("protocol", maintain_order=True)
        .agg(*_mape_columns(), n=pl.len(), mae=pl.col("error").abs().mean())
        .with_columns(mape=protocols_mape, model=pl.lit(f"vmd_{k}"), regime=pl.lit(regime.name))
    )


def seeded_models(name: str, settings: Settings, count: int, **overrides: int) -> list[Hybrid]:
    """A next-day model for each seed, with some of its settings overridden."""
    updates = (overrides | {"seed": settings.hybrid.seed + run, "horizons": 1} for run in range(count))
    hybrids = (settings.hybrid.model_copy(update=update) for update in updates)
    return [MODELS[name](settings.model_copy(update={"hybrid": hybrid})) for hybrid in hybrids]


def _models_by_seed(name: str, dataset: Dataset, settings: Settings) -> list[dict[str, Forecaster]]:
    """The models of each seed's run. Naive is part of every run, so its own task has one run of none."""
    if name not in MODELS:
        return [{}]
    models = seeded_models(name, settings, SEEDS)
    if absent := [driver for driver in models[0].drivers if driver not in dataset.feeds]:
        source = absent[0].partition("_")[0]
        remedy = "`ttf add nbp` and `ttf add fx`" if source == "nbp" else f"`ttf add {source}`"
        raise MissingInputError(f"There is no {absent[0]} series. It comes with {remedy}.")
    return [{name: model} for model in models]


def _score_run(name: str, models: dict[str, Forecaster], dataset: Dataset, regime: Regime) -> pl.DataFrame:
    forecasts = forecast_both_protocols(models, dataset, regime).drop_nulls("actual")
    shared = forecasts.filter(pl.len().over("target_date") == len(PROTOCOLS) * (len(models) + 1))
    if shared.is_empty():
        raise MissingInputError("No test day has enough history of every input.")
    adjustment, is_adjusted = pl.col("adjustment"), pl.col("protocol") == LOOK_AHEAD
    percentages = (
        shared.join(panama_adjustments(dataset), on="target_date", maintain_order="left")
        .with_columns(
            traded=pl.col("actual") - adjustment * is_adjusted, error=pl.col("mean") - pl.col("actual")
        )
        .with_columns(adjusted=pl.col("traded") + adjustment)
        .group_by("protocol", "model")
        .agg(_mape_columns())
    )
    naive = pl.col("mape").filter(model="naive").first().over("protocol")
    scores = score(shared).with_columns(mape_ratio=pl.when(naive > 0).then(pl.col("mape") / naive))
    return scores.filter(model=name).join(percentages, on=["protocol", "model"], maintain_order="left")


def _mape_columns() -> list[pl.Expr]:
    return [
        pl.when(pl.col(price).min() > 0)
        .then(100 * (pl.col("error").abs() / pl.col(price)).mean())
        .alias(f"{price}_mape")
        for price in ("adjusted", "traded")
    ]


def _unscored(model: str, regime: Regime, reason: str) -> pl.DataFrame:
    return pl.DataFrame({"protocol": PROTOCOLS, "model": model, "regime": regime.name, "note": reason})
