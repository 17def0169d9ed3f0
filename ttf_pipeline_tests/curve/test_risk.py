from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy.stats import chi2_contingency, norm, power_divergence

from ttf_pipeline.curve import averages, factors
from ttf_pipeline.curve.audit import audit_model
from ttf_pipeline.curve.backtest import backtest, backtest_chunks
from ttf_pipeline.curve.breaches import christoffersen, kupiec, traffic_light
from ttf_pipeline.curve.paths import daily_paths
from ttf_pipeline.curve.stress import Stress
from ttf_pipeline.errors import InputError
from ttf_pipeline.lake.chunks import Incremental, scan_chunks
from ttf_pipeline.lake.tables.curve import RISK_BACKTEST
from ttf_pipeline.market.curves import curve_history
from ttf_pipeline.market.products import Tenor
from ttf_pipeline_tests.curves import LEVEL_MOVE, close, desk_of, front_months, model_of, prices, settlements
from ttf_pipeline_tests.markets import table

LOSSES = ["var_95_eur", "var_99_eur", "es_975_eur"]
MODEL = model_of()
ORIGIN = MODEL.curves.origin
CLOSE = pl.col("close_eur_mwh")


def worst_days(desk):
    return Stress(desk.books, desk.curves).worst_days()


def losses(desk, book="total"):
    return desk.risk.filter(book=book).select(LOSSES).to_numpy()


def test_a_flat_book_has_no_risk_and_nor_has_a_quoted_quarter_against_its_months():
    quote = table("ttf_products", date=[ORIGIN], product=["2020-Q4"], close_eur_mwh=[99.0])
    months = [("hedged", month, -7) for month in ("Oct-20", "Nov-20", "Dec-20")]
    rows = [
        ("flat", "M+2", 0.3),
        ("flat", "Jun-20", -0.1),
        ("flat", "M+2", -0.2),
        ("hedged", "Q4 20", 7),
        *months,
    ]
    desk = desk_of(model_of(ttf_products=quote), *rows, unit="mw")
    assert not desk.risk.select(LOSSES).to_numpy().any()
    assert not desk.shares()["es_975_eur"].to_numpy().any()
    assert worst_days(desk).is_empty()
    replayed = backtest(desk.books, desk.model)
    assert replayed.height
    assert not replayed.select("profit_eur", "q01", "q99").to_numpy().any()


@pytest.mark.parametrize("horizon", [1, 10])
def test_each_positions_share_is_the_finite_difference_of_the_shortfall_in_the_price_paths(horizon):
    book, paths = {"M+1": 500, "Q+2": -300, "M+9": 100}, daily_paths(MODEL)
    # The first thousand paths hold each scenario once.
    prices = np.array([paths.of(product)[:1000, horizon - 1] for product in book])
    changes, mwh = prices - prices.mean(axis=1, keepdims=True), np.array([*book.values()])

    def shortfall(volumes):
        return -np.sort(volumes @ changes)[:25].mean()

    wanted = np.array([(shortfall(mwh * (1 + 1e-6 * one)) - shortfall(mwh)) / 1e-6 for one in np.eye(3)])
    rows = desk_of(MODEL, *(("a", *position) for position in book.items())).shares()
    own = rows.filter(book="a", horizon=horizon)
    np.testing.assert_allclose(own["es_975_eur"], wanted, rtol=1e-5)
    np.testing.assert_allclose(own["share"], wanted / shortfall(mwh), rtol=1e-5)


@settings(max_examples=8)
@given(
    st.dictionaries(st.sampled_from(["M+2", "M+3", "M+9", "Q+2", "S+1"]), st.integers(-99, 99), min_size=1),
    st.integers(30, 320),
    st.sampled_from([1, 12]),
)
def test_on_any_day_the_risk_is_that_of_the_scenarios_which_are_positive_and_do_not_drift(
    book, day, leverage
):
    bars = settlements(months=20).filter(pl.col("date") <= MODEL.curves.days[day].item())
    model = model_of(bars.with_columns((CLOSE / 20) ** leverage * 20))
    drawn, desk = daily_paths(model), desk_of(model, *(("a", product, mwh) for product, mwh in book.items()))
    value = sum(mwh * drawn.of(product)[:, [0, 9]] for product, mwh in book.items())
    summed = value.mean(axis=0) - np.quantile(value, [0.05, 0.01], axis=0)
    np.testing.assert_allclose(summed.T, losses(desk)[:, :2], rtol=0.02, atol=1e-9)
    assert drawn.prices.min() > 0
    np.testing.assert_allclose(drawn.prices.mean(axis=0) / drawn.last_prices, 1, atol=0.005)


def test_three_days_of_the_curve_give_a_spread_a_cautious_risk_that_fades_and_say_so():
    book, days = [("a", "M+2", 1000), ("a", "M+6", -1000)], MODEL.curves.days.tolist()
    figures = {}
    for count in (3, 30, 321):
        recent = settlements().filter(pl.col("date") >= days[-count])
        desk = desk_of(model_of(pl.concat([front_months(settlements()), recent]).unique()), *book)
        figures[count] = losses(desk)[0, 1]
        assert desk.risk["support_days"][0] == recent.filter(contract="2020-10").height - 1
        assert any(f"TTF 2020-10 ({count - 1})" in text for text in desk.warnings) == (count < 321)
    assert 4 * figures[321] > figures[3] > figures[30] > 0.8 * figures[321]


def test_a_newly_listed_month_does_not_widen_the_month_behind_it():
    new = settlements().filter((pl.col("contract") != "2020-08") | (pl.col("date") > date(2020, 3, 27)))
    with_it, plain = (
        losses(desk_of(model, ("a", "Jul-20", 1), ("a", "Sep-20", -1))) for model in (model_of(new), MODEL)
    )
    np.testing.assert_allclose(with_it, plain, rtol=0.3)


def test_the_risk_of_normal_moves_is_near_the_textbook_figure_and_a_hedge_has_a_negative_share():
    desk = desk_of(MODEL, ("a", "M+2", 1000), ("b", "M+3", -400))
    value = 1000 * settlements().filter(date=ORIGIN, contract="2020-06")["close_eur_mwh"].item()
    np.testing.assert_allclose(
        losses(desk, "a")[0], value * LEVEL_MOVE * np.array([1.645, 2.326, 2.338]), rtol=0.3
    )
    assert desk.shares().filter(book="total", horizon=1)["share"].sign().to_list() == [1, -1]


def test_a_lot_is_one_megawatt_in_each_hour_of_delivery():
    held = desk_of(MODEL, ("a", "Oct-20", 2), ("a", "Q+3", 1), unit="lots").books["a"]
    assert [each.mwh for each in held] == [2 * 745, 2159]


def test_the_backtest_is_the_next_days_profit_and_the_figure_that_was_issued():
    day, following = date(2020, 1, 15), date(2020, 1, 16)
    book = [("a", "M+2", 100), ("a", "M+6", -50)]
    rows = backtest(desk_of(MODEL, *book).distinct_books, MODEL).filter(origin_date=day)
    made = sum(mwh * (close(following, c) - close(day, c)) for c, mwh in (("2020-03", 100), ("2020-07", -50)))
    np.testing.assert_allclose(rows.filter(horizon=1)["profit_eur"], [made] * 4)
    then = desk_of(model_of(settlements().filter(pl.col("date") <= day)), *book)
    np.testing.assert_allclose(
        -rows.filter(model="scenarios").select("q05", "q01").to_numpy(), losses(then)[:, :2]
    )


@pytest.mark.parametrize("product", ["M+1", "Q+1"])
def test_the_front_misses_no_day_at_a_months_end(product):
    crash = date(2019, 12, 31)
    bars = settlements().with_columns(pl.when(pl.col("date") >= crash).then(CLOSE * 0.7).otherwise(CLOSE))
    desk = desk_of(model_of(bars), ("front", product, 1), ("far", "M+6", 0.1))
    rows, days = backtest(desk.books, desk.model).filter(model="scenarios"), desk.curves.days.tolist()
    assert rows.n_unique(["book", "horizon"]) == 6
    for (_, horizon), own in rows.group_by("book", "horizon"):
        assert own["origin_date"].to_list() == days[60:-horizon]
    assert worst_days(desk).unique("book", keep="first")["date"].to_list() == [crash] * 3
    if product == "M+1":
        eve = date(2019, 12, 30)
        rolled = close(eve, "2020-01", bars) * (
            close(crash, "2020-02", bars) / close(eve, "2020-02", bars) - 1
        )
        assert rows.filter(book="front", target_date=crash, horizon=1)["profit_eur"].item() == pytest.approx(
            rolled
        )


def test_a_relative_product_that_has_expired_is_held_as_the_next():
    model = model_of(settlements().filter(pl.col("date") <= date(2020, 3, 31)))
    desk = desk_of(model, ("a", "M+1", 1))
    np.testing.assert_allclose(losses(desk), losses(desk_of(model, ("a", "May-20", 1))))
    assert "is held as the nearest product that still trades" in desk.notes[0]


def test_a_new_day_keeps_the_closed_months_and_a_corrected_price_or_book_does_not():
    def built(bars, earlier=(), mwh=1):
        desk, history = desk_of(model_of(bars), ("a", "Jul-20", mwh)), curve_history(prices(bars), 7)
        return backtest_chunks(desk.distinct_books, desk.model, history, Incremental(RISK_BACKTEST, earlier))

    def new_months(chunks):
        return [chunk.period for chunk in chunks if not any(chunk is old for old in first)]

    until = settlements().filter(pl.col("date") <= date(2020, 3, 20))
    first = built(until.filter(pl.col("date") < pl.max("date")))
    second = built(until, first)
    assert new_months(second) == ["2020-02", "2020-03"]
    whole = backtest(desk_of(model_of(until), ("a", "Jul-20", 1)).distinct_books, model_of(until))
    stored = scan_chunks(RISK_BACKTEST, second).collect().with_columns(whole["simulated"])
    assert_frame_equal(stored, whole, check_row_order=False, rel_tol=1e-9)
    corrected = until.with_columns(CLOSE + (pl.col("date") == date(2020, 1, 2)))
    assert new_months(built(corrected, first))[0] == "2019-12"
    assert len(new_months(built(until, first, mwh=2))) == len(second)


def test_the_peers_are_the_textbook_methods():
    days, levels = MODEL.curves.days.tolist()[:300], [0.01, 0.05, 0.95, 0.99]
    held = [str(Tenor("month", 2).on(day)) for day in days]
    returns = np.array([close(b, c) / close(a, c) - 1 for a, b, c in zip(days, days[1:], held, strict=False)])
    value = close(days[-1], held[-1])
    volatility = np.sqrt(
        [np.average(returns[:n] ** 2, weights=0.94 ** -np.arange(n)) for n in range(10, 300)]
    )
    wanted = {
        "historical": np.quantile(returns[-250:], levels, method="weibull"),
        "riskmetrics": volatility[-1] * norm.ppf(levels),
        "filtered_historical": volatility[-1]
        * np.quantile(returns[10:] / volatility[:-1], levels, method="weibull"),
    }
    rows = backtest(desk_of(MODEL, ("a", "M+2", 1)).distinct_books, MODEL).filter(
        origin_date=days[-1], horizon=1
    )
    for model, quantiles in wanted.items():
        np.testing.assert_allclose(rows.filter(model=model).select("^q.*$").row(0), value * quantiles)


def test_the_worst_day_is_the_crash_and_only_for_a_long_book():
    crash = date(2019, 9, 12)
    bars = settlements().with_columns(pl.when(pl.col("date") >= crash).then(CLOSE * 0.7).otherwise(CLOSE))
    worst = worst_days(desk_of(model_of(bars), ("long", "Q+1", 1), ("short", "Q+1", -2)))
    first = worst.filter(book="long").row(0, named=True)
    today = bars.filter(date=ORIGIN, contract="2020-08")["close_eur_mwh"].item()
    assert (first["date"], first["loss_eur"]) == (crash, pytest.approx(0.3 * today, rel=0.15))
    assert crash not in worst.filter(book="short")["date"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (("a", "Apr-20", 1), "expired on 2020-03-30"),
        (("a", "Q2 20", 1), "List the months"),
        (("a", "Cal21", 1), "2021-07 was not quoted"),
        (("a", "M+2", 1, "nbp"), "NBP 2020-06 .* has no price"),
    ],
)
def test_an_expired_or_unpriced_product_names_its_row(row, cause):
    with pytest.raises(InputError, match=f"book.csv, row 3: .*{cause}"):
        desk_of(MODEL, ("a", "M+2", 1), row)


def test_a_stored_position_that_expires_drops_out_and_a_quarter_leaves_its_months():
    desk = desk_of(MODEL, ("gone", "Apr-20", 5), ("a", "Q2 20", 1), unit="mw", drop_expired=True)
    np.testing.assert_allclose(losses(desk), losses(desk_of(MODEL, ("a", "M+1", 744), ("a", "M+2", 720))))
    assert not losses(desk, "gone").any()
    assert desk.notes[0] == "TTF 2020-04 expired on 2020-03-30, and no longer counts (row 2)."


def test_the_tests_of_breaches_agree_with_scipy_and_basel():
    hits = np.random.default_rng(0).random(500) < 0.07
    counts, g_test = np.bincount(hits), {"lambda_": "log-likelihood"}
    assert kupiec(hits, 0.05) == pytest.approx(power_divergence(counts, [475, 25], **g_test).pvalue)
    pairs = [[np.sum((hits[:-1] == a) & (hits[1:] == b)) for b in (0, 1)] for a in (0, 1)]
    assert christoffersen(hits) == pytest.approx(chi2_contingency(pairs, correction=False, **g_test).pvalue)
    assert christoffersen(np.zeros(9, bool)) == 1
    zones = [traffic_light(np.arange(250) < count) for count in (4, 5, 9, 10)]
    assert zones == ["green", "yellow", "yellow", "red"]


def test_all_four_models_pass_the_audit():
    audit = audit_model(MODEL.curves, prices(), 7)
    assert (audit.passed, len(audit.compared)) == (True, 4)


@pytest.mark.parametrize("leaking", ["ewma", "trailing_windows"])
def test_the_audit_finds_a_volatility_or_a_correlation_that_knows_tomorrow(monkeypatch, leaking):
    plain = getattr(averages, leaking)
    monkeypatch.setattr(factors, leaking, lambda values, *more: plain(np.roll(values, -1, axis=0), *more))
    assert set(audit_model(MODEL.curves, prices(), 7).leaks["model"]) == {"scenarios"}


def test_the_ewma_is_that_of_the_known_days_by_their_weights():
    values = np.random.default_rng(0).normal(size=(700, 2))
    values[::3, 0] = values[:650, 1] = np.nan
    found = averages.ewma(values)
    for day, column in ((1, 0), (128, 0), (699, 0), (660, 1)):
        past = values[max(day - 399, 0) : day + 1, column][::-1]
        weights = sum((1 - decay) * decay ** np.arange(len(past)) for decay in (0.8, 0.95, 0.99))
        assert found[day, column] == pytest.approx(
            np.nansum(weights * past) / weights[np.isfinite(past)].sum()
        )
    assert np.isnan(found[649, 1])
