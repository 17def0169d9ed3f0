"""The wheel, installed in an environment of its own outside the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from datetime import date
from itertools import product
from pathlib import Path

import httpx
import polars as pl
import pytest

from scripts.local_cluster import free_port
from ttf_pipeline.lake import Lake
from ttf_pipeline_tests.helpers import CHECKOUT, answers, blocks, running, ttf, wait_until, write_prices
from ttf_pipeline_tests.markets import random_bars, random_prices

EXTRAS = ("boto3", "dagster_celery", "dagster_postgres", "databento_dbn")
REPOSITORIES = "{ repositoriesOrError { ... on RepositoryConnection { nodes { name location { name } } } } }"
# The time is the evening of a trading day, 24 June 2019.
TICK = """mutation($schedule: ScheduleSelector!) {
  scheduleDryRun(selectorData: $schedule, timestamp: 1561399200) { ... on DryRunInstigationTick {
    evaluationResult { runRequests { runConfigYaml tags { key value } assetSelection { path } } } } } }"""
LAUNCH = """mutation($launch: ExecutionParams!) {
  launchRun(executionParams: $launch) { __typename ... on LaunchRunSuccess { run { runId } } } }"""
STATUS = "query($run: ID!) { runOrError(runId: $run) { ... on Run { status endTime } } }"


def run(*command, cwd, status=0):
    finished = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=False)
    assert finished.returncode == status, finished.stdout + finished.stderr
    return finished


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It links to the dependencies that are installed here, but not to the extras or to the checkout."""
    folder = tmp_path_factory.mktemp("wheel")
    shutil.copytree(
        CHECKOUT / "ttf_pipeline",
        folder / "source/ttf_pipeline",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, folder / "source")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, "source", cwd=folder)
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=folder)
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        "env/bin/python",
        "install",
        "--no-deps",
        "--no-index",
        *folder.glob("*.whl"),
        cwd=folder,
    )
    site = next(folder.glob("env/lib/*/site-packages"))
    for package in Path(sysconfig.get_path("purelib")).iterdir():
        if "ttf_pipeline" not in package.name and package.name not in (*EXTRAS, "__pycache__"):
            (site / package.name).symlink_to(package)
    (folder / "source").rename(folder / "repository")
    return folder


def test_the_wheel_holds_its_data_and_no_tests(folder):
    names = zipfile.ZipFile(next(folder.glob("*.whl"))).namelist()
    assert {"ttf_pipeline/py.typed", "ttf_pipeline/report/templates/report.css"} <= set(names)
    assert any(name.endswith("LICENSE") for name in names)
    assert all(name.startswith(("ttf_pipeline/", "ttf_pipeline-")) for name in names)


def test_a_git_url_gives_the_same_package_as_the_wheel(folder, tmp_path):
    repository, git = (
        folder / "repository",
        ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"],
    )
    shutil.copy(CHECKOUT / ".gitignore", repository)
    for words in (["init"], ["add", "."], ["commit", "--message", "All"]):
        run(*git, *words, cwd=repository)
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--target", tmp_path]
    run(sys.executable, "-m", "pip", "install", *options, f"git+{repository.as_uri()}", cwd=tmp_path)
    wheel = zipfile.ZipFile(next(folder.glob("*.whl")))
    packaged = [name for name in wheel.namelist() if name.startswith("ttf_pipeline/")]
    assert [name for name in packaged if (tmp_path / name).read_bytes() != wheel.read(name)] == []
    assert (tmp_path / "bin/ttf").exists()


@pytest.fixture
def command(folder, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
    for name in ("NUMBA_CACHE_DIR", "PYTHONPATH"):
        monkeypatch.delenv(name, raising=False)
    return folder / "env/bin/ttf"


@pytest.fixture
def read_only(folder):
    """A file in the place of each cache folder makes the package read-only, even for root."""
    caches = list(folder.glob("env/lib/*/site-packages/ttf_pipeline/**/__pycache__"))
    for cache in caches:
        cache.rename(cache.with_name("put_aside"))
        cache.touch()
    yield
    for cache in caches:
        cache.unlink()
        cache.with_name("put_aside").rename(cache)


def test_the_demo_runs(folder, command, read_only):
    assert "SIMULATED. Next forecast" in run(command, "demo", "--models", "naive", cwd=folder).stdout
    assert list(folder.glob("cache/numba/**/*.nbc")), "compiled kernels go to the user's cache"


def install_the_guides_plugin(site):
    """As pip leaves it: the module, and its entry point."""
    guide = (CHECKOUT / "docs/guides/your-own-model.md").read_text()
    (site / "my_models.py").write_text(next(code for code in blocks(guide, "python") if "Drift" in code))
    (info := site / "my_models-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my_models\nVersion: 1\n")
    ((group, points),) = tomllib.loads(blocks(guide, "ini")[0])["project"]["entry-points"].items()
    (info / "entry_points.txt").write_text("\n".join([f"[{group}]", *map(" = ".join, points.items())]))


def test_the_guides_model_series_and_target_run_in_the_daily_job_in_the_ui(folder, command, monkeypatch):
    # The demo has compiled the kernels there.
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "cache/numba"))
    install_the_guides_plugin(next(folder.glob("env/lib/*/site-packages")))
    lake, port = Lake(folder / "lake"), free_port()
    days = pl.date_range(date(2019, 1, 1), date(2019, 6, 30), eager=True)
    pl.DataFrame({"date": days, "GWh": random_prices(len(days), 1)}).write_csv(folder / "lng.csv")
    ttf("add", "series", folder / "lng.csv", "--name", "lng", "--delay-days", 1, lake=lake.address)
    ttf("add", "ttf", write_prices(folder / "ttf.csv", random_bars(120)), lake=lake.address)
    (folder / "lake/settings.toml").write_text('models = ["ridge_lng", "drift"]\n')

    def ask(query, **variables):
        body = {"query": query, "variables": variables}
        reply = httpx.post(f"http://127.0.0.1:{port}/graphql", json=body, timeout=120, trust_env=False).json()
        assert "errors" not in reply, reply
        return next(iter(reply["data"].values()))

    with running([str(command), "dev", "--port", str(port), "--lake", "lake"], folder / "log", folder):
        wait_until(lambda: answers(f"http://127.0.0.1:{port}/server_info"), 180, (folder / "log").read_text)
        (found,) = ask(REPOSITORIES)["nodes"]
        place = {"repositoryName": found["name"], "repositoryLocationName": found["location"]["name"]}
        tick = ask(TICK, schedule=place | {"scheduleName": "after_the_close"})
        (request,) = tick["evaluationResult"]["runRequests"]
        launch = {
            "selector": place | {"jobName": "forecast", "assetSelection": request["assetSelection"]},
            "runConfigData": request["runConfigYaml"],
            "executionMetadata": {"tags": request["tags"]},
        }
        launched = ask(LAUNCH, launch=launch)["run"]["runId"]
        wait_until(lambda: ask(STATUS, run=launched)["endTime"], 300, (folder / "log").read_text)
        assert ask(STATUS, run=launched)["status"] == "SUCCESS", (folder / "log").read_text()
    expected = set(product(("ttf_month_ahead", "lng"), ("ridge_lng", "drift", "naive")))
    for table in ("audits", "benchmarks", "ledger"):
        assert set(lake.read(table).select("series", "model").rows()) == expected
    assert "LNG send-out" in (folder / "lake/out/report.html").read_text()


def test_a_missing_extra_gets_its_install_command(folder):
    refused = run(folder / "env/bin/ttf", "status", "--lake", "s3://bucket/lake", cwd=folder, status=2)
    assert "pip install '.[s3]'" in refused.stderr
