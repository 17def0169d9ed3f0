"""`ttf study tuning`: the tuning of Vertregt (2023), with its look-ahead, beside the spread over seeds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial

import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.evaluation.hindsight import first_test_day, with_hindsight
from ttf_pipeline.evaluation.scores import score
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.results import LOOK_AHEAD
from ttf_pipeline.lake.tables.thesis import STUDY_TUNING
from ttf_pipeline.models.naive import Naive
from ttf_pipeline.settings import Regime, Settings
from ttf_pipeline.studies.study import Plan, Study
from ttf_pipeline.studies.thesis import THESIS_REGIMES, thesis_period
from ttf_pipeline.studies.thesis.experiments import mean_over_seeds, seeded_models
from ttf_pipeline.studies.thesis.published import HYBRID, TUNING, Tried
from ttf_pipeline.targets.dataset import Dataset
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD, MONTH_AHEAD_TABLES

MODELS = (HYBRID, f"{HYBRID}_as_written")
SEEDS, BASELINE_SEEDS = 3, 20
_BASELINE_EXPERIMENT = "seeds"
_MEAN_OF_THREE = "The published figure is the mean of three runs; the thesis's other tables have a best run."


@dataclass(frozen=True)
class Trial:
    """The thesis's final settings, or those with one change. Equal trials run once."""

    model: str
    regime: Regime
    cells: int = 32
    layers: int = 1
    split: tuple[int, ...] = (70, 5, 25)
    """The percentages of days that train, validate and test."""
    seeds: int = field(default=1, compare=False)


def plan(tables: Tables, settings: Settings) -> Plan:
    dataset, rows = thesis_period(tables, settings), list(_table_rows())
    # The first of equal trials stays, and that is the one with the most seeds.
    trials = dict.fromkeys(trial for _, trial in rows)
    names = {trial: repr(trial) for trial in sorted(trials, key=lambda t: -t.seeds * t.layers * t.cells)}
    tasks = {name: partial(_scores_by_seed, trial, dataset, settings) for trial, name in names.items()}
    return Plan(tasks, lambda results: _assemble(rows, {t: results[name] for t, name in names.items()}))


def _table_rows() -> Iterator[tuple[dict[str, object], Trial]]:
    """Each row's labels, and the trial that scores it."""
    for model in MODELS:
        for regime, experiments in TUNING.items():
            baseline = Trial(model, THESIS_REGIMES[regime], seeds=SEEDS)
            for experiment, figures in experiments.items():
                for value, figure in figures.items():
                    label = "/".join(map(str, value)) if isinstance(value, tuple) else str(value)
                    name = model if experiment == _BASELINE_EXPERIMENT else f"{model}, {experiment} {label}"
                    labels: dict[str, object] = {"experiment": experiment, "model": name, "published": figure}
                    yield labels, _vary(baseline, experiment, value)


def _vary(baseline: Trial, experiment: str, value: Tried) -> Trial:
    match experiment, value:
        case "cells", int(cells):
            return replace(baseline, cells=cells)
        case "layers", str(size):
            layers, cells = map(int, size.split("x"))
            return replace(baseline, layers=layers, cells=cells)
        case "split", tuple(shares):
            return replace(baseline, split=shares)
        case "window" | "components", _:
            return replace(baseline, regime=baseline.regime.model_copy(update={experiment: value}))
        case "bounds", str(moved):
            bound, days = moved.split()
            day = getattr(baseline.regime, bound) + timedelta(int(days))
            return replace(baseline, regime=baseline.regime.model_copy(update={bound: day}))
    return replace(baseline, seeds=BASELINE_SEEDS)


def _scores_by_seed(trial: Trial, dataset: Dataset, settings: Settings) -> pl.DataFrame:
    """The scores of each seed on the trial's test days, or why there are none."""
    train_pct, validation_pct, test_pct = trial.split
    share = validation_pct / (train_pct + validation_pct)
    hybrids = seeded_models(trial.model, settings, trial.seeds, cells=trial.cells, layers=trial.layers)
    models = {str(n): replace(hybrid, look_ahead_validation=share) for n, hybrid in enumerate(hybrids)}
    try:
        hindsight = with_hindsight(dataset, trial.regime)
    except MissingInputError as reason:
        return pl.DataFrame({"note": str(reason)})
    start = first_test_day(hindsight, test_pct / 100)
    scores = score(backtest({**models, "naive": Naive()}, hindsight, start=start, refit="never").forecasts)
    if scores.height <= len(models) or scores["mape"].has_nulls():
        return pl.DataFrame({"note": "The test days have no forecasts, or prices that are not positive."})
    naive = pl.col("mape").filter(model="naive").first()
    with_ratio = scores.with_columns(mape_ratio=pl.when(naive > 0).then(pl.col("mape") / naive))
    return with_ratio.filter(pl.col("model") != "naive").with_columns(model=pl.lit(trial.model))


def _assemble(rows: list[tuple[dict[str, object], Trial]], runs: Mapping[Trial, pl.DataFrame]) -> Tables:
    frames = []
    for labels, trial in rows:
        row = scores = runs[trial]
        baseline = Trial(trial.model, THESIS_REGIMES[trial.regime.name])
        if "mape" in scores.columns:
            note = _MEAN_OF_THREE if labels["experiment"] == _BASELINE_EXPERIMENT else None
            row = mean_over_seeds(scores).with_columns(
                mape_lowest=scores["mape"].min(),
                mape_highest=scores["mape"].max(),
                note=pl.lit(note, pl.String),
            )
            if trial != baseline and "mape" in runs[baseline].columns:
                ratios = pl.lit(runs[baseline]["mape_ratio"])
                row = row.with_columns(
                    beyond_seeds=~pl.col("mape_ratio").is_between(ratios.min(), ratios.max())
                )
        labels |= {"series": MONTH_AHEAD, "regime": trial.regime.name, "protocol": LOOK_AHEAD}
        labelled = row.with_columns(
            horizon=1, metric=pl.lit("mape"), **{name: pl.lit(label) for name, label in labels.items()}
        )
        frames.append(STUDY_TUNING.conform(labelled))
    return {STUDY_TUNING.name: pl.concat(frames)}


STUDY = Study(MONTH_AHEAD_TABLES, (STUDY_TUNING.name,), plan)
