"""The walk-forward loop on one series: its rows of `trained_models` and `predictions`.

Only the fits that serve a changed month are walked again, and only at the origins that changed.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.fitting import Fits, Span
from ttf_pipeline.evaluation.hindsight import first_test_day
from ttf_pipeline.evaluation.model_store import FOLDER, ModelStore
from ttf_pipeline.evaluation.walk_forward import FitRecord, Walk, run_together, training_ahead
from ttf_pipeline.forecasting.decompose import with_causal_decompositions, with_whole_decompositions
from ttf_pipeline.forecasting.task import SeriesTask
from ttf_pipeline.lake.chunks import Chunk, Incremental
from ttf_pipeline.lake.keys import digest
from ttf_pipeline.lake.tables.results import LOOK_AHEAD, TRAINED_MODELS, WALK_FORWARD
from ttf_pipeline.models.forecaster import forecasters
from ttf_pipeline.plugins import error_text
from ttf_pipeline.targets import registry

_FIT = ("protocol", "model", "fit")


class _PluginError(Exception):
    """A plug-in's model has raised an error. The argument is its name."""


class _Plan(NamedTuple):
    """The work that one regime needs."""

    regime: str
    schedule: pl.DataFrame
    chunk_keys: dict[str, str]
    walks: list[Walk]
    fit_versions: pl.Series
    """The version of each of the regime's fits, in the table's order."""
    stale_versions: pl.Series
    """The versions of the fits that the walks cover."""
    reused: pl.DataFrame
    """The rows of `trained_models` of all other fits."""


def walk_forward(
    task: SeriesTask,
    regimes: Sequence[str],
    decompositions: pl.DataFrame,
    causal_decompositions: pl.DataFrame,
    store: ModelStore,
    earlier_fits: pl.DataFrame,
    predictions: Incremental,
) -> tuple[pl.DataFrame, list[Chunk]]:
    """One series' `trained_models` and `predictions`. A fit that serves two regimes is listed in both."""
    task.require_history()
    dataset = with_causal_decompositions(task.target.with_usable_inputs(task.dataset), causal_decompositions)
    span = Span(task.target.first_target_day(dataset))
    live = [
        Fits(name, model, dataset, span, store) for name, model in forecasters(task.runnable_models).items()
    ]
    live_schedule = pl.concat(map(_schedule, live))
    is_stored = pl.col("file").is_in(store.files(task.series)).fill_null(True)
    # The inputs of a dataset with variants come and go, so there the store keeps each variant's predictions.
    earlier_fits = earlier_fits.filter(is_stored, not dataset.variant, series=task.series)
    plans = []
    for regime in regimes:
        look_ahead = _look_ahead_fits(task, regime, decompositions, store)
        schedule = pl.concat([live_schedule.filter(regime=regime), *map(_schedule, look_ahead)])
        if schedule.height:
            by_name = {(fits.dataset.protocol, fits.name): fits for fits in (*live, *look_ahead)}
            plans.append(_plan_regime(task, regime, by_name, schedule, earlier_fits, predictions))
    try:
        return _run_plans(task, plans, predictions)
    except _PluginError as failed:
        # The other models' fits are stored by now, so starting again costs little.
        tables = decompositions, causal_decompositions
        return walk_forward(task.without(failed.args), regimes, *tables, store, earlier_fits, predictions)


def _look_ahead_fits(
    task: SeriesTask, regime: str, decompositions: pl.DataFrame, store: ModelStore
) -> list[Fits]:
    with suppress(MissingInputError):
        if (named := task.regime(regime)) and (models := task.look_ahead_models(named)):
            dataset = with_whole_decompositions(task, task.hindsight(named), decompositions)
            span = Span(first_test_day(dataset), refit="never")
            return [Fits(name, model, dataset, span, store) for name, model in models.items()]
    return []


def _schedule(fits: Fits) -> pl.DataFrame:
    """A row for each origin that a model is asked at: its fit, the chunk that it goes to, and its version."""
    blocks, protocol = fits.blocks, fits.dataset.protocol
    origins = range(blocks[0].start, blocks[-1].stop) if blocks else range(0)
    versions = np.concatenate([np.empty(0, np.int64), *map(fits.versions, range(len(blocks)), blocks)])
    return fits.dataset.origins[origins.start : origins.stop].select(
        "regime",
        "origin_time",
        period="period" if protocol == WALK_FORWARD else pl.lit(LOOK_AHEAD),
        protocol=pl.lit(protocol),
        model=pl.lit(fits.name),
        fit=pl.Series(np.repeat(np.arange(len(blocks)), [*map(len, blocks)]), dtype=pl.Int64),
        origin=pl.int_range(origins.start, origins.stop),
        version=pl.Series(versions),
    )


def _plan_regime(
    task: SeriesTask,
    regime: str,
    by_name: dict[tuple[str, str], Fits],
    schedule: pl.DataFrame,
    earlier_fits: pl.DataFrame,
    predictions: Incremental,
) -> _Plan:
    """Plan a walk for each model that has stale fits in a regime."""
    earlier_fits = earlier_fits.filter(regime=regime)
    combined_version, order = pl.struct("model", "version").hash().sum(), list(by_name)
    periods = schedule.group_by("period").agg(combined_version).sort("period").rows()
    keys = {period: digest([n for n in order if n[0] == WALK_FORWARD], key) for period, key in periods}
    changed = pl.col("period").is_in(predictions.changed_periods(regime, task.series, keys))
    all_fits = schedule.group_by(_FIT, maintain_order=True).agg(
        "origin", "period", version=combined_version.cast(pl.String), changed=changed.any()
    )
    stale = all_fits.filter(pl.col("changed") | ~pl.col("version").is_in(earlier_fits["version"].implode()))
    reused = earlier_fits.join(all_fits, on="version", how="semi").join(stale, on="version", how="anti")
    earlier = predictions.scan(regime, task.series, set(stale["period"].explode())).collect()
    walks = []
    for (protocol, model), own in stale.partition_by("protocol", "model", as_dict=True).items():
        fits, of_model = by_name[protocol, model], {"protocol": protocol, "model": model}
        origins = dict(own.select("fit", "origin").rows())
        first_day = fits.dataset.origins["origin_date"][own["origin"][0][0]]
        has_begun = reused.filter(pl.col("fitted_on") < first_day, **of_model)["forecast_days"].sum() > 0
        reusable = None if fits.dataset.variant else earlier.filter(**of_model)
        walks.append(Walk(fits, origins, reusable, has_begun))
    return _Plan(regime, schedule, keys, walks, all_fits["version"], stale["version"], reused)


def _run_plans(
    task: SeriesTask, plans: list[_Plan], predictions: Incremental
) -> tuple[pl.DataFrame, list[Chunk]]:
    """Run the built-in models together and each plug-in's alone, so that an error names its model."""
    plugin_of = {fitted: n for n in task.plugin_versions for fitted in forecasters({n: task.models[n]})}
    fit_rows, chunks = [TRAINED_MODELS.empty()], []
    with training_ahead(w for plan in plans for w in plan.walks if w.fits.name not in plugin_of) as run:
        for plan in plans:
            run([walk for walk in plan.walks if walk.fits.name not in plugin_of])
            for walk in (walk for walk in plan.walks if walk.fits.name in plugin_of):
                _run_plugin(task, walk, plugin_of[walk.fits.name])
            fit_rows.append(_fit_rows(task.series, plan))
            chunks += _prediction_chunks(task.series, plan, predictions)
            # The chunks hold the forecasts now, in far less memory.
            plan.walks.clear()
    return pl.concat(fit_rows), chunks


def _run_plugin(task: SeriesTask, walk: Walk, model: str) -> None:
    try:
        run_together([walk])
    except Exception as error:
        task.record_failure(model, error_text(error))
        raise _PluginError(model) from error


def _fit_rows(series: str, plan: _Plan) -> pl.DataFrame:
    records = [
        (series, plan.regime, walk.fits.dataset.protocol, walk.fits.name, *_fit_columns(record), "")
        for walk in plan.walks
        for record in walk.records
    ]
    new = pl.DataFrame(records, TRAINED_MODELS.dtypes, orient="row").with_columns(plan.stale_versions)
    rows = pl.concat([plan.reused, new])
    return TRAINED_MODELS.conform(
        plan.fit_versions.to_frame().join(rows, on="version", maintain_order="left")
    )


def _prediction_chunks(series: str, plan: _Plan, predictions: Incremental) -> list[Chunk]:
    def compute(periods: list[str]) -> pl.DataFrame:
        rows = pl.concat(_with_periods(walk, plan.schedule) for walk in plan.walks)
        rows = rows.filter(pl.col("period").is_in(periods))
        return rows.with_columns(series=pl.lit(series), regime=pl.lit(plan.regime))

    return predictions.refresh_chunks(plan.regime, series, plan.chunk_keys, compute)


def _with_periods(walk: Walk, schedule: pl.DataFrame) -> pl.DataFrame:
    """A walk's rows with their chunk's `period`. Seeds go with the first forecast, which made them needed."""
    labels = {"protocol": walk.fits.dataset.protocol, "model": walk.fits.name}
    periods = schedule.filter(**labels).select("origin_time", "period")
    return walk.rows.join(periods, on="origin_time", how="left", maintain_order="left").with_columns(
        pl.when(~pl.col("seed")).then("period").backward_fill(),
        pl.col("quantiles").cast(pl.List(pl.Float32)),
        is_point=pl.col("quantiles").is_null(),
        **{name: pl.lit(value) for name, value in labels.items()},
    )


def _fit_columns(fit: FitRecord) -> tuple[object, ...]:
    return fit.fitted_on, fit.rows, fit.origins, fit.counted_notes or None, fit.file


def clear_other_fits(trained: pl.DataFrame, store: ModelStore, replaying: bool) -> None:
    """Delete the targets' fits that no row of `trained_models` refers to.

    A replay spares the later fits of its models. Those of a series' other variants stay until they are older
    than any that is listed.
    """
    used = set(trained["file"].drop_nulls())
    spared = {PurePosixPath(file).parent for file in used} if replaying else set()
    for series in {*trained["series"], *(target.name for target in registry.TARGETS)}:
        oldest = str(trained.filter(series=series)["fitted_on"].min())
        for file in set(store.files(series)) - used:
            path = PurePosixPath(file)
            is_variant = path.relative_to(FOLDER).parts[1] not in (WALK_FORWARD, LOOK_AHEAD)
            is_obsolete = path.stem < oldest if is_variant else path.parent not in spared
            if is_obsolete:
                store.delete([file])
