"""Day-ahead power, for power.md and for Clausen and Olgaard in papers.md.

These are the backtests of `ttf study power`, with only the models and days that the tables show.
"""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from scripts.findings.pages import fixed, one_row, percent, quote, quote_days, write_table
from scripts.findings.workspace import BRENT, FRONT_MONTH, Addition, Workspace, pooled, study_inputs
from ttf_pipeline.evaluation import score
from ttf_pipeline.forecasting.power_products import product_scores
from ttf_pipeline.market.delivery import clock_hour
from ttf_pipeline.settings import Settings
from ttf_pipeline.studies.power import published
from ttf_pipeline.targets.power import power_dataset


class Days(NamedTuple):
    """The first and the last delivery day that are scored."""

    first: date
    last: date

    def of(self, forecasts: pl.DataFrame) -> pl.DataFrame:
        return forecasts.filter(pl.col("target_date").is_between(self.first, self.last))


DE_LU = ("power", "drivers/de_day_ahead_2020_2026.csv", "--region", "DE")
EXAA = ("exaa", "drivers/de_exaa_2020_2025.csv", "--region", "DE")
GERMAN_BENCHMARK = ("power", "drivers/epftoolbox_data_de.csv", "--region", "DE")
DK1_FILES = [("dk1", "drivers/entsoe_dk1_hourly_deepforkit.csv"), FRONT_MONTH, BRENT]
ENERGINET = ("dk1", "drivers/energinet_elspotprices_dk_2021_2024.csv")

DE_LU_DAYS, FIRST_QUARTER_DAY = Days(date(2024, 4, 3), date(2026, 3, 31)), date(2025, 12, 1)
EXAA_DAYS = Days(date(2024, 4, 3), date(2025, 6, 30))
BENCHMARK_DAYS = Days(date(2016, 1, 4), date(2017, 12, 31))
DK1_DAYS = Days(date(2021, 7, 3), date(2023, 6, 30))
DK1_SPRING, DK1_WINTER = Days(date(2023, 3, 1), date(2023, 6, 30)), Days(date(2023, 12, 1), date(2024, 3, 31))
WARM_UP = timedelta(days=120)
"""Forecast but not scored, as in the study: these days' errors give the first weights and intervals."""
EXAA_WARM_UP = timedelta(days=90)
"""`ttf run` keeps about as many days of forecasts, from which the base and peak intervals learn."""

ENSEMBLE = "power_ensemble"
COMPARED = (
    *("naive", "power_naive_week", "sarima", "sarimax", "lstm", "lear"),
    *("arx", "hour_network", "day_network", "unranked_ensemble"),
)
FROZEN, REFITTED = ("sarima", "sarimax", "lstm"), ("lear", "unranked_ensemble")
"""In the Danish paper's experiment, its own models are trained once."""


def prices_alone(folder: Path) -> None:
    workspace, models = (
        _workspace(folder / "de_lu", [DE_LU]),
        ("naive", "lear", "unranked_ensemble", ENSEMBLE),
    )
    forecasts = _forecasts(workspace, "power_de", models, DE_LU_DAYS)
    scores = _scores(DE_LU_DAYS.of(forecasts))
    rows = [[_label(model), *_cells(one_row(scores, model=model))] for model in models]
    rows[-1][1:3] = map(_bold, rows[-1][1:3])
    write_table("power.hours", rows)
    quote_days("days", DE_LU_DAYS.of(forecasts)["target_date"])
    quote("the ensemble's MAE over naive's", one_row(scores, model=ENSEMBLE)["mae_ratio"])

    hours, quarter_prices = forecasts.filter(model=ENSEMBLE), workspace.lake.read("power_quarter_hourly")
    daily, recent = (
        product_scores(hours, quarter_prices, day) for day in (DE_LU_DAYS.first, FIRST_QUARTER_DAY)
    )
    base, peak = (one_row(daily, product=product) for product in ("base", "peak"))
    quarter, repeated = (one_row(recent, product=product) for product in ("quarter_hour", "repeated_hour"))
    mae, *others = _cells(quarter)
    write_table(
        "power.products",
        [
            ["`base`", f"the same {base['n']}", *_cells(base)],
            ["`peak`", f"the same {peak['n']}", *_cells(peak)],
            [
                "`quarter_hour`",
                f"{quarter['first_date']:%B %Y} to {quarter['last_date']:%B %Y}",
                _bold(mae),
                *others,
            ],
            ["`repeated_hour`: each hour's forecast, four times", "the same", *_cells(repeated)],
        ],
    )


def chronos(folder: Path) -> None:
    """In the lake of the experiment `power`, which keeps the forecasts of the ensemble's other members."""
    workspace = _workspace(folder.with_name("power") / "de_lu", [DE_LU])
    labels = {"chronos_2": "`chronos_2`", ENSEMBLE: "`ensemble` with `chronos_in_ensemble`"}
    settings = Settings(power={"chronos_in_ensemble": True})
    scores = _scores(
        DE_LU_DAYS.of(_forecasts(workspace, "power_de", list(labels), DE_LU_DAYS, settings=settings))
    )
    write_table("chronos.hours", ([label, *_cells(one_row(scores, model=m))] for m, label in labels.items()))


def after_exaa(folder: Path) -> None:
    workspace, models = (
        _workspace(folder / "de_lu", [DE_LU, EXAA], "exaa_quarter_hourly"),
        ("after_exaa", "exaa"),
    )
    forecasts = _forecasts(workspace, "power_de", models, EXAA_DAYS, start=EXAA_DAYS.first - EXAA_WARM_UP)
    quarters, exaa_quarters = map(workspace.lake.read, ("power_quarter_hourly", "exaa_quarter_hourly"))
    products, hours = (
        product_scores(forecasts, quarters, EXAA_DAYS.first, exaa_quarters),
        EXAA_DAYS.of(forecasts),
    )
    groups = {f"`{product}`": products.filter(product=product) for product in ("hour", "base", "peak")}
    for weekday in range(1, 8):
        own = hours.filter(pl.col("target_date").dt.weekday() == weekday)
        groups[f"{own['target_date'][0]:%A}s' hours"] = _scores(own)
    rows = []
    for label, scores in groups.items():
        ours, peer = (one_row(scores, model=model) for model in models)
        errors = (fixed(own[name], 2) for name in ("mae", "crps") for own in (peer, ours))
        rows.append([label, *errors, fixed(ours["mae"] / peer["mae"], 3), percent(ours["coverage_90"])])
    write_table("exaa.scores", rows)
    quote_days("days", hours["target_date"])
    quote(
        "p on daily mean absolute errors", one_row(_scores(hours, "exaa"), model="after_exaa")["dm_p_value"]
    )


def benchmark(folder: Path) -> None:
    germany, dk1 = _workspace(folder / "germany", [GERMAN_BENCHMARK]), _workspace(folder / "dk1", DK1_FILES)
    german = BENCHMARK_DAYS.of(
        _forecasts(germany, "power_de", (*COMPARED, ENSEMBLE), BENCHMARK_DAYS, by_convention=True)
    )
    at_the_gate = BENCHMARK_DAYS.of(_forecasts(germany, "power_de", ("lear", ENSEMBLE), BENCHMARK_DAYS))
    german_scores, gate_scores, rows = _scores(german), _scores(at_the_gate), []
    for model, label in {"lear": "`lear`", ENSEMBLE: "`ensemble`, beside their best model"}.items():
        mae = fixed(one_row(german_scores, model=model)["mae"], 3)
        rows.append([label, _published_mae(model), mae, *_cells(one_row(gate_scores, model=model), 3)])
    rows[-1][2:4] = map(_bold, rows[-1][2:4])
    write_table("power_benchmark.gate", rows)

    danish = DK1_DAYS.of(_forecasts(dk1, "dk1", COMPARED, DK1_DAYS, by_convention=True))
    danish_scores, rows = _scores(danish), []
    for model in COMPARED:
        mae, *others = _cells(one_row(german_scores, model=model), 3)
        rows.append(
            [_label(model), mae, _published_mae(model), *others, *_cells(one_row(danish_scores, model=model))]
        )
    write_table("power_benchmark.models", rows)
    for market, forecasts in {"Germany": german, "DK1": danish}.items():
        _quote_unranked_ensemble(market, forecasts)
    quote("DK1: p of lstm against naive", one_row(danish_scores, model="lstm")["dm_p_value"])

    extended = _workspace(folder / "dk1_extended", [*DK1_FILES, ENERGINET])
    winter = _forecasts(extended, "dk1", ("naive", *REFITTED), DK1_WINTER, by_convention=True)
    columns = (
        published.PAPER_RMSE_RATIOS,
        _rmse_ratios(dk1, danish, FROZEN, DK1_SPRING),
        _rmse_ratios(extended, winter, ("sarima", "sarimax"), DK1_WINTER),
    )
    write_table(
        "power_benchmark.clausen",
        (
            [_label(m), *(fixed(own[m], 3) if m in own else "" for own in columns)]
            for m in (*FROZEN, *REFITTED)
        ),
    )


def _quote_unranked_ensemble(market: str, forecasts: pl.DataFrame) -> None:
    quote_days(f"{market}: days", forecasts["target_date"])
    against_lear = _scores(forecasts.filter(pl.col("model").is_in(REFITTED)), "lear")
    quote(
        "p of unranked_ensemble against lear", one_row(against_lear, model="unranked_ensemble")["dm_p_value"]
    )
    hours = pooled(forecasts.filter(model="unranked_ensemble")).group_by(clock_hour(pl.col("target_time")))
    coverage = hours.agg(share=pl.col("actual").is_between(pl.col("q05"), pl.col("q95")).mean())["share"]
    quote("its lowest and highest coverage of a clock hour", percent(coverage.min()), percent(coverage.max()))


def _rmse_ratios(
    workspace: Workspace, rolling: pl.DataFrame, frozen: Sequence[str], days: Days
) -> dict[str, float]:
    """Over naive's, of the models that are trained once and of the refitted ones among `rolling`."""
    trained_once = _forecasts(
        workspace, "dk1", frozen, days, by_convention=True, start=days.first, refit="never"
    )
    forecasts = pl.concat([trained_once, rolling.filter(pl.col("model").is_in(["naive", *REFITTED]))])
    return dict(_scores(days.of(forecasts)).select("model", "rmse_ratio").rows())


def _workspace(folder: Path, files: Sequence[Addition], *more_tables: str) -> Workspace:
    return Workspace.build(folder, files, [*study_inputs("power"), *more_tables])


def _forecasts(
    workspace: Workspace,
    market: str,
    models: Sequence[str],
    days: Days,
    by_convention: bool = False,
    **options: Any,
) -> pl.DataFrame:
    """From the warm-up on. The benchmark's convention takes wind and solar forecasts as known at the gate."""
    dataset = power_dataset(workspace.lake.read_many(study_inputs("power")), market, by_convention)
    options = {"start": days.first - WARM_UP, "end": days.last} | options
    return workspace.forecasts(
        "by convention" if by_convention else "at the gate", models, dataset, **options
    )


def _scores(forecasts: pl.DataFrame, reference: str = "naive") -> pl.DataFrame:
    """All hours pooled. The tests are on each day's mean loss."""
    return score(pooled(forecasts).with_columns(horizon=pl.lit(1, pl.Int32)), reference)


def _cells(scores: Mapping[str, Any], decimals: int = 2) -> list[str]:
    return [fixed(scores["mae"], decimals), fixed(scores["crps"], decimals), percent(scores["coverage_90"])]


def _published_mae(model: str) -> str:
    mae = published.GERMAN_MAE.get(model.removeprefix("power_"))
    return "" if mae is None else fixed(mae, 3)


def _label(model: str) -> str:
    return f"`{model.removeprefix('power_')}`"


def _bold(cell: str) -> str:
    return f"**{cell}**"
