from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.evaluation import audit, month_ahead_dataset, with_hindsight
from ttf_pipeline.forecasting import auditing
from ttf_pipeline.forecasting.task import series_tasks
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.models import Forecaster, Prediction, naive
from ttf_pipeline.models.naive import Naive
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets.daily import daily_dataset
from ttf_pipeline.targets.dataset import Recipe
from ttf_pipeline_tests.markets import Peeking, random_bars, rolled_series


@dataclass(frozen=True)
class Smoothing(Forecaster):
    """A two-sided filter, as in a published hybrid model."""

    def predict(self, fit, history, steps):
        smooth = np.convolve(np.pad(history.visible.values, 1, "edge"), np.ones(3) / 3, "valid")
        return Prediction(smooth[[len(history) - 1]])


@pytest.fixture(scope="module")
def dataset():
    return month_ahead_dataset({"ttf_bars": random_bars(200)})


def test_honest_models_pass(dataset):
    result = audit({"naive": Naive(), "smoothing": Smoothing()}, dataset)
    assert result.passed
    assert min(result.compared.values()) > 10


def test_a_short_series_is_audited_wherever_its_roll_falls():
    for days in range(25, 46, 4):
        assert audit({"naive": Naive()}, month_ahead_dataset({"ttf_bars": random_bars(days)})).passed, days


def test_a_model_that_reaches_behind_its_history_fails(dataset):
    result = audit({"naive": Naive(), "peeking": Peeking()}, dataset)
    assert not result.passed
    assert set(result.leaks["model"]) == {"peeking"}


def test_the_published_protocol_fails(dataset):
    assert "smoothing" in audit({"smoothing": Smoothing()}, with_hindsight(dataset)).leaks["model"]


def test_a_leak_in_preparing_the_data_is_found():
    def on_todays_adjustment(tables):
        series = rolled_series(tables["ttf_bars"])
        return daily_dataset("leaky", series.select("date", "known_at", value="adjusted_close_eur_mwh"))

    assert not audit(
        {"naive": Naive()}, Recipe(on_todays_adjustment, {"ttf_bars": random_bars(200)}).dataset()
    ).passed


def test_a_model_that_gave_no_forecast_has_not_passed(dataset):
    class Waiting(Naive):
        min_history = 10_000

    result = audit({"waiting": Waiting()}, dataset)
    assert (result.passed, result.compared) == (False, {"waiting": 0})


def test_only_a_pass_is_remembered_and_only_for_the_same_models_and_days(tmp_path, monkeypatch):
    last, audits = [Lake(tmp_path).read("audits")], []
    monkeypatch.setitem(naive.MODELS, "peeking", lambda _: Peeking())
    monkeypatch.setattr(auditing, "audit", lambda *given, **more: audits.append(1) or audit(*given, **more))

    def passes(model, shift=0):
        bars = random_bars(200).with_columns(pl.col("close_eur_mwh") + shift)
        tables = Lake(tmp_path).read_many(all_tables()) | {
            "ttf_bars": bars,
            "ttf_month_ahead": rolled_series(bars),
        }
        (task,) = series_tasks(tables, Settings(), [model])
        last.append(auditing.audit_series(task, last[-1]))
        return not last[-1]["failure"].count(), len(audits)

    assert [passes("naive"), passes("naive"), passes("naive", 1)] == [(True, 1), (True, 1), (True, 2)]
    assert [passes("peeking"), passes("peeking")] == [(False, 3), (False, 4)]
