from datetime import UTC, datetime, time, timedelta
from types import SimpleNamespace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ttf_pipeline.evaluation import backtest, month_ahead_dataset
from ttf_pipeline.evaluation.model_store import ModelStore
from ttf_pipeline.forecasting import ledger
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.chunks import scan_chunks
from ttf_pipeline.lake.tables.results import LEDGER
from ttf_pipeline.models.naive import Naive
from ttf_pipeline_tests.markets import random_bars, rolled_series

BARS = random_bars(60)
OUTCOMES = ledger.outcomes({"ttf_month_ahead": rolled_series(BARS)})
ORIGIN = BARS["date"][100]
EVENING = datetime.combine(ORIGIN, time(22), UTC)


def entries(lake):
    return scan_chunks(LEDGER, ledger.as_chunks(lake))


@pytest.fixture(scope="module")
def issue():
    return backtest({"naive": Naive()}, month_ahead_dataset({"ttf_bars": BARS})).forecasts.filter(
        origin_date=ORIGIN
    )


def test_issuing_twice_adds_nothing(tmp_path, issue):
    lake = Lake(tmp_path)
    assert [ledger.record(lake, issue)[0].height for _ in range(2)] == [10, 0]
    assert entries(lake).collect().height == 10


def test_an_entry_is_never_rewritten(tmp_path, issue):
    lake = Lake(tmp_path)
    ledger.record(lake, issue, EVENING)
    files = {file: file.read_bytes() for file in tmp_path.rglob("*.parquet")}
    assert len(files) == 1
    ledger.record(lake, issue.with_columns(pl.col("mean") + 1), EVENING + timedelta(hours=12))
    assert {file: file.read_bytes() for file in files} == files


@pytest.mark.parametrize(("days_late", "live"), [(0, True), (30, False)])
def test_a_replayed_forecast_is_not_called_live(tmp_path, issue, days_late, live):
    ledger.record(Lake(tmp_path), issue, EVENING + timedelta(days=days_late))
    assert set(ledger.track_record(entries(Lake(tmp_path)), OUTCOMES)["live"]) == {live}


def test_a_correction_made_before_the_market_opens_counts(tmp_path, issue):
    lake, corrected = Lake(tmp_path), issue.with_columns(pl.col("mean") + 1)
    ledger.record(lake, issue, EVENING)
    ledger.record(lake, corrected, EVENING + timedelta(hours=1))
    assert ledger.track_record(entries(lake), OUTCOMES)["mean"].equals(corrected["mean"].head(9))


def issue_from(lake, monkeypatch, forecasts, hours, file_hours=None):
    """Issued some hours after the evening, from a file of the user's that came then, or from a service's."""
    file = SimpleNamespace(fetched=file_hours is None, added_at=EVENING + timedelta(hours=file_hours or 0))
    monkeypatch.setattr(ledger, "raw_files", lambda _: [file])
    ledger.record(lake, forecasts, EVENING + timedelta(hours=hours))
    return ledger.track_record(entries(lake), OUTCOMES).row(0, named=True)


@pytest.mark.parametrize("hours", [1.5, 10])
def test_a_withdrawn_forecast_gives_way_to_the_one_before_it(tmp_path, monkeypatch, issue, hours):
    lake = Lake(tmp_path)
    issue_from(lake, monkeypatch, issue, 0, 0)
    issue_from(lake, monkeypatch, issue.with_columns(pl.col("mean") + 30), 1, 1)
    assert issue_from(lake, monkeypatch, issue, hours, hours)["mean"] == issue["mean"][0]
    assert entries(lake).collect().height == 30


# The evening is 23:00 in Amsterdam, so the exchange opens again after 2 hours and 50 minutes.
@pytest.mark.parametrize(
    ("hours", "file_hours", "counts"), [(7, 7, False), (7, 2, True), (7, None, True), (20, 2, False)]
)
def test_a_correction_counts_by_what_its_inputs_could_have_known(
    tmp_path, monkeypatch, issue, hours, file_hours, counts
):
    lake = Lake(tmp_path)
    issue_from(lake, monkeypatch, issue, 0, 0)
    scored = issue_from(lake, monkeypatch, issue.with_columns(pl.col("mean") + 1), hours, file_hours)
    assert (scored["mean"], scored["without_hindsight"]) == (issue["mean"][0] + counts, True)


def test_a_first_entry_from_a_file_that_came_after_the_opening_is_marked(tmp_path, monkeypatch, issue):
    scored = issue_from(Lake(tmp_path), monkeypatch, issue, 9, 9)
    assert (scored["live"], scored["without_hindsight"]) == (True, False)


def test_an_entry_under_a_zones_other_name_is_scored(tmp_path, issue):
    hour = {"target_time": EVENING, "contract": pl.lit(None, pl.String)}
    new, _ = ledger.record(Lake(tmp_path), issue.head(1).with_columns(series=pl.lit("power_de_lu"), **hour))
    happened = new.select("target_date", series=pl.lit("power_de"), actual=50.0, **hour)
    assert ledger.track_record(new.lazy(), happened).select("series", "actual").rows() == [("power_de", 50.0)]


def test_a_long_ledger_reads_only_its_last_entries_and_scores_as_from_nothing(tmp_path, monkeypatch):
    lake, read, original = Lake(tmp_path), [], Lake.read_frame
    made = backtest({"naive": Naive()}, month_ahead_dataset({"ttf_bars": BARS})).forecasts
    for number, day in enumerate(made.partition_by("origin_date")[-25:]):
        ledger.record(lake, day, EVENING + timedelta(days=number))
        if number == 22:
            lake.write("ledger", ledger.as_chunks(lake))
            ledger.track_record(lake.scan("ledger"), OUTCOMES[:-9], store=ModelStore(lake))
    monkeypatch.setattr(Lake, "read_frame", lambda *given: read.append(given[1]) or original(*given))
    lake.write("ledger", ledger.as_chunks(lake))
    assert read == ledger.entry_files(lake)[20:]
    assert_frame_equal(
        lake.read("ledger"), pl.read_parquet(tmp_path / "out/ledger_entries").with_columns(simulated=False)
    )
    # One earlier outcome was corrected meanwhile.
    outcomes = OUTCOMES.with_columns(pl.col("actual") + (pl.col("target_date") == ORIGIN))
    resumed = ledger.track_record(lake.scan("ledger"), outcomes, store=ModelStore(lake))
    assert_frame_equal(resumed, ledger.track_record(lake.scan("ledger"), outcomes), check_exact=True)


@pytest.mark.parametrize("in_the_table", [True, False])
@pytest.mark.parametrize("kept_bytes", [0, 500])
def test_a_cut_entry_is_named_and_the_next_is_recorded(tmp_path, issue, in_the_table, kept_bytes):
    lake = Lake(tmp_path)
    first, _ = ledger.record(lake, issue, EVENING)
    if in_the_table:
        lake.write("ledger", ledger.as_chunks(lake))
    file = tmp_path / ledger.entry_files(lake)[0]
    whole = file.read_bytes()
    file.write_bytes(whole[:kept_bytes])
    second, _ = ledger.record(lake, issue.with_columns(pl.col("mean") + 1), EVENING + timedelta(hours=1))
    for _ in range(2):
        lake.write("ledger", ledger.as_chunks(lake, warnings=(warnings := [])))
        assert warnings == ledger.damaged_entries(lake)
        assert [str(file) in warning for warning in warnings] == [True]
        assert lake.read("ledger")["mean"].to_list() == [*first["mean"]] * in_the_table + [*second["mean"]]
    assert file.read_bytes() == whole[:kept_bytes]
    file.write_bytes(whole)
    lake.write("ledger", ledger.as_chunks(lake, warnings=(warnings := [])))
    assert (lake.read("ledger").height, warnings) == (20, [])


def test_the_loss_of_an_entry_gives_no_model_the_stored_score_of_another(tmp_path, issue):
    lake = Lake(tmp_path)
    higher = issue.with_columns(pl.col("mean") + 1, model=pl.lit("higher"))
    ledger.record(lake, issue.with_columns(model=pl.lit("lost")), EVENING)
    ledger.record(lake, pl.concat([issue, higher]), EVENING + timedelta(hours=1))
    ledger.track_record(entries(lake), OUTCOMES, store=ModelStore(lake))
    (tmp_path / ledger.entry_files(lake)[0]).write_bytes(b"")
    resumed = ledger.track_record(entries(lake), OUTCOMES, store=ModelStore(lake))
    assert_frame_equal(resumed, ledger.track_record(entries(lake), OUTCOMES), check_exact=True)
