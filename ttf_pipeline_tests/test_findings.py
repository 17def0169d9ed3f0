"""The command that writes the findings' tables. The experiments themselves are too slow for a test."""

import re

import pytest

from scripts.findings.__main__ import EXPERIMENTS
from scripts.findings.pages import PAGES, fixed, write_table
from scripts.findings.workspace import Workspace
from ttf_pipeline.errors import UserError

HEADER = "| model | MAE |\n| --- | --- |\n"
SECOND = f"\nProse.\n\n<!-- findings: gas.later -->\n{HEADER}| `naive` | 9 |\n"


@pytest.fixture
def page(tmp_path):
    page = tmp_path / "gas.md"
    page.write_text(f"<!-- findings: gas.scores -->\n{HEADER}| `naive` | 1 |\n{SECOND}")
    return page


def test_only_the_rows_of_the_marked_table_are_replaced(page):
    write_table("gas.scores", [["`arx`", r"0.25\*"], ["", "2"]], page.parent)
    assert (
        page.read_text() == f"<!-- findings: gas.scores -->\n{HEADER}| `arx` | 0.25\\* |\n| | 2 |\n{SECOND}"
    )


@pytest.mark.parametrize(
    ("name", "rows", "cause"),
    [
        ("gas.other", [["a", "b"]], "0 tables"),
        ("gas.scores", [["a"]], "2 columns"),
        ("gas.scores", [], "2 columns"),
    ],
)
def test_a_table_that_does_not_fit_leaves_the_page_as_it_was(page, name, rows, cause):
    before = page.read_text()
    with pytest.raises(UserError, match=cause):
        write_table(name, rows, page.parent)
    assert page.read_text() == before


def test_figures_are_rounded_as_by_hand():
    assert [fixed(value, 1) for value in (-4.55, 46.05, -0.04, 3)] == ["-4.6", "46.1", "0.0", "3.0"]


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(UserError, match=r"absent\.csv is absent"):
        Workspace.build(tmp_path / "lake", [("ttf", "absent.csv")], ["ttf_bars"])


def test_each_page_names_the_commands_of_its_tables():
    marked = set()
    for page in PAGES.glob("*.md"):
        text = page.read_text("utf-8")
        own = set(re.findall(r"<!-- findings: (\w+)\.", text))
        assert own == set(" ".join(re.findall(r"python -m scripts\.findings ([\w ]+)", text)).split()), (
            page.name
        )
        marked |= own
    assert marked == set(EXPERIMENTS)
