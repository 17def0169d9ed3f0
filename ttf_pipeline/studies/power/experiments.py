"""The experiments on one market: which model runs how, and the rows that come of it."""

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
from ttf_pipeline.studies.power.replay import Replay, Replayed, record
from ttf_pipeline.studies.study import on_shared_steps, pooled_labels
from ttf_pipeline.targets.power import late_renewables, power_dataset

PAPER, ROLLING, LATE_RENEWABLES, AT_THE_GATE = "paper", "walk_forward_728", "late_renewables", "at_the_gate"
SCORED_DAYS, PAPER_MONTHS = 728, 4

_WARM_UP = timedelta(days=120)
"""Forecast but not scored: the errors of these days give the first weights and intervals."""
_FEWEST_DAYS = 200
_FROZEN = ("sarima", "sarimax", "lstm")
_NOT_IN_THE_PAPER = ("lear", "unranked_ensemble", "ensemble")
_BESIDE_THE_PAPER = ("naive", "naive_week", *_NOT_IN_THE_PAPER)
_SLOWEST_FIRST = (
    "chronos_2",
    "lstm",
    "rank_kernel_7",
    "rank_kernel_21",
    "hour_network",
    "lear_1456",
    "lear_1092",
    "day_network",
    "arx",
)
_SENSITIVE = "arx"
_PRICES_ALONE = ("naive", "naive_week", "sarima")
_AT_THE_GATE = ("naive", "lear", "ensemble")


@dataclass(frozen=True)
class Run:
    experiment: str
    model: str

    @property
    def rank(self) -> int:
        return (*_SLOWEST_FIRST, self.model).index(self.model)


class MarketStudy:
    """It keeps the public benchmark's convention: wind and solar forecasts count as known before the gate."""

    def __init__(self, tables: Tables, market: str, settings: Settings) -> None:
        self.dataset = dataset = power_dataset(tables, market, renewables_before_gate=True)
        self.at_the_gate = power_dataset(tables, market) if late_renewables(tables, market).height else None
        self.quarter_prices = tables.get(POWER_QUARTER_HOURLY.name, POWER_QUARTER_HOURLY.empty()).filter(
            market=market
        )
        self.settings = own = settings.power
        pretrained = (
            {"chronos_2": "chronos_2"} if own.chronos_in_ensemble or "chronos_2" in own.models else {}
        )
        self.models = {
            shown: make_model(name, settings) for shown, name in (REGISTERED_AS | pretrained).items()
        }
        self.forecasters = {name: m for name, m in self.models.items() if isinstance(m, Forecaster)}
        priced = dataset.plan.drop_nulls("actual")["target_date"].unique().sort()
        self.long_enough = len(priced) >= _FEWEST_DAYS
        self.too_short = (
            f"{dataset.series} has {len(priced)} days to forecast; the study needs {_FEWEST_DAYS}."
        )
        self.end: date = priced[-1] if len(priced) else date.today()
        self.starts = {
            ROLLING: self.end - timedelta(days=SCORED_DAYS - 1),
            PAPER: self.end + timedelta(days=1) - relativedelta(months=PAPER_MONTHS),
        }

    @property
    def runs(self) -> list[Run]:
        runs = [*(Run(ROLLING, name) for name in self.forecasters), *(Run(PAPER, name) for name in _FROZEN)]
        if self.at_the_gate:
            runs += [
                Run(AT_THE_GATE, name) for name in forecasters({n: self.models[n] for n in _AT_THE_GATE})
            ]
        has_renewables = set(self.dataset.feeds) & set(RENEWABLES)
        return [*runs, Run(LATE_RENEWABLES, _SENSITIVE)] if has_renewables else runs

    def task_name(self, run: Run) -> str:
        return f"{self.dataset.series} {run.experiment} {run.model}"

    def record(self, run: Run) -> pl.DataFrame:
        dataset, span = self.dataset, Span(self.starts[ROLLING] - _WARM_UP, self.end)
        if run.experiment == PAPER:
            span = Span(self.starts[PAPER], self.end, "never")
        elif run.experiment == AT_THE_GATE:
            dataset = self.at_the_gate or dataset
        elif run.experiment == LATE_RENEWABLES:
            dataset = dataset.narrowed(tuple(name for name in dataset.feeds if name not in RENEWABLES))
        return record(run.model, self.forecasters[run.model], dataset, span)

    def tables(self, results: Mapping[str, pl.DataFrame]) -> Tables:
        if not self.long_enough:
            rows = self._rows(ROLLING, pl.DataFrame(), ["ensemble"]).with_columns(note=pl.lit(self.too_short))
            return {STUDY_POWER.name: rows, STUDY_POWER_HOURS.name: STUDY_POWER_HOURS.empty()}
        replays: dict[str, dict[str, Forecaster]] = {}
        for run in self.runs:
            times, means = results[self.task_name(run)].select("target_time", "mean")
            replays.setdefault(run.experiment, {})[run.model] = Replay(times.to_numpy(), means.to_numpy())
        live = self._forecasts(self._with_combinations(replays[ROLLING], self.models))
        rolling = self._scored(live)
        beside = rolling.filter(pl.col("model").is_in(_BESIDE_THE_PAPER))
        paper = pl.concat([losses(self._forecasts(replays[PAPER], self.starts[PAPER])), beside])
        paper = paper.filter(pl.col("target_date") >= self.starts[PAPER])
        parts = [
            self._rows(PAPER, paper, [*_BESIDE_THE_PAPER[:2], *_FROZEN, *_NOT_IN_THE_PAPER]),
            self._rows(ROLLING, rolling, list(self.models)),
        ]
        if LATE_RENEWABLES in replays:
            late = self._scored(self._forecasts(replays[LATE_RENEWABLES]))
            both = pl.concat([late, rolling.filter(model="naive")])
            parts.append(self._rows(LATE_RENEWABLES, both, ["naive", _SENSITIVE]))
        if AT_THE_GATE in replays:
            live = self._forecasts(self._with_combinations(replays[AT_THE_GATE], _AT_THE_GATE))
            parts.append(self._rows(AT_THE_GATE, self._scored(live), list(_AT_THE_GATE)))
        parts += [
            self._products(live, (BASE, PEAK), ROLLING),
            self._products(live, (QUARTER, REPEATED_HOUR), PAPER),
        ]
        return {STUDY_POWER.name: pl.concat(parts), STUDY_POWER_HOURS.name: scores_by_hour(beside)}

    def _with_combinations(
        self, replays: Mapping[str, Forecaster], names: Collection[str]
    ) -> dict[str, Model]:
        return {
            name: Replayed(model, replays) if isinstance(model, Combination) else replays[name]
            for name, model in self.models.items()
            if name in names
        }

    def _forecasts(self, models: Mapping[str, Model], start: date | None = None) -> pl.DataFrame:
        """By default from the warm-up on."""
        start = start or self.starts[ROLLING] - _WARM_UP
        return backtest(models, self.dataset, start=start, end=self.end, refit="never").forecasts

    def _scored(self, forecasts: pl.DataFrame) -> pl.DataFrame:
        return losses(forecasts.filter(pl.col("target_date") >= self.starts[ROLLING]))

    def _products(self, live: pl.DataFrame, products: Collection[str], days_of: str) -> pl.DataFrame:
        """Each is an experiment, on the days of another."""
        scores = product_scores(live.filter(model="ensemble"), self.quarter_prices, self.starts[days_of])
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
        rows = [
            scores.get(model, {})
            | labels
            | {"model": model, "published": figures.get(model)}
            | {"note": self._note(experiment, model, model in figures) if model in scores else "No forecast."}
            for model in models
        ]
        table = pl.DataFrame(rows, infer_schema_length=None)
        return STUDY_POWER.conform(table.with_columns(**pooled_labels(metric)))

    def _note(self, experiment: str, model: str, has_figure: bool) -> str | None:
        lstm = self.settings.lstm
        by_convention = (
            bool(self.at_the_gate) and experiment in (PAPER, ROLLING) and model not in _PRICES_ALONE
        )
        notes = {
            "The benchmark's convention: with wind and solar forecasts from after the gate.": by_convention,
            "Only what was known at the gate.": experiment == AT_THE_GATE and model != "naive",
            "Pretrained on data that may overlap these days.": model == "chronos_2"
            or (model == "ensemble" and self.settings.chronos_in_ensemble),
            "Trained once, before the first day.": experiment == PAPER and model in _FROZEN,
            "Not in the paper; refitted as it goes.": experiment == PAPER and model in _NOT_IN_THE_PAPER,
            "Published for August to November 2024.": experiment == PAPER and has_figure and model != "naive",
            "Published: the best model, an ensemble of deep networks.": has_figure and model == "ensemble",
            "Without wind and solar forecasts.": experiment == LATE_RENEWABLES and model != "naive",
            f"A cheap variant, {lstm.layers} x {lstm.width} cells for the paper's 2 x 512.": (
                model == "lstm" and lstm.layers * lstm.width < 2 * 512
            ),
        }
        return " ".join(note for note, applies in notes.items() if applies) or None


def pooled_scores(scored: pl.DataFrame) -> dict[str, dict[str, Any]]:
    """By model, on the hours that all of them forecast. The usual tests are on each day's mean loss."""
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
        own, naive = errors[row["model"]], errors["naive"]
        scores[row["model"]] = {
            **row,
            **days,
            # Prices near zero would make it meaningless, even in a stretch that has none at zero.
            "mape": None,
            "dm_lear_p_value": against_lear[row["model"]],
            "dm_hourly_p_value": diebold_mariano(np.abs(own) - np.abs(naive), HOURS, small_sample=False),
            "dm_hourly_squared_p_value": diebold_mariano(own**2 - naive**2, HOURS, small_sample=False),
        }
    return scores


def scores_by_hour(scored: pl.DataFrame) -> pl.DataFrame:
    hours = scored.with_columns(
        regime=pl.lit(POOLED), horizon=clock_hour(pl.col("target_time")).cast(pl.Int32)
    )
    if hours.is_empty():
        return STUDY_POWER_HOURS.empty()
    return STUDY_POWER_HOURS.conform(score_losses(hours).rename({"horizon": "hour"}))
