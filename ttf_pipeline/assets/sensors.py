"""The sensors: the inbox, and those that keep the UI true to the lake between runs."""

import json
from collections.abc import Callable, Iterator
from typing import Any, cast

import dagster as dg

from ttf_pipeline.assets import checks
from ttf_pipeline.assets.automation import FORECAST_JOB, run_request
from ttf_pipeline.assets.graph import SPECS
from ttf_pipeline.assets.instance import close_killed_runs
from ttf_pipeline.assets.metadata import describe, describe_files
from ttf_pipeline.assets.notify import notify
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result
from ttf_pipeline.assets.staleness import Versions, code_version, files_of, parents, with_upstream
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.keys import digest
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import Stamp, failure_texts, status_rows
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.sources.inbox import make_inbox, waiting_files

_FILES_TAG, _ATTEMPT_TAG, _MOST_ATTEMPTS = "ttf/inbox_files", "ttf/inbox_attempt", 3
_FROM_THE_INBOX = {"ttf/started_by": "inbox"}
_DATA_VERSION = "dagster/data_version"
_STAMP_LAG_SECONDS = 5
"""A step writes its stamp just after its event."""


def sensors(lake: Lake) -> list[dg.SensorDefinition]:
    running = dg.DefaultSensorStatus.RUNNING

    def every(seconds: int, job: str | None = None) -> Callable[[Any], dg.SensorDefinition]:
        return lambda tick: dg.sensor(
            job, minimum_interval_seconds=seconds, default_status=running, description=tick.__doc__
        )(tick)

    @every(10, FORECAST_JOB)
    def inbox(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Forecast anew when a file lands in the inbox. A run that dies is started again, twice at most."""
        make_inbox(lake)
        return _inbox_request(lake, context.instance)

    @every(30)
    def built_elsewhere(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Show the lake's tables as materialised, if runs that this Dagster has not seen built them."""
        return dg.SensorResult(asset_events=list(_unrecorded(lake, context.instance)))

    @every(60)
    def freshness(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Judge each source by its data's last day as the days go by, and warn of the inbox's refusals."""
        sources = dict.fromkeys(["ttf", *(file.source for file in raw_files(lake))])
        results = [checks.intake_check(lake), *(checks.freshness_check(lake, source) for source in sources)]
        now, told = {str(r.asset_key): r.description for r in results}, json.loads(context.cursor or "{}")
        news = [_evaluation(r) for r in results if told.get(str(r.asset_key)) != r.description]
        return dg.SensorResult(asset_events=[*news], cursor=json.dumps(now))

    @every(60)
    def killed_runs(context: dg.SensorEvaluationContext) -> None:
        """Mark a run whose process has died as failed, so that it blocks no other."""
        close_killed_runs(lake, context.instance)

    @dg.run_failure_sensor(
        default_status=running, description="Tell the webhook of a run that failed or crashed."
    )
    def report_failures(context: dg.RunFailureSensorContext) -> None:
        causes = failure_texts(status_rows(lake)) or map(failure_cause, context.get_step_failure_events())
        text = " ".join(causes) or context.failure_event.message
        if trouble := notify(lake, "run_failed", f"The run of {context.dagster_run.job_name} failed. {text}"):
            context.log.warning(trouble)

    return [inbox, built_elsewhere, freshness, killed_runs, report_failures]


def _inbox_request(lake: Lake, instance: dg.DagsterInstance) -> dg.RunRequest | dg.SkipReason:
    close_killed_runs(lake, instance)
    last = next(iter(instance.get_runs(dg.RunsFilter(tags=_FROM_THE_INBOX), limit=1)), None)
    if last and not last.is_finished:
        return dg.SkipReason("The inbox's last run is still under way.")
    files = waiting_files(lake)
    key, attempt = digest([(str(file), file.stat().st_ctime_ns) for file in files]), 1
    # A run can die after it has taken its files. One whose step failed would only fail again.
    died = last and last.is_failure and not instance.all_logs(last.run_id, dg.DagsterEventType.STEP_FAILURE)
    if last and ((died and not files) or (files and last.tags[_FILES_TAG] == key)):
        key, attempt = last.tags[_FILES_TAG], int(last.tags[_ATTEMPT_TAG]) + 1
    elif not files:
        return dg.SkipReason("The inbox is empty.")
    if attempt > _MOST_ATTEMPTS:
        return dg.SkipReason(f"{_MOST_ATTEMPTS} runs on these files did not finish. `ttf run` shows why.")
    return run_request(
        lake, f"{key}-{attempt}", _FROM_THE_INBOX | {_FILES_TAG: key, _ATTEMPT_TAG: str(attempt)}
    )


def _unrecorded(lake: Lake, instance: dg.DagsterInstance) -> Iterator[Any]:
    """The events that a run would have left, upstream first, so that none looks older than its inputs."""
    if instance.get_runs_count(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED])):
        return
    versions = Versions(RunOptions(lake))
    recorded = instance.get_latest_materialization_events([spec.key for spec in SPECS.values()])
    told = {
        key.path[-1]: (event.tags or {}).get(_DATA_VERSION, "") for key, event in recorded.items() if event
    }
    for name in with_upstream(SPECS, SPECS):
        last, table = recorded.get(SPECS[name].key), all_tables().get(name)
        stamps = {regime: versions.stamp(name, regime) for regime in versions.regimes(name)}
        new = [
            regime
            for regime, stamp in stamps.items()
            if (_is_newer(stamp, last) if last else (table and versions.of(name, regime)) or stamp.version)
        ]
        for regime in new:
            tags = {_DATA_VERSION: stamps[regime].data_version or versions.of(name, regime)}
            if versions.is_fresh(SPECS[name], regime):
                tags["dagster/code_version"] = code_version(versions.settings)
                for parent in parents(SPECS[name]):
                    tags[f"dagster/input_data_version/{parent}"] = told.get(parent, "INITIAL")
                    tags[f"dagster/input_event_pointer/{parent}"] = "NULL"
            if table:
                result = Result(
                    lake.read(name, [regime]), skipped=" ".join(lake.skip_reasons(name, [regime]))
                )
                facts = describe(table, result, lake) | checks.status_facts(status_rows(lake, [name]), lake)
            else:
                facts = describe_files(files_of(lake, name)) if name.startswith("raw_") else {}
            yield dg.AssetMaterialization(name, "Found in the lake.", facts, regime or None, tags)
            told[name] = tags[_DATA_VERSION]
        yield from map(_evaluation, checks.of_stored_table(lake, name) if new and table else ())


def _is_newer(stamp: Stamp, last: dg.EventLogEntry) -> bool:
    """Whether another run built the table after this event. A failed build is no materialisation."""
    later = stamp.built_at - last.timestamp
    if stamp.data_version != (last.tags or {}).get(_DATA_VERSION):
        return later > 0
    return later > _STAMP_LAG_SECONDS and not failure_texts(stamp.status)


def _evaluation(result: dg.AssetCheckResult) -> dg.AssetCheckEvaluation:
    asset, name = cast(dg.AssetKey, result.asset_key), str(result.check_name)
    return dg.AssetCheckEvaluation(
        asset, name, result.passed, severity=result.severity, description=result.description
    )


def failure_cause(event: dg.DagsterEvent) -> str:
    data = event.step_failure_data
    if data.user_failure_data and data.user_failure_data.description:
        return data.user_failure_data.description
    error = data.error.cause or data.error if data.error else None
    return f"{event.step_key}: {error.message.strip() if error else 'it failed'}"
