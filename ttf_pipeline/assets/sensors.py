"""The sensors: one starts a run for the inbox, and the others keep the UI true to the lake between runs."""

import json
from collections.abc import Callable, Iterator
from typing import Any, cast

import dagster as dg

from ttf_pipeline.assets import checks
from ttf_pipeline.assets.automation import FORECAST_JOB, run_request
from ttf_pipeline.assets.graph import SPECS
from ttf_pipeline.assets.instance import close_killed_runs
from ttf_pipeline.assets.metadata import files_metadata, table_metadata
from ttf_pipeline.assets.notify import notify
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result
from ttf_pipeline.assets.staleness import LakeVersions, code_version, parents, raw_files_of, with_upstream
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.keys import digest
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import failure_texts, status_rows
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.sources.inbox import make_inbox, waiting_files

_FILES_TAG, _ATTEMPT_TAG, _MAX_ATTEMPTS = "ttf/inbox_files", "ttf/inbox_attempt", 3
_INBOX_RUN_TAGS = {"ttf/started_by": "inbox"}
_DATA_VERSION = "dagster/data_version"
_STAMP_LAG_SECONDS = 5
"""A step writes its stamp within this time after its materialisation event."""


def sensors(lake: Lake) -> list[dg.SensorDefinition]:
    running = dg.DefaultSensorStatus.RUNNING

    def sensor_every(seconds: int, job_name: str | None = None) -> Callable[[Any], dg.SensorDefinition]:
        """`dg.sensor`, running by default and described by the function's docstring."""
        return lambda function: dg.sensor(
            job_name, minimum_interval_seconds=seconds, default_status=running, description=function.__doc__
        )(function)

    @sensor_every(10, FORECAST_JOB)
    def inbox(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Forecast anew when a file lands in the inbox. A run that dies is started again, twice at most."""
        make_inbox(lake)
        return _inbox_request(lake, context.instance)

    @sensor_every(30)
    def built_elsewhere(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Show the lake's tables as materialised, if runs that this Dagster has not seen built them."""
        return dg.SensorResult(asset_events=list(_unrecorded_events(lake, context.instance)))

    @sensor_every(60)
    def freshness(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Judge each source by its data's last day as the days go by, and warn of the inbox's refusals."""
        sources = dict.fromkeys(["ttf", *(file.source for file in raw_files(lake))])
        results = [checks.intake_check(lake), *(checks.freshness_check(lake, source) for source in sources)]
        previous = json.loads(context.cursor or "{}")
        current = {str(result.asset_key): result.description for result in results}
        changed = [result for result in results if previous.get(str(result.asset_key)) != result.description]
        return dg.SensorResult(asset_events=[*map(_as_evaluation, changed)], cursor=json.dumps(current))

    @sensor_every(60)
    def killed_runs(context: dg.SensorEvaluationContext) -> None:
        """Mark a run whose process has died as failed, so that it blocks no other."""
        close_killed_runs(lake, context.instance)

    @dg.run_failure_sensor(
        default_status=running, description="Tell the webhook of a run that failed or crashed."
    )
    def report_failures(context: dg.RunFailureSensorContext) -> None:
        causes = failure_texts(status_rows(lake)) or map(failure_cause, context.get_step_failure_events())
        text = " ".join(causes) or context.failure_event.message
        if error := notify(lake, "run_failed", f"The run of {context.dagster_run.job_name} failed. {text}"):
            context.log.warning(error)

    return [inbox, built_elsewhere, freshness, killed_runs, report_failures]


def _inbox_request(lake: Lake, instance: dg.DagsterInstance) -> dg.RunRequest | dg.SkipReason:
    close_killed_runs(lake, instance)
    last = next(iter(instance.get_runs(dg.RunsFilter(tags=_INBOX_RUN_TAGS), limit=1)), None)
    if last and not last.is_finished:
        return dg.SkipReason("The inbox's last run is still under way.")
    files = waiting_files(lake)
    key, attempt = digest([(str(file), file.stat().st_ctime_ns) for file in files]), 1
    # A run can die after it has taken its files. A run whose step failed would only fail again.
    died = last and last.is_failure and not instance.all_logs(last.run_id, dg.DagsterEventType.STEP_FAILURE)
    if last and (last.tags[_FILES_TAG] == key if files else died):
        key, attempt = last.tags[_FILES_TAG], int(last.tags[_ATTEMPT_TAG]) + 1
    elif not files:
        return dg.SkipReason("The inbox is empty.")
    if attempt > _MAX_ATTEMPTS:
        return dg.SkipReason(f"{_MAX_ATTEMPTS} runs on these files did not finish. `ttf run` shows why.")
    tags = _INBOX_RUN_TAGS | {_FILES_TAG: key, _ATTEMPT_TAG: str(attempt)}
    return run_request(lake, f"{key}-{attempt}", tags)


def _unrecorded_events(lake: Lake, instance: dg.DagsterInstance) -> Iterator[Any]:
    """The events of builds that this instance has not seen, upstream first so that none looks stale."""
    if instance.get_runs_count(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED])):
        return
    versions = LakeVersions(RunOptions(lake))
    events = instance.get_latest_materialization_events([spec.key for spec in SPECS.values()])
    data_versions = {
        key.path[-1]: (event.tags or {}).get(_DATA_VERSION, "") for key, event in events.items() if event
    }
    for name in with_upstream(SPECS, SPECS):
        spec, event = SPECS[name], events.get(SPECS[name].key)
        regimes = [r for r in versions.partition_keys(name) if _is_unrecorded(versions, name, r, event)]
        for regime in regimes:
            data_versions[name] = versions.stamp(name, regime).data_version or versions.version(name, regime)
            tags = {_DATA_VERSION: data_versions[name]}
            # Dagster shows an asset as synced only if its event has this provenance.
            if versions.is_fresh(spec, regime):
                tags["dagster/code_version"] = code_version(versions.settings)
                for parent in parents(spec):
                    tags[f"dagster/input_data_version/{parent}"] = data_versions.get(parent, "INITIAL")
                    tags[f"dagster/input_event_pointer/{parent}"] = "NULL"
            metadata = _stored_metadata(lake, name, regime)
            yield dg.AssetMaterialization(name, "Found in the lake.", metadata, regime or None, tags)
        if regimes and name in all_tables():
            yield from map(_as_evaluation, checks.check_stored_table(lake, name))


def _stored_metadata(lake: Lake, name: str, regime: str) -> dict[str, Any]:
    if name not in all_tables():
        return files_metadata(raw_files_of(lake, name)) if name.startswith("raw_") else {}
    result = Result(lake.read(name, [regime]), skip_reason=" ".join(lake.skip_reasons(name, [regime])))
    status = checks.status_metadata(status_rows(lake, [name]), lake)
    return table_metadata(all_tables()[name], result, lake) | status


def _is_unrecorded(versions: LakeVersions, name: str, regime: str, event: dg.EventLogEntry | None) -> bool:
    """Whether a partition was built after the asset's latest event. A failed build is no materialisation."""
    stamp = versions.stamp(name, regime)
    if event is None:
        return bool((name in all_tables() and versions.version(name, regime)) or stamp.version)
    lag = stamp.built_at - event.timestamp
    if stamp.data_version != (event.tags or {}).get(_DATA_VERSION):
        return lag > 0
    return lag > _STAMP_LAG_SECONDS and not failure_texts(stamp.status)


def _as_evaluation(result: dg.AssetCheckResult) -> dg.AssetCheckEvaluation:
    asset, name = cast(dg.AssetKey, result.asset_key), str(result.check_name)
    return dg.AssetCheckEvaluation(
        asset, name, result.passed, severity=result.severity, description=result.description
    )


def failure_cause(event: dg.DagsterEvent) -> str:
    data = event.step_failure_data
    if data.user_failure_data and data.user_failure_data.description:
        return data.user_failure_data.description
    error = data.error and (data.error.cause or data.error)
    return f"{event.step_key}: {error.message.strip() if error else 'it failed'}"
