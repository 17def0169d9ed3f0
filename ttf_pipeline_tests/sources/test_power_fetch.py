import json
import threading
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

import pytest

from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.fetching import fetch

NOW = datetime(2025, 10, 3, 8, tzinfo=UTC)
SWITCH = datetime(2025, 9, 30, 22)


def stamps(start, end, minutes):
    step = timedelta(minutes=minutes)
    return [start + n * step for n in range((end - start) // step)]


def prices(dataset, query):
    danish = (
        datetime.fromisoformat(query[k]).replace(tzinfo=ZoneInfo("Europe/Copenhagen"))
        for k in ("start", "end")
    )
    start, end = (moment.astimezone(UTC).replace(tzinfo=None) for moment in danish)
    time, _, price = query["columns"].split(",")
    times = (
        stamps(start, min(end, SWITCH), 60)
        if dataset == "Elspotprices"
        else stamps(max(start, SWITCH), end, 15)
    )
    return {"records": [{time: t.isoformat(), "PriceArea": "DK1", price: t.minute - 10.0} for t in times]}


def weather(query):
    start, last = (datetime.fromisoformat(query[name]) for name in ("start_date", "end_date"))
    times = [f"{t:%Y-%m-%dT%H:%M}" for t in stamps(start, last + timedelta(days=1), 60)]
    values = {name: [float(query["longitude"])] * len(times) for name in query["hourly"].split(",")}
    return {
        "utc_offset_seconds": 0,
        "hourly_units": {"wind_speed_10m": "m/s"},
        "hourly": {"time": times, **values},
    }


class Services(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        name, query = url.path.rpartition("/")[2], dict(parse_qsl(url.query))
        self.server.calls.append((name, query))
        usual = (200, weather(query) if name == "archive" else prices(name, query))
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


def test_a_later_fetch_leaves_the_ended_dataset_alone(server, tmp_path):
    lake = lake_for(server, tmp_path)
    for days in (60, 61):
        fetch(lake, ["dk1"], NOW + timedelta(days))
    assert [name for name, _ in server.calls[2:]] == ["DayAheadPrices"]
    assert clean_table(lake, "dk1")["date"].max() == date(2025, 12, 3)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ((429, {"message": "Rate limit is exceeded. Try again in 600 seconds."}), "wait of 600 seconds"),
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
