import polars as pl
import pytest

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.tables.wavelet import STUDY_WAVELET
from ttf_pipeline.lake.validation import violations
from ttf_pipeline.models.wavelet import MODELS
from ttf_pipeline.models.wavelet.system import all_systems
from ttf_pipeline.settings import Settings
from ttf_pipeline.studies.wavelet import STUDY, published
from ttf_pipeline_tests.demand import demand_tables
from ttf_pipeline_tests.markets import random_bars


def planned(**tables):
    return STUDY.plan({name: table_named(name).empty() for name in STUDY.inputs} | tables, Settings())


def run(**tables):
    plan = planned(**tables)
    table = plan.assemble({name: task() for name, task in plan.tasks.items()})["study_wavelet"]
    assert not violations(STUDY_WAVELET, table)
    return table


@pytest.fixture(scope="module")
def gas():
    contracts = pl.col("contract").is_in(["2019-03", "2019-08", "2019-09"])
    return run(ttf_bars=random_bars(175, legs=9).filter(contracts))


@pytest.fixture(scope="module")
def demand():
    """Three years, without the learners that are slow to fit."""

    def quick_systems(inputs):
        return {
            name: s for name, s in all_systems(inputs).items() if name.endswith(("linear", "linear_t_pf"))
        }

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ttf_pipeline.studies.wavelet.all_systems", quick_systems)
        return run(**demand_tables(1092))


def test_every_model_is_scored_on_the_last_third_of_each_long_contract(gas):
    scored = gas.filter(experiment="gas_contracts").drop_nulls("n")
    assert set(scored["series", "n"].rows()) == {("ttf_2019_08", 43), ("ttf_2019_09", 43)}
    assert sorted(scored["model"]) == sorted(["naive", *MODELS.keys() - {"demand_linear"}] * 2)


def test_the_gas_ratio_is_the_mean_of_the_contracts_beside_the_published_one(gas):
    rows = gas.filter(model="multi_garch_t_pf")
    mean = rows.filter(experiment="gas_contracts")["improvement_pct"].mean()
    assert rows.filter(experiment="gas")["improvement_pct", "published"].row(0) == pytest.approx(
        (mean, 12.11)
    )


def test_the_2008_figures_stand_beside_their_own_measure(gas):
    nmse = pl.col("nrmse") ** 2
    contracts = gas.filter(experiment="gas_contracts").drop_nulls("n").sort("series")
    ours, naive = (contracts.filter(model=m).select(nmse).to_series() for m in ("multi_mlp", "naive"))
    row = gas.filter(experiment="gas", model="multi_mlp").select("^.*nmse_improvement_pct$").row(0)
    assert row == pytest.approx(((100 * (naive - ours) / naive).mean(), 19.5))


def test_no_figure_of_electricity_forwards_stands_beside_gas(gas):
    forward = gas.filter(pl.col("model").str.starts_with("forward"))
    assert forward["published"].null_count() == forward.height > 0


def test_the_forward_models_on_power_stand_beside_the_published_figures():
    rows = run(de_power_bars=random_bars(175, legs=9).filter(contract="2019-09")).filter(experiment="power")
    assert set(rows["n"]) == {32}
    assert dict(rows.drop_nulls("published").select("model", "published").rows()) == published.POWER


def test_nothing_beats_a_random_walk(gas):
    assert gas["improvement_pct"].max() > 0
    assert "better" not in gas["verdict"]


def test_what_was_skipped_says_why(gas, demand):
    assert "needs 110" in gas.filter(series="ttf_2019_03")["note"].item()
    assert "ttf add gb_demand" in gas.filter(experiment="demand")["note"].item()
    assert "ttf add ttf" in demand.filter(experiment="gas")["note"].item()


def test_a_real_gain_on_demand_is_called_so(demand):
    row = demand.filter(experiment="demand", model="plain_linear").row(0, named=True)
    assert (row["n"], row["verdict"], row["published"]) == (364 - 9, "better", 44.49)
    assert "temperature(t-1)" in row["inputs"]


def test_both_best_systems_are_labelled(demand):
    tested = demand.filter(experiment="demand")
    for label, experiment in (("training folds", "demand_training_folds"), ("test days", "demand")):
        lowest = demand.filter(experiment=experiment).sort("rmse")["model"][0]
        assert tested.filter(pl.col("best_on").str.contains(label))["model"].item() == lowest


def test_the_training_folds_end_before_the_test_begins():
    tasks = planned(**demand_tables(300)).tasks
    assert tasks["demand_training_folds 2"].args[-1] < tasks["demand"].args[-2]


def test_a_contract_that_never_moves_gets_notes_and_no_scores():
    bars = random_bars(150, legs=9).filter(contract="2019-08").with_columns(close_eur_mwh=20.0)
    row = run(ttf_bars=bars).filter(model="multi_mlp").row(0, named=True)
    assert (row["rmse"], row["note"]) == (None, "no fit: the series never moves")


def test_with_too_little_of_either_it_says_what_to_add():
    with pytest.raises(MissingInputError, match=r"110 days.*Demand has 100 days"):
        planned(ttf_bars=random_bars(200, legs=1), **demand_tables(100))


def test_every_published_figure_names_a_model():
    assert (len(published.GAS), len(published.DEMAND)) == (28, 18)
    assert {*published.GAS, *published.GAS_NMSE, *published.DEMAND} <= MODELS.keys()
