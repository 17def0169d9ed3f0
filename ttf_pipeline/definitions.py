"""Dagster's definitions. The UI, the command line and the tests all get them from this one factory."""

import warnings
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

import dagster as dg

import ttf_pipeline.assets
from ttf_pipeline.assets.build import asset_check, table_asset
from ttf_pipeline.assets.cluster import broker_url, executor
from ttf_pipeline.assets.daily import FORECAST_JOB, intake
from ttf_pipeline.assets.declare import TableAsset
from ttf_pipeline.assets.report import report
from ttf_pipeline.assets.run import Pipeline
from ttf_pipeline.assets.sources import raw_assets
from ttf_pipeline.assets.studies import study_job
from ttf_pipeline.lake import Lake
from ttf_pipeline.studies.runner import STUDIES

__all__ = ["build_definitions", "defs"]

_MODULES = [
    import_module(f"ttf_pipeline.assets.{m.name}") for m in iter_modules(ttf_pipeline.assets.__path__)
]
DECLARED: list[TableAsset] = [declared for module in _MODULES for declared in getattr(module, "ASSETS", ())]


def build_definitions(
    lake: Lake | None = None, regimes: Sequence[str] | None = None, select: Sequence[str] | None = None
) -> dg.Definitions:
    """The pipeline on a lake. `regimes` and `select` narrow the job `forecast`."""
    lake = lake or Lake()
    settings = lake.settings()
    on_cluster = broker_url(settings) is not None
    partitions = dg.StaticPartitionsDefinition(list(regimes or settings.partition_keys))
    # On one machine a backfill is quickest as one run; on a cluster each regime's run can go elsewhere.
    backfills = dg.BackfillPolicy.multi_run(1) if on_cluster else dg.BackfillPolicy.single_run()
    selection = dg.AssetSelection.assets(*select).upstream() if select else dg.AssetSelection.all()
    automation: list[Any] = [
        made for m in _MODULES if hasattr(m, "automation") for made in m.automation(lake)
    ]
    schedules = [made for made in automation if isinstance(made, dg.ScheduleDefinition)]
    sensors = [made for made in automation if isinstance(made, dg.SensorDefinition)]
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        tables = [table_asset(declared, partitions, backfills) for declared in DECLARED]
    return dg.Definitions(
        assets=[intake, *raw_assets(), *tables, report],
        asset_checks=[asset_check(d.table, check) for d in DECLARED for check in d.checks],
        jobs=[
            dg.define_asset_job(FORECAST_JOB, selection, description="From the raw files to the report."),
            *(study_job(name, settings.cluster.study_shards if on_cluster else 1) for name in STUDIES),
            *(made for made in automation if made not in (*schedules, *sensors)),
        ],
        schedules=schedules,
        sensors=sensors,
        resources={
            "pipeline": Pipeline(lake=lake, exclusive=not on_cluster),
            "lake": dg.ResourceDefinition.hardcoded_resource(lake, f"The lake at {lake.address}."),
        },
        executor=executor(settings),
    )


def job_for(address: str, name: str, regimes: list[str] | None, select: list[str] | None) -> dg.JobDefinition:
    """A job from plain values, which is how a worker rebuilds it."""
    return build_definitions(Lake(address), regimes, select).resolve_job_def(name)


@dg.definitions
def defs() -> dg.Definitions:
    return build_definitions()
