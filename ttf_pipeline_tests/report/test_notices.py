from datetime import date, timedelta

import polars as pl

from ttf_pipeline.assets.market import with_coverage_warnings
from ttf_pipeline.cli.progress import ProgressLines
from ttf_pipeline.curve.stress import Stress
from ttf_pipeline.evaluation.model_store import ModelStore
from ttf_pipeline.forecasting.forecast import LiveForecasts, next_forecast_rows
from ttf_pipeline.forecasting.task import series_tasks
from ttf_pipeline.forecasting.train import walk_forward
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.stamps import StatusRow
from ttf_pipeline.market.positions import holdings
from ttf_pipeline.report.notices import notices
from ttf_pipeline.settings import Settings
from ttf_pipeline.sources.guard.warnings import guard_warnings
from ttf_pipeline_tests.curves import desk_of, front_months, model_of, settlements
from ttf_pipeline_tests.helpers import ttf, write_prices
from ttf_pipeline_tests.markets import random_bars, rolled_series, table
from ttf_pipeline_tests.report.sample_data import full_data
from ttf_pipeline_tests.sample_files import read_text
from ttf_pipeline_tests.sources.test_guard import screened


def test_a_hole_is_news_for_two_weeks_and_days_left_out_never_are():
    bars = random_bars(100)
    series = rolled_series(bars.filter(~pl.col("date").is_between(date(2019, 2, 5), date(2019, 3, 5))))
    status = with_coverage_warnings(series, bars, "a price").status_rows("ttf_month_ahead")
    fresh, later = (notices(status, date(2019, 3, 6) + timedelta(days)) for days in (14, 15))
    assert [text[:37] for text in fresh.news] == ["TTF month-ahead: It has a hole from 2"]
    assert (len(later.news), len(later.standing)) == (0, 2)


def test_a_weekends_prices_are_news_until_a_later_day_is_priced():
    days = [date(2024, 3, day) for day in (21, 22, 23, 24)]
    rows = table(
        "ttf_bars", date=days, contract="2024-04", kind="front", close_eur_mwh=[25.0, 25.5, 25.2, 25.1]
    )
    (text,) = guard_warnings(screened("ttf_bars", rows).suspects)
    status = [StatusRow("ttf_bars", "warning", text)]
    assert [len(notices(status, date(2024, 3, day)).news) for day in (22, 24, 25)] == [1, 1, 0]


def standing(table, warnings):
    return notices([StatusRow(table, "warning", text) for text in warnings], None).standing


def test_an_expired_month_and_a_replay_without_a_price_are_folded(tmp_path):
    positions = read_text("positions", tmp_path, "Deal Date,Product,MW\n2020-01-06,Sum-20,1\n")[0]
    _, (expired,) = holdings(positions, model_of().curves, drop_expired=False)
    assert standing("risk", [expired]) == [f"Risk: {expired}"]

    last_day = settlements().filter(pl.col("date") == pl.max("date"))
    desk = desk_of(model_of(pl.concat([front_months(settlements()), last_day]).unique()), ("a", "M+6", 1))
    _, (unpriced,) = Stress(desk.books, desk.curves).table(["2019-09-12"], [], False)
    assert standing("stress", [unpriced]) == [f"Stress tests: {unpriced}"]


def test_models_without_a_forecast_are_folded_under_the_series_plain_name(tmp_path):
    lake, tables = Lake(tmp_path), {"ttf_month_ahead": rolled_series(random_bars(45))}
    store = ModelStore(lake)
    (naive,) = series_tasks(tables, Settings(), ["naive"])
    (task,) = series_tasks(tables, Settings(), ["gru", "last_close"])
    no_tables = (lake.read("decompositions"), lake.read("causal_decompositions"))
    stored = (lake.read("trained_models"), lake.incremental("predictions", ["other"]))
    fits, predictions = walk_forward(naive, ["other"], *no_tables, store, *stored)
    # `last_close` is listed as trained and has no prediction, and `gru` lacks history.
    next_forecast_rows(LiveForecasts(task, predictions, store), fits.with_columns(model=pl.lit("last_close")))
    too_short, failed = standing("next_forecast", task.warnings)
    assert too_short.startswith("Forecast: TTF month-ahead has 45 days, and these need more: gru")
    assert failed.startswith("Forecast: No forecast of TTF month-ahead from last_close")


def test_an_unknown_warning_and_a_missing_ensemble_are_never_folded():
    texts = [
        "Anything else.",
        *(f"No forecast of nbp_month_ahead from {m}: why." for m in ("ensemble", "gru")),
    ]
    found = notices([StatusRow("next_forecast", "warning", text) for text in texts], None)
    assert found.news == [
        "Forecast: Anything else.",
        "Forecast: No forecast of NBP month-ahead from ensemble: why.",
    ]
    assert len(found.standing) == 1


def test_status_shows_a_breach_and_a_new_fault_and_folds_old_ones(tmp_path):
    bars, lake = random_bars(100, legs=1), Lake(tmp_path / "lake")
    wrong = pl.int_range(pl.len()).is_in([20, 40, 99])
    bars = bars.with_columns(pl.col("close_eur_mwh") * pl.when(wrong).then(100).otherwise(1))
    ttf("add", "ttf", write_prices(tmp_path / "prices.csv", bars), lake=lake.address)
    lake.write("risk_limits", full_data()["risk_limits"])
    short, whole = (
        " ".join(ttf("status", *flag, lake=lake.address).stdout.split()) for flag in ([], ["--all"])
    )
    assert "!! Limit breached on 2024-03-25" in short
    assert "Warning, TTF prices: Set aside: 2019-06 close " in short
    assert "Folded: 1 older note." in short
    assert "2 older prices" not in short
    assert "Note, TTF prices: Set aside 2 older prices" in whole


def test_a_progress_line_gives_no_time_left_when_there_is_none(capsys, monkeypatch):
    clock = iter([0, 0, 10, 20, 30])
    monkeypatch.setattr("ttf_pipeline.cli.progress.time", type("Clock", (), {"monotonic": clock.__next__}))
    lines = ProgressLines()
    for done in (0, 20, 99, 100):
        lines("fits", done, 100)
    assert capsys.readouterr().err.splitlines() == [
        "fits: 20/100, about 40 s left",
        "fits: 99/100",
        "fits: 100/100",
    ]
