"""Steps on Celery workers, where a launcher or a worker may die.

dagster-celery waits for ever for a step that no worker answers, and spins for ever once a task has raised.
This leans on the exact version of it that we pin.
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

_MOST_STARTS = 3
_BEAT_SECONDS, _SILENT_SECONDS, _STOPPING_SECONDS = 0.2, 15, 3
_COUNT_KEPT_SECONDS = 7 * 24 * 3600


class GuardedStep(Task):  # type: ignore[misc]
    """A worker's side: it starts a step only for a living launcher, and only a few times."""

    throws = (UserError,)

    def before_start(self, task_id: str, args: Any, kwargs: dict[str, Any]) -> None:
        redis, starts = self.backend.client, f"ttf-starts-{task_id}"
        step: Any = unpack_value(kwargs["execute_step_args_packed"])
        if not _is_beating(redis, step.run_id):
            raise UserError("The command that started this run has ended, so its step is dropped.")
        if redis.pipeline().incr(starts).expire(starts, _COUNT_KEPT_SECONDS).execute()[0] > _MOST_STARTS:
            raise UserError(
                f"Its worker died or overran cluster.retry_after_seconds {_MOST_STARTS} times, so it is "
                "given up. A worker's log says why: it may lack memory."
            )


def execute_steps(plan_context: Any, execution_plan: Any) -> Iterator[dg.DagsterEvent]:
    """The launcher's side."""
    redis = make_app(plan_context.executor.app_args()).backend.client
    with _beating(redis, plan_context.run_id) as stopped:

        def submit(app: Any, context: Any, step: Any, *more: Any) -> _Submitted:
            return _Submitted(_submit_task(app, context, step, *more), context.for_step(step), stopped)

        yield from core_celery_execution_loop(plan_context, execution_plan, submit)


class _Submitted:
    """What Dagster's loop uses of Celery's AsyncResult."""

    def __init__(self, result: Any, step_context: Any, stopped: threading.Event) -> None:
        self._result, self._step_context, self._stopped = result, step_context, stopped
        self._revoked_at: float | None = None

    def revoke(self) -> None:
        self._stopped.set()
        self._revoked_at = self._revoked_at or time.monotonic()
        self._result.revoke(terminate=True)

    def ready(self) -> bool:
        # Only a worker can confirm that a step is revoked, and there may be none.
        overdue = self._revoked_at and time.monotonic() - self._revoked_at > _STOPPING_SECONDS
        return bool(overdue or self._result.ready())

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
def _beating(redis: Any, run_id: str) -> Iterator[threading.Event]:
    """Keeps changing the run's key in Redis, until the event is set."""
    key, stopped = _heartbeat_key(run_id), threading.Event()
    try:
        redis.set(key, time.time(), ex=_SILENT_SECONDS)
    except RedisError as error:
        raise UserError(f"The cluster's broker cannot be reached: {error}") from None

    def beat() -> None:
        while not stopped.wait(_BEAT_SECONDS):
            with suppress(RedisError):
                redis.set(key, time.time(), ex=_SILENT_SECONDS)
        with suppress(RedisError):
            redis.delete(key)

    (thread := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield stopped
    finally:
        stopped.set()
        thread.join(_STOPPING_SECONDS)


def _is_beating(redis: Any, run_id: str) -> bool:
    """Waits until the key changes, as a living launcher's does, or expires."""
    first = now = redis.get(key := _heartbeat_key(run_id))
    # After a restart of Redis, a living launcher needs a moment to write its key again.
    patience = time.monotonic() + 5 * _BEAT_SECONDS
    while now == first if now else time.monotonic() < patience:
        time.sleep(_BEAT_SECONDS / 4)
        now = redis.get(key)
    return now is not None


def _heartbeat_key(run_id: str) -> str:
    return f"ttf-launcher-{run_id}"
