from datetime import date

import numpy as np
import polars as pl
import pytest
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression

from ttf_pipeline.errors import UserError
from ttf_pipeline.evaluation import audit, backtest, dataset_from_prices
from ttf_pipeline.evaluation.absent_drivers import absence_note
from ttf_pipeline.evaluation.driver_test import record_trials
from ttf_pipeline.evaluation.fingerprint import model_key
from ttf_pipeline.lake import Lake
from ttf_pipeline.models import Regressor, calibrated, make_model
from ttf_pipeline.targets import daily_dataset
from ttf_pipeline_tests.markets import random_prices, table, trading_days

DAYS, PRICES = trading_days(130), np.array(random_prices(130))
DATASET = dataset_from_prices(DAYS, PRICES, horizons=3)


def test_a_linear_regressor_is_least_squares_on_lagged_returns():
    model, history = Regressor(LinearRegression(), lags=2, horizons=3), DATASET.history(129)
    returns, expected = np.diff(np.log(PRICES)), []
    inputs = np.column_stack([np.ones(128), returns[:-1], returns[1:]])
    for ahead in (1, 2, 3):
        moves = np.log(PRICES[2 + ahead :] / PRICES[2:-ahead])
        expected.append(PRICES[-1] * np.exp(inputs[-1] @ np.linalg.lstsq(inputs[:-ahead], moves)[0]))
    np.testing.assert_allclose(
        model.predict(model.fit(history), history, DATASET.steps(129, 3)).mean, expected
    )


def test_a_random_estimator_repeats_and_so_passes_the_audit():
    assert audit({"trees": calibrated(Regressor(ExtraTreesRegressor(2)))}, DATASET, origins=6).passed
    assert model_key(Regressor(ExtraTreesRegressor(2))) == model_key(Regressor(ExtraTreesRegressor(2)))
    assert model_key(Regressor(ExtraTreesRegressor(2))) != model_key(Regressor(ExtraTreesRegressor(3)))


def test_fewer_horizons_than_were_asked_for_are_said():
    with pytest.warns(UserWarning, match="line gives 1 of the dataset's 3 horizons"):
        backtest({"line": Regressor(LinearRegression())}, DATASET, start=DAYS[-3])


def test_an_unknown_or_undeclared_driver_is_an_error_and_an_absent_one_is_nan():
    assert np.isnan(DATASET.history(5).driver("brent")).all()
    with pytest.raises(UserError, match="Unknown driver 'typo'"):
        DATASET.history(5).driver("typo")
    with pytest.raises(UserError, match="Unknown driver 'brent'"):
        DATASET.narrowed(["coal"]).history(5).driver("brent")


def test_a_long_delay_does_not_make_a_series_stale():
    rows = table("brent", date=DAYS, close_usd_bbl=PRICES).rename({"close_usd_bbl": "value"})
    late = rows.with_columns(pl.col("known_at").dt.offset_by("28d"), delay_days=28.75)
    history = daily_dataset("own", rows, {"late": late}).history(DAYS.index(date(2019, 3, 13)))
    assert history.driver("late")[-1] == PRICES[DAYS.index(date(2019, 2, 13))]


def test_absent_drivers_are_counted_over_the_days():
    fits = [(60, "fitted without coal; without lng (20x)"), (20, "fitted without coal; without coal (20x)")]
    assert absence_note(fits) == "without coal, lng on 25 % of its days"


def test_holm_allows_for_earlier_trials_of_the_same_series(tmp_path):
    def tried(series, driver, p_value):
        row = {
            "series": series,
            "model": "m",
            "driver": driver,
            "horizon": 1,
            "version": "",
            "p_value": p_value,
        }
        return record_trials(Lake(tmp_path), pl.DataFrame([row]))[0]["holm_p_value"].item()

    tried("ttf", "a", 0.5), tried("ttf", "b", None), tried("nbp", "c", 0.5)
    assert tried("ttf", "c", 0.02) == tried("ttf", "c", 0.02) == pytest.approx(0.06)


def test_the_hybrid_takes_any_driver_and_can_be_kept_trained():
    assert make_model("vmd_ica_gru_nbp_all_with_lng_in_with_power").needs == ("nbp", "lng_in", "power")
    # The validation days reverse the pattern that the training days teach.
    moves = np.r_[np.resize([1, -1], 98), np.repeat([1, -1], 16)] * np.random.default_rng(0).uniform(
        1, 2, 130
    )
    dataset = dataset_from_prices(DAYS, 30 * np.exp(np.cumsum(moves) / 100))
    history, steps = dataset.history(129), dataset.steps(129, 1)
    for name, untrained in (("gru", True), ("gru_trained", False)):
        fit = make_model(name).fit(history)
        assert ("the network stayed untrained" in fit.notes) == untrained
        assert (make_model(name).predict(fit, history, steps).mean == steps.anchors).all() == untrained
