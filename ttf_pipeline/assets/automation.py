"""The schedules, and the run request that they share with the inbox's sensor."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any

import dagster as dg

from ttf_pipeline.assets.graph import SPECS
from ttf_pipeline.assets.ledger import POWER_JOB
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.sources import SETTLING_TAG
from ttf_pipeline.assets.staleness import assets_fed_by, stale_assets, with_upstream
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.market.calendar import MARKET_ZONE, is_trading_day
from ttf_pipeline.sources.freshness import followed_sources, settling_sources
from ttf_pipeline.sources.inbox import waiting_sources
from ttf_pipeline.targets.power import POWER

FORECAST_JOB = "forecast"


def partition_range_tags(keys: Sequence[str]) -> dict[str, str]:
    """The run tags that make one run materialise the range from the first partition key to the last."""
    return {"dagster/asset_partition_range_start": keys[0], "dagster/asset_partition_range_end": keys[-1]}


def run_config(**options: object) -> dict[str, Any]:
    """The run config that sets these fields of `LaunchpadConfig`. None leaves a field at its default."""
    config = {name: value for name, value in options.items() if value is not None}
    return {"resources": {"pipeline": {"config": config}}}


def run_request(lake: Lake, run_key: str, tags: dict[str, str], scheduled: bool = False) -> dg.RunRequest:
    """Request every asset that is stale, or whose source has data or will get some in the run's intake."""
    added = [file.source for file in raw_files(lake)]
    fed = assets_fed_by(SPECS, {"ttf", *added, *followed_sources(lake), *waiting_sources(lake)})
    stale = stale_assets(RunOptions(lake), SPECS, with_upstream(SPECS, SPECS))
    selection = [dg.AssetKey(name) for name in sorted({*fed, *stale})]
    tags = partition_range_tags(lake.settings().partition_keys) | tags
    return dg.RunRequest(run_key, run_config(scheduled=scheduled), tags, asset_selection=selection)


def schedules(lake: Lake) -> list[dg.ScheduleDefinition]:
    settings = lake.settings()
    status = dg.DefaultScheduleStatus.STOPPED if lake.simulated else dg.DefaultScheduleStatus.RUNNING

    def schedule_at(time_of_day: str, weekdays: str, job_name: str) -> Callable[[Any], dg.ScheduleDefinition]:
        """`dg.schedule` at a time like 18:30 in Amsterdam, described by the function's docstring."""
        hour, minute = map(int, time_of_day.split(":"))
        cron = f"{minute} {hour} * * {weekdays}"
        return lambda function: dg.schedule(
            cron,
            job_name=job_name,
            execution_timezone=MARKET_ZONE,
            default_status=status,
            description=function.__doc__,
        )(function)

    @schedule_at(settings.daily.run_at, "1-5", FORECAST_JOB)
    def after_the_close(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fetch and forecast on every trading day. One run catches up any days that were missed."""
        day = context.scheduled_execution_time.date()
        if not is_trading_day(day):
            return dg.SkipReason(f"The exchange is closed on {day}.")
        return run_request(lake, str(day), {}, scheduled=True)

    @schedule_at(settings.daily.settle_at, "2-6", FORECAST_JOB)
    def after_the_settlement(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fetch the settlements of last night's provisional bars, and issue any forecast that they change."""
        day = context.scheduled_execution_time.date() - timedelta(days=1)
        if not is_trading_day(day) or not settling_sources(lake):
            return dg.SkipReason(f"No fetched price of {day} awaits its settlement.")
        # Not `scheduled`, under which a run without a new forecast would send the webhook `no_forecast`.
        return run_request(lake, str(day), {SETTLING_TAG: str(day)})

    @schedule_at(settings.power.run_at, "*", POWER_JOB)
    def before_the_gate(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fetch, and forecast tomorrow's power prices, on every day of the week."""
        if not any(table in POWER.prices for file in raw_files(lake) for table in file.tables):
            return dg.SkipReason("The lake has no hourly power prices.")
        return run_request(lake, str(context.scheduled_execution_time.date()), {}, scheduled=True)

    return [after_the_close, after_the_settlement, before_the_gate]
