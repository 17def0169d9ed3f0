import subprocess
import sys
from datetime import date
from importlib.metadata import PackageNotFoundError
from importlib.util import find_spec

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.errors import MissingExtraError, UserError
from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.models import History, Steps, chronos, make_model
from ttf_pipeline.models.history import Observations
from ttf_pipeline.settings import Settings
from ttf_pipeline.settings.power import PowerSettings
from ttf_pipeline.targets.power import power_dataset
from ttf_pipeline_tests.power_markets import power_tables

with_the_extra = pytest.mark.skipif(not find_spec("chronos"), reason="the chronos extra is not installed")


@pytest.fixture(scope="module")
def model():
    made = make_model("chronos_2")
    try:
        chronos._load_pipeline(made.source)
    except UserError as error:
        pytest.skip(f"the model hub cannot be reached: {error}")
    return made


def test_unasked_it_is_not_imported():
    code = (
        "import sys; from ttf_pipeline.models import *; model_names(); make_model('power_ensemble');"
        "assert not {'chronos', 'transformers', 'huggingface_hub'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    def absent(name):
        raise PackageNotFoundError(name)

    monkeypatch.setattr(chronos, "version", absent)
    with pytest.raises(MissingExtraError, match=r"pip install '\.\[chronos\]'"):
        make_model("chronos_2")


@with_the_extra
def test_it_joins_the_power_ensemble_only_when_asked():
    asked = Settings(power=PowerSettings(chronos_in_ensemble=True))
    members = [set(make_model("power_ensemble", settings).members) for settings in (asked, Settings())]
    assert members[0] - members[1] == {"chronos_2"}


@with_the_extra
def test_a_folder_without_a_model_is_a_plain_error(tmp_path):
    with pytest.raises(UserError, match="chronos_model"):
        chronos._load_pipeline(str(tmp_path))


@with_the_extra
def test_a_gas_forecast_starts_from_the_coming_contract_and_ignores_roll_gaps(model):
    days = np.datetime64("2024-01-01") + np.arange(301)
    rolled = np.arange(300) % 21 == 20
    values = 30 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.02, 300) + 0.3 * rolled))
    columns = {"value": values, "anchor": np.append(np.nan, values[:-1]), "spans_roll": rolled * 1.0}
    history = History(days[299], Observations(days[:300], days[:300], columns))
    steps = Steps(days[300:], np.array([40.0]), np.array([True]), np.array([False]))
    low, median, high = model.predict(model.fit(history), history, steps).quantiles[0, [4, 49, 94]]
    assert median == pytest.approx(40, rel=0.01)
    assert np.log(high / low) == pytest.approx(2 * 1.645 * 0.02, rel=0.35)


@with_the_extra
def test_for_power_it_reads_the_days_forecasts_and_warns_of_its_training_data(model):
    dataset, day = power_dataset(power_tables(45, date(2023, 9, 15)), "dk1"), date(2023, 10, 29)
    full, blind = (backtest({"c": model}, d, start=day, end=day) for d in (dataset, dataset.narrowed(())))
    errors = [
        run.forecasts.select((pl.col("mean") - pl.col("actual")).abs().mean()).item() for run in (full, blind)
    ]
    assert full.forecasts.height == 25
    assert errors[0] < 0.6 * errors[1]
    assert any("may overlap" in note for note in full.notes("c"))
