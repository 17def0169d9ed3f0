from datetime import date, timedelta

import polars as pl

from ttf_pipeline.assets.market import with_coverage
from ttf_pipeline.cli.progress import ProgressLines
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.stamps import StatusRow
from ttf_pipeline.report.notices import notices
from ttf_pipeline.sources.guard.warnings import guard_warnings
from ttf_pipeline_tests.helpers import ttf, write_prices
from ttf_pipeline_tests.markets import random_bars, rolled_series, table
from ttf_pipeline_tests.report.readings import full_reading
from ttf_pipeline_tests.sources.test_guard import screened


def test_a_hole_is_news_for_two_weeks_and_days_left_out_never_are():
    bars = random_bars(100)
    series = rolled_series(bars.filter(~pl.col("date").is_between(date(2019, 2, 5), date(2019, 3, 5))))
    status = with_coverage(series, bars, "a price").status("ttf_month_ahead")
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
    lake.write("risk_limits", full_reading()["risk_limits"])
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
