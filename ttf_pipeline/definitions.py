"""Dagster's definitions. The UI, the command line and the tests all get them from this one factory."""

from collections.abc import Sequence
from functools import partial

import dagster as dg

from ttf_pipeline.assets.automation import FORECAST_JOB, partition_range_tags, schedules
from ttf_pipeline.assets.cluster import broker_url, executor
from ttf_pipeline.assets.graph import assets_for
from ttf_pipeline.assets.instance import run_lock
from ttf_pipeline.assets.ledger import POWER_JOB
from ttf_pipeline.assets.resources import resources
from ttf_pipeline.assets.sensors import sensors
from ttf_pipeline.assets.studies import study_job, study_specs
from ttf_pipeline.lake import Lake
from ttf_pipeline.studies.runner import STUDIES

__all__ = ["build_definitions", "defs"]


def build_definitions(
    lake: Lake | None = None, regimes: Sequence[str] | None = None, select: Sequence[str] | None = None
) -> dg.Definitions:
    """Build the pipeline's definitions on a lake. `regimes` and `select` narrow the job `forecast`."""
    selection = dg.AssetSelection.assets(*select).upstream() if select else dg.AssetSelection.all()
    return _definitions(lake or Lake(), regimes, selection)


def _definitions(lake: Lake, regimes: Sequence[str] | None, selection: dg.AssetSelection) -> dg.Definitions:
    settings = lake.settings()
    on_cluster = broker_url(settings) is not None
    # A run takes a contiguous range of partitions, so the chosen regimes come first.
    partition_keys = list(dict.fromkeys((*(regimes or ()), *settings.partition_keys)))
    return dg.Definitions(
        assets=[*assets_for(settings, partition_keys), *study_specs()],
        jobs=[
            dg.define_asset_job(FORECAST_JOB, selection, description="From the raw files to the report."),
            dg.define_asset_job(
                POWER_JOB,
                description="The same before the power auction's gate.",
                run_tags=partition_range_tags(partition_keys),
            ),
            *(study_job(name, settings.cluster.study_shards if on_cluster else 1) for name in STUDIES),
        ],
        schedules=schedules(lake),
        sensors=sensors(lake),
        resources=resources(lake, in_one_process=not on_cluster),
        executor=executor(settings, partial(run_lock, lake)),
    )


def job_for(address: str, name: str, regimes: list[str] | None, assets: list[str] | None) -> dg.JobDefinition:
    """Build a job of just these assets from plain values, so that a worker can reconstruct it."""
    selection = dg.AssetSelection.assets(*assets) if assets else dg.AssetSelection.all()
    return _definitions(Lake(address), regimes, selection).resolve_job_def(name)


@dg.definitions
def defs() -> dg.Definitions:
    return build_definitions()
