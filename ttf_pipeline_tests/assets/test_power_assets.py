import os
from datetime import date, datetime
from zoneinfo import ZoneInfo

import dagster as dg
import polars as pl
import pytest

from ttf_pipeline.assets.automation import run_config
from ttf_pipeline.definitions import build_definitions
from ttf_pipeline.forecasting.auditing import audit_series, verdict
from ttf_pipeline.forecasting.task import series_tasks
from ttf_pipeline.lake import Lake
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets import power
from ttf_pipeline_tests.helpers import shown, ttf, webhook
from ttf_pipeline_tests.power_markets import after_the_gate, exaa_prices, power_tables, quarter_prices


@pytest.fixture
def lake(tmp_path):
    tables, lake = power_tables(75), tmp_path / "lake"
    forecasts = tables["power_fundamentals"].pivot("item", index="time", values="forecast_mw")
    hours = tables["power_hourly"].join(forecasts, on="time")
    hours.select("time", "price_eur_mwh", load_forecast="load", wind_forecast="wind").write_csv(
        tmp_path / "dk1.csv"
    )
    ttf("add", "dk1", tmp_path / "dk1.csv", "--issued-at", "09:00", lake=lake)
    (lake / "settings.toml").write_text('[power]\nmodels = ["lear_56", "naive"]\n')
    return lake


def test_a_run_issues_tomorrows_hours_and_says_when_the_forecast_is_reduced(lake):
    full = ttf("run", "--select", "power_next_forecast", "--until", "2023-03-10", lake=lake)
    assert "reduced" not in full.stdout + full.stderr
    coming = shown("power_next_forecast", lake).filter(model="lear_56")
    assert coming["target_date"].to_list() == [date(2023, 3, 11)] * 24
    assert coming["actual"].null_count() == 24
    reduced = ttf("run", "--select", "power_next_forecast,benchmarks", lake=lake)
    for name in ("audits", "trained_models", "predictions", "forecasts", "benchmarks", "next_forecast"):
        assert set(Lake(lake).read(name).select("series", "model").rows()) == {
            ("dk1", "lear_56"),
            ("dk1", "naive"),
        }
    assert "for 2023-03-17 is a reduced one, without load, wind" in " ".join(
        (reduced.stdout + reduced.stderr).split()
    )


def test_each_market_gets_its_quarters_and_a_failing_one_holds_back_no_other(lake, tmp_path, monkeypatch):
    hours = power_tables(75, seed=1)["power_hourly"]
    quarter_prices(hours).select("time", "price_eur_mwh").write_csv(tmp_path / "nl.csv")
    ttf("add", "power", tmp_path / "nl.csv", "--region", "NL", lake=lake)
    build = power._build
    monkeypatch.setattr(
        power, "_build", lambda tables, market: build(tables, market) if market != "dk1" else 1 / 0
    )
    done = ttf("run", lake=lake, status=1)
    said = " ".join((done.stdout + done.stderr).split())
    assert "dk1: ZeroDivisionError" in said
    base = shown("power_next_base_peak", lake).filter(model="lear_56", product="base").row(0, named=True)
    assert f"Base {base['mean']:.2f}, 90 % interval {base['q05']:.2f} to {base['q95']:.2f}; peak" in said
    quarters = shown("power_next_quarter_hours", lake).filter(model="lear_56")
    assert quarters["series"].to_list() == ["power_nl"] * 96
    assert quarters["mean"].mean() == pytest.approx(base["mean"])
    assert shown("power_next_inputs", lake).filter(input="dk1 prices")["used"].item()
    assert "23:45" in ttf("show", "power_next_quarter_hours", lake=lake).stdout
    assert "Quarters of an hour" in (lake / "out/report.html").read_text()


def test_the_audit_says_whether_it_changed_the_late_wind_forecasts(tmp_path):
    tables, none = after_the_gate(power_tables(70)), Lake(tmp_path).read("audits")
    for early, words in ((False, "Also changed"), (True, "Not tested")):
        settings = Settings(power={"models": ["arx"], "renewables_before_gate": early})
        rows = audit_series(series_tasks(tables, settings)[-1], none)
        assert rows["failure"].count() == 0
        assert words in verdict(rows)


def test_a_leak_fails_the_run(lake, monkeypatch):
    feeds = power._feeds

    def leaking(tables):
        scale = tables["fundamentals"]["forecast_mw"].sum() % 1000
        return feeds(
            tables
            | {"fundamentals": tables["fundamentals"].with_columns(pl.col("forecast_mw") % (1000 + scale))}
        )

    monkeypatch.setattr(power, "_feeds", leaking)
    failed = ttf("run", "--select", "power_next_forecast", lake=lake, status=1)
    assert "Look-ahead" in failed.stdout + failed.stderr


def test_the_schedule_runs_before_the_gate_once_there_are_prices(lake, tmp_path):
    def tick(address):
        definitions = build_definitions(Lake(address))
        schedule = definitions.resolve_schedule_def("before_the_gate")
        assert schedule.cron_schedule == "30 10 * * *"
        sunday = datetime(2023, 3, 12, 10, 30, tzinfo=ZoneInfo(schedule.execution_timezone))
        context = dg.build_schedule_context(
            scheduled_execution_time=sunday, repository_def=definitions.get_repository_def()
        )
        return schedule.evaluate_tick(context)

    assert "no hourly power prices" in tick(tmp_path / "empty").skip_message
    assert [request.run_key for request in tick(lake).run_requests] == ["2023-03-12"]


def test_the_power_job_needs_no_partition_and_issues_without_a_word_of_gas(lake):
    with webhook() as (url, received):
        with (lake / "settings.toml").open("a") as settings:
            settings.write(f'[daily]\nwebhook_url = "{url}"\n')
        job = build_definitions(Lake(lake)).resolve_job_def("power_forecast")
        assert job.execute_in_process(run_config(scheduled=True, stale_only=True)).success
    assert [message["event"] for message in received] == ["power_forecast"]
    assert Lake(lake).read("power_ledger").height == Lake(lake).read("ledger").height == 48


def test_exaa_in_the_inbox_adds_an_entry_and_changes_no_other_forecast(tmp_path):
    lake, hours = Lake(tmp_path / "lake"), power_tables(76)["power_hourly"]
    hours.filter(pl.col("date") < hours["date"].max()).select("time", "price_eur_mwh").write_csv(
        tmp_path / "de.csv"
    )
    ttf("add", "power", tmp_path / "de.csv", "--region", "DE", lake=lake.address)
    tables = (
        "forecasts",
        "benchmarks",
        "power_next_forecast",
        "power_next_base_peak",
        "power_scores",
        "ledger",
    )
    with webhook() as (url, received):
        (tmp_path / "lake/settings.toml").write_text(
            f'[power]\nmodels = ["naive"]\n[daily]\nwebhook_url = "{url}"\n'
        )
        ttf("run", lake=lake.address)
        before, file = {name: lake.read(name) for name in tables}, tmp_path / "lake/inbox/exaa_today.csv"
        file.parent.mkdir(exist_ok=True)
        exaa_prices(hours).tail(24 * 10).select("time", "price_eur_mwh").write_csv(file)
        os.utime(file, (0, 0))
        said = " ".join(ttf("run", lake=lake.address).stdout.split())
    for name, rows in before.items():
        assert lake.read(name).filter(model="naive").equals(rows), name
    entries = (
        lake.read("ledger").group_by("issued_at", maintain_order=True).agg(pl.col("model").unique().sort())
    )
    assert entries["model"].to_list() == [["naive"], ["after_exaa", "exaa"]]
    assert [message["event"] for message in received] == ["power_forecast", "after_exaa_forecast"]
    ours, peer = lake.read("power_next_base_peak").filter(product="base").tail(2).rows(named=True)
    spread, low = (ours[name] - peer["mean"] for name in ("mean", "q05"))
    assert f"{spread:+.2f} on EXAA's {peer['mean']:.2f}, 90 % interval {low:+.2f}" in said
    assert "Expected difference" in (tmp_path / "lake/out/report.html").read_text()
