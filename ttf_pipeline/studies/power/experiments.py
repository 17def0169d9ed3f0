"""The experiments on one power market: the runs that they need, and the rows of their scores."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl
from dateutil.relativedelta import relativedelta

from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.evaluation.fitting import Span
from ttf_pipeline.evaluation.scores import losses, score_losses
from ttf_pipeline.evaluation.significance import diebold_mariano
from ttf_pipeline.forecasting.power_products import product_scores
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.power import POWER_QUARTER_HOURLY, STUDY_POWER, STUDY_POWER_HOURS
from ttf_pipeline.lake.tables.power_results import BASE, PEAK, QUARTER, REPEATED_HOUR
from ttf_pipeline.market.delivery import HOURS, clock_hour
from ttf_pipeline.models.forecaster import Combination, Forecaster, Model, forecasters
from ttf_pipeline.models.power import REGISTERED_AS
from ttf_pipeline.models.power.days import RENEWABLES
from ttf_pipeline.models.registry import make_model
from ttf_pipeline.settings import POOLED, Settings
from ttf_pipeline.studies.power import published
from ttf_pipeline.studies.power.replay import Replay, ReplayedCombination, record
from ttf_pipeline.studies.study import on_shared_steps, pooled_labels
from ttf_pipeline.targets.power import late_renewables, power_dataset

PAPER, ROLLING, LATE_RENEWABLES, AT_THE_GATE = "paper", "walk_forward_728", "late_renewables", "at_the_gate"
SCORED_DAYS, PAPER_MONTHS = 728, 4

_WARM_UP = timedelta(days=120)
"""These days are forecast but not scored: their errors give the first weights and intervals."""
_MIN_DAYS = 200
_FROZEN = ("sarima", "sarimax", "lstm")
_NOT_IN_THE_PAPER = ("lear", "unranked_ensemble", "ensemble")
_NAIVE = ("naive", "naive_week")
_SLOWEST_FIRST = (
    *("chronos_2", "lstm", "rank_kernel_7", "rank_kernel_21", "hour_network"),
    *("lear_1456", "lear_1092", "day_network", "arx"),
)
_LATE_RENEWABLES_MODEL = "arx"
_WITHOUT_RENEWABLES = (*_NAIVE, "sarima")
_GATE_MODELS = ("naive", "lear", "ensemble")
_PAPER_LSTM_LAYERS, _PAPER_LSTM_WIDTH = 2, 512


@dataclass(frozen=True)
class Run:
    experiment: str
    model: str

    @property
    def priority(self) -> int:
        """The run's place in the queue: slow models first, and all others last."""
        return (*_SLOWEST_FIRST, self.model).index(self.model)


class MarketStudy:
    """One market's runs. As in the public benchmark, wind and solar forecasts count as known at the gate."""

    def __init__(self, tables: Tables, market: str, settings: Settings) -> None:
        self.dataset = dataset = power_dataset(tables, market, renewables_before_gate=True)
        has_late_renewables = not late_renewables(tables, market).is_empty()
        self.gate_dataset = power_dataset(tables, market) if has_late_renewables else None
        quarter_prices = tables.get(POWER_QUARTER_HOURLY.name, POWER_QUARTER_HOURLY.empty())
        self.quarter_prices, self.settings = quarter_prices.filter(market=market), settings.power
        registered_as = dict(REGISTERED_AS)
        if settings.power.chronos_in_ensemble or "chronos_2" in settings.power.models:
            registered_as["chronos_2"] = "chronos_2"
        self.models = {label: make_model(name, settings) for label, name in registered_as.items()}
        self.forecasters = {name: m for name, m in self.models.items() if isinstance(m, Forecaster)}
        priced = dataset.plan.drop_nulls("actual")["target_date"].unique().sort()
        self.is_long_enough = len(priced) >= _MIN_DAYS
        self.too_short_reason = (
            f"{dataset.series} has {len(priced)} days to forecast; the study needs {_MIN_DAYS}."
        )
        self.end: date = priced[-1] if len(priced) else date.today()
        self.starts = {
            ROLLING: self.end - timedelta(days=SCORED_DAYS - 1),
            PAPER: self.end + timedelta(days=1) - relativedelta(months=PAPER_MONTHS),
        }

    @property
    def runs(self) -> list[Run]:
        runs = [*(Run(ROLLING, name) for name in self.forecasters), *(Run(PAPER, name) for name in _FROZEN)]
        if self.gate_dataset:
            members = forecasters({name: self.models[name] for name in _GATE_MODELS})
            runs += [Run(AT_THE_GATE, name) for name in members]
        has_renewables = set(self.dataset.feeds) & set(RENEWABLES)
        return [*runs, Run(LATE_RENEWABLES, _LATE_RENEWABLES_MODEL)] if has_renewables else runs

    def task_name(self, run: Run) -> str:
        return f"{self.dataset.series} {run.experiment} {run.model}"

    def record(self, run: Run) -> pl.DataFrame:
        dataset, span = self.dataset, Span(self.starts[ROLLING] - _WARM_UP, self.end)
        if run.experiment == PAPER:
            span = Span(self.starts[PAPER], self.end, "never")
        elif run.experiment == AT_THE_GATE:
            dataset = self.gate_dataset or dataset
        elif run.experiment == LATE_RENEWABLES:
            dataset = dataset.narrowed(tuple(name for name in dataset.feeds if name not in RENEWABLES))
        return record(run.model, self.forecasters[run.model], dataset, span)

    def tables(self, results: Mapping[str, pl.DataFrame]) -> Tables:
        if not self.is_long_enough:
            rows = self._rows(ROLLING, pl.DataFrame(), ["ensemble"]).with_columns(
                note=pl.lit(self.too_short_reason)
            )
            return {STUDY_POWER.name: rows, STUDY_POWER_HOURS.name: STUDY_POWER_HOURS.empty()}
        replays: dict[str, dict[str, Forecaster]] = {}
        for run in self.runs:
            times, means = results[self.task_name(run)].select("target_time", "mean")
            replays.setdefault(run.experiment, {})[run.model] = Replay(times.to_numpy(), means.to_numpy())
        forecasts = self._forecasts(self._with_combinations(replays[ROLLING], self.models))
        rolling = self._rolling_losses(forecasts)
        benchmarks = rolling.filter(pl.col("model").is_in([*_NAIVE, *_NOT_IN_THE_PAPER]))
        paper = pl.concat([losses(self._forecasts(replays[PAPER], self.starts[PAPER])), benchmarks])
        paper = paper.filter(pl.col("target_date") >= self.starts[PAPER])
        parts = [
            self._rows(PAPER, paper, [*_NAIVE, *_FROZEN, *_NOT_IN_THE_PAPER]),
            self._rows(ROLLING, rolling, list(self.models)),
        ]
        if LATE_RENEWABLES in replays:
            late = self._rolling_losses(self._forecasts(replays[LATE_RENEWABLES]))
            with_naive = pl.concat([late, rolling.filter(model="naive")])
            parts.append(self._rows(LATE_RENEWABLES, with_naive, ["naive", _LATE_RENEWABLES_MODEL]))
        # Products are scored on what was known at the gate. Without late renewables, the rolling run is that.
        at_gate = forecasts
        if AT_THE_GATE in replays:
            at_gate = self._forecasts(self._with_combinations(replays[AT_THE_GATE], _GATE_MODELS))
            parts.append(self._rows(AT_THE_GATE, self._rolling_losses(at_gate), list(_GATE_MODELS)))
        parts.append(self._product_rows(at_gate, (BASE, PEAK), self.starts[ROLLING]))
        parts.append(self._product_rows(at_gate, (QUARTER, REPEATED_HOUR), self.starts[PAPER]))
        return {STUDY_POWER.name: pl.concat(parts), STUDY_POWER_HOURS.name: scores_by_hour(benchmarks)}

    def _with_combinations(
        self, replays: Mapping[str, Forecaster], names: Collection[str]
    ) -> dict[str, Model]:
        return {
            name: ReplayedCombination(model, replays) if isinstance(model, Combination) else replays[name]
            for name, model in self.models.items()
            if name in names
        }

    def _forecasts(self, models: Mapping[str, Model], start: date | None = None) -> pl.DataFrame:
        """Backtest replayed models, by default from the start of the warm-up."""
        start = start or self.starts[ROLLING] - _WARM_UP
        return backtest(models, self.dataset, start=start, end=self.end, refit="never").forecasts

    def _rolling_losses(self, forecasts: pl.DataFrame) -> pl.DataFrame:
        return losses(forecasts.filter(pl.col("target_date") >= self.starts[ROLLING]))

    def _product_rows(self, forecasts: pl.DataFrame, products: Collection[str], start: date) -> pl.DataFrame:
        """The ensemble's scores on these products, each as an experiment of its own."""
        scores = product_scores(forecasts.filter(model="ensemble"), self.quarter_prices, start)
        rows = scores.rename({"product": "experiment"}).filter(pl.col("experiment").is_in(products))
        return STUDY_POWER.conform(rows.with_columns(**pooled_labels("mae")))

    def _rows(self, experiment: str, scored: pl.DataFrame, models: list[str]) -> pl.DataFrame:
        scores = pooled_scores(scored) if scored.height else {}
        metric, figures = "mae", {}
        if experiment == PAPER:
            metric = "rmse_ratio"
            figures = published.PAPER_RMSE_RATIOS if self.dataset.series == "dk1" else {}
        elif experiment == ROLLING and scored.height and published.is_german_benchmark(scored):
            figures = published.GERMAN_MAE
        labels = {"series": self.dataset.series, "experiment": experiment}
        rows = []
        for model in models:
            note = self._note(experiment, model, model in figures) if model in scores else "No forecast."
            rows.append(
                scores.get(model, {})
                | labels
                | {"model": model, "published": figures.get(model), "note": note}
            )
        table = pl.DataFrame(rows, infer_schema_length=None)
        return STUDY_POWER.conform(table.with_columns(**pooled_labels(metric)))

    def _note(self, experiment: str, model: str, has_figure: bool) -> str | None:
        lstm = self.settings.lstm
        reads_renewables = experiment in (PAPER, ROLLING) and model not in _WITHOUT_RENEWABLES
        by_convention = reads_renewables and self.gate_dataset is not None
        is_pretrained = model == "chronos_2" or (model == "ensemble" and self.settings.chronos_in_ensemble)
        is_small_lstm = model == "lstm" and lstm.layers * lstm.width < _PAPER_LSTM_LAYERS * _PAPER_LSTM_WIDTH
        notes = {
            "The benchmark's convention: with wind and solar forecasts from after the gate.": by_convention,
            "Only what was known at the gate.": experiment == AT_THE_GATE and model != "naive",
            "Pretrained on data that may overlap these days.": is_pretrained,
            "Trained once, before the first day.": experiment == PAPER and model in _FROZEN,
            "Not in the paper; refitted as it goes.": experiment == PAPER and model in _NOT_IN_THE_PAPER,
            "Published for August to November 2024.": experiment == PAPER and has_figure and model != "naive",
            "Published: the best model, an ensemble of deep networks.": has_figure and model == "ensemble",
            "Without wind and solar forecasts.": experiment == LATE_RENEWABLES and model != "naive",
            f"A cheap variant, {lstm.layers} x {lstm.width} cells for the paper's 2 x 512.": is_small_lstm,
        }
        return " ".join(note for note, applies in notes.items() if applies) or None


def pooled_scores(scored: pl.DataFrame) -> dict[str, dict[str, Any]]:
    """Score each model on the hours that all forecast. Tests use daily mean losses, unless named hourly."""
    shared = on_shared_steps(scored).sort("target_time", maintain_order=True)
    shared = shared.with_columns(regime=pl.lit(POOLED), horizon=pl.lit(1, pl.Int32))
    if shared.is_empty():
        return {}
    errors = {
        name: part["error"].to_numpy() for (name,), part in shared.partition_by("model", as_dict=True).items()
    }
    against_lear = dict(score_losses(shared, "lear").select("model", "dm_p_value").iter_rows())
    days = {"first_date": shared["target_date"].min(), "last_date": shared["target_date"].max()}
    scores = {}
    for row in score_losses(shared).iter_rows(named=True):
        error, naive = errors[row["model"]], errors["naive"]
        scores[row["model"]] = {
            **row,
            **days,
            # Prices near zero would make it meaningless, even in a stretch that has none at zero.
            "mape": None,
            "dm_lear_p_value": against_lear[row["model"]],
            "dm_hourly_p_value": diebold_mariano(np.abs(error) - np.abs(naive), HOURS, small_sample=False),
            "dm_hourly_squared_p_value": diebold_mariano(error**2 - naive**2, HOURS, small_sample=False),
        }
    return scores


def scores_by_hour(scored: pl.DataFrame) -> pl.DataFrame:
    hours = scored.with_columns(
        regime=pl.lit(POOLED), horizon=clock_hour(pl.col("target_time")).cast(pl.Int32)
    )
    if hours.is_empty():
        return STUDY_POWER_HOURS.empty()
    return STUDY_POWER_HOURS.conform(score_losses(hours).rename({"horizon": "hour"}))
