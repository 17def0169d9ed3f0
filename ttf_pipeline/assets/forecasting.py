"""The one path of every target: its audit, decompositions, fits, predictions, forecasts and scores."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from typing import TypeVar

import dagster as dg
import polars as pl

from ttf_pipeline._progress import reporting_to, track
from ttf_pipeline.assets.inputs import step_regimes
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result, Rows, for_each_series
from ttf_pipeline.assets.sources import ISSUING
from ttf_pipeline.assets.table_asset import GAS, table_asset
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.absent_drivers import with_absence_notes
from ttf_pipeline.evaluation.scores import benchmarks_of_losses
from ttf_pipeline.forecasting.auditing import (
    audit_series,
    refuse_failed,
    require_pass,
    without_unaudited_plugins,
)
from ttf_pipeline.forecasting.decompose import origin_by_origin, whole_regime
from ttf_pipeline.forecasting.forecast import (
    LiveForecasts,
    coming_forecasts,
    losses_of_chunks,
    past_forecasts,
)
from ttf_pipeline.forecasting.task import SeriesTask, series_tasks
from ttf_pipeline.forecasting.train import walk_forward
from ttf_pipeline.lake.chunks import Chunk
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.results import (
    AUDITS,
    BENCHMARKS,
    FORECASTS,
    NEXT_FORECAST,
    PREDICTIONS,
    TRAINED_MODELS,
)
from ttf_pipeline.lake.tables.thesis import CAUSAL_DECOMPOSITIONS, DECOMPOSITIONS
from ttf_pipeline.models.registry import plugged_models
from ttf_pipeline.report.wording import headline_scores
from ttf_pipeline.targets.drivers import DRIVER_TABLES
from ttf_pipeline.targets.from_bars import before_rolling
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD, NBP_MONTH_AHEAD
from ttf_pipeline.targets.power import POWER
from ttf_pipeline.targets.registry import TARGETS, plugin_failures

PRICES = [name for target in TARGETS for name in target.prices]
_WITH_DRIVERS = [name for target in TARGETS for name in target.tables]
_DECOMPOSED = (MONTH_AHEAD, NBP_MONTH_AHEAD, *DRIVER_TABLES)
_Context = dg.AssetExecutionContext
_Made = TypeVar("_Made")


def tasks_of(tables: Tables, options: RunOptions) -> list[SeriesTask]:
    return series_tasks(tables, options.settings, options.models, options.until)


def _without_drivers(prices: Tables, options: RunOptions) -> list[SeriesTask]:
    """One target's prices are another's drivers, which a step that fits nothing need not join."""
    return [
        replace(task, tables={name: rows for name, rows in task.tables.items() if name in task.target.prices})
        for task in tasks_of(prices, options)
    ]


def _decomposing(tables: Tables, options: RunOptions) -> list[SeriesTask]:
    """A plug-in's model makes its own decompositions, so that its failure holds back no shared ones."""
    return [task.without(plugged_models()) for task in tasks_of(tables, options) if not task.is_plugged]


def _counting_zones(
    work: str, tasks: Sequence[SeriesTask], compute: Callable[[SeriesTask], _Made]
) -> Callable[[SeriesTask], _Made]:
    """With several power zones, one progress line for all of them replaces those of each zone's models."""
    zones = [task for task in tasks if task.target is POWER]
    progress = track(zones, f"{work} power zones", len(zones))

    def counted(task: SeriesTask) -> _Made:
        if task not in zones or len(zones) == 1:
            return compute(task)
        if task is zones[0]:
            next(progress)
        try:
            with reporting_to(None):
                return compute(task)
        finally:
            next(progress, None)

    return counted


def is_scored(options: RunOptions) -> pl.Expr:
    return (pl.col("target_date") <= (options.until or date.max)) & pl.col("regime").is_in(
        options.scored_regimes
    )


@table_asset(AUDITS, group=GAS, inputs=[*_WITH_DRIVERS, *before_rolling(_WITH_DRIVERS)], op_tags=ISSUING)
def audits(context: _Context, options: RunOptions, **tables: pl.DataFrame) -> list[Result]:
    earlier, tasks = options.lake.read_if_intact(AUDITS.name), tasks_of(tables, options)
    tasks[0].failures.update(plugin_failures())
    audited = _counting_zones("auditing", tasks, lambda task: audit_series(task, earlier))
    return for_each_series(context, options, [AUDITS], tasks, audited)


@table_asset(DECOMPOSITIONS, group=GAS, inputs=_DECOMPOSED, op_tags=ISSUING)
def decompositions(context: _Context, options: RunOptions, **tables: pl.DataFrame) -> list[Result]:
    regimes = step_regimes(context)
    earlier = options.lake.incremental(DECOMPOSITIONS.name, regimes)

    def decompose(task: SeriesTask) -> Rows:
        return [chunk for regime in regimes for chunk in whole_regime(task, regime, earlier)]

    tasks = [task for task in _decomposing(tables, options) if task.target.has_look_ahead]
    return for_each_series(context, options, [DECOMPOSITIONS], tasks, decompose)


@table_asset(CAUSAL_DECOMPOSITIONS, group=GAS, inputs=_DECOMPOSED, op_tags=ISSUING)
def causal_decompositions(context: _Context, options: RunOptions, **tables: pl.DataFrame) -> list[Result]:
    regimes, tasks = step_regimes(context), _decomposing(tables, options)
    earlier = options.lake.incremental(CAUSAL_DECOMPOSITIONS.name, regimes)
    return for_each_series(
        context,
        options,
        [CAUSAL_DECOMPOSITIONS],
        tasks,
        lambda task: origin_by_origin(task, regimes, earlier),
    )


# One loop gives both tables: the networks train beside the other models' predictions, and a fit's row counts
# the forecasts that it gave.
@table_asset(
    TRAINED_MODELS,
    PREDICTIONS,
    group=GAS,
    inputs=_WITH_DRIVERS,
    chained=True,
    audits=(TRAINED_MODELS.name, lambda inputs: inputs["audits"]),
    op_tags=ISSUING,
)
def trained_models(
    context: _Context,
    options: RunOptions,
    audits: pl.DataFrame,
    decompositions: pl.DataFrame,
    causal_decompositions: pl.DataFrame,
    **tables: pl.DataFrame,
) -> list[Result]:
    lake, regimes = options.lake, step_regimes(context)
    earlier = lake.read_if_intact(TRAINED_MODELS.name, regimes), lake.incremental(PREDICTIONS.name, regimes)

    def train(task: SeriesTask) -> tuple[Rows, Rows]:
        refuse_failed(audits.filter(series=task.series, models_version=task.models_version))
        task = without_unaudited_plugins(task, audits)
        return walk_forward(task, regimes, decompositions, causal_decompositions, options.store, *earlier)

    tasks = tasks_of(tables, options)
    trained = _counting_zones("training", tasks, train)
    return for_each_series(context, options, [TRAINED_MODELS, PREDICTIONS], tasks, trained)


@table_asset(FORECASTS, group=GAS, inputs=PRICES, op_tags=ISSUING)
def forecasts(
    context: _Context,
    options: RunOptions,
    predictions: list[Chunk],
    audits: pl.DataFrame,
    **prices: pl.DataFrame,
) -> list[Result]:
    regimes = step_regimes(context)
    earlier = options.lake.incremental(FORECASTS.name, regimes)

    def forecast(task: SeriesTask) -> Rows:
        require_pass(task, audits)
        task = without_unaudited_plugins(task, audits)
        return past_forecasts(LiveForecasts(task, predictions, options.store), regimes, earlier)

    tasks = [task for task in _without_drivers(prices, options) if task.target.scored_horizons != ()]
    return for_each_series(context, options, [FORECASTS], tasks, forecast)


@table_asset(NEXT_FORECAST, group=GAS, inputs=PRICES, op_tags=ISSUING)
def next_forecast(
    context: _Context,
    options: RunOptions,
    predictions: list[Chunk],
    trained_models: pl.DataFrame,
    audits: pl.DataFrame,
    **prices: pl.DataFrame,
) -> list[Result]:
    def forecast(task: SeriesTask) -> Rows:
        require_pass(task, audits)
        task = without_unaudited_plugins(task, audits)
        return coming_forecasts(LiveForecasts(task, predictions, options.store), trained_models)

    return for_each_series(context, options, [NEXT_FORECAST], _without_drivers(prices, options), forecast)


@table_asset(BENCHMARKS, group=GAS, inputs=PRICES)
def benchmarks(
    forecasts: list[Chunk], trained_models: pl.DataFrame, options: RunOptions, **prices: pl.DataFrame
) -> Result:
    if (scored := losses_of_chunks(forecasts, options.store).filter(is_scored(options))).is_empty():
        raise MissingInputError("No forecast has an outcome.")
    regimes = [regime for regime in options.settings.regimes if regime.name in options.scored_regimes]
    chosen = options.models or options.settings.models
    # Only a choice of models needs the prices, to find the days that the default ones would have set.
    tasks = _without_drivers(prices, options) if chosen else []
    tasks = [task for task in tasks if task.series in scored["series"].unique() and task.target is not POWER]
    absent = [model for task in tasks for model in task.absent_defaults()]
    scores = with_absence_notes(benchmarks_of_losses(scored, regimes, absent), trained_models)
    pooled = headline_scores(scores).rows(named=True)
    facts = {f"{r['model']} {n}": r[n] for r in pooled for n in ("mape", "crps", "coverage_90")}
    return Result(scores, facts, _dropped_models(tasks, options.lake.read_if_intact(BENCHMARKS.name)))


def _dropped_models(tasks: Sequence[SeriesTask], earlier: pl.DataFrame) -> list[str]:
    dropped = {
        name for task in tasks for name in {*earlier.filter(series=task.series)["model"]} - {*task.models}
    }
    text = (
        f"This run leaves out {', '.join(sorted(dropped))}, with their past forecasts and scores. "
        "The ledger keeps what they issued, and a run that includes them computes them again."
    )
    return [text] if dropped else []
