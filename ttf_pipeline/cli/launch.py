"""Launching Dagster's jobs from the command line, and telling the user how they went."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import typer

from ttf_pipeline.cli.common import tell
from ttf_pipeline.errors import UserError

if TYPE_CHECKING:
    import dagster as dg

    from ttf_pipeline.lake import Lake


def launch(
    lake: "Lake",
    job: str,
    config: dict[str, Any] | None = None,
    regimes: Sequence[str] | None = None,
    select: Sequence[str] | None = None,
) -> None:
    """Run a job to its end: in this process, or on the cluster if one is set. A failure ends the command."""
    import dagster as dg

    from ttf_pipeline.assets.cluster import broker_url
    from ttf_pipeline.assets.daily import FORECAST_JOB, every_partition
    from ttf_pipeline.assets.instance import command_line_instance
    from ttf_pipeline.cli.progress import showing_progress
    from ttf_pipeline.definitions import job_for

    settings = lake.settings()
    arguments: Any = (lake.address, job, list(regimes) if regimes else None, list(select) if select else None)
    definition = job_for(*arguments)
    partitioned = job == FORECAST_JOB and definition.partitions_def is not None
    tags = every_partition(regimes or settings.partition_keys) if partitioned else None
    quiet = {**(config or {}), "loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
    with command_line_instance(lake) as instance, showing_progress():
        if broker_url(settings):
            tell("Running on the cluster. Steps wait until a `ttf worker` takes them.")
            portable = dg.build_reconstructable_job("ttf_pipeline.definitions", "job_for", arguments)
            result: Any = dg.execute_job(portable, instance, quiet, tags)
        else:
            result = definition.execute_in_process(quiet, instance, raise_on_error=False, tags=tags)
    _tell_warnings(result.all_events)
    if not result.success:
        _fail(lake, result.all_events)


def _tell_warnings(events: Sequence["dg.DagsterEvent"]) -> None:
    from ttf_pipeline.cli.text_table import wrapped

    for event in events:
        if event.is_step_materialization:
            made = event.step_materialization_data.materialization
            if "warning" in made.metadata and made.partition is None:
                tell(wrapped(f"Warning, {made.asset_key.to_user_string()}: {made.metadata['warning'].value}"))
        elif event.event_type_value == "ASSET_CHECK_EVALUATION":
            check = event.asset_check_evaluation_data
            if not check.passed and "offending rows" in check.metadata:
                rows = str(check.metadata["offending rows"].value).replace("\\", "").splitlines()
                tell(
                    "\n".join([f"Offending rows of {check.asset_key.to_user_string()}:", rows[0], *rows[2:7]])
                )
            if not check.passed and check.severity.value == "WARN":
                tell(wrapped(f"Warning: {check.description}"))


def _fail(lake: "Lake", events: Sequence["dg.DagsterEvent"]) -> None:
    from ttf_pipeline.assets.build import USER_ERROR
    from ttf_pipeline.assets.daily import failure_cause
    from ttf_pipeline.assets.notify import notify

    failures = [event for event in events if event.is_step_failure]
    if any("InterruptedError" in failure_cause(event) for event in failures):
        tell("Interrupted. What was finished is kept, and the same command goes on from there.")
        raise typer.Exit(130)
    checks = (e.asset_check_evaluation_data for e in events if e.event_type_value == "ASSET_CHECK_EVALUATION")
    blocking = [str(c.description) for c in checks if not c.passed and c.severity.value == "ERROR"]
    of_the_run = [str(event.message) for event in events if event.is_job_failure]
    causes = "\n".join(dict.fromkeys(blocking or list(map(failure_cause, failures)) or of_the_run))
    if trouble := notify(lake, "run_failed", causes):
        tell(trouble)
    stated = [event.step_failure_data.user_failure_data for event in failures]
    if stated and all(
        data and USER_ERROR in data.metadata and data.metadata[USER_ERROR].value for data in stated
    ):
        raise UserError(causes)
    tell(f"Error: {causes}\n`ttf dev` shows the run's full log.")
    raise typer.Exit(1)
