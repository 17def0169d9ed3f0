"""The unattended run: taking in new data, the schedule, and the sensors."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from ttf_pipeline.assets.build import plain_failures
from ttf_pipeline.assets.metadata import code_reference
from ttf_pipeline.assets.notify import notify
from ttf_pipeline.assets.run import Pipeline
from ttf_pipeline.evaluation.fingerprint import digest
from ttf_pipeline.lake import Lake
from ttf_pipeline.market.calendar import MARKET_ZONE, is_trading_day
from ttf_pipeline.sources.fetching import fetch
from ttf_pipeline.sources.freshness import followed_sources
from ttf_pipeline.sources.inbox import take_inbox, waiting_files

FORECAST_JOB = "forecast"
_INBOX_SECONDS = 10


@dg.asset(
    group_name="raw",
    kinds={"python"},
    description="Adds the files in the inbox and, in a scheduled run, fetches the live sources.",
    metadata={"dagster/code_references": code_reference(take_inbox)},
)
def intake(context: dg.AssetExecutionContext, pipeline: Pipeline) -> dg.MaterializeResult[None]:
    lake = pipeline.lake
    with plain_failures():
        if not lake.exists:
            lake.create()
        sources = followed_sources(lake) if pipeline.scheduled else []
        outcomes = [(o.ok, f"{o.source}: {o.message}") for o in (fetch(lake, sources) if sources else [])]
        outcomes += [(taken.ok, taken.message) for taken in take_inbox(lake)]
    facts: dict[str, Any] = {"taken in": sum(ok for ok, _ in outcomes)}
    for ok, message in outcomes:
        (context.log.info if ok else context.log.warning)(message)
    # One source's trouble does not hold up the forecast.
    if trouble := "\n".join(message for ok, message in outcomes if not ok):
        facts["warning"] = "\n".join(filter(None, (trouble, notify(lake, "input_failed", trouble))))
    return dg.MaterializeResult(metadata=facts)


def every_partition(keys: Sequence[str]) -> dict[str, str]:
    """The tags that make one run build all these partitions."""
    return {"dagster/asset_partition_range_start": keys[0], "dagster/asset_partition_range_end": keys[-1]}


def run_config(**options: object) -> dict[str, Any]:
    return {"resources": {"pipeline": {"config": {k: v for k, v in options.items() if v is not None}}}}


def automation(lake: Lake) -> list[Any]:
    settings = lake.settings()
    hour, minute = map(int, settings.daily.run_at.split(":"))
    tags = every_partition(settings.partition_keys)

    @dg.schedule(
        job_name=FORECAST_JOB,
        cron_schedule=f"{minute} {hour} * * 1-5",
        execution_timezone=MARKET_ZONE,
        default_status=dg.DefaultScheduleStatus.STOPPED
        if lake.simulated
        else dg.DefaultScheduleStatus.RUNNING,
    )
    def after_the_close(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fetch and forecast on every trading day. One run catches up any days that were missed."""
        day = context.scheduled_execution_time.date()
        if not is_trading_day(day):
            return dg.SkipReason(f"The exchange is closed on {day}.")
        return dg.RunRequest(run_key=str(day), run_config=run_config(scheduled=True), tags=tags)

    @dg.sensor(
        job_name=FORECAST_JOB,
        minimum_interval_seconds=_INBOX_SECONDS,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def inbox() -> dg.RunRequest | dg.SkipReason:
        """Forecast anew when a file lands in the inbox."""
        if not (files := waiting_files(lake)):
            return dg.SkipReason("The inbox is empty.")
        return dg.RunRequest(
            run_key=digest([(str(file), file.stat().st_ctime_ns) for file in files]), tags=tags
        )

    @dg.run_failure_sensor(default_status=dg.DefaultSensorStatus.RUNNING)
    def report_failures(context: dg.RunFailureSensorContext) -> None:
        """Tell the webhook of a run that failed or crashed."""
        causes = [failure_cause(event) for event in context.get_step_failure_events()]
        text = " ".join(causes) or context.failure_event.message
        if trouble := notify(lake, "run_failed", f"The run of {context.dagster_run.job_name} failed. {text}"):
            context.log.warning(trouble)

    return [after_the_close, inbox, report_failures]


def failure_cause(event: dg.DagsterEvent) -> str:
    data = event.step_failure_data
    if data.user_failure_data and data.user_failure_data.description:
        return data.user_failure_data.description
    error = data.error.cause or data.error if data.error else None
    return f"{event.step_key}: {error.message.strip() if error else 'it failed'}"
