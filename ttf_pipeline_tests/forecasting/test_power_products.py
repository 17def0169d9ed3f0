from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.special import ndtri

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.forecasting.power_products import (
    NUMBERS,
    base_and_peak,
    next_quarter_hours,
    product_scores,
    quarter_hours,
)
from ttf_pipeline.lake.tables.power_results import POWER_NEXT_BASE_PEAK, POWER_NEXT_QUARTER_HOURS
from ttf_pipeline.lake.tables.results import FORECASTS, QUANTILE_COLUMNS
from ttf_pipeline.lake.validation import violations
from ttf_pipeline.market.delivery import clock_hour, hours_of
from ttf_pipeline.targets.power import known_at_the_gate
from ttf_pipeline_tests.power_markets import quarter_prices

LONG_DAY, SHORT_DAY = date(2025, 10, 26), date(2026, 3, 29)


def perfectly_calibrated_hours(days=300):
    """The errors have a spread of 10. Half of their variance is the whole day's, and half the hour's own."""
    random = np.random.default_rng(0)
    dates = pl.DataFrame({"target_date": [date(2025, 10, 1) + timedelta(day) for day in range(days)]})
    hours = dates.with_columns(target_time=hours_of(pl.col("target_date")), shared=random.normal(size=days))
    hours = hours.explode("target_time").with_columns(
        mean=80 - 30 * (clock_hour(pl.col("target_time")).cast(pl.Float64) * np.pi / 6).cos()
    )
    error = (pl.col("shared") + pl.Series(random.normal(size=hours.height))) * 10 / 2**0.5
    labels = {"series": "dk1", "regime": "other", "protocol": "walk_forward", "model": "ensemble"}
    return FORECASTS.conform(
        hours.with_columns(
            **{name: pl.lit(label) for name, label in labels.items()},
            **{q: pl.col("mean") + 10 * ndtri(int(q[1:]) / 100) for q in QUANTILE_COLUMNS},
            origin_date=pl.col("target_date") - timedelta(1),
            horizon=pl.int_range(1, pl.len() + 1).over("target_date"),
            actual=pl.col("mean") + error,
        )
    )


HOURS = perfectly_calibrated_hours()
PRICES = quarter_prices(HOURS.select(market="series", time="target_time", price_eur_mwh="actual"))
QUARTERS = quarter_hours(HOURS, PRICES)
SCORES = {row["product"]: row for row in product_scores(HOURS, PRICES).iter_rows(named=True)}


@pytest.mark.parametrize(("day", "count"), [(LONG_DAY, 100), (date(2026, 1, 5), 96), (SHORT_DAY, 92)])
def test_a_days_quarters_average_to_its_hours(day, count):
    quarters = QUARTERS.filter(target_date=day)
    assert quarters["horizon"].to_list() == list(range(1, count + 1))
    assert quarters["target_time"].to_list() == PRICES.filter(date=day)["time"].to_list()
    means = quarters["mean"].to_numpy().reshape(-1, 4).mean(axis=1)
    assert means == pytest.approx(HOURS.filter(target_date=day)["mean"].to_numpy())
    assert violations(POWER_NEXT_QUARTER_HOURS, POWER_NEXT_QUARTER_HOURS.conform(quarters)) is None


def test_quarters_learn_the_saw_teeth_and_cover_as_they_say():
    # The hour's error and a quarter's own noise, of spread 4, are all that is left.
    assert SCORES["quarter_hour"]["rmse"] == pytest.approx(np.hypot(10, 4 * 0.75**0.5), rel=0.04)
    assert SCORES["quarter_hour"]["mae"] < 0.9 * SCORES["repeated_hour"]["mae"]
    assert SCORES["quarter_hour"]["n"] == SCORES["repeated_hour"]["n"]
    assert SCORES["quarter_hour"]["coverage_90"] == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(("product", "hours", "first"), [("base", 24, 0), ("peak", 12, 8)])
def test_base_and_peak_get_the_narrower_interval_of_a_mean(product, hours, first):
    day = base_and_peak(HOURS).filter(product=product).tail(1)
    assert day["mean"].item() == pytest.approx(HOURS.tail(24).slice(first, hours)["mean"].mean())
    true_width = 2 * ndtri(0.95) * 10 * (0.5 + 0.5 / hours) ** 0.5
    assert (day["q95"] - day["q05"]).item() == pytest.approx(true_width, rel=0.12)
    assert SCORES[product]["coverage_90"] == pytest.approx(0.9, abs=0.03)
    assert violations(POWER_NEXT_BASE_PEAK, POWER_NEXT_BASE_PEAK.conform(day)) is None


def test_no_outcome_of_a_day_moves_that_days_forecast():
    def until_the_long_day(hours, prices):
        made = quarter_hours(hours, prices), base_and_peak(hours)
        return pl.concat(rows.filter(pl.col("target_date") <= LONG_DAY).select(NUMBERS) for rows in made)

    hours, spike = HOURS.head(24 * 40), pl.int_range(pl.len()) % 7 * 100
    other_hours = hours.with_columns(pl.col("actual") + (pl.col("target_date") >= LONG_DAY) * spike)
    other_prices = PRICES.with_columns(pl.col("price_eur_mwh") + (pl.col("date") >= LONG_DAY) * spike)
    assert_frame_equal(until_the_long_day(other_hours, other_prices), until_the_long_day(hours, PRICES))


def test_the_coming_quarters_have_no_outcome_and_a_market_without_any_says_so():
    hours = HOURS.head(72)
    known = known_at_the_gate(PRICES, hours["origin_date"][-1])
    assert next_quarter_hours(hours, known)["actual"].to_list() == [None] * 96
    with pytest.raises(MissingInputError, match="dk1 has no recent day of prices in quarters"):
        next_quarter_hours(hours, known.clear())
