from datetime import UTC, date, datetime
from unittest.mock import patch

import polars as pl
import pytest

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources import ingest
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.options import AddOptions
from ttf_pipeline_tests.power_markets import exaa_prices, power_tables, quarter_prices

MAIN = power_tables(3, date(2023, 10, 28))["power_hourly"].select(
    "date", "time", "known_at", "price_eur_mwh", market=pl.lit("power_de")
)
EXAA = exaa_prices(MAIN)
MONDAY = EXAA.filter(date=date(2023, 10, 30))
PRICE = "price_eur_mwh"


@pytest.fixture
def lake(tmp_path):
    return Lake(tmp_path / "lake")


@pytest.fixture
def add(lake, tmp_path):
    def add(source, rows, name="prices.csv", at=datetime(2024, 1, 1, tzinfo=UTC), **flags):
        rows.drop("date", "known_at", "market", strict=False).write_csv(tmp_path / name)
        with patch.object(ingest, "datetime") as clock:
            clock.now.return_value = at
            return ingest.add_files(lake, source, [tmp_path / name], AddOptions(**flags))[0]

    return add


def test_quarters_over_a_clock_change_are_kept_and_averaged(lake, add):
    add("exaa", quarter_prices(EXAA))
    hours = clean_table(lake, "exaa")
    assert hours[PRICE].to_list() == pytest.approx(EXAA[PRICE].to_list())
    assert hours["known_at"].dt.strftime("%d %H:%M").unique().sort().to_list() == [
        "27 08:45",
        "28 08:45",
        "29 09:45",
    ]
    assert clean_table(lake, "exaa_quarter_hourly").height == 4 * 73
    assert clean_table(lake, "power_hourly").is_empty()


@pytest.mark.parametrize(
    "rows",
    [
        pl.concat(
            own.with_columns(Sequence=pl.lit(f"Sequence Sequence {n}")) for n, own in ((2, EXAA), (1, MAIN))
        ),
        pl.concat(own.with_columns(Auction=pl.lit(name)) for name, own in (("EXAA", EXAA), ("EPEX", MAIN))),
        MAIN.select("time", EXAA[PRICE].alias("EXAA price"), pl.col(PRICE).alias("EPEX price")),
    ],
)
def test_each_source_takes_its_own_auction_from_a_file_of_both(lake, add, rows):
    for source, table, own in (("power", "power_hourly", MAIN), ("exaa", "exaa", EXAA)):
        add(source, rows, "epex_and_exaa.csv", region="DE")
        assert clean_table(lake, table)[PRICE].to_list() == pytest.approx(own[PRICE].to_list())


@pytest.mark.parametrize(
    ("source", "rows", "name", "flags", "cause"),
    [
        ("exaa", MAIN, "a.csv", {}, "the main auction's on 3 days"),
        ("exaa", MAIN.with_columns(Sequence=pl.lit("Sequence 1")), "a.csv", {}, "no prices of sequence 2"),
        ("exaa", EXAA, "a.csv", {"region": "NL"}, "of Germany and Austria"),
        ("exaa", EXAA.gather_every(25), "a.csv", {}, "by the hour or quarter"),
        ("power", MONDAY, "a.csv", {}, "EXAA's on 1 day"),
        ("power", EXAA.head(24), "de_exaa.csv", {}, "named after EXAA"),
        ("power", EXAA.head(24).rename({PRICE: "EXAA"}), "a.csv", {}, "is EXAA's price"),
        ("power", EXAA.head(24).with_columns(Sequence=2), "a.csv", {}, "ttf add exaa"),
    ],
)
def test_one_auction_never_passes_for_the_other(add, source, rows, name, flags, cause):
    add("power", MAIN, region="DE")
    add("exaa", MONDAY, "monday.csv")
    with pytest.raises(UserError, match=cause):
        add(source, rows, name, **flags)


@pytest.mark.parametrize(
    ("arrival", "known", "is_late"),
    [
        ("27 08:40", "27 08:40", False),
        ("29 10:59", "29 09:45", False),
        ("29 11:01", "29 11:01", True),
        ("30 06:00", "29 09:45", False),
    ],
)
def test_mondays_prices_count_by_their_arrival_until_they_are_history(lake, add, arrival, known, is_late):
    report = add("exaa", MONDAY, at=datetime.fromisoformat(f"2023-10-{arrival}Z"))
    assert clean_table(lake, "exaa")["known_at"].dt.strftime("%d %H:%M").to_list() == [known] * 24
    assert ("came after the gate" in str(report)) == is_late


def test_a_file_from_after_the_gate_changes_nothing_that_came_before_it(lake, add):
    add("exaa", MONDAY, at=datetime(2023, 10, 29, 10, tzinfo=UTC))
    before = clean_table(lake, "exaa")
    changed = MONDAY.with_columns(pl.col(PRICE) + (pl.col("time").dt.hour() > 12))
    add("exaa", changed, "later.csv", at=datetime(2023, 10, 29, 14, tzinfo=UTC))
    assert clean_table(lake, "exaa").equals(before)


def test_one_copied_day_among_several_is_named_and_kept(add):
    add("power", MAIN, region="DE")
    report = add("exaa", pl.concat([MAIN.head(24), EXAA.slice(24)]))
    assert report.added
    assert "the main auction's on 1 day, first 2023-10-28" in str(report)
