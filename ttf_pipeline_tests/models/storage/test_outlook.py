from datetime import date

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.evaluation import backtest
from ttf_pipeline.evaluation.scores import losses
from ttf_pipeline.forecasting.storage import backtest_scores
from ttf_pipeline.models import CannotForecastError, Fit, Steps, make_model
from ttf_pipeline.models.storage.outlook import joint_paths
from ttf_pipeline.targets.storage import storage_dataset
from ttf_pipeline_tests.storage_levels import fill_levels

DAY, FILL = pl.col("date"), pl.col("full_pct")
OUTLOOK = make_model("storage_outlook")
DONORS = [fill_levels(region) for region in ("DE", "NL")]


def year_ahead(own, *others, model=OUTLOOK):
    dataset = storage_dataset({"storage": pl.concat([own, *others])}, own["region"][0])
    history, unused = dataset.history(dataset.origins.height - 1), np.zeros(365)
    steps = Steps(history.times[-1] + np.arange(1, 366), unused, unused, unused)
    fit = model.fit(history)
    return model.predict(fit, history, steps), fit


def test_the_pace_is_the_mean_change_over_the_same_dates_of_five_years():
    levels = fill_levels("DE", date(2016, 1, 1), noise=0.1)
    on = dict(levels.select("date", "full_pct").rows())
    changes = [on[date(year, 7, 30)] - on[date(year, 6, 30)] for year in range(2018, 2023)]
    prediction, _ = year_ahead(levels, model=make_model("five_year_pace"))
    # A leap day moves one of the years by a day.
    assert prediction.mean[29] == pytest.approx(on[date(2023, 6, 30)] + np.mean(changes), abs=0.1)


def test_the_straight_line_goes_on_until_the_store_is_full():
    levels = fill_levels("DE", date(2023, 5, 31)).with_columns(full_pct=40 + 0.5 * pl.int_range(pl.len()))
    prediction, _ = year_ahead(levels, model=make_model("straight_line"))
    assert prediction.mean[[0, 29, 89, 364]].tolist() == pytest.approx([55.5, 70, 100, 100])


def test_a_cycle_without_surprises_is_continued():
    prediction, _ = year_ahead(fill_levels("DE", noise=0))
    truth = fill_levels("DE", date(2023, 7, 1), date(2024, 6, 29), noise=0)["full_pct"].to_numpy()
    assert np.abs(prediction.quantiles[:, [4, 49, 94]] - truth[:, None]).max() < 1


def test_it_beats_the_pace_and_its_intervals_hold_for_a_calm_store_and_an_erratic_one():
    kinds = {"DE": {}, "ES": {"mean": 75, "swing": 10, "noise": 0.01}, "PT": {"swing": 15, "noise": 0.12}}
    levels = pl.concat(fill_levels(region, date(2014, 1, 1), **kind) for region, kind in kinds.items())
    models = {"outlook": OUTLOOK, "five_year_pace": make_model("five_year_pace")}
    for region in ("ES", "PT"):
        made = backtest(models, storage_dataset({"storage": levels}, region), start=date(2020, 1, 1))
        scores = backtest_scores(losses(made.forecasts).lazy().with_columns(region=pl.lit(region)))
        week = scores.filter(model="outlook", horizon=7).row(0, named=True)
        # A calm store's intervals err on the wide side, which the CRPS keeps in bounds.
        assert max(week["mae_ratio"], week["crps_ratio"]) < 0.9
        assert week["coverage_90"] > 0.83


@pytest.mark.parametrize(("mean", "top"), [(72, 100), (80, 106)])
def test_it_stays_from_empty_to_just_over_the_highest_fill(mean, top):
    levels = fill_levels("BE", mean=mean, swing=75, noise=0.1).with_columns(FILL.clip(0, top))
    quantiles = year_ahead(levels, *DONORS)[0].quantiles
    assert (quantiles.min(), quantiles.max()) == (0, top + 1)
    assert (np.diff(quantiles, axis=1) >= 0).all()


def test_an_empty_store_fills_no_faster_than_it_ever_has():
    levels = fill_levels("DE")
    emptied = levels.with_columns(full_pct=pl.when(date(2023, 6, 1) < DAY).then(5.0).otherwise(FILL))
    highest = year_ahead(emptied, DONORS[1])[0].quantiles[:, -1]
    headroom = 5 + levels["full_pct"].diff().max() * np.arange(1, 366) - highest
    assert headroom.min() == pytest.approx(0, abs=1 / 64), "the limit must hold, and be reached"


def test_a_change_of_capacity_is_neither_a_trend_nor_a_season():
    levels = fill_levels("NL", date(2016, 1, 1))
    plain = year_ahead(levels, DONORS[0])[0].mean
    for day, shift in ((date(2023, 6, 28), -10), (date(2022, 7, 3), 0)):
        changed = levels.with_columns(FILL + pl.when(day > DAY).then(10 + shift).otherwise(shift))
        assert year_ahead(changed, DONORS[0])[0].mean[6] == pytest.approx(plain[6] + shift, abs=0.8)


def test_gaps_are_bridged():
    whole = DONORS[0]
    gappy = whole.filter(DAY.dt.weekday() < 6, ~DAY.is_between(date(2021, 7, 1), date(2021, 12, 1)))
    means = [year_ahead(levels, DONORS[1])[0].mean for levels in (whole, gappy)]
    assert np.abs(means[0] - means[1])[:30].max() < 1


def test_a_short_history_borrows_a_season_that_suits_its_level_and_says_so():
    low = {"mean": 24, "swing": 12, "noise": 0.01}
    prediction, _ = year_ahead(fill_levels("UA", date(2022, 11, 1), **low), *DONORS)
    truth = fill_levels("UA", date(2023, 7, 1), date(2024, 6, 29), **low)["full_pct"].to_numpy()
    assert prediction.notes == ("borrows its seasonal pattern from DE, NL",)
    assert np.abs(prediction.mean - truth).max() < 8
    assert year_ahead(*DONORS)[0].notes == ()


def test_it_cannot_be_fitted_on_two_years():
    with pytest.raises(CannotForecastError, match="no region with enough years"):
        year_ahead(fill_levels("DE", date(2021, 7, 1)))


def test_a_model_is_scored_on_all_its_origins_and_compared_on_the_peers():
    rows = pl.LazyFrame(
        [("outlook", 1, 51.0, 1.0), ("outlook", 2, 57.0, 5.0), ("five_year_pace", 1, 46.0, 2.0)],
        ["model", "origin_date", "mean", "crps"],
        orient="row",
    ).with_columns(series=0, region=pl.lit("DE"), horizon=7, actual=50.0, q05=pl.col("mean") - 5, q95=60.0)
    ours = backtest_scores(rows).select("n", "mae", "coverage_90", "mae_ratio", "crps_ratio").row(0)
    assert ours == (2, 4, 0.5, 0.25, 0.5)


def test_paths_keep_each_days_quantiles_and_the_errors_correlation():
    prediction, fit = year_ahead(*DONORS)
    paths = joint_paths(fit, prediction.quantiles, 4000)
    spread = np.quantile(paths, [0.05, 0.5, 0.95], axis=0).T
    np.testing.assert_allclose(spread, prediction.quantiles[:, [4, 49, 94]], atol=0.25)
    for covariance, expected in ((np.eye(13), 0), (0.2 * np.eye(13) + 0.8, 0.8)):
        paths = joint_paths(Fit({"covariance": covariance}), prediction.quantiles, 4000)
        assert np.corrcoef(paths[:, 29], paths[:, 179])[0, 1] == pytest.approx(expected, abs=0.06)
