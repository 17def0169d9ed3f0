"""Dagster's SQLite event log, with its connections kept open.

Dagster makes a new engine for each of a run's thousand events, which takes longer than a day's forecasts.
The files are the same, so the UI reads them as usual. This depends on the Dagster version that we pin.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, Self

import dagster as dg
from dagster._core.storage.event_log import SqliteEventLogStorage
from sqlalchemy import Connection, Engine, create_engine, event
from sqlalchemy.exc import OperationalError

_BUSY_TIMEOUT_SECONDS = 30
_DROPPED_EVENTS = (dg.DagsterEventType.LOADED_INPUT, dg.DagsterEventType.STEP_INPUT)
"""A third of all events only say that a step got an input, which the asset graph shows anyway."""


class PooledEventLog(SqliteEventLogStorage):
    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Self:
        return cls(inst_data=inst_data, **config_value)

    @cached_property
    def _engines(self) -> dict[str, Engine]:
        return {}

    @cached_property
    def _existing_tables(self) -> set[str]:
        return set()

    @contextmanager
    def _connect(self, shard: str) -> Iterator[Connection]:
        if shard not in self._engines:
            # Dagster creates the tables on its first connection.
            with super()._connect(shard):
                engine = create_engine(
                    self.conn_string_for_shard(shard), connect_args={"timeout": _BUSY_TIMEOUT_SECONDS}
                )
            # With a write-ahead log this still cannot corrupt the file; a power cut may lose the last events.
            event.listen(engine, "connect", lambda database, _: database.execute("PRAGMA synchronous=NORMAL"))
            self._engines[shard] = engine
        with self._db_lock, self._engines[shard].begin() as connection:
            yield connection

    def store_event(self, event: dg.EventLogEntry) -> None:
        if not event.is_dagster_event:
            # On a full disk Dagster would print each log line's failure. The next event fails the run.
            with suppress(OperationalError):
                super().store_event(event)
        elif event.dagster_event_type not in _DROPPED_EVENTS:
            super().store_event(event)

    def has_table(self, table_name: str) -> bool:
        if table_name not in self._existing_tables and super().has_table(table_name):
            self._existing_tables.add(table_name)
        return table_name in self._existing_tables

    def dispose(self) -> None:
        for engine in self._engines.values():
            engine.dispose()
        super().dispose()
