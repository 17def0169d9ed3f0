from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from ttf_pipeline.evaluation import backtest, dataset_from_prices, load_fit, month_ahead_dataset
from ttf_pipeline.evaluation.fitting import Span
from ttf_pipeline.evaluation.online import combine
from ttf_pipeline.evaluation.past_errors import with_quantiles
from ttf_pipeline.evaluation.walk_forward import Predictions, walk
from ttf_pipeline.lake import Lake
from ttf_pipeline.models import QUANTILE_LEVELS, CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.calibration import Calibrated, Conformal, HourlyErrors, sliding_quantiles
from ttf_pipeline.models.ensembling import AbsoluteErrorWeights, CrpsWeights, Ensemble
from ttf_pipeline.models.forecaster import Combination, OnlineRule
from ttf_pipeline.models.naive import LastClose, Naive, NaiveWeek
from ttf_pipeline_tests.markets import random_bars, random_prices, table, trading_days

CALLS = []


@dataclass(frozen=True)
class Drift(Forecaster):
    """Each fit leans on the one before, so a wrong reuse of stored fits would show."""

    min_history = 30
    refit = "monthly"
    warm_start = True
    drivers = ()

    def fit(self, history, previous=None):
        CALLS.append(("fit", history.times[-1].item()))
        earlier = previous.arrays["drift"] if previous else 0.0
        return Fit({"drift": np.array((earlier + np.nanmean(history.returns)) / 2)})

    def predict(self, fit, history, steps):
        CALLS.append(("predict", history.times[-1].item()))
        return Prediction(steps.anchors * np.exp(fit.arrays["drift"]))


def run(bars, lake=None, **tables):
    CALLS.clear()
    return backtest({"drift": Drift()}, month_ahead_dataset({"ttf_bars": bars, **tables}), lake=lake)


def test_every_day_with_enough_history_is_forecast_and_refits_follow_the_calendar():
    result = run(random_bars(100))
    assert result.forecasts["origin_date"].to_list() == trading_days(100)[29:]
    assert [fit.fitted_on for fit in result.fits["drift"]] == [
        date(2019, 2, 12),
        date(2019, 2, 28),
        date(2019, 3, 29),
        date(2019, 4, 30),
    ]


def test_a_new_day_computes_only_itself_and_equals_a_run_from_nothing(tmp_path):
    bars, lake = random_bars(100), Lake(tmp_path)
    run(bars.head(198), lake)
    resumed = run(bars, lake)
    assert [("predict", bars["date"][-1])] == CALLS
    assert_frame_equal(resumed.forecasts, run(bars).forecasts, check_exact=True)


def test_changed_history_recomputes_from_the_change_on(tmp_path):
    bars, lake, day = random_bars(100), Lake(tmp_path), date(2019, 4, 10)
    run(bars, lake)
    changed = bars.with_columns(pl.col("close_eur_mwh") + (pl.col("date") == day))
    resumed = run(changed, lake)
    assert min(called for _, called in CALLS) == day
    assert_frame_equal(resumed.forecasts, run(changed).forecasts, check_exact=True)


def test_a_driver_that_a_model_does_not_read_recomputes_nothing(tmp_path):
    bars, lake = random_bars(60), Lake(tmp_path)
    run(bars, lake)
    run(bars, lake, brent=table("brent", date=trading_days(60), close_usd_bbl=random_prices(60)))
    assert CALLS == []


def test_a_stored_model_predicts_and_a_damaged_one_is_trained_again(tmp_path):
    bars, lake = random_bars(60), Lake(tmp_path)
    first = run(bars, lake)
    file, dataset = first.fits["drift"][-1].file, month_ahead_dataset({"ttf_bars": bars})
    again = Drift().predict(load_fit(lake, file), dataset.history(59), dataset.steps(59, 1))
    assert again.mean[0] == first.forecasts["mean"][-1]
    (tmp_path / file).write_bytes(b"damaged")
    assert_frame_equal(run(bars, lake).forecasts, first.forecasts)


def test_failures_are_left_out_and_counted():
    @dataclass(frozen=True)
    class Patchy(Forecaster):
        def predict(self, fit, history, steps):
            if len(history) == 50:
                raise CannotForecastError("no driver")
            return Prediction(steps.anchors * (np.nan if len(history) == 51 else 1))

    result = backtest({"patchy": Patchy()}, dataset_from_prices(trading_days(60), random_prices(60)))
    assert result.notes("patchy") == {"no forecast: no driver": 1, "no forecast: it was not finite": 1}
    assert not set(trading_days(60)[49:51]) & set(result.forecasts["origin_date"])


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=80), st.integers(1, 30))
def test_sliding_quantiles_equal_numpy(values, window):
    errors = np.array(values, dtype=float)
    known = np.arange(1, len(errors) + 1)
    expected = [np.quantile(errors[max(n - window, 0) : n], QUANTILE_LEVELS, method="weibull") for n in known]
    np.testing.assert_allclose(
        sliding_quantiles(errors, known, QUANTILE_LEVELS, window, 1), expected, atol=1e-9
    )


def test_intervals_from_past_errors_cover_as_they_say():
    prices = 30 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, 4000)))
    forecasts = backtest(
        {"naive": Naive()}, dataset_from_prices(trading_days(4000), prices, horizons=3)
    ).forecasts
    covered = forecasts.group_by("horizon").agg(
        pl.col("actual").is_between(pl.col("q05"), pl.col("q95")).mean()
    )
    assert covered["actual"].to_list() == pytest.approx([0.9] * 3, abs=0.015)


def test_a_combination_hears_of_an_outcome_only_once_it_is_known():
    heard = []

    class Listening(OnlineRule):
        newest = 0.0

        def combine(self, horizons, members, anchors):
            heard.append((anchors[0], self.newest))
            return members[:, 0]

        def learn(self, horizons, members, anchors, issued, actual):
            self.newest = max(self.newest, actual.max())

    class Only(Combination):
        members = {"naive": Naive()}  # noqa: RUF012

        def start(self, members):
            return Listening()

    backtest({"only": Only()}, dataset_from_prices(trading_days(80), np.arange(1.0, 81), horizons=5))
    assert len(heard) > 50
    assert all(today == newest for today, newest in heard[1:])


def test_last_close_takes_the_close_of_the_contract_that_is_forecast():
    bars = random_bars(80).with_columns(vwap_eur_mwh=pl.col("close_eur_mwh") * 1.01)
    forecasts = backtest({"close": LastClose()}, month_ahead_dataset({"ttf_bars": bars})).forecasts
    joined = forecasts.join(bars, left_on=["origin_date", "contract"], right_on=["date", "contract"])
    assert joined.height == forecasts.height > 400
    assert (joined["mean"] == joined["close_eur_mwh"]).all()


def test_naive_week_repeats_the_last_known_same_weekday():
    days = pl.date_range(date(2021, 1, 1), date(2021, 4, 1), eager=True)
    dataset = dataset_from_prices(days, np.arange(1.0, len(days) + 1), calendar="every_day", horizons=9)
    forecasts = backtest({"week": NaiveWeek()}, dataset).forecasts.drop_nulls("actual")
    lags = forecasts.select("horizon", lag=pl.col("actual") - pl.col("mean")).unique().sort("horizon")
    assert lags["lag"].to_list() == [7] * 7 + [14] * 2


def test_days_before_the_first_fit_that_succeeds_are_never_scored():
    @dataclass(frozen=True)
    class Late(Forecaster):
        refit = "monthly"

        def fit(self, history, previous=None):
            if len(history) < 60:
                raise CannotForecastError("no driver yet")
            return Fit()

        def predict(self, fit, history, steps):
            return Prediction(steps.anchors)

    result = backtest({"late": Late()}, dataset_from_prices(trading_days(100), random_prices(100)))
    first_fit = next(fit.fitted_on for fit in result.fits["late"] if fit.origins)
    assert result.forecasts["origin_date"].min() == first_fit == date(2019, 3, 29)


@pytest.mark.parametrize("method", [Conformal(), HourlyErrors()])
@pytest.mark.parametrize("weighting", [CrpsWeights(), AbsoluteErrorWeights()])
@given(st.integers(20, 79))
@settings(max_examples=6)
def test_a_combination_goes_on_from_its_state_as_if_it_had_never_paused(method, weighting, origin):
    dataset = dataset_from_prices(trading_days(80), random_prices(80), horizons=5)
    model = Calibrated(Ensemble({"naive": Naive(), "week": NaiveWeek()}, weighting), method)
    members = {n: with_quantiles(walk(n, m, dataset, Span()), dataset) for n, m in model.members.items()}
    row = dataset.origins["first_row"][origin]
    whole, state = combine(model, members, dataset, pause_row=row)
    tails = {n: Predictions(m.rows[m.rows >= row], m.values[m.rows >= row]) for n, m in members.items()}
    resumed, _ = combine(model, tails, dataset, state)
    assert resumed.rows[0] <= max(row, whole.rows[0])
    np.testing.assert_array_equal(resumed.values, whole.values[whole.rows.searchsorted(resumed.rows)])
