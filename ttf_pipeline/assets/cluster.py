"""The executor: one process, or Celery workers that share the broker, Dagster's database and the lake."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from importlib.util import find_spec
from typing import Any

import dagster as dg

from ttf_pipeline.errors import MissingExtraError, UserError
from ttf_pipeline.settings import Settings

RunLock = Callable[[dg.DagsterInstance, dg.DagsterRun], AbstractContextManager[None]]
"""A context manager that locks the lake for the whole of a run."""


def broker_url(settings: Settings) -> str | None:
    url = _require("dagster_celery", os.environ.get("TTF_BROKER_URL") or settings.cluster.broker_url)
    # Without this option Celery refuses the address, and kombu would trust any certificate.
    if url and url.startswith("rediss://") and "ssl_cert_reqs=" not in url:
        return f"{url}{'&' if '?' in url else '?'}ssl_cert_reqs=required"
    return url


def postgres_url(settings: Settings) -> str | None:
    url = _require("dagster_postgres", os.environ.get("TTF_POSTGRES_URL") or settings.cluster.postgres_url)
    # SQLAlchemy's default driver is psycopg 3, and Dagster brings and expects psycopg2.
    return url and re.sub(r"^postgres(ql)?://", "postgresql+psycopg2://", url)


def celery_config(settings: Settings) -> dict[str, Any]:
    """Celery's settings. Acknowledgement is late, so that a step whose worker died is delivered again."""
    return {
        "task_acks_late": True,
        "task_reject_on_worker_lost": True,
        "worker_prefetch_multiplier": 1,
        "broker_transport_options": {"visibility_timeout": settings.cluster.retry_after_seconds},
    }


def executor(settings: Settings, run_lock: RunLock) -> dg.ExecutorDefinition:
    url = broker_url(settings)
    if url is None:
        # A process for each step would spend longer on imports than on work.
        return dg.in_process_executor
    if postgres_url(settings) is None and "DAGSTER_HOME" not in os.environ:
        raise UserError("Workers need a shared database: set cluster.postgres_url beside cluster.broker_url.")
    from dagster_celery.executor import CeleryExecutor

    from ttf_pipeline.assets.celery_steps import execute_steps

    # Dagster declares its one task anew for every step.
    warnings.filterwarnings("ignore", "Task name 'execute_plan' is already registered")
    os.environ["TTF_BROKER_URL"] = url

    class LockingExecutor(CeleryExecutor):
        def execute(self, plan_context: Any, execution_plan: Any) -> Iterator[dg.DagsterEvent]:
            with run_lock(plan_context.instance, plan_context.dagster_run):
                yield from execute_steps(plan_context, execution_plan)

    no_retries, config = CeleryExecutor.for_cli().retries, celery_config(settings)
    return dg.ExecutorDefinition(
        name="celery",
        requirements=dg.multiple_process_executor_requirements(),
        executor_creation_fn=lambda _: LockingExecutor(no_retries, url, url, None, config),  # type: ignore[no-untyped-call]
    )


def celery_app(settings: Settings) -> Any:
    """The Celery app that `ttf worker` runs."""
    from dagster_celery.make_app import make_app
    from dagster_celery.tasks import create_task

    from ttf_pipeline.assets.celery_steps import GuardedStep

    url = broker_url(settings)
    app = make_app({"broker": url, "backend": url, "config_source": celery_config(settings)})
    create_task(app, base=GuardedStep)
    os.environ["TTF_BROKER_URL"] = url or ""
    return app


def _require(package: str, url: str | None) -> str | None:
    """Return the URL, or raise if one is set and the package that it needs is not installed."""
    if url and find_spec(package) is None:
        raise MissingExtraError("A cluster", "cluster")
    return url
