"""Berrisch and Ziel (2022), for papers.md: the study `probabilistic` on three sets of prices."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import polars as pl

from scripts.findings.pages import fixed, one_row, percent, quote, write_table
from scripts.findings.workspace import BRENT, SETTLEMENTS, THE_DAY_AHEAD, Workspace, study_inputs
from ttf_pipeline.studies.probabilistic import published

REFINITIV = ("ttf", "prices/ttf_front_daily_refinitiv.csv")
DRIVERS = [
    BRENT,
    ("eua", "drivers/eua_futures_investing_2005_2024.csv"),
    ("temperature", "drivers/open_meteo_berlin_daily_2000_2025.csv"),
    ("storage", "drivers/agsi_de_full_2011_2026.tsv", "--region", "DE"),
]
DAY_AHEAD_FILES = [
    THE_DAY_AHEAD,
    ("coal", "drivers/coal_api2_futures_investing_2015_2023.csv"),
    ("power", "drivers/ember_power_daily_europe.csv", "--region", "DE"),
]
PRICES = {
    "joined": (
        "**joined**: Refinitiv's front month, with ICE's settlements from December 2017",
        [REFINITIV, SETTLEMENTS, *DAY_AHEAD_FILES],
    ),
    "front_month": ("**front month**: Refinitiv's alone", [REFINITIV]),
    "settlements": ("**settlements**: ICE's alone", [SETTLEMENTS]),
}
PAPERS_PRICES = ["the paper's", "at every roll", "", "1,079"]
MONTH_AHEAD, DAY_AHEAD, MODEL = "ttf_month_ahead", "ttf_day_ahead", "tgarch_sst"
TOO_FEW_DAYS = "too few days"
VARIATIONS = {
    "with_constant_sigma": "constant sigma",
    "with_integrated_garch": "alpha + beta fixed at 1",
    "without_gamma": "no leverage: falls and rises weigh alike",
    "without_delta": "no raised sigma on the special day",
    "without_psi": "no seasonal term",
    "without_roll": "no roll term in the mean",
    "without_level": "no smoothed level",
    "without_arma": "no ARMA errors",
    "without_eua": "no EUA",
    "with_storage": "with storage",
}
PARAMETERS = (
    *("phi0", "phi1", "eta", "psi", "eua", "brent", "temperature"),
    *("omega", "alpha", "beta", "gamma", "delta", "nu", "tau"),
)


def published_figures(folder: Path) -> None:
    studies, rows = {}, [PAPERS_PRICES]
    for name, (label, files) in PRICES.items():
        workspace = Workspace.build(
            folder / name, [*files, *DRIVERS], [*study_inputs("probabilistic"), MONTH_AHEAD]
        )
        needed = (lambda task: True) if name == "joined" else (lambda task: "ablations" not in task)
        studies[name] = workspace.study("probabilistic", needed)
        own = one_row(studies[name]["study_probabilistic"], series=MONTH_AHEAD, model=MODEL)
        first, last = _test_period(own["note"])
        rolls = _priced_rolls(workspace.lake.read(MONTH_AHEAD).filter(pl.col("date").is_between(first, last)))
        rows.append([label, rolls, f"{first.day} {first:%B %Y}", f"{own['n']:,}"])
    write_table("probabilistic.prices", rows)

    month_ahead = [study["study_probabilistic"].filter(series=MONTH_AHEAD) for study in studies.values()]
    day_ahead = studies["joined"]["study_probabilistic"].filter(series=DAY_AHEAD)
    _write_month_ahead(month_ahead)
    _write_day_ahead(day_ahead)
    _write_variations({MONTH_AHEAD: month_ahead[0], DAY_AHEAD: day_ahead})
    _write_estimates(
        studies["joined"]["study_probabilistic_parameters"].filter(series=MONTH_AHEAD, model=MODEL)
    )


def _write_month_ahead(studies: Sequence[pl.DataFrame]) -> None:
    def row(label: str, model: str, metric: str = "crps") -> list[str]:
        ours = (_best(study, model, metric) for study in studies)
        return [label, _published(studies[0], model, metric), *ours]

    write_table(
        "probabilistic.month_ahead",
        [
            row("`tgarch_sst`, the paper's model", MODEL),
            row("its median's MAE", MODEL, "median_mae"),
            row("its RMSE", MODEL, "rmse"),
            row("`var_normal`", "var_normal"),
            row("`var_t`", "var_t"),
            row("ARIMA, the better of normal and t errors", "arima"),
            row("random forest, the better of the two", "forest"),
            row("`naive`", "naive"),
        ],
    )
    rivals = studies[0].filter(pl.col("model").str.contains("^(var|arima|forest)_"))
    quote("joined: the lead over the best benchmark", percent(1 - 1 / rivals["crps_over_tgarch"].min()))


def _write_day_ahead(study: pl.DataFrame) -> None:
    def row(label: str, model: str, metrics: Sequence[str] = ("crps",)) -> list[str]:
        theirs, ours = (", ".join(cell(study, model, m) for m in metrics) for cell in (_published, _best))
        return [label, theirs, ours]

    write_table(
        "probabilistic.day_ahead",
        [
            row("`tgarch_sst`", MODEL),
            row("its median's MAE, and its RMSE", MODEL, ("median_mae", "rmse")),
            row("VAR, the better of normal and t errors", "var"),
            row("ARIMA, the better of the two", "arima"),
            row("random forest, the better of the two", "forest"),
            row("`naive`", "naive"),
        ],
    )
    own = one_row(study, model=MODEL)
    quote("day-ahead: test days, the first and the last", own["n"], *_test_period(own["note"]))


def _write_variations(studies: Mapping[str, pl.DataFrame]) -> None:
    rows = []
    for model, label in VARIATIONS.items():
        row = [label, f"`{model}`"]
        for series, study in studies.items():
            if model not in published.CRPS[series]:
                row += ["-", "-"]
                continue
            # Dropping a term that the fit lacked the days for leaves the same forecasts, and so no test.
            differs = one_row(study, model=model)["tgarch_crps_p_value"] is not None
            row += [fixed(published.CRPS[series][model], 4), _best(study, model) if differs else TOO_FEW_DAYS]
        rows.append(row)
    write_table("probabilistic.variations", rows)
    for series, study in studies.items():
        tests = (
            study.filter(pl.col("model").is_in(VARIATIONS))
            .select("model", "tgarch_crps_p_value")
            .drop_nulls()
        )
        quote(f"{series}: p against {MODEL}", *(f"{model} {p_value:.3f}" for model, p_value in tests.rows()))


def _write_estimates(estimates: pl.DataFrame) -> None:
    found = [one_row(estimates, parameter=parameter) for parameter in PARAMETERS]
    columns = {"published": "published", "ours": "estimate"}
    write_table(
        "probabilistic.estimates",
        ([label, *(fixed(row[column], 3) for row in found)] for label, column in columns.items()),
    )
    distances = (estimates["estimate"] - estimates["published"]).abs() / estimates["standard_error"]
    quote("the largest distance from a published estimate, in standard errors", distances.max())


def _best(study: pl.DataFrame, model: str, metric: str = "crps") -> str:
    """A model's score, or the better of a benchmark's with normal and with t errors."""
    lowest = study.filter(pl.col("model").is_in([model, f"{model}_normal", f"{model}_t"]))[metric].min()
    return TOO_FEW_DAYS if lowest is None else fixed(lowest, 4)


def _published(study: pl.DataFrame, model: str, metric: str) -> str:
    figure = published.BETTER_CRPS[study["series"][0]].get(model)
    if figure is None:
        figure = one_row(study, model=model)["published" if metric == "crps" else f"published_{metric}"]
    return "" if figure is None else fixed(figure, 4)


def _test_period(note: str) -> list[date]:
    return [date.fromisoformat(day) for day in re.findall(r"tested from (\S+) to ([\d-]+)", note)[0]]


def _priced_rolls(days: pl.DataFrame) -> str:
    """At how many rolls the new contract had a price on the day before."""
    closes = days.filter("new_contract")["previous_close_eur_mwh"]
    priced, rolls = closes.count(), closes.len()
    return {0: "never", rolls: "at every roll"}.get(priced, f"at {priced} of the {rolls} tested rolls")
