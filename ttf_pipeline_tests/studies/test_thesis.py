import re
from datetime import date

import polars as pl
import pytest

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.tables.thesis import STUDY_THESIS
from ttf_pipeline.lake.validation import violations
from ttf_pipeline.studies.thesis import STUDY, experiments
from ttf_pipeline.studies.thesis.published import ENTRIES
from ttf_pipeline_tests.thesis_market import QUICK, market


@pytest.fixture(scope="module")
def study():
    """On 128 days of low_1, without NBP, over two seeds. The slow grid borrows its neighbour's result."""
    tables = market(128, start=date(2020, 1, 1))
    plan = STUDY.plan(tables | {"nbp_bars": tables["nbp_bars"].clear()}, QUICK)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(experiments, "SEEDS", 2)
        results = {name: task() for name, task in plan.tasks.items() if "grid" not in name}
    for name in plan.tasks.keys() - results.keys():
        results[name] = results[name.replace("_grid", "")].with_columns(model=pl.lit(name.split()[0]))
    return plan.assemble(results)["study_thesis"]


def test_every_published_figure_has_a_row_under_each_protocol(study):
    assert not violations(STUDY_THESIS, study)
    published = study.drop_nulls("published").filter(pl.col("experiment") != "as_written")
    assert dict(published["protocol"].value_counts().rows()) == {"look_ahead": 41, "walk_forward": 41}
    main = study.filter(experiment="main", model="vmd_ica_gru", protocol="look_ahead")
    assert main["published"].to_list() == [0.38, 1.40, 6.37]
    assert main["published_ratio"].round(2).to_list()[:2] == [0.68, 0.36]


def test_both_protocols_score_the_same_days_over_every_seed(study):
    scored = study.filter(pl.col("experiment") != "reconstruction").drop_nulls("mape")
    assert set(scored["model"]) == {e.model for e in ENTRIES if not re.search("nbp|_with_", e.model)}
    assert set(scored["n"]) == {32}
    assert set(scored.filter(pl.col("model") != "naive")["seeds"]) == {2}
    assert scored.filter(model="vmd_ica_gru_levels")["mape_std"].min() > 0


def test_each_protocols_mape_is_on_its_own_prices(study):
    published, live = study.filter(model="naive", regime="low_1").rows(named=True)
    assert (
        published["mape"] == pytest.approx(published["adjusted_mape"]) == pytest.approx(live["adjusted_mape"])
    )
    assert live["mape"] == pytest.approx(live["traded_mape"]) == pytest.approx(published["traded_mape"])
    assert published["mape"] < live["mape"]


def test_more_modes_reconstruct_better(study):
    for _, errors in study.filter(experiment="reconstruction", regime="low_1").group_by("protocol"):
        assert 0 < errors.filter(model="vmd_10")["mape"].item() < errors.filter(model="vmd_3")["mape"].item()


def test_a_row_without_scores_says_why(study):
    assert study.filter(regime="high")["note"].str.contains("has 0 days|no (nbp|temperature|power)").all()
    assert study.filter(pl.col("model").str.contains("nbp"))["note"].str.contains("ttf add nbp").all()
    assert study.filter(model="vmd_ica_gru_with_power")["note"].str.contains("ttf add power").all()


def test_prices_of_another_period_are_refused():
    with pytest.raises(MissingInputError, match="covers 2020-01-02 to 2023-03-21"):
        STUDY.plan(market(130, start=date(2024, 1, 1)), QUICK)
