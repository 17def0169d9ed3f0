"""What Dagster hands to a step: the run's options, the lake, and the IO manager on it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import dagster as dg
from threadpoolctl import threadpool_limits

from ttf_pipeline.assets.graph import SPECS
from ttf_pipeline.assets.instance import holding
from ttf_pipeline.assets.options import Launchpad, RunOptions, plain_failures
from ttf_pipeline.assets.results import Result
from ttf_pipeline.assets.staleness import files_of, tidy
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.sources.clean import Received


def resources(lake: Lake, in_one_process: bool) -> dict[str, Any]:
    def held(context: dg.InitResourceContext) -> AbstractContextManager[None]:
        # On a cluster a resource lasts for one step only, so there the executor holds the lake.
        if in_one_process and context.instance and context.run:
            return holding(lake, context.instance, context.run)
        return nullcontext()

    @dg.resource(config_schema=Launchpad.to_config_schema(), description="The options of a run.")
    def pipeline(context: dg.InitResourceContext) -> Iterator[RunOptions]:
        with plain_failures():
            options = RunOptions.of(lake, Launchpad(**context.resource_config))
        with held(context), threadpool_limits(1, "blas"):
            yield options
            if in_one_process and options.scheduled:
                tidy(options, SPECS)

    @dg.resource(description=f"The lake at {lake.address}.")
    def for_a_study(context: dg.InitResourceContext) -> Iterator[Lake]:
        with held(context):
            yield lake

    return {"io_manager": LakeIOManager(lake), "pipeline": pipeline, "lake": for_a_study}


class LakeIOManager(dg.IOManager):
    """Tables are Parquet files in the lake. One that was never built loads as an empty table."""

    def __init__(self, lake: Lake) -> None:
        self.lake = lake

    def load_input(self, context: dg.InputContext) -> Any:
        name, lake = context.asset_key.path[-1], self.lake
        # Dagster gives the partitions in no fixed order.
        wanted = context.asset_partition_keys if context.has_asset_partitions else None
        regimes = wanted and [regime for regime in lake.settings().partition_keys if regime in wanted]
        load = {"frame": lake.read, "lazy": lake.scan, "chunks": lake.chunks}
        with plain_failures():
            if name not in all_tables():
                return Received(lake, files_of(lake, name))
            return load[(context.definition_metadata or {}).get("load", "frame")](name, regimes)

    def handle_output(self, context: dg.OutputContext, obj: dict[str, Result]) -> None:
        """`obj` holds the table's result for each regime of the step."""
        with plain_failures():
            for regime, result in obj.items():
                if result.rows is not None:
                    self.lake.write(context.asset_key.path[-1], result.rows, regime, result.skipped)
