"""What holds for every model of the family."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from arch import arch_model
from scipy import stats

from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.evaluation.leaks import audit
from ttf_pipeline.models import Fit, Forecaster, make_model
from ttf_pipeline.models.distributions import SkewedT, StudentT
from ttf_pipeline.models.garch import MODELS
from ttf_pipeline.models.garch.baselines import Forest
from ttf_pipeline.models.garch.processes import ThresholdGarch
from ttf_pipeline.models.garch.simulation import ErrorProcess
from ttf_pipeline.targets.daily import dataset_from_prices
from ttf_pipeline_tests.markets import random_prices, trading_days
from ttf_pipeline_tests.probabilistic_markets import dataset, market

TEN_DAYS = [name for name in MODELS if not name.startswith(("arima", "var", "forest"))]
LEVELS = np.arange(1, 100) / 100


@pytest.mark.filterwarnings("ignore:Some inputs do not have OOB scores")
@pytest.mark.parametrize(
    ("series", "legs", "names"),
    [
        ("ttf_month_ahead", 2, [name for name in MODELS if "day_ahead" not in name]),
        ("ttf_month_ahead", 1, ["ensemble", "arch_gjr", "tgarch_sst"]),
        ("ttf_day_ahead", 1, ["ensemble", "arch_gjr", "tgarch_sst_day_ahead", "tgarch_sst_day_ahead_log"]),
    ],
    ids=["curve", "front month", "day-ahead"],
)
def test_no_model_or_driver_looks_ahead(series, legs, names):
    models = {name: make_model(name) for name in names}
    for name in {"forest_normal", "forest_t"} & set(names):
        models[name] = Forest(models[name].distribution, trees=5)
    data = dataset(series, market(780, legs))
    history = data.history(740)
    for model in models.values():
        if isinstance(model, Forecaster) and model.drivers:
            assert not any(name in note for name in model.drivers for note in model.fit(history).notes)
    result = audit(models, data, start=data.origins["target_date"][740])
    assert result.leaks.is_empty()
    assert min(result.compared.values()) > 0


@pytest.mark.parametrize("name", ["ensemble", "arch_gjr", "tgarch_sst", "tgarch_sst_log"])
def test_a_step_past_a_roll_forecasts_the_next_contract(name):
    tables = market(330)
    # Each contract costs a fifth more than the one before it.
    dearer = pl.col("close_eur_mwh") * 1.2 ** pl.col("contract").rank("dense")
    bars = tables["ttf_bars"].with_columns(close_eur_mwh=dearer, high_eur_mwh=None, low_eur_mwh=None)
    data = dataset("ttf_month_ahead", {"ttf_bars": bars})
    forecasts = backtest({name: make_model(name)}, data, start=data.origins["target_date"][-40]).forecasts
    steps = forecasts.join(data.plan, on=["origin_date", "horizon"]).sort("origin_date", "horizon")
    jumps = steps.with_columns(jump=pl.col("q50") / pl.col("q50").shift().over("origin_date")).drop_nulls(
        "jump"
    )
    assert jumps.filter("new_contract")["jump"].is_between(1.17, 1.27).all(ignore_nulls=False)
    assert jumps.filter("new_contract").height > 5
    assert jumps.filter(~pl.col("new_contract"))["jump"].is_between(0.97, 1.03).all()


def awkward(kind):
    prices = random_prices(340, 3)
    if kind == "a hundredfold jump":
        prices[280:] *= 100
    elif kind == "a month without a move":
        prices[270:295] = prices[270]
    elif kind == "a flat start":
        prices[:40] = prices[40]
    else:
        prices = np.round(prices)
    return prices


@pytest.mark.parametrize(
    "kind", ["a hundredfold jump", "a month without a move", "a flat start", "coarse ticks"]
)
def test_awkward_prices_still_get_a_forecast_every_day(kind):
    days = trading_days(400)
    data = dataset_from_prices(days[:260] + days[320:], awkward(kind), horizons=3)
    forecasts = backtest({name: make_model(name) for name in TEN_DAYS}, data, start=days[252]).forecasts
    assert dict(forecasts.group_by("model").len().rows()) == dict.fromkeys(TEN_DAYS, 3 * 89)
    assert forecasts.select((pl.col("q05") <= pl.col("q95")).all()).item()


@pytest.mark.parametrize(
    ("prices", "name", "reason"),
    [
        *(
            (np.full(260, 7.0), name, "no fit")
            for name in ("range_regression", "arch_gjr", "tgarch_sst_day_ahead")
        ),
        *(
            (random_prices(260) - 25, name, "negative")
            for name in ("calendar_garch", "arch_gjr", "tgarch_sst_log")
        ),
    ],
)
def test_a_model_that_cannot_forecast_says_why(prices, name, reason):
    dataset = dataset_from_prices(trading_days(260), prices, positive=reason != "negative")
    result = backtest({name: make_model(name)}, dataset)
    assert result.forecasts.is_empty()
    assert any(reason in note for note in result.notes(name))


def test_the_lattice_agrees_with_plain_simulation():
    parameters, shape = np.array([0.02, 0.2, 0.84, -0.08]), np.array([1.13, 6.9])
    factors = np.array([1, 1, 1.4, 1, 1, 1, 1, 1.4, 1, 1])
    pool = SkewedT().quantiles(shape, (np.arange(20_000) + 0.5) / 20_000)
    shocks = np.random.default_rng(0).choice(pool, (10, 200_000)) * factors[:, None]
    plain = np.quantile(ThresholdGarch().simulate(parameters, 0.5, shocks).cumsum(axis=0), LEVELS, axis=1).T
    ours = ErrorProcess(ThresholdGarch(), parameters, SkewedT(), shape).quantiles(0.5, factors, np.tri(10))
    misses = np.abs(ours - plain) / (plain[:, [94]] - plain[:, [4]])
    assert misses[:, 4:95].max() < 0.03
    assert misses.max() < 0.08


def constant_volatility():
    """Sigma is 2 at every step, and the errors are Student-t with 5 degrees of freedom."""
    return ErrorProcess(ThresholdGarch(), np.array([2.0, 0, 0, 0]), StudentT(), np.array([5.0]))


def test_the_first_step_is_exact_and_a_simulated_one_is_next_to_it():
    exact, simulated = constant_volatility().quantiles(2.0, np.array([1.5, 1.5]), 0.1 * np.eye(2))
    expected = stats.t.ppf(LEVELS, 5, scale=0.3 * np.sqrt(3 / 5))
    assert exact == pytest.approx(expected, abs=1e-12)
    assert simulated == pytest.approx(expected, rel=0.003, abs=1e-12)


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_step_with_a_path_that_overflows_has_no_quantiles():
    quantiles = constant_volatility().quantiles(2.0, np.ones(3), np.diag([1, 2e307, 1]))
    assert np.isnan(quantiles[1]).all()
    assert np.isfinite(quantiles[[0, 2]]).all()


def test_the_peer_gives_archs_own_forecast():
    prices = random_prices(600)
    data, model = dataset_from_prices(trading_days(600), prices), make_model("arch_gjr")
    ours = model.predict(model.fit(data.history(599)), data.history(599), data.steps(599, 1))
    fit = arch_model(100 * np.diff(np.log(prices)), mean="Zero", o=1, dist="skewt").fit(disp="off")
    changes = np.sqrt(fit.forecast().variance.iloc[-1, 0]) * fit.model.distribution.ppf(
        LEVELS, fit.params[-2:]
    )
    assert ours.quantiles[0] == pytest.approx(prices[-1] * np.exp(changes / 100), rel=1e-5)


def test_an_estimate_a_hair_beyond_archs_limit_still_forecasts_after_a_fall():
    data = dataset_from_prices(trading_days(61), np.r_[np.full(60, 25.0), 24.0], horizons=3)
    fit = Fit({"parameters": np.array([4e-8, 0.9, -0.9 - 1e-8, 0.4, 2.05, 0.0])})
    assert np.isfinite(
        make_model("arch_gjr").predict(fit, data.history(60), data.steps(60, 3)).quantiles
    ).all()


def test_the_peer_predicts_without_importing_arch():
    script = """
import sys
import numpy as np
from ttf_pipeline.targets.daily import dataset_from_prices
from ttf_pipeline.models import Fit, make_model
data = dataset_from_prices(np.arange(99).astype("datetime64[D]"), 20 + np.sin(np.arange(99)))
fit = Fit({"parameters": np.array([0.1, 0.1, 0.0, 0.8, 6.0, 0.1])})
make_model("arch_gjr").predict(fit, data.history(98), data.steps(98, 1))
print([name for name in ("arch", "sklearn", "statsmodels", "scipy.stats") if name in sys.modules])
"""
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
        == "[]\n"
    )
