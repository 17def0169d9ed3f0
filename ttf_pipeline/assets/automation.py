"""The schedules, and what any unattended run asks for."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any

import dagster as dg

from ttf_pipeline.assets.graph import SPECS
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.record import POWER_JOB
from ttf_pipeline.assets.sources import SETTLING_TAG
from ttf_pipeline.assets.staleness import fed_by, stale_assets, with_upstream
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.market.calendar import MARKET_ZONE, is_trading_day
from ttf_pipeline.sources.freshness import followed_sources, settling_sources
from ttf_pipeline.sources.inbox import waiting_sources
from ttf_pipeline.targets.power import POWER

FORECAST_JOB = "forecast"


def every_partition(keys: Sequence[str]) -> dict[str, str]:
    """The tags that make one run build all these partitions."""
    return {"dagster/asset_partition_range_start": keys[0], "dagster/asset_partition_range_end": keys[-1]}


def run_config(**options: object) -> dict[str, Any]:
    return {"resources": {"pipeline": {"config": {k: v for k, v in options.items() if v is not None}}}}


def run_request(lake: Lake, key: str | None, tags: dict[str, str], scheduled: bool = False) -> dg.RunRequest:
    """The run takes in its own data, so it selects every chain that has input or is about to get some."""
    sources = {
        "ttf",
        *(file.source for file in raw_files(lake)),
        *followed_sources(lake),
        *waiting_sources(lake),
    }
    selected = fed_by(SPECS, sources) | {*stale_assets(RunOptions(lake), SPECS, with_upstream(SPECS, SPECS))}
    return dg.RunRequest(
        key,
        run_config(scheduled=scheduled),
        every_partition(lake.settings().partition_keys) | tags,
        asset_selection=[*map(dg.AssetKey, sorted(selected))],
    )


def schedules(lake: Lake) -> list[dg.ScheduleDefinition]:
    settings = lake.settings()
    status = dg.DefaultScheduleStatus.STOPPED if lake.simulated else dg.DefaultScheduleStatus.RUNNING

    def at(clock: str, weekdays: str, job: str) -> Callable[[Any], dg.ScheduleDefinition]:
        hour, minute = map(int, clock.split(":"))
        cron = f"{minute} {hour} * * {weekdays}"
        return lambda tick: dg.schedule(
            cron,
            job_name=job,
            execution_timezone=MARKET_ZONE,
            default_status=status,
            description=tick.__doc__,
        )(tick)

    @at(settings.daily.run_at, "1-5", FORECAST_JOB)
    def after_the_close(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fetch and forecast on every trading day. One run catches up any days that were missed."""
        day = context.scheduled_execution_time.date()
        if not is_trading_day(day):
            return dg.SkipReason(f"The exchange is closed on {day}.")
        return run_request(lake, str(day), {}, scheduled=True)

    @at(settings.daily.settle_at, "2-6", FORECAST_JOB)
    def after_the_settlement(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fetch the settlements of last night's provisional bars, and issue any forecast that they change."""
        day = context.scheduled_execution_time.date() - timedelta(days=1)
        if not is_trading_day(day) or not settling_sources(lake):
            return dg.SkipReason(f"No fetched price of {day} awaits its settlement.")
        # Not `scheduled`, under which a run without a new forecast is reported as trouble.
        return run_request(lake, str(day), {SETTLING_TAG: str(day)})

    @at(settings.power.run_at, "*", POWER_JOB)
    def before_the_gate(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fetch, and forecast tomorrow's power prices, on every day of the week."""
        if not any(table in POWER.prices for file in raw_files(lake) for table in file.tables):
            return dg.SkipReason("The lake has no hourly power prices.")
        return run_request(lake, str(context.scheduled_execution_time.date()), {}, scheduled=True)

    return [after_the_close, after_the_settlement, before_the_gate]
