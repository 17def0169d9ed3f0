"""The scheduled job, against services on loopback."""

import os
from datetime import UTC, date, datetime, timedelta
from functools import partial
from unittest.mock import Mock
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from ttf_pipeline.assets import checks, sources
from ttf_pipeline.assets.notify import notify
from ttf_pipeline.definitions import build_definitions
from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.fetching import fetch
from ttf_pipeline.sources.inbox import take_inbox
from ttf_pipeline_tests.fake_services import FakeServices
from ttf_pipeline_tests.helpers import ttf, webhook, write_prices
from ttf_pipeline_tests.markets import random_bars

SETTINGS = 'models = ["naive"]\nregimes = []\n[daily]\nwebhook_url = "{}"\n'


def tick(definitions, day):
    evening = datetime(day.year, day.month, day.day, 23, 30, tzinfo=ZoneInfo("Europe/Amsterdam"))
    context = dg.build_schedule_context(scheduled_execution_time=evening)
    return definitions.resolve_schedule_def("after_the_close")(context)


def test_the_schedule_runs_in_amsterdam_time_and_rests_on_good_friday(tmp_path):
    definitions = build_definitions(Lake(tmp_path))
    schedule = definitions.resolve_schedule_def("after_the_close")
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("30 23 * * 1-5", "Europe/Amsterdam")
    assert isinstance(tick(definitions, date(2024, 3, 29)), dg.SkipReason)
    assert isinstance(tick(definitions, date(2024, 5, 6)), dg.RunRequest)


def test_several_days_of_which_one_fails(tmp_path, monkeypatch):
    lake = Lake(tmp_path)
    with FakeServices(datetime(2024, 3, 1, 23, tzinfo=UTC)) as services, webhook() as (url, received):
        lake.store.write("settings.toml", SETTINGS.format(url).encode())
        services.configure(lake, history_start=date(2023, 12, 1))
        fetch(lake, ["ttf", "fx"], services.now)
        definitions = build_definitions(lake)
        job = definitions.resolve_job_def("forecast")

        def evening_of(day):
            services.today = day
            monkeypatch.setattr(sources, "fetch", partial(fetch, now=services.now))
            request = tick(definitions, day)
            received.clear()
            assert job.execute_in_process(
                request.run_config, tags=request.tags, asset_selection=request.asset_selection
            ).success
            return [message["event"] for message in received]

        assert evening_of(date(2024, 3, 4)) == ["forecast"]
        assert received[0]["forecasts"][0]["mean"] == pytest.approx(services.value("TTF=F", date(2024, 3, 4)))
        services.fail("yahoo")
        assert evening_of(date(2024, 3, 5)) == ["input_failed", "no_forecast"]
        assert lake.read("fx")["date"].max() == date(2024, 3, 5)
        services.recover()
        assert evening_of(date(2024, 3, 6)) == ["forecast"]
        assert {service for service, _ in services.requests} == {"yahoo", "ecb"}

    caught_up = lake.read("forecasts").filter(horizon=1)["target_date"].sort().tail(3)
    assert caught_up.to_list() == [date(2024, 3, day) for day in (4, 5, 6)]
    assert set(lake.read("ledger")["origin_date"]) == {date(2024, 3, 4), date(2024, 3, 6)}
    assert lake.read("track_record")["horizon"].to_list() == [1, 2]


def test_the_morning_issues_the_forecast_again_if_the_settlement_differs(tmp_path, monkeypatch):
    lake, day = Lake(tmp_path), date(2024, 3, 4)
    with FakeServices(datetime(2024, 3, 4, 22, 30, tzinfo=UTC)) as services, webhook() as (url, received):
        lake.store.write("settings.toml", SETTINGS.format(url).encode())
        services.configure(lake, history_start=date(2024, 1, 10))
        settlement, services.last_trade[day] = services.value("TTF=F", day), 0.25
        fetch(lake, ["ttf", "fx"], services.now)
        evening = ttf("run", "--select", "ledger", lake=tmp_path)
        assert "2024-03-04 is provisional" in evening.stdout + evening.stderr

        services.now = datetime(2024, 3, 5, 7, tzinfo=ZoneInfo("Europe/Amsterdam"))
        services.requests.clear()
        monkeypatch.setattr(sources, "fetch", partial(fetch, now=services.now))
        definitions = build_definitions(lake)
        schedule = definitions.resolve_schedule_def("after_the_settlement")
        request = schedule(dg.build_schedule_context(scheduled_execution_time=services.now))
        job = definitions.resolve_job_def("forecast")
        for _ in range(2):
            assert job.execute_in_process(
                request.run_config, tags=request.tags, asset_selection=request.asset_selection
            ).success

    assert (schedule.cron_schedule, {service for service, _ in services.requests}) == (
        "0 7 * * 2-6",
        {"yahoo"},
    )
    assert [m["forecasts"][0]["mean"] for m in received] == pytest.approx([settlement + 0.25, settlement])
    assert [m["text"].startswith("Reissued") for m in received] == [False, True]


def test_the_inbox_adds_what_it_can_and_keeps_the_rest_with_a_reason(tmp_path):
    inbox, bars = tmp_path / "inbox", random_bars(30)
    files = [write_prices(inbox / name, bars) for name in ("ttf/prices.csv", "TTF-march.csv", "mystery.csv")]
    for number, file in enumerate(files):
        os.utime(file, (number, number))
    still_copying = write_prices(inbox / "ttf/newest.csv", bars)
    os.utime(still_copying, (2**32, 2**32))

    assert [taken.ok for taken in take_inbox(Lake(tmp_path))] == [True, True, False]
    assert still_copying.exists()
    assert len(list(inbox.glob("_added/*.csv"))) == 2
    assert "source is unknown" in next(inbox.glob("_refused/*mystery.csv.why.txt")).read_text()
    assert take_inbox(Lake(tmp_path)) == []


def test_a_broken_webhook_is_reported_without_its_address(tmp_path):
    with webhook(status=500) as (url, _):
        (tmp_path / "settings.toml").write_text(f'[daily]\nwebhook_url = "{url}"\n')
        assert notify(Lake(tmp_path), "forecast", "text") == "The webhook answered with status 500."


def test_the_inbox_tries_again_after_a_run_has_died_but_not_for_ever(tmp_path):
    lake, file = Lake(tmp_path), write_prices(tmp_path / "inbox/ttf/today.csv", random_bars(30))
    os.utime(file, (0, 0))
    definitions, instance = build_definitions(lake), dg.DagsterInstance.ephemeral()
    job, keys = definitions.resolve_job_def("forecast"), set()

    def asked():
        return definitions.resolve_sensor_def("inbox")(dg.build_sensor_context(instance=instance))

    for attempt in range(3):
        request = asked()
        keys.add(request.run_key)
        run = instance.create_run_for_job(job, tags=request.tags)
        assert "under way" in asked().skip_message
        instance.report_run_failed(run)
        if attempt == 1:
            # This one died after it had taken the file.
            take_inbox(lake)
    assert len(keys) == 3
    assert "did not finish" in asked().skip_message
    assert {key.path[-1] for key in request.asset_selection} & {"raw_ttf", "raw_brent", "risk"} == {"raw_ttf"}


def test_freshness_follows_the_days_without_a_run(tmp_path, monkeypatch):
    lake, bars = Lake(tmp_path / "lake"), random_bars(30)
    ttf("add", "ttf", write_prices(tmp_path / "prices.csv", bars), lake=lake.address)
    sensor, cursor, seen = build_definitions(lake).resolve_sensor_def("freshness"), None, []
    for days in (0, 0, 391):
        monkeypatch.setattr(checks, "date", Mock(today=Mock(return_value=bars["date"][-1] + timedelta(days))))
        result = sensor(dg.build_sensor_context(cursor=cursor))
        cursor = result.cursor
        seen.append([event.passed for event in result.asset_events if event.check_name == "freshness"])
    assert seen == [[True], [], [False]]
