"""Launching Dagster's jobs from the command line, and telling the user how they went."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from ttf_pipeline.cli.common import tell
from ttf_pipeline.cli.storage_faults import storage_fault, with_its_causes
from ttf_pipeline.errors import UserError

if TYPE_CHECKING:
    import dagster as dg

    from ttf_pipeline.assets.options import RunOptions
    from ttf_pipeline.lake import Lake
    from ttf_pipeline.lake.stamps import StatusRow


def bring_up_to_date(options: "RunOptions", select: Sequence[str] | None = None) -> list["StatusRow"]:
    """Build what is stale of the selected assets and of what they need. Returns what was held back."""
    from ttf_pipeline.assets.graph import SPECS
    from ttf_pipeline.assets.staleness import (
        INTAKE,
        by_regime,
        needed_regimes,
        stale_assets,
        tidy,
        with_upstream,
    )
    from ttf_pipeline.cli.text_table import wrapped
    from ttf_pipeline.lake.stamps import status_rows, warning_texts
    from ttf_pipeline.sources.inbox import waiting_files

    wanted, regimes = with_upstream(SPECS, select or SPECS), list(options.scored_regimes)
    passes = [(wanted, regimes)]
    if options.chosen_regimes and "trained_models" in wanted:
        # Forecasts lean on earlier regimes' predictions, and the next one on those of all.
        needed = {
            name for regime in regimes for name in needed_regimes("predictions", regime, options.settings)
        }
        every = [n for n in options.settings.partition_keys if n in needed or "next_forecast" in wanted]
        passes.insert(0, (with_upstream(SPECS, ["predictions"]), every))
    if waiting_files(options.lake):
        _build(options, [INTAKE], None)
    for names, partitions in passes:
        if stale := stale_assets(options, SPECS, names, partitions):
            _build(options, stale, partitions if any(map(by_regime, stale)) else None)
    with options.lake.store.lock("run"):
        tidy(options, SPECS)
    status = status_rows(options.lake, wanted, regimes)
    # After a whole run they stand beside the forecasts, in the summary.
    for warning in warning_texts(status) if select else ():
        tell(wrapped(f"Warning, {warning}"))
    return [row for row in status if row.failed]


def _build(options: "RunOptions", assets: list[str], regimes: list[str] | None) -> None:
    from ttf_pipeline.assets.automation import FORECAST_JOB, run_config

    chosen = {"models": list(options.models), "scored_regimes": list(options.chosen_regimes)}
    launch(
        options.lake,
        FORECAST_JOB,
        run_config(until=options.until and str(options.until), **chosen),
        regimes,
        assets,
    )


def launch(
    lake: "Lake",
    job: str,
    config: dict[str, Any] | None = None,
    regimes: list[str] | None = None,
    assets: list[str] | None = None,
) -> None:
    """Run a job to its end, in this process or on the cluster. A failed step ends the command."""
    import dagster as dg

    from ttf_pipeline.assets.automation import every_partition
    from ttf_pipeline.assets.cluster import broker_url
    from ttf_pipeline.assets.instance import command_line_instance
    from ttf_pipeline.cli.progress import showing_progress
    from ttf_pipeline.definitions import job_for

    arguments: Any = (lake.address, job, regimes, assets)
    tags = every_partition(regimes) if regimes else None
    quiet = {**(config or {}), "loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
    with _failing_plainly(lake), command_line_instance(lake) as instance, showing_progress():
        if broker_url(lake.settings()):
            tell("Running on the cluster. Steps wait until a `ttf worker` takes them.")
            portable = dg.build_reconstructable_job("ttf_pipeline.definitions", "job_for", arguments)
            result: Any = dg.execute_job(portable, instance, quiet, tags)
        else:
            result = job_for(*arguments).execute_in_process(quiet, instance, raise_on_error=False, tags=tags)
    _tell_details(result.all_events)
    if not result.success:
        _fail_for_a_step(lake, result.all_events)


@contextmanager
def _failing_plainly(lake: "Lake") -> Iterator[None]:
    """When Dagster cannot write its own history, it raises and reports no failed step."""
    try:
        yield
    except Exception as error:
        if fault := storage_fault(with_its_causes(error)):
            fail(lake, [fault], user_error=True)
        raise


def fail(lake: "Lake", causes: Sequence[str], user_error: bool) -> None:
    from ttf_pipeline.assets.notify import notify

    text = "\n".join(dict.fromkeys(causes))
    # A full disk fails every step, each in other words.
    if fault := storage_fault(text):
        text, user_error = fault, True
    if trouble := notify(lake, "run_failed", text):
        tell(trouble)
    if user_error:
        raise UserError(text)
    tell(f"Error: {text}\n`ttf dev` shows the run's full log.")
    raise typer.Exit(1)


def _tell_details(events: Sequence["dg.DagsterEvent"]) -> None:
    from ttf_pipeline.cli.text_table import wrapped

    for event in events:
        if event.is_step_materialization and event.step_key == "intake":
            if warning := event.step_materialization_data.materialization.metadata.get("warning"):
                tell(wrapped(f"Warning, intake: {warning.value}"))
        elif event.event_type_value == "ASSET_CHECK_EVALUATION":
            check = event.asset_check_evaluation_data
            if not check.passed and "offending rows" in check.metadata:
                rows = str(check.metadata["offending rows"].value).replace("\\", "").splitlines()
                tell(
                    "\n".join([f"Offending rows of {check.asset_key.to_user_string()}:", rows[0], *rows[2:7]])
                )


def _fail_for_a_step(lake: "Lake", events: Sequence["dg.DagsterEvent"]) -> None:
    """A run that came to its report only held something back, which is told after the forecasts."""
    from ttf_pipeline.assets.options import USER_ERROR
    from ttf_pipeline.assets.sensors import failure_cause

    failures = [event for event in events if event.is_step_failure]
    of_the_run = [
        f"{event.message} {error.message.strip() if (error := event.job_failure_data.error) else ''}"
        for event in events
        if event.is_job_failure
    ]
    if any("InterruptedError" in cause for cause in (*map(failure_cause, failures), *of_the_run)):
        tell("Interrupted. What was finished is kept, and the same command goes on from there.")
        raise typer.Exit(130)
    if any(event.is_step_materialization and event.step_key == "report" for event in events):
        return
    stated = [event.step_failure_data.user_failure_data for event in failures]
    user_error = all(
        data and USER_ERROR in data.metadata and data.metadata[USER_ERROR].value for data in stated
    )
    fail(lake, list(map(failure_cause, failures)) or of_the_run, bool(stated) and user_error)
