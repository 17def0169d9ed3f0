"""The systems of Nguyen (2010) and of Nguyen and Nabney (2008), on gas, power and British demand."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.backtest import backtest
from ttf_pipeline.evaluation.scores import losses
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.models.forecaster import Forecaster
from ttf_pipeline.models.naive import Naive, NaiveWeek
from ttf_pipeline.models.wavelet.forward import all_forward_models
from ttf_pipeline.models.wavelet.inputs import DEMAND_INPUTS, TEMPERATURE, Inputs
from ttf_pipeline.models.wavelet.selection import forward_folds
from ttf_pipeline.models.wavelet.system import System, all_systems
from ttf_pipeline.settings import Settings
from ttf_pipeline.studies.study import Plan, Study, Task
from ttf_pipeline.studies.wavelet import results
from ttf_pipeline.studies.wavelet.results import CONTRACTS, DAILY_ONLY, DEMAND, FOLDS, GAS, Skipped
from ttf_pipeline.targets.contracts import contract_dataset, contract_series
from ttf_pipeline.targets.dataset import Dataset
from ttf_pipeline.targets.demand import DEMAND as DEMAND_TARGET
from ttf_pipeline.targets.demand import NO_DEMAND, demand_dataset

CONTRACT_DAYS, MIN_CONTRACT_DAYS = 130, 110
POWER_DAYS, MIN_POWER_DAYS = 95, 85
DEMAND_DAYS, MIN_DEMAND_DAYS = 1096, 300
_DEMAND_FOLDS = 2
_TRAINING_SHARE = 2 / 3
_NO_CONTRACTS = (
    f"No TTF contract has {MIN_CONTRACT_DAYS} days of prices. "
    "Add prices per contract, or a curve, with `ttf add ttf FILE...`."
)


def plan(tables: Tables, settings: Settings) -> Plan:
    demand_tasks, demand_skipped = _plan_demand(tables)
    gas_tasks, gas_skipped = _plan_gas(tables["ttf_bars"])
    skipped, power_tasks = [*gas_skipped, *demand_skipped], _plan_power(tables["de_power_bars"])
    if not (tasks := demand_tasks | gas_tasks | power_tasks):
        raise MissingInputError(" ".join(each.reason for each in skipped))
    return Plan(tasks, partial(results.assemble, skipped))


def _plan_gas(bars: pl.DataFrame) -> tuple[dict[str, Task], list[Skipped]]:
    days = dict(bars.group_by("contract").len().sort("contract").rows())
    tasks: dict[str, Task] = {
        f"contract {contract}": partial(_run_gas, bars, contract)
        for contract, count in days.items()
        if count >= MIN_CONTRACT_DAYS
    }
    if not tasks:
        return {}, [Skipped(GAS, results.ALL_CONTRACTS, _NO_CONTRACTS)]
    return tasks, [
        Skipped(CONTRACTS, contract_series(contract), f"It has {count} days, and needs {MIN_CONTRACT_DAYS}.")
        for contract, count in days.items()
        if count < MIN_CONTRACT_DAYS
    ]


def _plan_power(bars: pl.DataFrame) -> dict[str, Task]:
    """E1 to E6 were published on months of base load power."""
    days = bars.group_by("contract").len().sort("contract").filter(pl.col("len") >= MIN_POWER_DAYS)
    return {f"power {contract}": partial(_run_power, bars, contract) for contract in days["contract"]}


def _plan_demand(tables: Tables) -> tuple[dict[str, Task], list[Skipped]]:
    demand = tables["gb_demand"].filter(pl.col("date") > pl.col("date").max() - timedelta(DEMAND_DAYS))
    if demand.height < MIN_DEMAND_DAYS:
        too_short = f"Demand has {demand.height} days in its last three years, and needs {MIN_DEMAND_DAYS}."
        return {}, [Skipped(DEMAND, "gb_demand", too_short if demand.height else NO_DEMAND)]
    run = partial(_run_demand, {**tables, "gb_demand": demand})
    days = demand["date"].sort()
    training = _training_rows(len(days))
    test, daily_only = (days[training], days[-1]), replace(DEMAND_INPUTS, columns=(TEMPERATURE,))
    tasks: dict[str, Task] = {
        DEMAND: partial(run, DEMAND, DEMAND_INPUTS, *test),
        DAILY_ONLY: partial(run, DAILY_ONLY, daily_only, *test),
    }
    for number, (_, fold) in enumerate(forward_folds(training, _DEMAND_FOLDS), start=1):
        tasks[f"{FOLDS} {number}"] = partial(run, FOLDS, DEMAND_INPUTS, days[fold.start], days[fold.stop - 1])
    return tasks, []


def _training_rows(rows: int) -> int:
    return round(rows * _TRAINING_SHARE)


def _run_gas(bars: pl.DataFrame, contract: str) -> pl.DataFrame:
    models = {**all_systems(), **all_forward_models()}
    return _test_last_third(CONTRACTS, models, contract_dataset(bars, contract, CONTRACT_DAYS))


def _run_power(bars: pl.DataFrame, contract: str) -> pl.DataFrame:
    dataset = contract_dataset(bars, contract, POWER_DAYS, "de_power")
    return _test_last_third(results.POWER_CONTRACTS, all_forward_models(), dataset)


def _test_last_third(experiment: str, models: Mapping[str, Forecaster], dataset: Dataset) -> pl.DataFrame:
    days = dataset.target.times.tolist()
    return _hold_out(
        experiment, {"naive": Naive(), **models}, dataset, days[_training_rows(len(days))], days[-1]
    )


def _run_demand(tables: Tables, experiment: str, inputs: Inputs, start: date, end: date) -> pl.DataFrame:
    models = {"naive_week": NaiveWeek(), **all_systems(inputs)}
    return _hold_out(experiment, models, demand_dataset(tables), start, end)


def _hold_out(
    experiment: str, models: Mapping[str, Forecaster], dataset: Dataset, start: date, end: date
) -> pl.DataFrame:
    """Fit once before `start`, and return each model's losses from then on, or a row that says why not."""
    result = backtest(models, dataset, start=start, end=end, refit="never")
    history = dataset.history(int(dataset.origins["target_date"].search_sorted(start)))
    descriptions = []
    for name, model in models.items():
        inputs = None
        if isinstance(model, System) and any(fit.origins for fit in result.fits[name]):
            chosen = model.chosen_inputs(model.fit(history))
            inputs = "; ".join(
                f"{part}: {' '.join(map(str, each)) or 'none'}" for part, each in chosen.items()
            )
        descriptions.append((name, inputs, "; ".join(sorted(result.notes(name))) or None))
    described = pl.DataFrame(
        descriptions, dict.fromkeys(("model", "inputs", "note"), pl.String), orient="row"
    )
    scored = described.join(losses(result.forecasts), on="model", how="left", maintain_order="left_right")
    return scored.with_columns(experiment=pl.lit(experiment), series=pl.lit(dataset.series))


STUDY = Study(("ttf_bars", "de_power_bars", *DEMAND_TARGET.tables), ("study_wavelet",), plan)
