"""The rows of `audits`, and the gate that holds back a forecast whose audit has not passed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from ttf_pipeline.evaluation.fingerprint import origin_keys
from ttf_pipeline.evaluation.leaks import Audit, audit, audit_window
from ttf_pipeline.forecasting.decompose import decomposed_origins, with_causal_decompositions
from ttf_pipeline.forecasting.task import SeriesTask
from ttf_pipeline.lake.keys import digest
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.results import AUDITS
from ttf_pipeline.plugins import error_text
from ttf_pipeline.targets.dataset import Dataset
from ttf_pipeline.targets.from_bars import from_bars, unrolled_tables

_LEAK_TEXT = "From {origin_date}, horizon {horizon} moved by {moved_by:.2g} when the audit {change}."
_NOT_AUDITED = "it is not audited as it stands. Materialise `audits`, or run `ttf run`."


class FailedAuditError(Exception):
    """Forecasts are held back, as their audit failed or has not run."""


def audit_series(task: SeriesTask, earlier: pl.DataFrame) -> pl.DataFrame:
    """One series' rows of `audits`. An `earlier` pass holds while the code, models and audited days do.

    Each model of a plug-in is audited alone, so that it holds back no other and its edits repeat no other's.
    """
    task.require_history()
    target, series = task.target, task.series
    last = audit_window(task.dataset, origins=target.audited_origins)["origin"][-1]
    data_key = origin_keys(task.dataset)[last]
    built_in = [name for name in task.runnable_models if name not in task.plugin_versions]
    rows = _audit_unless_passed(task, built_in, task.models_version, data_key, earlier)
    if rows.height and not rows["compared"].sum():
        nothing = f"The look-ahead audit of {series} had no forecast to compare, so none is issued."
        rows = rows.with_columns(pl.col("failure").fill_null(nothing))
    for name, version in task.plugin_versions.items():
        own = _audit_unless_passed(task, [name], version, data_key, earlier).with_columns(model=pl.lit(name))
        for failure in own["failure"].drop_nulls():
            task.record_failure(name, failure)
        rows = pl.concat([rows, own])
    caveat = target.audit_caveat(series, task.tables, task.settings)
    return rows.with_columns(caveat=pl.lit(caveat, pl.String))


def _audit_unless_passed(
    task: SeriesTask, names: list[str], models_version: str, data_key: object, earlier: pl.DataFrame
) -> pl.DataFrame:
    target, version = task.target, digest(models_version, names, data_key)
    rows = earlier.filter(
        pl.col("failure").is_null(), pl.col("model").is_in(names), series=task.series, version=version
    )
    if rows.is_empty() and names:
        subtask = task.without(task.models.keys() - names)
        audit_models = replace(subtask, settings=target.audit_settings(task.settings)).models
        models = {name: audit_models[name] for name in names}
        rows = audit_rows(
            task.series,
            lambda: audit(
                models, auditable_dataset(subtask), origins=target.audited_origins, reserved=target.reserved
            ),
        )
    return rows.with_columns(models_version=pl.lit(models_version), version=pl.lit(version))


def without_unaudited_plugins(task: SeriesTask, audits: pl.DataFrame) -> SeriesTask:
    own = audits.filter(series=task.series).select("model", "models_version", "failure").rows()
    failures = {(model, version): failure for model, version, failure in own}
    excluded = []
    for name, version in task.plugin_versions.items():
        if (name, version) not in failures:
            task.record_failure(name, _NOT_AUDITED)
        if failures.get((name, version), _NOT_AUDITED):
            excluded.append(name)
    return task.without(excluded)


def audit_rows(series: str, run_audit: Callable[[], Audit]) -> pl.DataFrame:
    """A row for each model. An audit that breaks down has failed: no earlier pass stands in for it."""
    try:
        result, failure = run_audit(), None
    except Exception as error:
        result = Audit({}, pl.DataFrame())
        failure = f"The look-ahead audit of {series} could not run: {error_text(error)}"
    leaks = result.leaks.partition_by("model", as_dict=True) if result.leaks.height else {}
    if leaking := ", ".join(model for (model,) in leaks):
        failure = f"Look-ahead: forecasts of {leaking} moved when only later data changed ({series})."
    rows = []
    for model, count in (result.compared or {"any model": 0}).items():
        own = leaks.get((model,), pl.DataFrame())
        first = _LEAK_TEXT.format(**own.row(0, named=True)) if own.height else None
        rows.append((series, model, count, own.height, first, failure, None, "", "", None))
    return pl.DataFrame(rows, AUDITS.dtypes, orient="row")


def require_pass(task: SeriesTask, audits: pl.DataFrame) -> None:
    task.require_history()
    own = audits.filter(series=task.series, models_version=task.models_version)
    if own.is_empty():
        raise FailedAuditError(
            f"These models have not passed the look-ahead audit on {task.series}. Materialise `audits` with "
            "the same models, or run `ttf run`."
        )
    raise_if_audit_failed(own)


def raise_if_audit_failed(audits: pl.DataFrame) -> None:
    if failure := audits["failure"].drop_nulls().first():
        raise FailedAuditError(failure)


def verdict(audits: pl.DataFrame) -> str:
    """The verdict of these rows of `audits`, as sentences."""
    if failures := audits["failure"].drop_nulls().unique(maintain_order=True).to_list():
        return " ".join(failures)
    if audits.is_empty():
        return "There is no forecast to audit."
    text = f"None of {audits['compared'].sum():,} forecasts moved when later data was scrambled or removed."
    unaudited = ", ".join(f"{model} on {series}" for series, model, *_ in audits.filter(compared=0).rows())
    caveats = audits["caveat"].drop_nulls().unique(maintain_order=True)
    return " ".join([text, *([f"Gave no forecast to audit: {unaudited}."] if unaudited else []), *caveats])


def auditable_dataset(task: SeriesTask) -> Dataset:
    """The dataset with a recipe that starts from the bars, and covers the rolls and the decompositions."""
    # A plug-in's own recipe could start after the step that leaks.
    if task.dataset.recipe and not task.is_from_plugin:
        return task.dataset
    days = audit_window(task.dataset, origins=task.target.audited_origins)["origin_date"].implode()

    def build(tables: Tables) -> Dataset:
        changed = replace(task, tables=tables)
        origins = np.flatnonzero(changed.dataset.origins["origin_date"].is_in(days))
        return with_causal_decompositions(changed.dataset, decomposed_origins(changed, origins))

    return from_bars(build, {n: task.tables[n] for n in unrolled_tables(task.target.tables)}, task.settings)
