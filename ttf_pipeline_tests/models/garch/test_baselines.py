import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from sklearn.ensemble import RandomForestRegressor
from statsmodels.tsa.api import ARIMA, VAR

from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.models.distributions import Normal, StudentT
from ttf_pipeline.models.forecaster import CannotForecastError
from ttf_pipeline.models.garch.baselines import Arima, Forest, Var
from ttf_pipeline.targets.daily import dataset_from_prices
from ttf_pipeline_tests.markets import table, trading_days
from ttf_pipeline_tests.probabilistic_markets import dataset

DAYS = trading_days(600)
_SHOCKS = np.random.default_rng(0).standard_t(4, (2, 600)) * 0.2
OIL = 70 + _SHOCKS[0].cumsum()
GAS = 50 + lfilter([1, 0.4], [1, -0.3, 0.2], _SHOCKS[1] + 0.5 * np.roll(_SHOCKS[0], 2)).cumsum()


def prices(oil_days=600):
    gas = table("ttf_day_ahead", date=DAYS, close_eur_mwh=GAS)
    oil = table("brent", date=DAYS, close_usd_bbl=OIL).head(oil_days)
    return dataset("ttf_day_ahead", {"ttf_day_ahead": gas, "brent": oil})


def forecast(model):
    data = prices()
    return model.predict(model.fit(data.history(599)), data.history(599), data.steps(599, 1))


def test_arima_equals_statsmodels():
    assert forecast(Arima(Normal())).mean == pytest.approx(
        ARIMA(GAS, order=(2, 1, 2)).fit().forecast(), abs=2e-3
    )


def test_the_var_equals_statsmodels():
    changes = np.diff(np.column_stack([GAS, OIL]), axis=0)
    fit = VAR(changes).fit(maxlags=10, ic="aic")
    assert fit.k_ar >= 2
    assert forecast(Var(Normal())).mean[0] == pytest.approx(GAS[-1] + fit.forecast(changes, 1)[0, 0])


def test_the_stored_forest_equals_scikit_learns():
    changes = np.diff(GAS)
    windows = sliding_window_view(changes, 31)
    theirs = RandomForestRegressor(30, max_features=5, min_samples_split=6, random_state=0)
    expected = GAS[-1] + theirs.fit(windows[:, :-1], windows[:, -1]).predict(changes[None, -30:])
    assert forecast(Forest(Normal(), 30, 30, 5)).mean == pytest.approx(expected)


def test_errors_are_fitted_to_the_residuals():
    residuals = Var(Normal()).fit_mean(prices().history(599))[1]
    normal, heavy = (forecast(Var(errors)).quantiles[0] for errors in (Normal(), StudentT()))
    assert normal[94] - normal[49] == pytest.approx(1.6449 * residuals.std(), rel=1e-3)
    assert heavy[74] < normal[74]
    assert heavy[98] > normal[98]


@pytest.mark.parametrize(("oil_days", "note"), [(0, "(absent, stale or too few days)"), (575, "(stale)")])
def test_the_var_goes_on_without_oil_and_says_so(oil_days, note):
    result = backtest({"var": Var(Normal())}, prices(oil_days), start=DAYS[570], refit="never")
    assert result.forecasts.height == 31
    assert list(result.notes("var")) == [f"left out: brent {note}", "without brent"]


@pytest.mark.parametrize("step", [0.25, 0.1])
def test_arima_says_why_it_cannot_fit_a_straight_line(step):
    line = dataset_from_prices(DAYS[:260], 20 + step * np.arange(260))
    result = backtest({"arima": Arima(Normal())}, line)
    assert result.forecasts.is_empty()
    assert list(result.notes("arima")) == ["no fit: the series moves by the same amount every day"]


@pytest.mark.filterwarnings("ignore:Some inputs do not have OOB scores")
@pytest.mark.parametrize("model", [Var(Normal()), Forest(Normal(), trees=5)], ids=["var", "forest"])
def test_a_history_shorter_than_the_lags_gets_no_forecast(model):
    data = prices()
    fit = model.fit(data.history(599))
    with pytest.raises(CannotForecastError, match="too few days for its lags"):
        model.predict(fit, data.history(0), data.steps(0, 1))
