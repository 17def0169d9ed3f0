"""The commands of the README and of each guide, in their order, on generated files and stand-in services."""

import os
import shutil
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.lake import Lake
from ttf_pipeline.sources.simulated import write_simulated_market
from ttf_pipeline_tests.fake_services import FakeServices
from ttf_pipeline_tests.helpers import CHECKOUT, blocks, commands, ttf
from ttf_pipeline_tests.power_markets import exaa_prices, power_tables

OWN_MODEL = CHECKOUT / "docs/guides/your-own-model.md"
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/guides/*.md"))]
FIRST_DAY, LAST_DAY = date.today() - timedelta(170), date.today() - timedelta(1)
# Servers and the demo: test_wheel.py runs the first two, and test_cluster.py the others.
RUN_ELSEWHERE = (
    ["ttf", "dev"],
    ["ttf", "demo"],
    ["ttf", "worker"],
    [".venv/bin/python", "scripts/local_cluster.py"],
)
NO_CHANGE = ["--dry-run", "--no-deps", "--no-index", "--no-build-isolation"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    market = write_simulated_market(folder, FIRST_DAY, LAST_DAY, desk=True)
    for name, source in {"settlements": "ttf", "nbp": "nbp", "rates": "fx", "storage": "storage"}.items():
        market[source].rename(folder / f"{name}.csv")
    trades = pl.read_csv(folder / "settlements.csv", try_parse_dates=True)
    ends = pl.col("timestamp").dt.truncate("30m").dt.offset_by("30m").dt.replace_time_zone(None)
    bars = trades.group_by(ends, "symbol", maintain_order=True).agg(close=pl.col("price").last())
    bars.filter(pl.col("timestamp") > LAST_DAY - timedelta(30)).write_csv(folder / "bars.csv")
    power = power_tables(70, LAST_DAY - timedelta(70))
    power["power_hourly"].select("time", "price_eur_mwh").write_csv(folder / "power_prices.csv")
    exaa = exaa_prices(power["power_hourly"]).select("time", "price_eur_mwh")
    exaa.head(-24).write_csv(folder / "exaa_history.csv")
    exaa.tail(24).write_csv(folder / "exaa_today.csv")
    wind = power["power_fundamentals"].filter(item="wind")
    wind.select("time", wind_forecast_mw="forecast_mw").write_csv(folder / "wind_forecast.csv")
    books = blocks((CHECKOUT / "docs/guides/positions.md").read_text(), "csv")
    for name, text in zip(("book", "trades"), books, strict=True):
        (folder / f"{name}.csv").write_text(text)
    return folder


def ttf_commands(page):
    return [w[1:] for w in commands(page.read_text()) if w[0] == "ttf" and w[:2] not in RUN_ELSEWHERE]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if ttf_commands(p) and p != OWN_MODEL], ids=lambda p: p.name
)
def test_the_ttf_commands_run(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "desk"))
    monkeypatch.setattr("webbrowser.open", lambda _: True)
    lake, hourly = Lake("data_lake"), str("intraday = true" in page.read_text()).lower()
    few_models = 'models = ["ensemble", "naive"]\npower.models = ["naive"]'
    lake.store.write("settings.toml", f"intraday = {hourly}\n{few_models}\n".encode())
    with FakeServices(datetime.now(UTC)) as services:
        place = {"NL": [{"name": "Borssele", "latitude": 51.7, "longitude": 3.0}]}
        services.configure(lake, history_start=FIRST_DAY, power_zones=["NL"], weather_forecast_places=place)
        for words in ttf_commands(page):
            finished = ttf(*words)
            assert (finished.stdout + finished.stderr).strip(), words


def test_the_commands_for_an_own_series_run_on_a_lake_with_prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = LAST_DAY - timedelta(520)
    days, random = pl.date_range(first, LAST_DAY, eager=True), np.random.default_rng(0)
    pl.DataFrame({"date": days, "lng": random.normal(3000, 100, len(days))}).write_csv("lng.csv")
    pl.DataFrame({"date": days, "temperature": random.normal(10, 3, len(days))}).write_csv("weather.csv")
    Lake("data_lake").store.write(
        "settings.toml", b'models = ["naive", "ridge_lng", "drift"]\nhybrid.epochs = 1\nhybrid.networks = 1\n'
    )
    ttf("add", "ttf", write_simulated_market(tmp_path, first, LAST_DAY)["ttf"])
    ttf("add", "temperature", "weather.csv")
    *without_plugin, run, show = ttf_commands(OWN_MODEL)
    for words in without_plugin:
        ttf(*words)
    Path("my_models.py").write_text(blocks(OWN_MODEL.read_text(), "python")[0])
    # A process builds the asset graph once, so a plug-in's target needs a new one.
    environment = os.environ | {"TTF_PLUGINS": "my_models.py"}
    subprocess.run([sys.executable, "-m", "ttf_pipeline", *run], env=environment, check=True)
    assert "ridge_lng" in ttf(*show).stdout


def test_the_installers_take_their_commands(tmp_path):
    """Nothing is installed here; test_wheel.py does that."""
    tools = Path(sys.executable).parent
    for words in {tuple(words) for page in PAGES for words in commands(page.read_text())}:
        match words:
            case ["make", target]:
                command = ["make", "--dry-run", target.replace("test", "lint")]  # `test` would start itself
            case ["python", "-m", "venv", folder]:
                command = [sys.executable, "-m", "venv", "--without-pip", tmp_path / folder]
            case ["pip", "install", *rest] | [_, "-m", "pip", "install", *rest]:
                command = [sys.executable, "-m", "pip", "install", *NO_CHANGE, *rest]
            case ["uv", "pip", "install", *rest]:
                command = [
                    tools / "uv",
                    "pip",
                    "install",
                    "--offline",
                    "-p",
                    sys.executable,
                    *NO_CHANGE,
                    *rest,
                ]
            case _:
                assert words[0] in ("ttf", "export", "source") or list(words) in RUN_ELSEWHERE
                continue
        finished = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=False)
        assert finished.returncode == 0, finished.stderr
