"""The experiment on one series: its period, its models, and their backtests."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.models.distributions import Normal, StudentT
from ttf_pipeline.models.features import NO_STEPS
from ttf_pipeline.models.forecaster import Fit, Model
from ttf_pipeline.models.garch.baselines import Arima, Baseline, Forest, Var
from ttf_pipeline.models.garch.equations import MeanEquation
from ttf_pipeline.models.garch.terms import Terms
from ttf_pipeline.models.garch.tgarch import Tgarch
from ttf_pipeline.models.history import History
from ttf_pipeline.models.registry import make_model
from ttf_pipeline.settings import POOLED
from ttf_pipeline.studies.probabilistic.variations import variations
from ttf_pipeline.targets.dataset import Dataset

PAPER_MODEL = "tgarch_sst"

_EXTRA_MODELS = ("ensemble", "arch_gjr", "naive")
# A year for the seasonal term and the paper's 1,012 days to start put its first test day early in 2016.
_FIRST_DAY, _FIRST_TEST_DAY, _LAST_DAY = date(2011, 1, 1), date(2016, 1, 1), date(2020, 3, 31)
_MIN_DAYS = 520


@dataclass(frozen=True)
class Period:
    first: date
    first_test: date
    last: date

    @classmethod
    def within(cls, days: pl.Series) -> "Period":
        """The paper's period as far as there are prices, or else all days. Half or more precede the test."""
        if len(days) < _MIN_DAYS:
            raise MissingInputError(f"it needs {_MIN_DAYS} days of prices, and has {len(days)}")
        days = days.sort()
        in_paper = days.filter(days.is_between(_FIRST_DAY, _LAST_DAY))
        days = in_paper if len(in_paper) >= _MIN_DAYS else days
        half, as_published = len(days) // 2, int(days.search_sorted(_FIRST_TEST_DAY))
        leaves_a_year = as_published <= len(days) - _MIN_DAYS // 2
        return cls(days[0], days[max(half, as_published) if leaves_a_year else half], days[-1])


@dataclass(frozen=True)
class _SharedForest(Forest):
    """A forest that is fitted once for both error distributions."""

    fits: dict[np.datetime64, tuple[Fit, Floats]] = field(default_factory=dict, repr=False, compare=False)

    def fit_mean(self, history: History) -> tuple[Fit, Floats]:
        if history.origin not in self.fits:
            self.fits[history.origin] = super().fit_mean(history)
        return self.fits[history.origin]


@dataclass(frozen=True, eq=False)
class Experiment:
    whole: Dataset
    equation: MeanEquation
    period: Period
    forest_trees: int

    @cached_property
    def dataset(self) -> Dataset:
        """The dataset cut to the period and to next-day forecasts."""
        first, last, target = self.period.first, self.period.last, self.whole.target
        rows = (target.times >= np.datetime64(first)) & (target.times <= np.datetime64(last))
        plan = self.whole.plan.filter(pl.col("origin_date").is_between(first, last), horizon=1)
        return replace(self.whole, target=target.take(rows), plan=plan, regimes=(), recipe=None)

    @cached_property
    def history(self) -> History:
        return self.dataset.history(self.dataset.origins.height - 1)

    @property
    def paper_models(self) -> dict[str, Tgarch]:
        return {PAPER_MODEL: Tgarch(self.equation), f"{PAPER_MODEL}_log": Tgarch(self.equation, log=True)}

    def groups(self) -> dict[str, Mapping[str, Model]]:
        """The models of each task, slowest first."""
        forest = _SharedForest(Normal(), self.forest_trees)
        baselines = {"forest": forest, "arima": Arima(Normal()), "var": Var(Normal())}
        return {
            **{
                name: {f"{name}_normal": normal, f"{name}_t": replace(normal, distribution=StudentT())}
                for name, normal in baselines.items()
            },
            "ablations": variations(self.equation, self.history),
            "models": {**self.paper_models, **{name: make_model(name) for name in _EXTRA_MODELS}},
        }

    def run(self, group: str) -> pl.DataFrame:
        """Backtest a group, with each model's `note`. A model that gave none has one row that says why."""
        models = self.groups()[group]
        rows = int(self.history.times.searchsorted(np.datetime64(self.period.first_test)))
        # Scores use the days that all models share, so one that would start late is left out instead.
        notes = {
            name: f"needs {model.min_history} days before the test, and has {rows}"
            for name, model in models.items()
            if isinstance(model, Baseline) and model.min_history > rows
        }
        runnable = {name: model for name, model in models.items() if name not in notes}
        result = backtest(runnable, self.dataset, start=self.period.first_test, end=self.period.last)
        for name in runnable:
            counts = result.notes(name).items()
            notes[name] = "; ".join(note if n == 1 else f"{note}, {n} times" for note, n in counts)
        described = pl.DataFrame({"model": list(notes), "note": list(notes.values())})
        return described.join(result.forecasts.with_columns(regime=pl.lit(POOLED)), on="model", how="left")

    def inputs(self) -> pl.DataFrame:
        """The regressors of the model on levels, as known before each `target_date`."""
        terms = Terms(self.history, NO_STEPS, log=False)
        known = {"price": terms.anchors, "special_day": self.equation.special_days(terms) * 1.0}
        return pl.DataFrame({"target_date": terms.days, **known, **self.equation.regressors(terms)})
