"""The manual stays true: its examples run, its commands parse and its links lead somewhere."""

import importlib
import re
import subprocess
import sys

import polars as pl
import pytest
import typer

from scripts import write_reference
from ttf_pipeline.cli import app
from ttf_pipeline.lake import Lake
from ttf_pipeline.settings import Settings
from ttf_pipeline_tests.helpers import CHECKOUT, blocks, commands, ttf
from ttf_pipeline_tests.markets import random_prices, trading_days

PAGES = sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/**/*.md")])
GUIDE = (CHECKOUT / "docs/guides/your-own-model.md").read_text()


def example(holding):
    return next(code for code in blocks(GUIDE, "python") if holding in code)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda p: p.name
)
def test_the_examples_run(page):
    names = {"__name__": __name__}
    for code in blocks(page.read_text(), "python"):
        exec(code, names)
    assert len(names) > 2


def test_a_new_target_takes_one_module(tmp_path, monkeypatch):
    lake, file = Lake(tmp_path / "lake"), tmp_path / "eua.csv"
    pl.DataFrame({"date": trading_days(300), "close": random_prices(300, level=60)}).write_csv(file)
    ttf("add", "eua", file, lake=lake.address)
    (tmp_path / "carbon.py").write_text(example("Carbon"))
    monkeypatch.setenv("TTF_PLUGINS", str(tmp_path / "carbon.py"))
    command = [sys.executable, "-m", "ttf_pipeline", "run", "--lake", lake.address]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    assert re.search(r"Carbon on 2020-03-04 at [\d.]+ EUR/t", finished.stdout), finished.stderr
    for table in ("trained_models", "forecasts", "benchmarks", "next_forecast", "ledger"):
        assert set(lake.read(table).select("series", "model").rows()) == {
            ("eua", "arch_gjr"),
            ("eua", "naive"),
        }


def test_the_generated_reference_is_up_to_date():
    stale = [file.name for file, text in write_reference.pages().items() if file.read_text("utf-8") != text]
    assert stale == [], "run `make reference`"


def test_the_public_names_are_those_that_the_reference_lists():
    page = (CHECKOUT / "docs/reference/python.md").read_text()
    rows = re.findall(r"^\| `(ttf_pipeline\.\w+)` \| (.*) \|$", page, re.MULTILINE)
    assert len(rows) == 9
    for module, listed in rows:
        assert set(re.findall(r"`(\w+)`", listed)) == set(importlib.import_module(module).__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_settings_load_and_links_resolve(page):
    text = page.read_text()
    for words in commands(text):
        if words[:1] == ["ttf"]:
            command, words = typer.main.get_command(app), words[1:]
            while hasattr(command, "commands"):
                command, words = command.commands[words[0]], words[1:]
            command.make_context("ttf", words)
    for block in blocks(text, "toml"):
        Settings.from_toml(block.encode(), page.name)
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / file if file else page
        assert linked.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)$", linked.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
