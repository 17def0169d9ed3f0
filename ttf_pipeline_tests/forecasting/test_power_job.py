from datetime import date
from unittest.mock import Mock

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ttf_pipeline.errors import MissingInputError, UserError
from ttf_pipeline.evaluation.model_store import ModelStore
from ttf_pipeline.forecasting.forecast import LiveForecasts, next_forecast_rows
from ttf_pipeline.forecasting.power_caveats import caveats, next_inputs
from ttf_pipeline.forecasting.task import series_tasks
from ttf_pipeline.forecasting.train import clear_other_fits, walk_forward
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables.power import POWER_NEXT_FORECAST
from ttf_pipeline.lake.validation import violations
from ttf_pipeline.market.delivery import delivery_day
from ttf_pipeline.models import CannotForecastError
from ttf_pipeline.models.power.lear import Lear
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets.power import POWER
from ttf_pipeline_tests.power_markets import QUICK, after_the_gate, power_tables, weather_forecasts

TABLES = power_tables(125, date(2023, 7, 1))


def task_of(day, tables, settings):
    (task,) = (t for t in series_tasks(tables, Settings(power=settings), until=day) if t.target is POWER)
    return task


def inputs(day, tables=TABLES, settings=QUICK):
    return next_inputs(task_of(day, tables, settings))


def forecast(day, folder, tables=TABLES, settings=QUICK):
    """What the assets do, from `trained_models` to `power_next_forecast`."""
    lake, task = Lake(folder), task_of(day, tables, settings)
    store, unused = (
        ModelStore(lake, compact=True),
        lake.read_many(["decompositions", "causal_decompositions"]),
    )
    earlier = lake.read("trained_models"), lake.incremental("predictions")
    trained, predictions = walk_forward(task, ["other"], *unused.values(), store, *earlier)
    lake.write("trained_models", trained, "other")
    lake.write("predictions", predictions, "other")
    clear_other_fits(trained, store, replaying=False)
    return POWER_NEXT_FORECAST.conform(next_forecast_rows(LiveForecasts(task, predictions, store), trained))


def test_the_next_day_is_forecast_from_stored_days_exactly_as_from_nothing(tmp_path, monkeypatch):
    forecast(date(2023, 10, 27), tmp_path / "daily")
    fresh, fits, train = forecast(date(2023, 10, 28), tmp_path / "once"), [], Lear.train
    monkeypatch.setattr(Lear, "train", lambda *given: fits.append(1) or train(*given))
    resumed = forecast(date(2023, 10, 28), tmp_path / "daily")
    assert_frame_equal(resumed, fresh, check_exact=True)
    assert len(fits) == 4
    assert resumed["model"].to_list()[:25] == ["ensemble"] * 25
    assert violations(POWER_NEXT_FORECAST, resumed) is None


def test_without_tomorrows_wind_the_forecast_says_so_and_its_band_widens(tmp_path):
    kept = (pl.col("item") == "load") | (delivery_day(pl.col("time")) < date(2023, 10, 2))
    tables = TABLES | {"power_fundamentals": TABLES["power_fundamentals"].filter(kept)}
    assert dict(inputs(date(2023, 10, 1), tables).select("input", "reason").iter_rows()) == {
        "load": None,
        "wind": "not known for this day",
        "ttf": None,
        "brent": "not in the lake",
        "weather": None,
    }
    ensemble = QUICK.model_copy(update={"models": ("ensemble",)})
    width = (pl.col("q95") - pl.col("q05")).mean()
    wide, narrow = (
        forecast(date(2023, 10, 1), tmp_path, given, ensemble)[:24].select(width).item()
        for given in (tables, TABLES)
    )
    assert wide > 2 * narrow


def test_a_days_own_late_wind_forecast_moves_nothing_unless_the_user_allows_it(tmp_path):
    late = after_the_gate(power_tables(61))
    last = pl.col("date") == pl.max("date")
    calm = late["power_fundamentals"].with_columns(
        pl.col("forecast_mw") * pl.when(last, item="wind").then(0.1).otherwise(1)
    )
    hasty = QUICK.model_copy(update={"renewables_before_gate": True, "models": ("arx",)})
    both = (late, late | {"power_fundamentals": calm})
    assert_frame_equal(*(forecast(None, tmp_path, tables) for tables in both), check_exact=True)
    windy, still = (forecast(date(2023, 3, 2), tmp_path, tables, hasty)["mean"].mean() for tables in both)
    assert still > windy + 5
    assert inputs(None, late).filter(input="wind")["reason"].item() == "published after the gate"


def test_the_warnings_tell_a_reduced_forecast_from_one_that_may_look_ahead():
    def warnings(tables, **settings):
        own = QUICK.model_copy(update={"models": ("lear_56",), **settings})
        return " ".join(caveats(task_of(None, tables, own), inputs(None, tables, own)))

    late = after_the_gate(power_tables(61))
    assert "reduced one, without wind." in warnings(late)
    assert "may look ahead" in warnings(late, renewables_before_gate=True)
    assert warnings(late | weather_forecasts(late)) == ""


def test_old_fits_are_cleared_away(tmp_path):
    lake, naive = Lake(tmp_path), QUICK.model_copy(update={"models": ("lear_56",)})
    for day in (date(2023, 10, 1), date(2023, 11, 1)):
        forecast(day, tmp_path, settings=naive)
    assert min(key.split("/")[-1] for key in lake.store.keys("out/models")) == "2023-08-31.safetensors"


@pytest.mark.parametrize("day", [date(2023, 7, 1), date(2023, 8, 5)])
def test_too_few_days_are_a_reason_to_skip(day, tmp_path):
    with pytest.raises(MissingInputError, match="too few days"):
        forecast(day, tmp_path)


def test_the_fewest_days_that_the_message_names_are_enough(tmp_path):
    assert forecast(None, tmp_path, power_tables(60))["model"][0] == "ensemble"


def test_a_mistyped_model_gets_a_suggestion():
    with pytest.raises(UserError, match="Did you mean 'lear'"):
        assert task_of(None, TABLES, QUICK.model_copy(update={"models": ("laer",)})).models


def test_an_input_that_comes_and_goes_finds_each_variants_work_stored(tmp_path, monkeypatch):
    day, own = date(2023, 10, 1), QUICK.model_copy(update={"models": ("lear_56",)})
    without = TABLES | {"power_fundamentals": TABLES["power_fundamentals"].clear()}
    first = [forecast(day, tmp_path, tables, own) for tables in (TABLES, without)]
    monkeypatch.setattr(Lear, "predict", Mock(side_effect=CannotForecastError("It is asked again.")))
    for tables, expected in zip((TABLES, without), first, strict=True):
        assert_frame_equal(forecast(day, tmp_path, tables, own), expected, check_exact=True)
    assert not first[0].equals(first[1])
