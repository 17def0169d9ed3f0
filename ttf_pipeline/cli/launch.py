"""Launching Dagster's jobs from the command line, and reporting how they went."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from ttf_pipeline.cli.common import EXIT_FAILURE, EXIT_INTERRUPTED, print_err, warn, wrap
from ttf_pipeline.cli.storage_faults import exception_chain_text, storage_fault
from ttf_pipeline.errors import UserError

if TYPE_CHECKING:
    import dagster as dg

    from ttf_pipeline.assets.options import RunOptions
    from ttf_pipeline.lake import Lake
    from ttf_pipeline.lake.stamps import StatusRow

_OFFENDING_ROWS_SHOWN = 5


def bring_up_to_date(options: "RunOptions", select: Sequence[str] | None = None) -> list["StatusRow"]:
    """Materialise what is stale among the selected assets and their ancestors. Return the failures."""
    from ttf_pipeline.assets import staleness
    from ttf_pipeline.assets.graph import SPECS
    from ttf_pipeline.lake.stamps import status_rows
    from ttf_pipeline.report.notices import notices
    from ttf_pipeline.sources.inbox import waiting_files

    settings = options.settings
    wanted, regimes = staleness.with_upstream(SPECS, select or SPECS), list(options.scored_regimes)
    runs = [(wanted, regimes)]
    if options.chosen_regimes and "trained_models" in wanted:
        # A regime's forecasts need earlier regimes' predictions, and the next forecast needs those of all.
        needed = {key for r in regimes for key in staleness.upstream_regimes("predictions", r, settings)}
        partitions = [key for key in settings.partition_keys if key in needed or "next_forecast" in wanted]
        runs.insert(0, (staleness.with_upstream(SPECS, ["predictions"]), partitions))
    if waiting_files(options.lake):
        _materialise(options, [staleness.INTAKE], None)
    for names, partitions in runs:
        if stale := staleness.stale_assets(options, SPECS, names, partitions):
            _materialise(options, stale, partitions if any(map(staleness.is_partitioned, stale)) else None)
    with options.lake.store.lock("run"):
        staleness.collect_garbage(options, SPECS)
    status = status_rows(options.lake, wanted, regimes)
    # After a whole run, the summary prints the warnings beside the forecasts.
    for line in notices(status, None).lines(unfolded=True) if select else ():
        print_err(wrap(line))
    return [row for row in status if row.failed]


def _materialise(options: "RunOptions", assets: list[str], regimes: list[str] | None) -> None:
    from ttf_pipeline.assets.automation import FORECAST_JOB, run_config

    until = options.until and str(options.until)
    config = run_config(until=until, models=list(options.models), scored_regimes=list(options.chosen_regimes))
    launch(options.lake, FORECAST_JOB, config, regimes, assets)


def launch(
    lake: "Lake",
    job: str,
    config: dict[str, Any] | None = None,
    regimes: list[str] | None = None,
    assets: list[str] | None = None,
) -> None:
    """Run a job to its end, in this process or on the cluster. A failed step ends the command."""
    import dagster as dg

    from ttf_pipeline.assets.automation import partition_range_tags
    from ttf_pipeline.assets.cluster import broker_url
    from ttf_pipeline.assets.instance import command_line_instance
    from ttf_pipeline.cli.progress import showing_progress
    from ttf_pipeline.definitions import job_for

    arguments: Any = (lake.address, job, regimes, assets)
    tags = partition_range_tags(regimes) if regimes else None
    quiet = {**(config or {}), "loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
    with _reporting_storage_faults(lake), command_line_instance(lake) as instance, showing_progress():
        if broker_url(lake.settings()):
            print_err("Running on the cluster. Steps wait until a `ttf worker` takes them.")
            reconstructable = dg.build_reconstructable_job("ttf_pipeline.definitions", "job_for", arguments)
            result: Any = dg.execute_job(reconstructable, instance, quiet, tags)
        else:
            result = job_for(*arguments).execute_in_process(quiet, instance, raise_on_error=False, tags=tags)
    _print_event_details(result.all_events)
    if not result.success:
        _exit_for_failed_run(lake, result.all_events)


@contextmanager
def _reporting_storage_faults(lake: "Lake") -> Iterator[None]:
    """Report a disk fault that Dagster raises, with no failed step, when it cannot write its history."""
    try:
        yield
    except Exception as error:
        if fault := storage_fault(exception_chain_text(error)):
            fail(lake, [fault], user_error=True)
        raise


def fail(lake: "Lake", causes: Sequence[str], user_error: bool) -> None:
    """Send a failed run to the webhook, and end the command with its causes."""
    from ttf_pipeline.assets.notify import notify

    text = "\n".join(dict.fromkeys(causes))
    # A full disk fails every step, each in other words.
    if fault := storage_fault(text):
        text, user_error = fault, True
    if webhook_error := notify(lake, "run_failed", text):
        print_err(webhook_error)
    if user_error:
        raise UserError(text)
    print_err(f"Error: {text}\n`ttf dev` shows the run's full log.")
    raise typer.Exit(EXIT_FAILURE)


def _print_event_details(events: Sequence["dg.DagsterEvent"]) -> None:
    """Print what no stamp holds: the intake's warnings, and the rows that failed a check."""
    from ttf_pipeline.assets.checks import OFFENDING_ROWS

    for event in events:
        if event.is_step_materialization and event.step_key == "intake":
            if warning := event.step_materialization_data.materialization.metadata.get("warning"):
                warn(str(warning.value))
        elif event.event_type_value == "ASSET_CHECK_EVALUATION":
            check = event.asset_check_evaluation_data
            if not check.passed and OFFENDING_ROWS in check.metadata:
                header, _, *rows = str(check.metadata[OFFENDING_ROWS].value).replace("\\", "").splitlines()
                title = f"Offending rows of {check.asset_key.to_user_string()}:"
                print_err("\n".join([title, header, *rows[:_OFFENDING_ROWS_SHOWN]]))


def _exit_for_failed_run(lake: "Lake", events: Sequence["dg.DagsterEvent"]) -> None:
    """End the command for a failed run, unless it reached the report: then the forecasts print first."""
    from ttf_pipeline.assets.options import USER_ERROR
    from ttf_pipeline.assets.sensors import failure_cause

    failures = [event for event in events if event.is_step_failure]
    run_causes = [
        f"{event.message} {error.message.strip() if (error := event.job_failure_data.error) else ''}"
        for event in events
        if event.is_job_failure
    ]
    if any("InterruptedError" in cause for cause in (*map(failure_cause, failures), *run_causes)):
        print_err("Interrupted. What was finished is kept, and the same command goes on from there.")
        raise typer.Exit(EXIT_INTERRUPTED)
    if any(event.is_step_materialization and event.step_key == "report" for event in events):
        return
    details = [event.step_failure_data.user_failure_data for event in failures]
    user_error = all(
        data and USER_ERROR in data.metadata and data.metadata[USER_ERROR].value for data in details
    )
    fail(lake, list(map(failure_cause, failures)) or run_causes, bool(details) and user_error)
