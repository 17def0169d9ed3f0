import polars as pl
import pytest

from ttf_pipeline.assets.studies import study_job
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.studies import runner
from ttf_pipeline.studies.runner import StudyRun
from ttf_pipeline.studies.study import Plan, Study
from ttf_pipeline_tests.markets import random_bars

LABELS = {"series": "gas", "regime": "all", "protocol": "walk_forward", "model": "naive", "horizon": 1}


@pytest.fixture
def ran(monkeypatch):
    """Makes `thesis` a study of five tasks that count the lake's bars, and lists those that run."""
    ran = []

    def plan(tables, _):
        def task(name):
            if "interrupt" in ran and name == "c":
                raise KeyboardInterrupt
            ran.append(name)
            return pl.DataFrame({"experiment": name, "n": tables["ttf_bars"].height, **LABELS})

        tasks = {name: lambda name=name: task(name) for name in "abcde"}
        return Plan(tasks, lambda results: {"study_thesis": pl.concat(results.values())})

    monkeypatch.setattr(runner, "load_study", lambda _: Study(("ttf_bars",), ("study_thesis",), plan))
    return ran


@pytest.fixture
def lake(tmp_path):
    Lake(tmp_path).write("ttf_bars", random_bars(10))
    return Lake(tmp_path)


def test_an_interrupted_study_resumes(lake, ran):
    ran.append("interrupt")
    with pytest.raises(KeyboardInterrupt):
        StudyRun(lake, "thesis").work()
    ran.clear()
    StudyRun(lake, "thesis").work()
    assert ran == ["c", "d", "e"]


def test_shards_share_the_tasks_and_one_step_assembles_them(lake, ran):
    assert study_job("thesis", shards=3).execute_in_process(resources={"lake": lake}).success
    assert sorted(ran) == lake.read("study_thesis")["experiment"].to_list() == list("abcde")


def test_results_of_other_data_are_never_used(lake, ran):
    StudyRun(lake, "thesis").work()
    lake.write("ttf_bars", random_bars(11))
    with pytest.raises(UserError, match="lake changed"):
        StudyRun(lake, "thesis").assemble()
    StudyRun(lake, "thesis").work()
    assert set(StudyRun(lake, "thesis").assemble()["study_thesis"]["n"]) == {22}
    assert len(lake.store.keys("out/studies")) == 5
