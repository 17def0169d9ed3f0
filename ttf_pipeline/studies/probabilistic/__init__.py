"""Berrisch and Ziel (2022), "Distributional modeling and forecasting of natural gas prices"."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.probabilistic import DIAGNOSTICS, PARAMETERS, STUDY_PROBABILISTIC
from ttf_pipeline.models.garch.baselines import Forest
from ttf_pipeline.models.garch.equations import DayAhead, MeanEquation, MonthAhead
from ttf_pipeline.settings import Settings
from ttf_pipeline.studies.probabilistic.experiment import PAPER_MODEL, Experiment, Period
from ttf_pipeline.studies.probabilistic.tables import diagnostic_rows, labelled, score_rows, z_tests
from ttf_pipeline.studies.study import Plan, Study, Task
from ttf_pipeline.targets.dataset import Dataset
from ttf_pipeline.targets.day_ahead import DAY_AHEAD
from ttf_pipeline.targets.drivers import DRIVER_TABLES
from ttf_pipeline.targets.month_ahead import month_ahead_dataset


class _Series(NamedTuple):
    table: str
    source: str
    """The name that `ttf add` knows the prices by."""
    build: Callable[[Tables, Settings], Dataset]
    equation: MeanEquation


_build_day_ahead = partial(DAY_AHEAD.build, DAY_AHEAD, DAY_AHEAD.name)
_SERIES = {
    "ttf_month_ahead": _Series("ttf_bars", "ttf", month_ahead_dataset, MonthAhead()),
    "ttf_day_ahead": _Series("ttf_day_ahead", "ttf_day_ahead", _build_day_ahead, DayAhead()),
}


def plan(tables: Tables, settings: Settings, forest_trees: int = Forest.trees) -> Plan:
    experiments, skipped = {}, {}
    for series, (table, source, build, equation) in _SERIES.items():
        try:
            if table not in tables or tables[table].is_empty():
                raise MissingInputError(f"there are no prices; add them with `ttf add {source} FILE`")
            dataset = build(tables, settings)
            period = Period.within(pl.Series(dataset.target.times))
            experiments[series] = Experiment(dataset, equation, period, forest_trees)
        except MissingInputError as error:
            skipped[series] = str(error)
    if not experiments:
        reasons = " ".join(f"For {series}, {reason}." for series, reason in skipped.items())
        raise MissingInputError(f"The probabilistic study cannot run. {reasons}")
    tasks: dict[str, Task] = {
        f"{series} {group}": partial(experiment.run, group)
        for group in next(iter(experiments.values())).groups()
        for series, experiment in experiments.items()
    }
    return Plan(tasks, partial(_assemble, experiments, skipped))


def _assemble(
    experiments: Mapping[str, Experiment], skipped: Mapping[str, str], results: Mapping[str, pl.DataFrame]
) -> Tables:
    scores, parameters, diagnostics = [], [], []
    for series, experiment in experiments.items():
        forecasts = pl.concat(frame for task, frame in results.items() if task.startswith(series))
        scores.append(score_rows(experiment, forecasts))
        diagnostics.append(diagnostic_rows(experiment, forecasts))
        for name, model in experiment.paper_models.items():
            parameters.append(z_tests(series, name, model, experiment.history))
    for series, reason in skipped.items():
        row = pl.DataFrame({"model": [PAPER_MODEL], "note": [f"skipped: {reason}"]})
        scores.append(labelled(series, row))
    return {
        STUDY_PROBABILISTIC.name: pl.concat(scores),
        PARAMETERS.name: pl.concat(parameters),
        DIAGNOSTICS.name: pl.concat(diagnostics),
    }


STUDY = Study(
    inputs=("ttf_bars", "ttf_day_ahead", *DRIVER_TABLES),
    outputs=(STUDY_PROBABILISTIC.name, PARAMETERS.name, DIAGNOSTICS.name),
    plan=plan,
)
