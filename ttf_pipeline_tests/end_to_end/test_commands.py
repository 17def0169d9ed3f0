"""The real asset graph, through the command line."""

import os
import subprocess
import sys
from datetime import date

import dagster as dg
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ttf_pipeline.assets.automation import run_config
from ttf_pipeline.definitions import build_definitions
from ttf_pipeline.lake import Lake
from ttf_pipeline.models import Fit, naive
from ttf_pipeline.models.garch.fitted import NOT_CONVERGED
from ttf_pipeline_tests.helpers import shown, ttf, webhook, write_prices
from ttf_pipeline_tests.markets import Peeking, random_bars, random_prices, trading_days
from ttf_pipeline_tests.power_markets import power_tables


def test_until_uses_nothing_later_and_the_ledger_keeps_what_was_issued(small_lake):
    assert "on 2019-08-16" in ttf("run", "--until", "2019-08-15", lake=small_lake).stdout
    issued = shown("next_forecast", small_lake)
    assert shown("ttf_month_ahead", small_lake)["date"].max() == date(2019, 8, 15)
    assert set(shown("benchmarks", small_lake)["regime"]) == {"other", "early", "all"}
    assert (
        "enough history: late" in ttf("show", "forecasts", "--where", "regime=late", lake=small_lake).stderr
    )

    ttf("run", lake=small_lake)
    later = shown("forecasts", small_lake).filter(origin_date=date(2019, 8, 15))
    numbers = ("target_date", "contract", "mean", "q01", "q50", "q99")
    assert_frame_equal(later.select(numbers), issued.select(numbers), check_exact=True)
    record = shown("track_record", small_lake)
    assert record.select("mean", "actual").rows() == later.select("mean", "actual").rows()
    assert not record["live"].any()
    assert "coverage_90" in ttf("show", "track_record", lake=small_lake).stdout


def test_models_that_lack_history_are_named(small_lake):
    ran = ttf("run", "--until", "2019-02-28", "--models", "gru", "--select", "next_forecast", lake=small_lake)
    assert "has 42 days, and these need more: gru" in " ".join(ran.stderr.split())
    assert set(shown("next_forecast", small_lake)["model"]) == {"naive"}


def test_a_hole_in_the_series_is_reported(tmp_path):
    bars = random_bars(200).filter(~pl.col("date").is_between(date(2019, 3, 5), date(2019, 6, 5)))
    ttf("add", "ttf", write_prices(tmp_path / "prices.csv", bars), lake=tmp_path / "lake")
    said = ttf("run", "--select", "ttf_month_ahead", lake=tmp_path / "lake").stderr
    assert "a hole from 2019-03-04 to 2019-06-06" in " ".join(said.split())


def test_a_fit_that_does_not_converge_is_counted_and_shown(small_lake, monkeypatch):
    class Struggling(naive.Naive):
        def fit(self, history, previous=None):
            return Fit(notes=(NOT_CONVERGED,))

    monkeypatch.setitem(naive.MODELS, "struggling", lambda _: Struggling())
    said = ttf("run", "--models", "struggling", lake=small_lake).stdout
    assert "4 of 8 fits failed or did not converge (struggling)" in said
    assert (
        f"4 failed, the last with: {NOT_CONVERGED}" in ttf("show", "trained_models", lake=small_lake).stdout
    )


def test_the_day_ahead_series_and_every_driver_pass_through_a_run_and_its_audit(small_lake, tmp_path):
    days = trading_days(300)
    for seed, source in enumerate(("ttf_day_ahead", "brent", "eua", "coal", "power", "temperature")):
        values = random_prices(300, seed, level=12 if source == "temperature" else 45)
        rows = pl.DataFrame({"date": days, "value": values})
        rows.head(270 if source == "coal" else 300).write_csv(tmp_path / "series.csv")
        ttf("add", source, tmp_path / "series.csv", lake=small_lake)
    said = ttf("run", "--models", "tgarch_sst", lake=small_lake).stdout
    assert "Left out of the latest fits: coal (stale)." in said
    issued = shown("next_forecast", small_lake).filter(model="tgarch_sst", horizon=1)
    assert issued["series"].to_list() == ["ttf_month_ahead", "ttf_day_ahead"]


def test_select_builds_one_table_and_what_it_needs(small_lake):
    assert "ttf_month_ahead: 300 rows" in ttf("run", "--select", "ttf_month_ahead", lake=small_lake).stdout
    lake = Lake(small_lake)
    assert [lake.is_built(name) for name in ("ttf_rolls", "fx", "forecasts")] == [True, False, False]
    assert "Build it with `ttf run`" in ttf("show", "benchmarks", lake=small_lake, status=2).stderr


def test_regimes_builds_only_those_partitions(small_lake):
    ttf("run", "--regimes", "late", "--select", "benchmarks", lake=small_lake)
    assert set(shown("benchmarks", small_lake)["regime"]) == {"late", "all"}
    assert not Lake(small_lake).is_built("forecasts", "early")


def test_an_impossible_price_that_the_user_accepts_fails_the_run_and_is_not_stored(small_lake, tmp_path):
    ttf("run", "--select", "ttf_month_ahead", lake=small_lake)
    before = shown("ttf_month_ahead", small_lake)
    slipped = random_bars(300).filter(date=date(2019, 6, 12)).with_columns(pl.col("close_eur_mwh") * 10)
    ttf("add", "ttf", write_prices(tmp_path / "slipped.csv", slipped), lake=small_lake)
    with webhook() as (url, received):
        with (small_lake / "settings.toml").open("a") as settings:
            settings.write(f'[daily]\nwebhook_url = "{url}"\n[accept]\nttf = ["2019-06-12"]\n')
        failed = ttf("run", lake=small_lake, status=2)
    assert "no price moves by a factor of 4" in failed.stderr
    assert "2019-06-12" in failed.stderr
    assert [message["event"] for message in received] == ["run_failed"]
    assert_frame_equal(shown("ttf_month_ahead", small_lake), before)
    assert not Lake(small_lake).is_built("next_forecast")
    said = " ".join(ttf("status", lake=small_lake).stdout.split())
    assert "The last run failed: ttf_month_ahead failed its check" in said
    assert "`ttf remove`" in said


def test_a_leaky_model_is_stopped_by_the_audit(small_lake, monkeypatch):
    monkeypatch.setitem(naive.MODELS, "peeking", lambda _: Peeking())
    failed = ttf("run", "--models", "peeking", lake=small_lake, status=1)
    assert "forecasts of peeking moved" in failed.stderr
    assert not any(map(Lake(small_lake).is_built, ("forecasts", "next_forecast", "ledger")))
    assert "failed: Look-ahead: forecasts of peeking" in " ".join(
        ttf("status", lake=small_lake).stdout.split()
    )

    job = build_definitions(Lake(small_lake)).resolve_job_def("forecast")
    with pytest.raises(dg.Failure, match="forecasts of peeking moved"):
        job.execute_in_process(run_config(models=["peeking"]), asset_selection=[dg.AssetKey("next_forecast")])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["show", "benchmark"], "Did you mean 'benchmarks'?"),
        (["run", "--models", "ensamble"], "Did you mean 'ensemble'?"),
        (["run", "--regimes", "erly"], "Did you mean 'early'?"),
        (["run", "--select", "ttf_roll"], "Did you mean 'ttf_rolls'?"),
        (["run", "--select", "study_thesis"], "ttf study thesis"),
        (["run", "--until", "yesterday"], "is no date"),
        (["study", "theses"], "Did you mean 'thesis'?"),
        (["demo"], "holds real data"),
        (["worker"], "No cluster is set"),
    ],
)
def test_a_mistake_gets_status_2_and_a_hint(small_lake, arguments, message):
    refused = ttf(*arguments, lake=small_lake, status=2)
    assert message in refused.stderr
    assert refused.stdout == ""


def test_an_empty_lake_says_how_to_begin_and_stays_empty(tmp_path):
    assert "ttf demo" in ttf("run", lake=tmp_path / "lake", status=2).stderr
    assert "ttf add ttf FILE" in ttf("status", lake=tmp_path / "lake").stdout
    assert not (tmp_path / "lake").exists()


def test_three_days_of_power_say_how_many_are_needed_and_so_does_the_status(tmp_path):
    power_tables(3)["power_hourly"].select("time", "price_eur_mwh").write_csv(tmp_path / "power.csv")
    ttf("add", "power", tmp_path / "power.csv", lake=tmp_path / "lake")
    assert "needs about 60" in " ".join(ttf("run", lake=tmp_path / "lake", status=2).stderr.split())
    advice = " ".join(ttf("status", lake=tmp_path / "lake").stdout.split())
    assert "needs about 60" in advice
    assert "newer than the forecast" not in advice


def test_status_names_stale_inputs_and_the_next_step(small_lake):
    said = " ".join(ttf("status", lake=small_lake).stdout.split())
    assert "ttf 2020-03-03" in said
    assert "Update it with `ttf add ttf FILE`" in said
    assert "run `ttf run`" in said


def test_printed_settings_can_be_saved_as_settings(small_lake):
    before = Lake(small_lake).settings()
    (small_lake / "settings.toml").write_text(ttf("settings", lake=small_lake).stdout)
    assert Lake(small_lake).settings() == before


def test_help_has_examples_and_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "ttf_pipeline", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in finished.stderr.splitlines()}
    assert "ttf show benchmarks" in finished.stdout
    assert not imported & {"polars", "numpy", "dagster", "pydantic"}


def test_a_terminal_without_a_euro_sign_still_hears_what_was_added(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text("date,close (€/MWh)\n2024-03-13,26.1\n2024-03-14,26.4\n", "utf-8")
    command = [sys.executable, "-m", "ttf_pipeline", "add", "ttf", file, "--lake", tmp_path / "lake"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, rb"close (\u20ac/MWh)" in done.stdout) == (0, True), done.stderr
