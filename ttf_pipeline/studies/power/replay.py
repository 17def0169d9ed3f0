"""Point forecasts made on one worker, and replayed on another to be combined and scored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Times
from ttf_pipeline.evaluation.fitting import Span
from ttf_pipeline.evaluation.walk_forward import walk
from ttf_pipeline.models.forecaster import (
    CannotForecastError,
    Combination,
    Fit,
    Forecaster,
    OnlineRule,
    Prediction,
)
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.power.day_model import MAX_DAY_HOURS
from ttf_pipeline.targets.dataset import Dataset


def record(name: str, model: Forecaster, dataset: Dataset, span: Span) -> pl.DataFrame:
    """Walk a model, and keep `target_time` and `mean`. A frozen one also keeps its intervals' seed days."""
    result = walk(name, model, dataset, span)
    kept = (result.rows >= result.first_row) | (span.refit == "never")
    return dataset.plan[result.rows[kept]].select("target_time", mean=pl.Series(result.values[kept, 0]))


@dataclass(frozen=True, eq=False)
class Replay(Forecaster):
    """A forecaster that looks up recorded point forecasts."""

    times: Times = field(repr=False)
    means: Floats = field(repr=False)

    max_horizon = MAX_DAY_HOURS
    drivers = ()

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        first = int(self.times.searchsorted(steps.times[0]))
        rows = slice(first, first + len(steps))
        if not np.array_equal(self.times[rows], steps.times):
            raise CannotForecastError("the model gave none")
        return Prediction(self.means[rows])


@dataclass(frozen=True)
class ReplayedCombination(Combination):
    """A combination whose members are replayed."""

    original: Combination
    replays: Mapping[str, Forecaster]

    @property
    def members(self) -> Mapping[str, Forecaster]:
        return {name: self.replays[name] for name in self.original.members}

    def start(self, members: Sequence[str]) -> OnlineRule:
        return self.original.start(members)
