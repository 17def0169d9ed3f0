from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from ttf_pipeline.curve.forecast import product_facts, product_rows, spread_rows
from ttf_pipeline.curve.model import scenario_quantiles
from ttf_pipeline.curve.paths import daily_paths
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake.tables.results import NEXT_FORECAST, QUANTILE_COLUMNS
from ttf_pipeline.market.nbp import PENCE_PER_THERM_IN_A_POUND_PER_MWH
from ttf_pipeline_tests.curves import LEVEL_MOVE, OWN_MOVE, model_of, settlements
from ttf_pipeline_tests.markets import table

NONE = NEXT_FORECAST.empty()
ORIGIN = date(2020, 4, 1)
CLOSE = pl.col("close_eur_mwh")


def forecast(model, coming=NONE):
    drawn = daily_paths(model)
    return product_rows(product_facts(model, drawn), drawn, coming)


def width(rows, product, horizon=1, hub="ttf"):
    row = rows.filter(product=product, horizon=horizon, hub=hub).row(0, named=True)
    return np.log(row["q95"] / row["q05"])


def test_every_priced_month_and_what_they_add_up_to_has_ten_days():
    rows = forecast(model_of())
    assert set(rows["origin_date"]) == {ORIGIN}
    strips = ["2020-Q3", "2020-Q4", "2021-Q1", "2021-Q2", "2020-WIN"]
    assert rows.filter(horizon=10)["product"].to_list()[13:] == ["2021-06", *strips]
    assert rows.height == 10 * 19
    # Good Friday and Easter Monday are no trading days.
    assert rows["target_date"].max() == date(2020, 4, 17)


def test_widths_are_those_of_the_contracts_own_moves_and_hold_no_roll():
    model = model_of()
    assert np.nanstd(model.curves["ttf"].daily_returns) == pytest.approx(LEVEL_MOVE, rel=0.1)
    rows, drawn = forecast(model), daily_paths(model)
    assert width(rows, "2020-06") == pytest.approx(2 * 1.645 * LEVEL_MOVE, rel=0.3)
    assert width(rows, "2020-06", 10) > 3 * width(rows, "2020-06")
    spread = np.log(drawn.of("Jun-20") / drawn.of("M+3"))[:, 0]
    assert spread.std() == pytest.approx(np.sqrt(2) * OWN_MOVE, rel=0.3)


def test_an_expired_product_is_not_taken_for_a_typing_mistake():
    with pytest.raises(UserError, match="Q1 20 is 2020-Q1, which has expired or has no price on 2020-04-01"):
        daily_paths(model_of()).of("Q1 20")


def test_a_strip_and_a_spread_follow_from_their_legs():
    model = model_of()
    drawn = daily_paths(model)
    months = 745 * drawn.of("2020-10") + 720 * drawn.of("2020-11") + 744 * drawn.of("2020-12")
    np.testing.assert_allclose(drawn.of("Q4 20"), months / 2209)
    listed = spread_rows(product_facts(model, drawn), drawn).filter(
        spread="TTF 2020-Q3 less TTF 2020-Q4", horizon=3
    )
    spread = (drawn.of("Q+1") - drawn.of("Q+2"))[:, 2]
    assert listed["q05"].item() == pytest.approx(np.quantile(spread, 0.05))


def test_a_quoted_product_keeps_its_own_price_and_says_so():
    days = settlements()["date"].unique()
    level = settlements().group_by("date").agg(CLOSE.mean()).sort("date")["close_eur_mwh"]
    quoted = [
        table("ttf_products", date=days, product=[name] * len(days), close_eur_mwh=level)
        for name in ("2020-Q4", "2023")
    ]
    rows = forecast(model_of(ttf_products=pl.concat(quoted))).filter(horizon=1)
    found = {product: facts for product, *facts in rows.select("product", "priced_from", "last_price").rows()}
    assert found["2020-Q4"] == found["2023"] == ["quote", level[-1]]
    assert found["2020-Q3"][0] == "months"
    assert width(rows, "2023") == pytest.approx(width(rows, "2020-Q3"), rel=0.3)


@pytest.mark.parametrize("repeated", [True, False])
def test_a_stale_month_is_marked_and_not_calm(repeated):
    since = date(2020, 3, 5)
    late = (pl.col("contract") >= "2021-03") & (pl.col("date") > since)
    bars = settlements().filter(pl.col("contract") <= "2021-04").with_columns(pl.when(~late).then(CLOSE))
    model = model_of(
        bars.with_columns(CLOSE.forward_fill().over("contract")) if repeated else bars.drop_nulls(CLOSE)
    )
    rows, drawn = forecast(model), daily_paths(model)
    assert set(rows.filter("stale").select("product", "price_date").rows()) == {
        (name, since) for name in ("2021-03", "2021-04", "2021-Q1", "2020-WIN")
    }
    assert width(rows, "2021-04") == pytest.approx(width(rows, "2021-02"), rel=0.1)
    assert np.log(drawn.of("2021-04") / drawn.of("2021-03"))[:, 0].std() > OWN_MOVE


def test_only_the_month_ahead_row_has_the_issued_quantiles():
    model = model_of()
    plain = forecast(model)
    quantiles = plain["last_price"][0] * np.exp(0.01 + 0.04 * norm.ppf(np.arange(1, 100) / 100))
    issued = {"series": "ttf_month_ahead", "model": "ensemble", "contract": "2020-05", "mean": 7.0}
    issued |= {"origin_date": ORIGIN, "target_date": date(2020, 4, 2)}
    coming = pl.DataFrame([issued | dict(zip(QUANTILE_COLUMNS, quantiles, strict=True))])
    rows = forecast(model, coming)
    np.testing.assert_allclose(rows.select(QUANTILE_COLUMNS).row(0), quantiles)
    assert rows[1:].equals(plain[1:])
    assert rows["mean"][0] == pytest.approx(rows["last_price"][0], rel=1e-4)
    assert forecast(model, coming.with_columns(origin_date=date(2020, 3, 31))).equals(plain)


def test_the_quantiles_are_numpys():
    values, levels = np.random.default_rng(0).normal(size=(3, 1000)), np.array([0.01, 0.5, 0.975])
    np.testing.assert_allclose(scenario_quantiles(values, levels), np.quantile(values, levels, axis=1).T)


def test_nbp_carries_the_pounds_risk():
    days = settlements()["date"].unique()
    pounds = 0.9 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.01, len(days))))
    fx = table("fx", date=days, currency=["GBP"] * len(days), rate_per_eur=pounds)
    nbp = settlements().select(
        "date", "contract", "known_at", close_p_therm=CLOSE * 0.9 * PENCE_PER_THERM_IN_A_POUND_PER_MWH
    )
    drawn = daily_paths(model_of(nbp_bars=nbp, fx=fx))
    basis = np.log(drawn.of("M+2", "nbp") / drawn.of("M+2"))[:, 0]
    assert np.median(basis) == pytest.approx(np.log(0.9 / pounds[-1]), abs=1e-3)
    assert basis.std() == pytest.approx(0.01, rel=0.3)
