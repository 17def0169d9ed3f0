"""Vertregt (2023), for papers.md and thesis.md: the studies `thesis` and `tuning`."""

from collections.abc import Mapping
from pathlib import Path
from statistics import mean
from typing import Any

import polars as pl

from scripts.findings.pages import fixed, one_row, quote, write_table
from scripts.findings.workspace import CABAUW, CURVE, FX, NBP, Workspace, study_inputs
from ttf_pipeline.evaluation import month_ahead_dataset, score, with_hindsight
from ttf_pipeline.evaluation.hindsight import first_test_day
from ttf_pipeline.settings import Settings
from ttf_pipeline.studies.thesis import published
from ttf_pipeline.targets.dataset import Dataset

DRIVERS = [
    *(NBP, FX, CABAUW),
    ("storage", "drivers/agsi_eu_de_2020_2026.csv"),
    ("power", "drivers/ember_power_daily_europe.csv", "--region", "NL"),
]
HYBRID, AS_WRITTEN = "vmd_ica_gru", "vmd_ica_gru_as_written"
MAIN_MODELS = ("naive", HYBRID, AS_WRITTEN, f"{HYBRID}_levels", "gru", "gru_as_written", "gru_levels")
DRIVER_MODELS = (HYBRID, f"{HYBRID}_with_temperature", f"{HYBRID}_with_power", f"{HYBRID}_trained")
MODES = (3, 5, 8, 10)
REGIMES, ENTIRE = ("low_1", "high"), "entire"
PROTOCOLS = ("look_ahead", "walk_forward")
SEEDS = 3
VARIED = ("cells", "window", "layers", "split", "components", "bounds")


def published_figures(folder: Path) -> None:
    workspace = Workspace.build(folder / "curve", [CURVE, *DRIVERS], study_inputs("thesis"))
    models = (*MAIN_MODELS, *DRIVER_MODELS, *(f"vmd_{modes}" for modes in MODES))
    study = workspace.study("thesis", lambda task: task.split()[0] in models)["study_thesis"]
    main = study.filter(pl.col("experiment").is_in(["main", "as_written"]))
    write_table(
        "thesis.main", (_main_row(main, m, regime) for m in MAIN_MODELS for regime in (*REGIMES, ENTIRE))
    )
    naive = [one_row(main, model="naive", regime=r, protocol="look_ahead") for r in (*REGIMES, ENTIRE)]
    quote("test days of low_1, high and entire", *(row["n"] for row in naive))

    drivers, rows = study.filter(pl.col("experiment").is_in(["drivers", "trained"])), []
    for model in DRIVER_MODELS:
        cells = [one_row(drivers, model=model, protocol=p, regime=r) for p in PROTOCOLS for r in REGIMES]
        rows.append([f"`{model}`", *(fixed(cell["mape_ratio"], 3) for cell in cells)])
        quote(
            f"largest live p of {model} in low_1 and high", *(c["dm_p_value"] for c in cells[len(REGIMES) :])
        )
    write_table("thesis.drivers", rows)

    rows = []
    for regime in REGIMES:
        look_ahead, live = (
            [one_row(study, model=f"vmd_{modes}", regime=regime, protocol=protocol) for modes in MODES]
            for protocol in PROTOCOLS
        )
        columns = ((look_ahead, "published"), (look_ahead, "adjusted_mape"), (live, "adjusted_mape"))
        rows.append([regime, *(", ".join(fixed(cell[name], 2) for cell in cells) for cells, name in columns)])
    write_table("thesis.reconstruction", rows)

    hindsight = _regimes_with_hindsight(workspace)
    write_table("thesis.variations", _variation_rows(workspace, hindsight))
    levels = hindsight[ENTIRE].history(hindsight[ENTIRE].origins.height - 1).visible.values
    quote(
        "naive's MAPE over all days of entire", 100 * float(mean(abs(levels[1:] - levels[:-1]) / levels[1:]))
    )


def tuning(folder: Path) -> None:
    study = Workspace.build(folder / "curve", [CURVE], study_inputs("tuning")).study("tuning")["study_tuning"]
    rows = []
    for model in (HYBRID, AS_WRITTEN):
        for regime in REGIMES:
            own = one_row(study, experiment="seeds", model=model, regime=regime)
            average, lowest, highest = (
                f"{own[name]:#.3g}" for name in ("mape", "mape_lowest", "mape_highest")
            )
            rows.append(
                [f"`{model}`", regime, _as_published(own["published"]), average, f"{lowest} to {highest}"]
            )
    write_table("tuning.seeds", rows)
    write_table(
        "tuning.changes", (_change_row(study, varied, regime) for varied in VARIED for regime in REGIMES)
    )


def _main_row(main: pl.DataFrame, model: str, regime: str) -> list[str]:
    look_ahead, live = (
        one_row(main, model=model, regime=regime, protocol=protocol) for protocol in PROTOCOLS
    )
    figure = _as_published(look_ahead["published"])
    if model != "naive" and regime != ENTIRE:
        figure += f" ({fixed(look_ahead['published_ratio'], 2)})"
    return [
        f"`{model}`",
        regime,
        figure,
        _over_seeds(look_ahead),
        fixed(live["adjusted_mape"], 2),
        _over_seeds(live),
    ]


def _over_seeds(scores: Mapping[str, Any]) -> str:
    if scores["model"] == "naive":
        return fixed(scores["mape"], 2)
    return "{} ± {} ({})".format(*(fixed(scores[name], 2) for name in ("mape", "mape_std", "mape_ratio")))


def _regimes_with_hindsight(workspace: Workspace) -> dict[str, Dataset]:
    """As in the study, prices stop where the thesis's did."""
    regimes = {regime.name: regime for regime in Settings().regimes}
    tables = workspace.lake.read_many(study_inputs("thesis"))
    tables["ttf_bars"] = tables["ttf_bars"].filter(pl.col("date") <= regimes[ENTIRE].end)
    dataset = month_ahead_dataset(tables)
    return {name: with_hindsight(dataset, regimes[name]) for name in (*REGIMES, ENTIRE)}


def _variation_rows(workspace: Workspace, hindsight: Mapping[str, Dataset]) -> list[list[str]]:
    """The study would also run each variation live, which takes far longer and is not shown."""

    def mape(model: str, regime: str, seed: int) -> float:
        dataset, settings = hindsight[regime], Settings(hybrid={"seed": seed})
        span = {"start": first_test_day(dataset), "refit": "never"}
        return score(workspace.forecasts(regime, [model], dataset, settings, **span))["mape"].item()

    rows = []
    for entry in published.ENTRIES:
        is_published = entry.experiment in ("loss", "svr", "storage", "nbp") and all(entry.figures)
        if is_published or entry.experiment == "decomposition":
            plain = "plain, on RMSE" if entry.experiment == "loss" else "plain"
            label = plain if entry.model == HYBRID else f"`{entry.model.removeprefix(HYBRID)}`"
            theirs = " / ".join(map(_as_published, entry.figures)) if is_published else ""
            ours = (mean(mape(entry.model, regime, seed) for seed in range(SEEDS)) for regime in REGIMES)
            rows.append([entry.experiment, label, theirs, " / ".join(fixed(figure, 2) for figure in ours)])
    return rows


def _change_row(study: pl.DataFrame, varied: str, regime: str) -> list[str]:
    trials = study.filter(experiment=varied, regime=regime)
    ours, as_written = (
        trials.filter(pl.col("model").str.starts_with(f"{m}, ")) for m in (HYBRID, AS_WRITTEN)
    )
    values = ours["model"].str.strip_prefix(f"{HYBRID}, {varied} ")
    figures = map(_as_published, ours["published"]) if ours["published"].count() else ()
    return [varied, regime, *map(", ".join, (values, figures, _starred(ours), _starred(as_written)))]


def _starred(trials: pl.DataFrame) -> list[str]:
    scores = trials.select("mape", "beyond_seeds").rows()
    return [fixed(mape, 2) + (r"\*" if beyond_seeds else "") for mape, beyond_seeds in scores]


def _as_published(figure: float | None) -> str:
    """With the thesis's digits: two decimals, or from 10 on those that it gives."""
    if figure is None:
        return "\N{EN DASH}"
    return fixed(figure, 2) if figure < 10 else str(figure)
