"""Steps on Celery workers, where a launcher or a worker may die.

dagster-celery waits for ever for a step that no worker answers, and spins for ever once a task has raised.
This module depends on the exact version of dagster-celery that we pin.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dagster as dg
from celery import Task
from celery.exceptions import TaskRevokedError
from dagster._core.execution.plan.objects import StepFailureData
from dagster._utils.error import serializable_error_info_from_exc_info
from dagster_celery.core_execution_loop import core_celery_execution_loop
from dagster_celery.executor import _submit_task
from dagster_celery.make_app import make_app
from dagster_shared.serdes import unpack_value
from redis import RedisError

from ttf_pipeline.errors import UserError

_MAX_ATTEMPTS = 3
_ATTEMPT_COUNT_TTL_SECONDS = 7 * 24 * 3600
_HEARTBEAT_SECONDS, _HEARTBEAT_TTL_SECONDS = 0.2, 15
_POLL_SECONDS, _RECONNECT_SECONDS = _HEARTBEAT_SECONDS / 4, 5 * _HEARTBEAT_SECONDS
_SHUTDOWN_SECONDS = 3


class GuardedStep(Task):  # type: ignore[misc]
    """The worker's Celery task, which starts a step only while its launcher lives, and only a few times."""

    throws = (UserError,)

    def before_start(self, task_id: str, args: Any, kwargs: dict[str, Any]) -> None:
        redis, key = self.backend.client, f"ttf-starts-{task_id}"
        step: Any = unpack_value(kwargs["execute_step_args_packed"])
        if not _is_launcher_alive(redis, step.run_id):
            raise UserError("The command that started this run has ended, so its step is dropped.")
        attempts, _ = redis.pipeline().incr(key).expire(key, _ATTEMPT_COUNT_TTL_SECONDS).execute()
        if attempts > _MAX_ATTEMPTS:
            raise UserError(
                f"Its worker died or overran cluster.retry_after_seconds {_MAX_ATTEMPTS} times, so it is "
                "given up. A worker's log says why: it may lack memory."
            )


def execute_steps(plan_context: Any, execution_plan: Any) -> Iterator[dg.DagsterEvent]:
    """Submit a plan's steps to the workers and yield their events, while sending the launcher's heartbeat."""
    redis = make_app(plan_context.executor.app_args()).backend.client
    with _heartbeat(redis, plan_context.run_id) as stopped:

        def submit(app: Any, context: Any, step: Any, *args: Any) -> _StepResult:
            return _StepResult(_submit_task(app, context, step, *args), context.for_step(step), stopped)

        yield from core_celery_execution_loop(plan_context, execution_plan, submit)


class _StepResult:
    """A stand-in for Celery's AsyncResult that reports a raised task as a failed step, and can be revoked."""

    def __init__(self, result: Any, step_context: Any, stopped: threading.Event) -> None:
        self._result, self._step_context, self._stopped = result, step_context, stopped
        self._revoked_at: float | None = None

    def revoke(self) -> None:
        self._stopped.set()
        self._revoked_at = self._revoked_at or time.monotonic()
        self._result.revoke(terminate=True)

    def ready(self) -> bool:
        # Only a worker can confirm that a step is revoked, and there may be none.
        timed_out = self._revoked_at and time.monotonic() - self._revoked_at > _SHUTDOWN_SECONDS
        return bool(timed_out or self._result.ready())

    def get(self) -> Any:
        if self._revoked_at and not self._result.successful():
            raise TaskRevokedError
        try:
            return self._result.get()
        except Exception:
            error = serializable_error_info_from_exc_info(sys.exc_info())
            failure = StepFailureData(error, None)  # type: ignore[no-untyped-call]
            return [dg.serialize_value(dg.DagsterEvent.step_failure_event(self._step_context, failure))]


@contextmanager
def _heartbeat(redis: Any, run_id: str) -> Iterator[threading.Event]:
    """Keep changing the run's key in Redis, until the yielded event is set."""
    key, stopped = _heartbeat_key(run_id), threading.Event()
    try:
        redis.set(key, time.time(), ex=_HEARTBEAT_TTL_SECONDS)
    except RedisError as error:
        raise UserError(f"The cluster's broker cannot be reached: {error}") from None

    def beat() -> None:
        while not stopped.wait(_HEARTBEAT_SECONDS):
            with suppress(RedisError):
                redis.set(key, time.time(), ex=_HEARTBEAT_TTL_SECONDS)
        with suppress(RedisError):
            redis.delete(key)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield stopped
    finally:
        stopped.set()
        thread.join(_SHUTDOWN_SECONDS)


def _is_launcher_alive(redis: Any, run_id: str) -> bool:
    """Wait until the heartbeat's key changes, which proves that the launcher lives, or until it expires."""
    key = _heartbeat_key(run_id)
    first = latest = redis.get(key)
    # After a restart of Redis, a living launcher needs a moment to write its key again.
    deadline = time.monotonic() + _RECONNECT_SECONDS
    while (latest and latest == first) or (not latest and time.monotonic() < deadline):
        time.sleep(_POLL_SECONDS)
        latest = redis.get(key)
    return latest is not None


def _heartbeat_key(run_id: str) -> str:
    return f"ttf-launcher-{run_id}"
