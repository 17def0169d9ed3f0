import json
import threading
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import polars as pl
import pytest

from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.checking import check_services
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.fetching import fetch
from ttf_pipeline.sources.services.client import Client
from ttf_pipeline_tests.fake_power_services import energinet, hourly_weather
from ttf_pipeline_tests.fake_services import Failure, FakeServices

NOW = datetime(2025, 10, 3, 8, tzinfo=UTC)


class Services(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        name, query = url.path.rpartition("/")[2], dict(parse_qsl(url.query))
        self.server.calls.append((name, query))
        usual = (200, hourly_weather(query) if name == "archive" else energinet(name, query))
        status, reply = self.server.faults.pop(len(self.server.calls), usual)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Services) as fake:
        fake.calls, fake.faults = [], {}
        threading.Thread(target=fake.serve_forever, args=[0.01], daemon=True).start()
        yield fake
        fake.shutdown()


def lake_for(server, folder, more=""):
    url = f'"http://127.0.0.1:{server.server_port}"'
    settings = (
        f"[services]\nenerginet_url = {url}\nopen_meteo_url = {url}\nhistory_start = 2025-07-01\n{more}"
    )
    (folder / "settings.toml").write_text(settings)
    return Lake(folder)


def test_dk1_is_one_hourly_series_across_the_switch_with_one_call_a_dataset(server, tmp_path):
    lake = lake_for(server, tmp_path)
    assert fetch(lake, ["dk1"], NOW)[0].ok
    assert [name for name, _ in server.calls] == ["Elspotprices", "DayAheadPrices"]
    assert json.loads(server.calls[0][1]["filter"]) == {"PriceArea": ["DK1"]}
    table = clean_table(lake, "dk1")
    # Tomorrow's auction has not been held at 10:00.
    assert table["price_eur_mwh"].to_list() == [-10.0] * 92 * 24 + [12.5] * 3 * 24
    quarters = clean_table(lake, "power_quarter_hourly").filter(market="dk1")
    assert quarters["price_eur_mwh"].to_list() == [-10.0, 5.0, 20.0, 35.0] * 3 * 24


def test_a_later_fetch_leaves_the_ended_dataset_alone(server, tmp_path):
    lake = lake_for(server, tmp_path)
    for days in (60, 61):
        fetch(lake, ["dk1"], NOW + timedelta(days))
    assert [name for name, _ in server.calls[2:]] == ["DayAheadPrices"]
    assert clean_table(lake, "dk1")["date"].max() == date(2025, 12, 3)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ((429, {"message": "Rate limit is exceeded. Try again in 6000 seconds."}), "wait of 6000 seconds"),
        ((200, {"total": 0}), "no list of records"),
    ],
)
def test_a_failed_second_call_stores_nothing(server, tmp_path, fault, cause):
    server.faults[2], lake = fault, lake_for(server, tmp_path)
    (outcome,) = fetch(lake, ["dk1"], NOW)
    assert (outcome.ok, len(server.calls)) == (False, 2)
    assert cause in outcome.message
    assert clean_table(lake, "dk1").is_empty()


@pytest.mark.parametrize("names", [["Vejle"], ["Ribe", "Vejle"]])
def test_weather_is_kept_under_each_places_name_from_fetch_to_fetch(server, tmp_path, names):
    places = ", ".join(f'{{name = "{name}", latitude = 55, longitude = {len(name)}}}' for name in names)
    lake = lake_for(server, tmp_path, f"weather_places = [{places}]")
    for days in (0, 1):
        assert fetch(lake, ["weather"], NOW + timedelta(days))[0].ok
    table = clean_table(lake, "weather")
    assert table.group_by("place", "wind_speed_m_s").len().sort("place").rows() == [
        (n, len(n), 95 * 24) for n in names
    ]
    assert server.calls[-1][1]["start_date"] == "2025-09-23"


@pytest.fixture
def services(tmp_path):
    with FakeServices(NOW) as fake:
        places = {zone: [{"name": "Den Helder", "latitude": 53, "longitude": 5}] for zone in ("NL", "DK1")}
        fake.configure(Lake(tmp_path), history_start=date(2025, 9, 29), weather_forecast_places=places)
        yield fake


def test_each_zone_is_a_market_with_hours_and_quarters_from_fetch_to_fetch(services, tmp_path):
    lake = Lake(tmp_path)
    assert fetch(lake, ["power"], NOW)[0].ok
    services.now = NOW + timedelta(hours=4)
    assert "and 0 revised, up to 2025-10-04" in fetch(lake, ["power"], services.now)[0].message
    for market, level in (("power_de", 80), ("power_nl", 90)):
        whole = [level + weekday + hour for weekday in range(6) for hour in range(24)]
        hours, quarters = (
            clean_table(lake, table)
            .filter(market=market)
            .filter(pl.col("date") >= date(2025, 9, 29))["price_eur_mwh"]
            .to_list()
            for table in ("power_hourly", "power_quarter_hourly")
        )
        assert hours == whole[:48] + [price + 2.25 for price in whole[48:]]
        assert quarters == [price + 1.5 * quarter for price in whole[48:] for quarter in range(4)]
    assert clean_table(lake, "power").is_empty()


@pytest.mark.parametrize("failure", [Failure(404), Failure(200, b'{"data": []}')])
def test_a_zone_that_fails_holds_back_no_other_and_catches_up(services, tmp_path, failure):
    lake = Lake(tmp_path)
    services.configure(lake, history_start=date(2025, 9, 1), overlap_days=7)
    services.fail("energy_charts", failure, times=1)
    (outcome,) = fetch(lake, ["power"], NOW)
    assert (outcome.ok, outcome.message.startswith("DE-LU failed")) == (False, True)
    assert set(clean_table(lake, "power_hourly")["market"]) == {"power_nl"}
    assert fetch(lake, ["power"], NOW)[0].ok
    assert [query["start"] for _, query in services.requests[2:]] == ["2025-09-01", "2025-09-26"]
    assert clean_table(lake, "power_hourly").group_by("market").len()["len"].to_list() == [33 * 24] * 2


def test_a_first_fetch_asks_for_a_year_at_a_time_and_goes_on_where_it_failed(services, tmp_path, monkeypatch):
    lake, waits, answer = Lake(tmp_path), [], services.routes["energy_charts"]
    monkeypatch.setattr(Client, "_wait", lambda _, __, seconds: waits.append(seconds))
    services.configure(lake, history_start=date(2022, 10, 1), power_zones=["DE-LU"], attempts=1)
    # The zone is younger than the history that is asked for.
    services.routes["energy_charts"] = lambda path, query, headers: (
        answer(path, query | {"start": max(query["start"], "2023-09-01")}, headers)
        if query["end"] >= "2023-09-01"
        else (404, b"no content available")
    )
    services.fail("energy_charts", after=2, times=1)
    (failed,), (resumed,) = (fetch(lake, ["power"], NOW) for _ in range(2))
    assert (failed.ok, "up to 2023-10-03 are kept" in failed.message, resumed.ok) == (False, True, True)
    assert failed.warnings == ["Energy-Charts has no prices of DE-LU up to 2022-10-02."]
    spans = [date.fromisoformat(q["end"]) - date.fromisoformat(q["start"]) for _, q in services.requests]
    assert (max(spans), len(spans), len(waits)) == (timedelta(days=365), 6, 2)
    times = clean_table(lake, "power_hourly")["time"]
    assert (times.min(), times.max()) == (datetime(2023, 8, 31, 22, tzinfo=UTC), NOW.replace(hour=21))
    assert times.diff().drop_nulls().unique().to_list() == [timedelta(hours=1)]


def test_all_of_tomorrows_weather_is_there_in_the_morning_and_none_of_a_later_run(services, tmp_path):
    assert fetch(Lake(tmp_path), ["weather_forecasts"], NOW)[0].ok
    assert {name[-14:] for name in services.requests[0][1]["hourly"].split(",")} == {"_previous_day2"}
    table = clean_table(Lake(tmp_path), "weather_forecasts")
    assert table.select("market", "place").unique().sort("market").rows() == [
        ("dk1", "Den Helder"),
        ("power_nl", "Den Helder"),
    ]
    assert table["known_at"].max() <= NOW
    assert (table["time"] - table["known_at"]).unique().item() == timedelta(hours=39)
    hour = pl.col("time").dt.hour()
    right = table.filter(wind_speed_m_s=hour, temperature_c=hour, radiation_w_m2=(hour + 1) % 24)
    assert right.filter(date=date(2025, 10, 4)).height == 2 * 24


def test_a_bare_fetch_asks_for_power_only_once_the_lake_has_some(services, tmp_path):
    lake, own = Lake(tmp_path), {"power", "weather_forecasts"}
    assert not own & {outcome.source for outcome in fetch(lake, None, NOW)}
    fetch(lake, ["power"], NOW)
    assert own & {outcome.source for outcome in fetch(lake, None, NOW)} == {"power"}


def test_the_check_asks_for_the_last_week_and_finds_the_shapes(services, tmp_path):
    outcomes = check_services(Lake(tmp_path).settings(), ["power", "weather_forecasts"], NOW)
    assert [outcome.message[-11:-1] for outcome in outcomes] == ["2025-10-03", "2025-10-05"]
    assert {query.get("start") or query["start_date"] for _, query in services.requests} == {"2025-09-26"}
