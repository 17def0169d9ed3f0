"""The assets that every target shares: its audit, decompositions, fits, forecasts and scores."""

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
from ttf_pipeline.assets.sources import FIRST_PRIORITY, ISSUING_PRIORITY
from ttf_pipeline.assets.table_asset import GAS, AuditCheck, table_asset
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.absent_drivers import with_absence_notes
from ttf_pipeline.evaluation.scores import benchmarks_of_losses
from ttf_pipeline.forecasting.auditing import (
    audit_series,
    raise_if_audit_failed,
    require_pass,
    without_unaudited_plugins,
)
from ttf_pipeline.forecasting.decompose import decompose_each_origin, decompose_regime
from ttf_pipeline.forecasting.forecast import (
    LiveForecasts,
    losses_of_chunks,
    next_forecast_rows,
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
from ttf_pipeline.models.registry import plugin_models
from ttf_pipeline.report.wording import headline_scores
from ttf_pipeline.targets.day_ahead import DAY_AHEAD, late_date_warnings
from ttf_pipeline.targets.drivers import DRIVER_TABLES
from ttf_pipeline.targets.from_bars import unrolled_tables
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD, NBP_MONTH_AHEAD
from ttf_pipeline.targets.power import POWER
from ttf_pipeline.targets.registry import TARGETS, plugin_failures

PRICE_TABLES = [name for target in TARGETS for name in target.prices]
_TARGET_TABLES = [name for target in TARGETS for name in target.tables]
_DECOMPOSED_TABLES = (MONTH_AHEAD, NBP_MONTH_AHEAD, *DRIVER_TABLES)
_Context = dg.AssetExecutionContext
_Output = TypeVar("_Output")


def tasks_for_run(tables: Tables, options: RunOptions) -> list[SeriesTask]:
    return series_tasks(tables, options.settings, options.models, options.until)


def _tasks_without_drivers(prices: Tables, options: RunOptions) -> list[SeriesTask]:
    """The tasks with their own prices alone, for a step that fits nothing and so need not join drivers."""
    return [
        replace(task, tables={name: rows for name, rows in task.tables.items() if name in task.target.prices})
        for task in tasks_for_run(prices, options)
    ]


def _decomposition_tasks(tables: Tables, options: RunOptions) -> list[SeriesTask]:
    """The built-in tasks and models. A plug-in decomposes for itself, so that its failure stays its own."""
    return [
        task.without(plugin_models()) for task in tasks_for_run(tables, options) if not task.is_from_plugin
    ]


def _with_zone_progress(
    label: str, tasks: Sequence[SeriesTask], compute: Callable[[SeriesTask], _Output]
) -> Callable[[SeriesTask], _Output]:
    """Wrap `compute` so that several power zones share one progress line, in place of one for each model."""
    zones = [task for task in tasks if task.target is POWER]
    progress = track(zones, f"{label} power zones", len(zones))

    def compute_with_progress(task: SeriesTask) -> _Output:
        if task not in zones or len(zones) == 1:
            return compute(task)
        if task is zones[0]:
            next(progress)
        try:
            with reporting_to(None):
                return compute(task)
        finally:
            next(progress, None)

    return compute_with_progress


def is_scored(options: RunOptions) -> pl.Expr:
    """Whether a forecast's target day is in the run's scored regimes, and not after `until`."""
    has_passed = pl.col("target_date") <= (options.until or date.max)
    return has_passed & pl.col("regime").is_in(options.scored_regimes)


@table_asset(
    AUDITS, group=GAS, extra_ins=[*_TARGET_TABLES, *unrolled_tables(_TARGET_TABLES)], op_tags=ISSUING_PRIORITY
)
def audits(context: _Context, options: RunOptions, **tables: pl.DataFrame) -> list[Result]:
    stored, tasks = options.lake.read_if_intact(AUDITS.name), tasks_for_run(tables, options)
    # A plug-in that cannot be imported has no task, so the first one reports it.
    tasks[0].failures.update(plugin_failures())
    audit = _with_zone_progress("auditing", tasks, lambda task: audit_series(task, stored))
    return for_each_series(context, options, [AUDITS], tasks, audit)


@table_asset(DECOMPOSITIONS, group=GAS, extra_ins=_DECOMPOSED_TABLES, op_tags=ISSUING_PRIORITY)
def decompositions(context: _Context, options: RunOptions, **tables: pl.DataFrame) -> list[Result]:
    regimes = step_regimes(context)
    stored = options.lake.incremental(DECOMPOSITIONS.name, regimes)

    def decompose(task: SeriesTask) -> Rows:
        return [chunk for regime in regimes for chunk in decompose_regime(task, regime, stored)]

    tasks = [task for task in _decomposition_tasks(tables, options) if task.target.has_look_ahead]
    return for_each_series(context, options, [DECOMPOSITIONS], tasks, decompose)


# This step runs before the audit, which then finds the latest windows still in the decomposer's cache.
@table_asset(CAUSAL_DECOMPOSITIONS, group=GAS, extra_ins=_DECOMPOSED_TABLES, op_tags=FIRST_PRIORITY)
def causal_decompositions(context: _Context, options: RunOptions, **tables: pl.DataFrame) -> list[Result]:
    regimes, tasks = step_regimes(context), _decomposition_tasks(tables, options)
    stored = options.lake.incremental(CAUSAL_DECOMPOSITIONS.name, regimes)

    def decompose(task: SeriesTask) -> Rows:
        return decompose_each_origin(task, regimes, stored)

    return for_each_series(context, options, [CAUSAL_DECOMPOSITIONS], tasks, decompose)


# One loop gives both tables: the networks train beside the other models' predictions, and a fit's row counts
# the forecasts that it gave.
@table_asset(
    TRAINED_MODELS,
    PREDICTIONS,
    group=GAS,
    extra_ins=_TARGET_TABLES,
    chain_outputs=True,
    audit_check=AuditCheck(TRAINED_MODELS.name, lambda inputs: inputs["audits"]),
    op_tags=ISSUING_PRIORITY,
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
    stored = lake.read_if_intact(TRAINED_MODELS.name, regimes), lake.incremental(PREDICTIONS.name, regimes)

    def train(task: SeriesTask) -> tuple[Rows, Rows]:
        raise_if_audit_failed(audits.filter(series=task.series, models_version=task.models_version))
        task = without_unaudited_plugins(task, audits)
        return walk_forward(task, regimes, decompositions, causal_decompositions, options.store, *stored)

    tasks = tasks_for_run(tables, options)
    compute = _with_zone_progress("training", tasks, train)
    return for_each_series(context, options, [TRAINED_MODELS, PREDICTIONS], tasks, compute)


@table_asset(FORECASTS, group=GAS, extra_ins=PRICE_TABLES, op_tags=ISSUING_PRIORITY)
def forecasts(
    context: _Context,
    options: RunOptions,
    predictions: list[Chunk],
    audits: pl.DataFrame,
    **prices: pl.DataFrame,
) -> list[Result]:
    regimes = step_regimes(context)
    stored = options.lake.incremental(FORECASTS.name, regimes)

    def forecast(task: SeriesTask) -> Rows:
        require_pass(task, audits)
        task = without_unaudited_plugins(task, audits)
        return past_forecasts(LiveForecasts(task, predictions, options.store), regimes, stored)

    tasks = [task for task in _tasks_without_drivers(prices, options) if task.target.scored_horizons != ()]
    return for_each_series(context, options, [FORECASTS], tasks, forecast)


@table_asset(NEXT_FORECAST, group=GAS, extra_ins=PRICE_TABLES, op_tags=ISSUING_PRIORITY)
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
        if task.target is DAY_AHEAD:
            task.warnings.extend(late_date_warnings(prices))
        return next_forecast_rows(LiveForecasts(task, predictions, options.store), trained_models)

    tasks = _tasks_without_drivers(prices, options)
    return for_each_series(context, options, [NEXT_FORECAST], tasks, forecast)


@table_asset(BENCHMARKS, group=GAS, extra_ins=PRICE_TABLES)
def benchmarks(
    forecasts: list[Chunk], trained_models: pl.DataFrame, options: RunOptions, **prices: pl.DataFrame
) -> Result:
    losses = losses_of_chunks(forecasts, options.store).filter(is_scored(options))
    if losses.is_empty():
        raise MissingInputError("No forecast has an outcome.")
    regimes = [regime for regime in options.settings.regimes if regime.name in options.scored_regimes]
    chosen_models = options.models or options.settings.models
    # Only a choice of models needs the prices, to find the days that the default ones would have set.
    tasks = _tasks_without_drivers(prices, options) if chosen_models else []
    tasks = [task for task in tasks if task.series in losses["series"].unique() and task.target is not POWER]
    absent = [model for task in tasks for model in task.absent_defaults()]
    scores = with_absence_notes(benchmarks_of_losses(losses, regimes, absent), trained_models)
    metadata = {
        f"{row['model']} {metric}": row[metric]
        for row in headline_scores(scores).rows(named=True)
        for metric in ("mape", "crps", "coverage_90")
    }
    warnings = _dropped_model_warnings(tasks, options.lake.read_if_intact(BENCHMARKS.name))
    return Result(scores, metadata, warnings)


def _dropped_model_warnings(tasks: Sequence[SeriesTask], stored: pl.DataFrame) -> list[str]:
    """A warning, if the last `benchmarks` has models that these tasks leave out."""
    dropped: set[str] = set()
    for task in tasks:
        dropped |= set(stored.filter(series=task.series)["model"]) - set(task.models)
    text = (
        f"This run leaves out {', '.join(sorted(dropped))}, with their past forecasts and scores. "
        "The ledger keeps what they issued, and a run that includes them computes them again."
    )
    return [text] if dropped else []
