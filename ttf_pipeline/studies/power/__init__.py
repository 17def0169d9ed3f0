"""Day-ahead power: the experiment of Clausen and Olgaard (2024), and the benchmark of Lago et al. (2021)."""

from collections.abc import Mapping
from functools import partial

import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.settings import Settings
from ttf_pipeline.studies.power.experiments import MarketStudy
from ttf_pipeline.studies.study import Plan, Study, Task
from ttf_pipeline.targets.power import POWER_TABLES, power_markets


def _plan(tables: Tables, settings: Settings) -> Plan:
    studies = [MarketStudy(tables, market, settings) for market in power_markets(tables)]
    if not any(study.is_long_enough for study in studies):
        raise MissingInputError(studies[0].too_short_reason)
    runs = [(study, run) for study in studies if study.is_long_enough for run in study.runs]
    runs.sort(key=lambda pair: pair[1].priority)
    tasks: dict[str, Task] = {study.task_name(run): partial(study.record, run) for study, run in runs}

    def assemble(results: Mapping[str, pl.DataFrame]) -> Tables:
        parts = [study.tables(results) for study in studies]
        return {name: pl.concat(part[name] for part in parts) for name in STUDY.outputs}

    return Plan(tasks, assemble)


STUDY = Study((*POWER_TABLES, "power_quarter_hourly"), ("study_power", "study_power_hours"), _plan)
