"""A service's revision counts from when it arrived, and a user's correction from its own day."""

from datetime import UTC, date, datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ttf_pipeline.evaluation import month_ahead_dataset
from ttf_pipeline.evaluation.fingerprint import origin_keys
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.fetching import fetch
from ttf_pipeline_tests.fake_services import FakeServices
from ttf_pipeline_tests.helpers import ttf, write_prices

REVISED, FRIDAY, MONDAY, TUESDAY = (date(2024, 2, day) for day in (13, 16, 19, 20))


def forecasts(lake, *options):
    ttf("run", "--models", "naive", "--select", "forecasts", *options, lake=lake.address)
    known = lake.read("forecasts").filter(pl.col("target_date") <= FRIDAY)
    return known.sort("series", "origin_date", "horizon")


def test_revised_prices_and_rates_change_no_earlier_forecast(tmp_path):
    lake, bar = Lake(tmp_path / "lake"), {"date": REVISED, "contract": "2024-03"}
    lake.store.write("settings.toml", b"regimes = []")
    days = pl.date_range(date(2023, 12, 1), FRIDAY, eager=True)
    nbp = pl.DataFrame({"date": days, "close": 70 + days.dt.day() / 7}).filter(days.dt.weekday() < 6)
    nbp.write_csv(tmp_path / "nbp.csv")
    with FakeServices(datetime(2024, 2, 17, 6, tzinfo=UTC)) as services:
        services.configure(lake, history_start=days[0])
        ttf("add", "nbp", tmp_path / "nbp.csv", lake=lake.address)
        fetch(lake, ["ttf", "fx"], services.now)
        before, first = forecasts(lake), services.value("TTF=F", REVISED)
        tables = lake.read_many(["ttf_bars", "fx"])
        services.override |= {("TTF=F", REVISED): first + 1, ("GBP", REVISED): 0.9}
        for services.today in (MONDAY, TUESDAY):
            fetch(lake, ["ttf", "fx"], services.now)

    assert set(before["series"]) == {"ttf_month_ahead", "nbp_month_ahead"}
    assert_frame_equal(forecasts(lake), before, check_exact=True)
    shown = lake.read("ttf_bars").filter(**bar).select("close_eur_mwh", "first_close_eur_mwh")
    assert shown.row(0) == pytest.approx((first + 1, first))
    assert lake.read("fx").filter(date=REVISED, currency="GBP")["rate_per_eur"].item() == 0.9

    # It arrived on Monday night, after that day's origin.
    dataset = month_ahead_dataset(lake.read_many(["ttf_bars", "revisions"]))
    row = dataset.origins["origin_date"].index_of(REVISED)
    seen = [dataset.history(dataset.origins.height - back) for back in (2, 1)]
    assert [history.values[row] for history in seen] == pytest.approx([first, first + 1])
    assert [history.anchors[row + 1] for history in seen] == pytest.approx([first, first + 1])
    unrevised = month_ahead_dataset(lake.read_many(["ttf_bars"]))
    assert (origin_keys(dataset) != origin_keys(unrevised)).tolist()[-3:] == [False, False, True]

    assert_frame_equal(forecasts(lake, "--until", FRIDAY), before, check_exact=True)
    for name, frame in tables.items():
        assert_frame_equal(lake.read(name), frame)

    own = write_prices(tmp_path / "own.csv", pl.DataFrame(bar | {"close_eur_mwh": first + 2}))
    ttf("add", "ttf", own, lake=lake.address)
    corrected = forecasts(lake).filter(series="ttf_month_ahead", origin_date=REVISED, horizon=1)
    assert corrected["mean"].item() == pytest.approx(first + 2)
