"""The studies' jobs. They are not assets, so that "Materialize all" stays quick."""

import dagster as dg

from ttf_pipeline.assets.metadata import code_reference, table_metadata
from ttf_pipeline.assets.options import user_errors_as_failures
from ttf_pipeline.assets.results import Result
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.validation import validate_rows
from ttf_pipeline.studies.runner import STUDIES, StudyRun


class StudyOptions(dg.Config):
    processes: int | None = None
    """The processes that share the tasks; by default one for each core."""


def study_specs() -> list[dg.AssetSpec]:
    """The studies' tables as external assets, which the report depends on."""
    metadata = {"dagster/code_references": code_reference(StudyRun.assemble)}
    tables = (table_named(f"study_{name}") for name in STUDIES)
    return [
        dg.AssetSpec(t.name, description=t.description, group_name="studies", metadata=metadata)
        for t in tables
    ]


def study_job(name: str, shards: int = 1) -> dg.JobDefinition:
    """Build a study's job. Each shard of its tasks is a step that any worker can take."""

    def shard_op(shard: int) -> dg.OpDefinition:
        @dg.op(name=f"{name}_tasks_{shard + 1}", out=dg.Out(dg.Nothing))
        def work(context: dg.OpExecutionContext, config: StudyOptions, lake: dg.ResourceParam[Lake]) -> None:
            from joblib import cpu_count

            with user_errors_as_failures():
                processes = config.processes or (cpu_count() if shards == 1 else 1)
                count = StudyRun(lake, name).work(shard, shards, processes)
            context.log.info(f"Ran {count} tasks; the others were done before.")

        return work

    @dg.op(name=f"{name}_tables", ins={"tasks": dg.In(dg.Nothing)}, out=dg.Out(dg.Nothing))
    def assemble(context: dg.OpExecutionContext, lake: dg.ResourceParam[Lake]) -> None:
        with user_errors_as_failures():
            for table_name, rows in StudyRun(lake, name).assemble().items():
                table = table_named(table_name)
                frame = validate_rows(table, rows, lake.simulated)
                lake.write(table_name, frame)
                metadata = table_metadata(table, Result(frame), lake)
                context.log_event(dg.AssetMaterialization(table_name, table.description, metadata))

    @dg.job(
        name=f"study_{name}",
        description=f"{table_named(f'study_{name}').description} Materialise the assets first.",
    )
    def job() -> None:
        assemble(tasks=[shard_op(shard)() for shard in range(shards)])

    return job
