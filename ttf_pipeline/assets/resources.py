"""The resources: a run's options, the lake for studies, and the IO manager."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import dagster as dg
from threadpoolctl import threadpool_limits

from ttf_pipeline.assets.graph import SPECS
from ttf_pipeline.assets.instance import run_lock
from ttf_pipeline.assets.options import LaunchpadConfig, RunOptions, user_errors_as_failures
from ttf_pipeline.assets.results import Result
from ttf_pipeline.assets.staleness import collect_garbage, raw_files_of
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.sources.clean import ReceivedFiles


def resources(lake: Lake, in_one_process: bool) -> dict[str, Any]:
    def lock_in_process(context: dg.InitResourceContext) -> AbstractContextManager[None]:
        # On a cluster a resource lasts for one step only, so there the executor locks the lake.
        if in_one_process and context.instance and context.run:
            return run_lock(lake, context.instance, context.run)
        return nullcontext()

    @dg.resource(config_schema=LaunchpadConfig.to_config_schema(), description="The options of a run.")
    def pipeline(context: dg.InitResourceContext) -> Iterator[RunOptions]:
        with user_errors_as_failures():
            options = RunOptions.from_config(lake, LaunchpadConfig(**context.resource_config))
        with lock_in_process(context), threadpool_limits(1, "blas"):
            yield options
            if in_one_process and options.scheduled:
                collect_garbage(options, SPECS)

    @dg.resource(description=f"The lake at {lake.address}.")
    def lake_resource(context: dg.InitResourceContext) -> Iterator[Lake]:
        with lock_in_process(context):
            yield lake

    return {"io_manager": LakeIOManager(lake), "pipeline": pipeline, "lake": lake_resource}


class LakeIOManager(dg.IOManager):
    """Stores tables as Parquet files in the lake. A table that was never built loads as an empty one."""

    def __init__(self, lake: Lake) -> None:
        self.lake = lake

    def load_input(self, context: dg.InputContext) -> Any:
        """Load a table as `table_asset` asks in the input's metadata, or the files of a raw asset."""
        name, lake = context.asset_key.path[-1], self.lake
        # Dagster gives the partitions in no fixed order.
        keys = context.asset_partition_keys if context.has_asset_partitions else None
        regimes = keys and [regime for regime in lake.settings().partition_keys if regime in keys]
        loaders = {"frame": lake.read, "lazy": lake.scan, "chunks": lake.chunks}
        with user_errors_as_failures():
            if name not in all_tables():
                return ReceivedFiles(lake, raw_files_of(lake, name))
            return loaders[(context.definition_metadata or {}).get("load", "frame")](name, regimes)

    def handle_output(self, context: dg.OutputContext, obj: dict[str, Result]) -> None:
        """Store a table's result for each partition key of the step."""
        with user_errors_as_failures():
            for regime, result in obj.items():
                if result.rows is not None:
                    self.lake.write(context.asset_key.path[-1], result.rows, regime, result.skip_reason)
