"""Nguyen (2010), and Nguyen and Nabney (2008), for papers.md: the study `wavelet`."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from scripts.findings.curve import GERMAN_POWER
from scripts.findings.pages import fixed, one_row, quote, write_table
from scripts.findings.workspace import CABAUW, SETTLEMENTS, Workspace, study_inputs

DEMAND = [("gb_demand", f"drivers/neso_demanddata_{year}.csv") for year in (2021, 2022, 2023)]
LEARNERS = ("linear", "garch", "mlp", "rbf")
FRAMINGS = ("plain_{}", "direct_{}", "multi_{}")
GAS_SYSTEMS = (*FRAMINGS, "plain_{}_pf", "plain_{}_t", "multi_{}_pf", "multi_{}_t_pf")
DEMAND_SYSTEMS = (*FRAMINGS, "plain_{}_ekf", "multi_{}_ekf")
FORWARD_MODELS = [f"forward_e{number}" for number in range(1, 7)]
FILTERS = {"fixed": "", "`ekf`": "_ekf", "`pf`": "_pf"}

_IS_BENCHMARK = pl.col("model").str.starts_with("naive")


def published_figures(folder: Path) -> None:
    files = [SETTLEMENTS, *GERMAN_POWER, *DEMAND, CABAUW]
    study = Workspace.build(folder / "contracts", files, study_inputs("wavelet")).study("wavelet")[
        "study_wavelet"
    ]
    _write_gas(study)
    _write_power(study)
    _write_demand(study)


def _write_gas(study: pl.DataFrame) -> None:
    gas = study.filter(experiment="gas")
    write_table("wavelet.gas", _system_rows(gas, GAS_SYSTEMS, published_decimals=2))
    write_table("wavelet.gas_forwards", _forward_rows(gas))
    linear = [framing.format("linear") for framing in FRAMINGS]
    rows = [["published", *_cells(gas, linear, "published_nmse_improvement_pct")]]
    for learner in LEARNERS:
        models = [framing.format(learner) for framing in FRAMINGS]
        rows.append([f"`{learner}`", *_cells(gas, models, "nmse_improvement_pct")])
    write_table("wavelet.gas_2008", rows)

    single = study.filter(experiment="gas_contracts").drop_nulls("rmse")
    contracts = single["series"].unique().sort()
    quote("gas contracts, the first and the last", len(contracts), contracts[0], contracts[-1])
    quote("forecasts of each model", one_row(gas, model="naive")["n"])
    _quote_verdicts("models against naive", gas)
    _quote_verdicts("results on single contracts", single)


def _write_power(study: pl.DataFrame) -> None:
    power = study.filter(experiment="power")
    theirs = ["published, fixed", *_cells(power, FORWARD_MODELS, "published")]
    write_table("wavelet.power_forwards", [theirs, *_forward_rows(power)])
    quote("power contracts", study.filter(experiment="power_contracts")["series"].n_unique())
    quote("not clearly worse than naive", *power.filter(pl.col("verdict") != "worse")["model"].sort())


def _write_demand(study: pl.DataFrame) -> None:
    demand, daily_only = study.filter(experiment="demand"), study.filter(experiment="demand_daily_only")
    on_folds, on_test = (pl.col("best_on").str.contains(days) for days in ("training folds", "test days"))
    leaders = [
        ("picked on the training folds", demand.filter(on_folds), ""),
        (
            "best on the test days, so partly luck",
            demand.filter(on_test),
            f" (best published: {fixed(demand['published'].max(), 1)})",
        ),
        ("best on the test days, without the last hour", daily_only.filter(on_test), ""),
    ]
    rows = []
    for label, leader, remark in leaders:
        model, rmse, improvement = (leader[name].item() for name in ("model", "rmse", "improvement_pct"))
        rows.append([label, f"`{model}`", f"{rmse:,.0f}", fixed(improvement, 1) + remark])
    write_table("wavelet.demand_leaders", rows)
    write_table("wavelet.demand", _system_rows(demand, DEMAND_SYSTEMS, published_decimals=1))

    benchmark = one_row(demand, model="naive_week")
    quote("demand's test days, and the RMSE of naive_week", benchmark["n"], f"{benchmark['rmse']:,.0f}")
    _quote_verdicts("systems against naive_week", demand)
    _quote_verdicts(
        "against plain_linear", demand.filter(pl.col("model") != "plain_linear"), "verdict_vs_linear"
    )


def _system_rows(scores: pl.DataFrame, systems: Sequence[str], published_decimals: int) -> list[list[str]]:
    def cell(model: str) -> str:
        own = one_row(scores, model=model)
        theirs = "" if own["published"] is None else f" ({fixed(own['published'], published_decimals)})"
        return fixed(own["improvement_pct"], 1) + theirs

    return [[f"`{learner}`", *(cell(system.format(learner)) for system in systems)] for learner in LEARNERS]


def _forward_rows(scores: pl.DataFrame) -> list[list[str]]:
    return [
        [label, *_cells(scores, [model + suffix for model in FORWARD_MODELS], "improvement_pct")]
        for label, suffix in FILTERS.items()
    ]


def _cells(scores: pl.DataFrame, models: Sequence[str], column: str) -> list[str]:
    figures = (one_row(scores, model=model)[column] for model in models)
    return ["" if figure is None else fixed(figure, 1) for figure in figures]


def _quote_verdicts(label: str, scores: pl.DataFrame, column: str = "verdict") -> None:
    verdicts = scores.filter(~_IS_BENCHMARK)[column].fill_null("untested")
    quote(
        label,
        f"{len(verdicts):,} in all",
        *(f"{n:,} {verdict}" for verdict, n in verdicts.value_counts().rows()),
    )
