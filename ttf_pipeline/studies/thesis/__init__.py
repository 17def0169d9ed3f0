"""`ttf study thesis`: every figure of Vertregt (2023), with its look-ahead and without."""

from collections.abc import Mapping
from functools import partial

import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.hindsight import MIN_REGIME_DAYS
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.thesis import STUDY_THESIS
from ttf_pipeline.settings import Settings
from ttf_pipeline.settings.regimes import DEFAULT_REGIMES
from ttf_pipeline.studies.study import Plan, Study, Task
from ttf_pipeline.studies.thesis.experiments import model_scores, reconstruction_scores
from ttf_pipeline.studies.thesis.published import ALL_DAYS, ENTRIES, NAIVE, RECONSTRUCTION, REGIMES, Entry
from ttf_pipeline.targets.dataset import Dataset
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD, MONTH_AHEAD_TABLES, month_ahead_dataset

THESIS_REGIMES = {regime.name: regime for regime in DEFAULT_REGIMES}
_SLOW_PARTS = ("eemd", "best", "grid")
_RECONSTRUCTION_NOTE = "The gap between the sum of the modes and the same day's price, over the whole regime."


def plan(tables: Tables, settings: Settings) -> Plan:
    dataset = thesis_period(tables, settings)
    tasks: dict[str, Task] = {}
    slow_first = sorted(ENTRIES, key=lambda entry: not any(part in entry.model for part in _SLOW_PARTS))
    for entry in slow_first:
        for regime in REGIMES[: len(entry.figures)]:
            tasks[f"{entry.model} {regime}"] = partial(
                model_scores, entry.model, dataset, THESIS_REGIMES[regime], settings
            )
    for regime, figures in RECONSTRUCTION.items():
        for k in figures:
            tasks[f"vmd_{k} {regime}"] = partial(
                reconstruction_scores, dataset, THESIS_REGIMES[regime], k, settings
            )
    return Plan(tasks, _assemble)


def thesis_period(tables: Tables, settings: Settings) -> Dataset:
    """The dataset up to the thesis's last day, as every later roll would shift the adjusted levels."""
    period = THESIS_REGIMES["entire"]
    bars = tables["ttf_bars"].filter(pl.col("date") <= period.last_day)
    if (days := bars.filter(pl.col("date") >= period.start)["date"].n_unique()) < MIN_REGIME_DAYS:
        raise MissingInputError(
            f"The thesis covers {period.start} to {period.end}. The lake has TTF prices for {days} of those "
            f"days, and needs {MIN_REGIME_DAYS}. Add them with `ttf add ttf FILE`."
        )
    return month_ahead_dataset(
        {**tables, "ttf_bars": bars}, settings.model_copy(update={"regimes": DEFAULT_REGIMES})
    )


def _assemble(results: Mapping[str, pl.DataFrame]) -> Tables:
    def rows(
        task: str, experiment: str, published: float | None, naive: float | None, note: str | None
    ) -> pl.DataFrame:
        labelled = results[task].with_columns(
            experiment=pl.lit(experiment),
            series=pl.lit(MONTH_AHEAD),
            horizon=1,
            # Live rows have `mape` on traded prices, and the published figures are on adjusted ones.
            metric=pl.lit("adjusted_mape"),
            published=published,
            published_ratio=published / naive if published and naive else None,
        )
        return STUDY_THESIS.conform(labelled).with_columns(note=pl.coalesce("note", pl.lit(note, pl.String)))

    forecasts = (
        rows(f"{entry.model} {regime}", entry.experiment, figure, naive, _note(entry, regime))
        for entry in ENTRIES
        for regime, figure, naive in zip(REGIMES, entry.figures, NAIVE.figures, strict=False)
    )
    reconstructions = (
        rows(f"vmd_{k} {regime}", "reconstruction", figure, None, _RECONSTRUCTION_NOTE)
        for regime, figures in RECONSTRUCTION.items()
        for k, figure in figures.items()
    )
    return {STUDY_THESIS.name: pl.concat([*forecasts, *reconstructions])}


def _note(entry: Entry, regime: str) -> str | None:
    notes = (entry.note, ALL_DAYS if regime == "entire" else None)
    return " ".join(note for note in notes if note) or None


STUDY = Study(MONTH_AHEAD_TABLES, (STUDY_THESIS.name,), plan)
