"""The real `dagster dev`, started in the checkout: its daemon, and its UI in a browser.

The tests follow one lake from its first visit on, so they run in the order of this file.
"""

import os
import re
import sys
import time
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import dagster as dg
import httpx
import polars as pl
import pytest
from playwright.sync_api import expect

from scripts.local_cluster import free_port
from ttf_pipeline.assets.automation import partition_range_tags, run_config
from ttf_pipeline.definitions import build_definitions
from ttf_pipeline.lake import Lake
from ttf_pipeline_tests.curves import settlements
from ttf_pipeline_tests.helpers import CHECKOUT, answers, running, ttf, wait_until, write_prices

SPINE = ["raw_ttf", "ttf_bars", "ttf_rolls", "ttf_month_ahead", "decompositions", "trained_models"]
SPINE += ["predictions", "forecasts", "benchmarks", "report"]
BARS, LAST_DAY = settlements(), date(2020, 4, 1)
SETTINGS = 'models = ["naive"]\n[[regimes]]\nname = "winter"\nstart = 2019-12-01\nend = 2020-01-31\n'
QUICK_QUEUE = "run_queue:\n  dequeue_interval_seconds: 2\n"
ASSETS = """{ assetNodes {
    assetKey { path }
    staleCauses { reason }
    assetMaterializations(limit: 1) { metadataEntries {
        label ... on TextMetadataEntry { text } ... on MarkdownMetadataEntry { text: mdStr }
        ... on IntMetadataEntry { text: intRepr } } }
    assetChecksOrError { ... on AssetChecks { checks { name executionForLatestMaterialization {
        status evaluation { severity description } } } } }
} }"""


@dataclass
class Server:
    url: str
    lake: Lake
    instance: dg.DagsterInstance
    log: Path

    def ask(self, query, **variables):
        body = {"query": query, "variables": variables}
        answer = httpx.post(f"{self.url}/graphql", json=body, timeout=90, trust_env=False).json()
        assert "errors" not in answer, answer
        return answer["data"]

    def assets(self):
        """What the UI is told of each asset: its metadata, its checks, and why it is stale."""
        return {
            node["assetKey"]["path"][-1]: {
                **{
                    e["label"]: e.get("text")
                    for m in node["assetMaterializations"]
                    for e in m["metadataEntries"]
                },
                "stale": node["staleCauses"],
                "checks": {
                    check["name"]: {"status": last["status"], **(last["evaluation"] or {})}
                    for check in node["assetChecksOrError"]["checks"]
                    if (last := check["executionForLatestMaterialization"])
                },
            }
            for node in self.ask(ASSETS)["assetNodes"]
        }

    def stale(self):
        return [name for name, shown in self.assets().items() if shown["stale"]]

    def wait_for(self, condition):
        # Each look costs the server's processes time that they need.
        return wait_until(lambda: condition() or time.sleep(1), 240, lambda: self.log.read_text()[-3000:])

    def wait_for_freshness(self, words):
        """The sensor's verdict would hide a run's own, if it came after the launch and before the step."""
        key = dg.AssetCheckKey(dg.AssetKey("raw_ttf"), "freshness")

        def is_told():
            last = self.instance.get_latest_asset_check_evaluation_record(key)
            return last and words in last.evaluation.description

        self.wait_for(is_told)

    def finished_runs(self, count):
        self.wait_for(lambda: sum(run.is_finished for run in self.instance.get_runs()) >= count)
        return self.instance.get_runs()

    def run(self, *assets, partition=None, **options):
        """A run in this Dagster's history, without the wait for a process of its own."""
        job = build_definitions(self.lake).resolve_job_def("forecast")
        return job.execute_in_process(
            run_config(**options),
            self.instance,
            partition,
            raise_on_error=False,
            asset_selection=[*map(dg.AssetKey, assets)] or None,
            tags=None if partition else partition_range_tags(self.lake.settings().partition_keys),
        )

    def ttf(self, *arguments):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("DAGSTER_HOME", self.instance.root_directory)
            return ttf(*arguments, lake=self.lake.address)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("dev"), free_port()
    lake, home, log = Lake(folder / "lake"), folder / "home", folder / "log"
    lake.store.write("settings.toml", SETTINGS.encode())
    home.mkdir()
    (home / "dagster.yaml").write_text((CHECKOUT / "dagster.yaml").read_text() + QUICK_QUEUE)
    command = [
        str(Path(sys.executable).with_name("dagster")),
        "dev",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
    ]
    path = os.pathsep.join([str(Path(__file__).with_name("quick_servers")), str(CHECKOUT)])
    with running(command, log, CHECKOUT, TTF_LAKE=lake.address, DAGSTER_HOME=str(home), PYTHONPATH=path):
        url = f"http://127.0.0.1:{port}"
        wait_until(lambda: answers(f"{url}/server_info"), 180, log.read_text)
        with dg.DagsterInstance.from_config(str(home)) as instance:
            yield Server(url, lake, instance, log)


@pytest.fixture(scope="module")
def page(server, browser):
    """It gathers in `errors` every error of the server's answers."""
    page = browser.new_page(viewport={"width": 1920, "height": 1080}, reduced_motion="reduce")
    page.route(lambda address: not address.startswith(server.url), lambda route: route.abort())
    page.errors = []
    page.on("console", lambda message: "GraphQL error" in message.text and page.errors.append(message.text))
    page.set_default_timeout(60_000)
    yield page
    page.close()


def node(page, name):
    return page.locator("foreignObject").filter(has=page.get_by_text(name, exact=True))


def materialise_all(server, page):
    """The button of the gas page. Returns the status of its backfill."""
    page.goto(f"{server.url}/asset-groups~group:gas/")
    node(page, "report").wait_for()
    page.get_by_role("button", name=re.compile("Materialize all")).click()
    # Dagster asks first, as some optional inputs were never added.
    page.get_by_role("button", name="Confirm").click()
    page.get_by_role("dialog").get_by_role("button", name="All", exact=True).click()
    page.get_by_role("dialog").get_by_role("button", name=re.compile("^Launch")).click()
    page.get_by_text(re.compile("Created backfill")).wait_for()
    assert page.errors == []
    page.goto("about:blank")
    return server.wait_for(
        lambda: re.match("COMPLETED.*|FAILED", server.instance.get_backfills()[0].status.value)
    )[0]


def test_an_empty_lake_has_one_outcome_which_says_to_add_or_fetch_prices(server, page):
    server.wait_for_freshness("`ttf fetch`")
    assert materialise_all(server, page) == "COMPLETED_SUCCESS"
    assert all(run.is_success for run in server.instance.get_runs())
    shown = server.assets()
    freshness = shown["raw_ttf"]["checks"]["freshness"]
    assert (freshness["status"], shown["next_forecast"]["dagster/row_count"]) == ("FAILED", "0")
    for text in (freshness["description"], shown["next_forecast"]["skipped"]):
        assert re.search("`ttf add ttf FILE`.*`ttf fetch`", text)
    assert (Path(server.lake.address) / "inbox/ttf").is_dir()


def test_after_adding_prices_the_same_button_gives_a_forecast(server, page, tmp_path):
    early = BARS.filter(pl.col("date") < date(2020, 3, 31))
    server.ttf("add", "ttf", write_prices(tmp_path / "prices.csv", early))
    server.wait_for_freshness("It runs to 2020-03-30")
    assert materialise_all(server, page) == "COMPLETED_SUCCESS"
    assert server.lake.read("ledger")["origin_date"].max() == date(2020, 3, 30)
    assert server.stale() == []


def test_old_prices_are_not_fresh_however_new_their_table_is(server):
    check = server.assets()["raw_ttf"]["checks"]["freshness"]
    assert (check["status"], check["severity"]) == ("FAILED", "WARN")
    assert (
        f"It runs to 2020-03-30. It is {(date.today() - date(2020, 3, 30)).days} days old"
        in check["description"]
    )


def test_the_spine_is_green_and_runs_left_to_right_on_one_screen(server, page):
    page.goto(f"{server.url}/asset-groups~group:gas/")
    for name in SPINE:
        expect(node(page, name).locator("[style*=background-green]").first).to_be_in_viewport(
            ratio=1, timeout=60_000
        )
    lefts = [node(page, name).bounding_box()["x"] for name in SPINE]
    assert lefts == sorted(set(lefts))
    assert page.errors == []
    page.goto("about:blank")


def test_tables_that_were_built_elsewhere_show_their_headline_rows(server, page, tmp_path):
    (tmp_path / "book.csv").write_text("book,product,mw\na,Q3 20,10\nb,Win20,-2\n")
    server.ttf("add", "positions", tmp_path / "book.csv")
    ttf("run", lake=server.lake.address)
    server.wait_for(lambda: server.instance.get_latest_materialization_event(dg.AssetKey("risk")))
    server.wait_for(lambda: server.stale() == [])
    first = {
        name: shown["preview"].replace("\\", "").splitlines()[2]
        for name, shown in server.assets().items()
        if name in ("next_forecast", "ledger", "benchmarks", "risk")
    }
    row = server.lake.read("next_forecast").row(0, named=True)
    for name in ("next_forecast", "ledger"):
        assert first[name].startswith("| ttf_month_ahead | naive | 2020-03-30 | 2020-03-31 |")
        assert f"{row['mean']:.6g} | {row['q05']:.6g} | {row['q95']:.6g}" in first[name]
    assert first["benchmarks"].startswith("| ttf_month_ahead | naive | all | 1 |")
    assert first["risk"].startswith("| total | 2020-03-30 | 1 |")
    page.goto(f"{server.url}/assets/next_forecast")
    expect(page.get_by_text(f"90 % interval {row['q05']:.2f} to {row['q95']:.2f}").first).to_be_visible(
        timeout=90_000
    )
    page.goto("about:blank")


def test_rebuilding_an_unchanged_partition_leaves_nothing_stale(server):
    assert server.run("forecasts", partition="winter").success
    assert server.stale() == []


def test_a_mistyped_regime_is_refused_and_empties_nothing(server):
    before, result = server.lake.read("benchmarks"), server.run("benchmarks", scored_regimes=["Winter"])
    assert not result.success
    assert "Did you mean 'winter'?" in str([event.event_specific_data for event in result.all_events])
    assert server.lake.read("benchmarks").equals(before)


def test_without_its_book_the_risk_is_empty_and_every_check_has_a_result(server):
    server.ttf("remove", "positions", "book.csv")
    for _ in range(2):
        server.ttf("run")
    shown = server.assets()
    assert shown["risk"]["dagster/row_count"] == "0"
    assert "There are no positions" in shown["risk"]["skipped"]
    assert {check["status"] for own in shown.values() for check in own["checks"].values()} == {
        "SUCCEEDED",
        "FAILED",
    }
    assert shown["trained_models"]["checks"]["look_ahead_audit"]["status"] == "SUCCEEDED"


def test_the_inbox_gives_a_new_forecast_and_warns_of_what_it_refused_or_set_aside(server):
    before, inbox = len(server.instance.get_runs()), Path(server.lake.address) / "inbox"
    wrong = pl.when(date=date(2020, 3, 31), contract="2020-09").then(10).otherwise(1)
    last = BARS.filter(pl.col("date") > date(2020, 3, 30)).with_columns(pl.col("close_eur_mwh") * wrong)
    (inbox / "ttf/notes.csv").write_text("no prices here\n")
    write_prices(inbox / "ttf/today.csv", last)
    assert server.finished_runs(before + 1)[0].is_success
    server.wait_for(lambda: server.lake.read("ledger")["origin_date"].max() == LAST_DAY)
    shown = server.assets()
    for name, cause in (("intake", "notes.csv"), ("ttf_bars", "today.csv, row")):
        check = shown[name]["checks"]["status"]
        assert (check["status"], check["severity"], cause in check["description"]) == ("FAILED", "WARN", True)
    assert "dagster/row_count" not in shown["brent"]
    assert not server.instance.telemetry_enabled
