from datetime import date

import polars as pl
import pytest

from ttf_pipeline.lake.tables.thesis import STUDY_TUNING
from ttf_pipeline.lake.validation import violations
from ttf_pipeline.studies import tuning
from ttf_pipeline_tests.thesis_market import market, quick

MODEL = "vmd_ica_gru_as_written"


@pytest.fixture(scope="module")
def study():
    """On 128 days of low_1, with two seeds for the unchanged model and one for the rest."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "MODELS", (MODEL,))
        patch.setattr(tuning, "SEEDS", 1)
        patch.setattr(tuning, "BASELINE_SEEDS", 2)
        plan = tuning.plan(market(128, start=date(2020, 1, 1)), quick(epochs=1))
        return plan.assemble({name: task() for name, task in plan.tasks.items()})["study_tuning"]


def row(study, tried=""):
    return study.filter(regime="low_1", model=f"{MODEL}, {tried}" if tried else MODEL).row(0, named=True)


def test_every_published_figure_has_a_row_with_a_score_or_a_reason(study):
    assert not violations(STUDY_TUNING, study)
    assert study["published"].count() == 45
    assert [row(study, tried)["published"] for tried in ("cells 4", "layers 2x16")] == [2.75, 1.0]
    assert study.filter(regime="high")["note"].str.contains("has 0 days").all()
    assert study.filter(pl.col("mape").is_null())["note"].null_count() == 0


def test_each_change_reaches_the_model(study):
    changes = (
        "cells 4",
        "cells 64",
        "window 1",
        "layers 2x32",
        "layers 2x16",
        "components 3",
        "bounds start +7",
    )
    assert len({row(study, tried)["mape"] for tried in changes} - {None}) == len(changes)
    assert row(study, "cells 32")["mape"] == row(study, "window 3")["mape"] == row(study)["mape"]
    assert (row(study)["n"], row(study, "split 80/5/15")["n"]) == (32, 20)


def test_a_difference_is_held_against_the_range_of_the_seeds(study):
    unchanged = row(study)
    assert (unchanged["seeds"], unchanged["beyond_seeds"]) == (2, None)
    assert unchanged["mape_lowest"] < unchanged["mape"] < unchanged["mape_highest"]
    same_days = study.filter(pl.col("beyond_seeds").is_not_null(), experiment="cells")
    inside = same_days["mape"].is_between(unchanged["mape_lowest"], unchanged["mape_highest"])
    assert same_days["beyond_seeds"].to_list() == (~inside).to_list()
    assert same_days.height == 4
