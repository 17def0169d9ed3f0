import subprocess
import sys
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acf, adfuller

from ttf_pipeline.forecasting.decompose import decompose_regime
from ttf_pipeline.forecasting.task import series_tasks
from ttf_pipeline.lake.chunks import Incremental, scan_chunks
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.tables.thesis import AUTOCORRELATION, DECOMPOSITIONS, HISTOGRAM, STATISTICS, WEEKDAYS
from ttf_pipeline.lake.validation import violations
from ttf_pipeline.models.features import autocorrelations
from ttf_pipeline.settings import Regime, Settings
from ttf_pipeline.settings.hybrid import HybridSettings
from ttf_pipeline.studies import exploration
from ttf_pipeline.studies.reconstruction import reconstruction_errors
from ttf_pipeline.studies.series_statistics import adf_p_value, student_t_degrees
from ttf_pipeline_tests.markets import random_bars, random_prices, rolled_series, table

SPRING = Regime(name="spring", start=date(2019, 3, 1), end=date(2019, 5, 31))
WEEK = Regime(name="week", start=date(2019, 1, 7), end=date(2019, 1, 11))


def explored(**tables):
    empty = {name: table_named(name).empty() for name in exploration.EXPLORED_TABLES}
    return exploration.samples(empty | tables, [SPRING, WEEK])


def stored(values):
    days = pl.date_range(date(2019, 1, 7), date(2020, 1, 1), eager=True)[: len(values)]
    return table("storage", date=days, region=["DE"] * len(values), stored_twh=values)


@pytest.mark.parametrize("days", [20, 21, 60, 700])
@pytest.mark.parametrize("change", [lambda x: x, np.diff, np.cumsum])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_unit_root_test_equals_statsmodels(days, change):
    values = change(random_prices(days, days) - 25)
    assert adf_p_value(values) == pytest.approx(adfuller(values)[1], rel=1e-6)


def test_the_statistics_of_a_daily_run_import_no_slow_library():
    script = """
import sys
import numpy as np
from ttf_pipeline.studies.series_statistics import adf_p_value, student_t_degrees
values = np.sin(np.arange(99.0) ** 2)
assert adf_p_value(values) < 0.05 and student_t_degrees(values) > 5
print([name for name in ("statsmodels", "scipy.stats") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


@pytest.mark.parametrize("degrees", [1.2, 3, 7])
def test_the_student_t_fit_equals_scipys(degrees):
    values = 40 + 3 * np.random.default_rng(0).standard_t(degrees, 1500)
    # From its own start, scipy's search stalls far from the optimum.
    expected = stats.t.fit(values, degrees, loc=40, scale=3)[0]
    assert student_t_degrees(values) == pytest.approx(expected, rel=1e-3)


def test_autocorrelations_equal_statsmodels_with_gaps():
    values = np.where(np.arange(200) % 17 == 0, np.nan, random_prices(200))
    np.testing.assert_allclose(
        autocorrelations(values, 10), acf(values, nlags=10, missing="conservative")[1:]
    )


def test_statistics_by_regime_leave_out_changes_across_contracts():
    series = rolled_series(random_bars(150, legs=1))
    found = exploration.statistics(explored(ttf_month_ahead=series))
    assert set(found["regime"]) == {"all", "spring"}
    changes = found.filter(series="ttf_close", regime="all", transform="difference")
    assert changes["n"].item() == 149 - series["new_contract"].sum()
    assert changes["adf_p_value"].item() < 0.01
    prices = series.filter(pl.col("date").dt.month().is_between(3, 5))["adjusted_close_eur_mwh"]
    levels = found.filter(regime="spring", transform="level").select("mean", "std", "median", "range").row(0)
    assert levels == pytest.approx(
        (prices.mean(), prices.std(), prices.median(), prices.max() - prices.min())
    )


def test_storages_autocorrelation_shows_its_yearly_cycle():
    days = pl.date_range(date(2016, 1, 1), date(2019, 12, 31), eager=True)
    cycle = 500 + 300 * np.sin(np.arange(len(days)) * 2 * np.pi / 365)
    storage = table("storage", date=days, region=["EU"] * len(days), stored_twh=cycle)
    found = exploration.autocorrelation(explored(storage=storage)).filter(regime="all", transform="level")
    assert found.filter(series="storage_eu")["lag"].max() == 40
    later = found.filter(pl.col("lag") > 200, series="storage_eu_long")
    assert later["lag"][later["acf"].arg_max()] == pytest.approx(365, abs=5)


def test_weekdays_count_from_monday():
    values = np.full(70, 50.0)
    values[::7] += [3, -3] * 5
    found = exploration.weekday_deviations(explored(storage=stored(values))).filter(
        transform="level", regime="all"
    )
    assert found.select("weekday", "mean_absolute_deviation").rows() == [
        (1, 3),
        *((day, 0) for day in range(2, 8)),
    ]


def test_a_histogram_of_normal_values_follows_the_normal():
    sample = exploration.Sample({}, np.empty(0), np.random.default_rng(0).normal(5, 2, 50_000))
    found = exploration.histograms([sample])
    np.testing.assert_allclose(found["density"], found["normal_density"], atol=0.01)


def test_a_histogram_weighs_rises_and_falls_as_they_are():
    values = np.array([*np.linspace(-1, -0.1, 40), *[0.0] * 20, *np.linspace(0.1, 1, 39), 7.3])
    found = exploration.histograms([exploration.Sample({}, np.empty(0), values)])
    shares = found["density"] * (found["centre"][1] - found["centre"][0])
    assert [
        shares.filter(side).sum() for side in (found["centre"] < 0, found["centre"] > 0)
    ] == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    "values", [np.full(60, 0.1), np.arange(60) / 10, np.repeat([1.0, 2.0], 30), np.eye(60)[-1]]
)
def test_degenerate_series_give_valid_tables(values):
    samples = explored(storage=stored(values))
    for declared, build in (
        (STATISTICS, exploration.statistics),
        (WEEKDAYS, exploration.weekday_deviations),
        (AUTOCORRELATION, exploration.autocorrelation),
        (HISTOGRAM, exploration.histograms),
    ):
        assert not violations(declared, build(samples))


def test_a_regimes_modes_and_sources_both_give_its_reconstruction_error():
    series, settings = rolled_series(random_bars(150)), HybridSettings()
    (task,) = series_tasks({"ttf_month_ahead": series}, Settings(regimes=(SPRING, WEEK)), ["naive"])
    frame = scan_chunks(
        DECOMPOSITIONS, decompose_regime(task, "spring", Incremental(DECOMPOSITIONS, []))
    ).collect()
    sums = (
        frame.group_by("date")
        .agg(modes=pl.col("mode_eur_mwh").sum(), sources=(pl.col("source") * pl.col("weight_eur_mwh")).sum())
        .join(series, on="date")
    )
    assert frame["hindsight"].all()
    np.testing.assert_allclose(sums["sources"], sums["modes"] - sums["modes"].mean(), atol=1e-9)
    errors = reconstruction_errors(series, [SPRING, WEEK], settings)
    assert errors.select("regime", "components").rows() == [("spring", k) for k in (3, 5, 8, 10)]
    expected = 100 * (sums["modes"] / sums["adjusted_close_eur_mwh"] - 1).abs().mean()
    assert errors["adjusted_mape"][1] == pytest.approx(expected)
    assert errors["adjusted_mape"][3] < errors["adjusted_mape"][0]
    assert decompose_regime(task, "week", Incremental(DECOMPOSITIONS, [])) == []
