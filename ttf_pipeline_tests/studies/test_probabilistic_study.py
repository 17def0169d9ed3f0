from datetime import date

import polars as pl
import pytest

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.validation import violations
from ttf_pipeline.settings import Settings
from ttf_pipeline.studies.probabilistic import STUDY, plan
from ttf_pipeline.studies.probabilistic.experiment import Period
from ttf_pipeline_tests.probabilistic_markets import market

pytestmark = pytest.mark.filterwarnings("ignore:Some inputs do not have OOB scores")
BENCHMARKS = {f"{point}_{errors}" for point in ("arima", "var", "forest") for errors in ("normal", "t")}


def run(tables):
    planned = plan(tables, Settings(), forest_trees=5)
    made = planned.assemble({name: task() for name, task in planned.tasks.items()})
    assert tuple(made) == STUDY.outputs
    assert [violations(table_named(name), frame) for name, frame in made.items()] == [None] * 3
    return made.values()


def test_the_month_ahead_experiment_stands_beside_the_published_figures():
    tables = market(520)
    del tables["ttf_day_ahead"], tables["eua"]
    scores, parameters, diagnostics = run(tables)
    main = {row["model"]: row for row in scores.filter(experiment="month_ahead").rows(named=True)}
    assert set(main) == BENCHMARKS | {"tgarch_sst", "tgarch_sst_log", "ensemble", "arch_gjr", "naive"}
    # The history is too short for the forest, which must cost the others no day.
    assert [row["n"] for row in main.values()] == [260] * 9 + [None] * 2
    assert "needs 520 days" in main["forest_t"]["note"]
    assert [main[name]["published"] for name in ("tgarch_sst", "forest_t", "naive")] == [0.2126, 0.3502, None]
    assert main["var_t"]["crps_over_tgarch"] == pytest.approx(
        main["var_t"]["crps"] / main["tgarch_sst"]["crps"]
    )
    assert "left out: eua (absent)" in main["tgarch_sst"]["note"]
    ablated = set(scores.filter(experiment="month_ahead_ablation")["model"])
    assert {"without_brent", "without_delta", "without_garch", "without_skew"} <= ablated
    assert "without_eua" not in ablated
    assert "ttf add ttf_day_ahead" in scores.filter(experiment="day_ahead")["note"].item()
    assert parameters.filter(pl.col("estimate").is_null())["parameter"].to_list() == ["psi", "eua"] * 2
    assert parameters.filter(model="tgarch_sst", parameter="beta")["p_value"].item() < 0.001
    pinball = diagnostics.filter(model="tgarch_sst", diagnostic="pinball")["value"]
    assert 2 * pinball.mean() == pytest.approx(main["tgarch_sst"]["crps"])
    assert "brent" in diagnostics.filter(diagnostic="distance_correlation")["at"]


def test_both_forests_share_their_trees_on_the_day_ahead_series():
    planned = plan({"ttf_day_ahead": market(1050)["ttf_day_ahead"]}, Settings(), forest_trees=5)
    forecasts = planned.tasks["ttf_day_ahead forest"]().sort("origin_date")
    normal, heavy = (forecasts.filter(model=name) for name in ("forest_normal", "forest_t"))
    assert normal.height == 525
    assert normal["mean"].equals(heavy["mean"])
    assert (normal["q75"] > heavy["q75"]).all()


def test_too_few_prices_are_refused_with_the_reason():
    with pytest.raises(MissingInputError, match="needs 520 days of prices, and has 100"):
        plan({"ttf_bars": market(100)["ttf_bars"]}, Settings())


@pytest.mark.parametrize(
    ("first", "last", "tested"),
    [
        (2010, 2024, (2017, 2020)),
        (2015, 2025, (2019, 2023)),
        (2005, 2015, (2012, 2015)),
        (2020, 2025, (2023, 2025)),
    ],
)
def test_the_test_years_are_as_near_the_papers_as_the_data_allows(first, last, tested):
    period = Period.within(pl.date_range(date(first, 1, 1), date(last, 12, 31), eager=True))
    assert (period.first_test.year, period.last.year) == tested
