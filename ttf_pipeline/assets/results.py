"""What an asset's function gives, and the loop over its series in which one failure holds back no other."""

import ctypes
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dagster as dg
import polars as pl

from ttf_pipeline.assets.inputs import step_regimes, upstream_status
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.staleness import Versions
from ttf_pipeline.errors import MissingInputError, UserError
from ttf_pipeline.forecasting.auditing import FailedAuditError
from ttf_pipeline.forecasting.task import SeriesTask
from ttf_pipeline.lake.chunks import Chunk
from ttf_pipeline.lake.stamps import StatusRow
from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.validation import SchemaError, checked
from ttf_pipeline.settings import OTHER
from ttf_pipeline.targets.registry import plugged_targets

PLUGIN = "plug-in "
"""It starts the name of a failure that holds back a plug-in, and no series."""
Rows = pl.DataFrame | list[Chunk]


@dataclass(frozen=True, eq=False)
class Result:
    rows: Rows | None
    """None leaves the last good table in place."""
    facts: Mapping[str, Any] = field(default_factory=dict)
    """Metadata for the UI. Numbers are plotted over time."""
    warnings: Sequence[str] = ()
    skipped: str = ""
    """Why it has no rows, or none of some series."""
    errors: Mapping[str, Exception] = field(default_factory=dict)
    """By the series that they hold back, or by an empty name if it is the whole table."""

    @property
    def height(self) -> int:
        rows = [self.rows] if isinstance(self.rows, pl.DataFrame) else self.rows or []
        return sum(part.height for part in rows)

    def of_regime(self, regime: str) -> "Result":
        if not regime or self.rows is None:
            return self
        if isinstance(self.rows, pl.DataFrame):
            own = replace(self, rows=self.rows.filter(regime=regime))
        else:
            own = replace(self, rows=[chunk for chunk in self.rows if chunk.regime == regime])
        if self.skipped and not self.height:
            return own
        too_short = f"Regimes with no day that has enough history: {regime}."
        return replace(own, skipped="" if own.height or regime == OTHER else too_short)

    def status(self, table: str) -> list[StatusRow]:
        failures = (_failure(table, series, error) for series, error in self.errors.items())
        return [*failures, *(StatusRow(table, "warning", text) for text in self.warnings)]


class _HeldBackError(Exception):
    """The series has failed upstream."""

    def __init__(self, row: StatusRow) -> None:
        super().__init__(row.text)
        self.row = row


def _failure(table: str, series: str, error: Exception) -> StatusRow:
    if isinstance(error, _HeldBackError):
        return replace(error.row, table=table)
    own_words = isinstance(error, UserError | SchemaError | FailedAuditError)
    text = str(error) if own_words else f"{table} {series}".strip() + f": {type(error).__name__}: {error}"
    of_the_input = isinstance(error, SchemaError) and error.table.layer == "core"
    return StatusRow(table, "failed", text, series, isinstance(error, UserError) or of_the_input)


def is_of_a_plugin(series: str) -> bool:
    """Whether a failure under this name concerns a plug-in alone."""
    return series.startswith(PLUGIN) or any(target.name == series for target in plugged_targets())


def for_each_series(
    context: dg.AssetExecutionContext,
    options: RunOptions,
    tables: Sequence[Table],
    tasks: Sequence[SeriesTask],
    compute: Callable[[SeriesTask], Rows | tuple[Rows, ...]],
) -> list[Result]:
    """A result for each table. A series that fails, here or upstream, keeps its last good rows."""
    lake, regimes = options.lake, step_regimes(context)
    upstream = upstream_status(context, Versions(options), regimes)
    held_back = {row.series: row for row in upstream if row.failed}
    parts, skipped, errors = list[Sequence[Rows]](), list[str](), dict[str, Exception]()
    for task in tasks:
        try:
            if task.series in held_back:
                raise _HeldBackError(held_back[task.series])
            made = compute(task)
            each = zip(tables, made if isinstance(made, tuple) else [made], strict=True)
            parts.append(
                [rows if isinstance(rows, list) else checked(t, rows, lake.simulated) for t, rows in each]
            )
        except MissingInputError as reason:
            skipped.append(str(reason))
        except Exception as error:
            errors[task.series] = error
            parts.append([_last_good_rows(options, table, regimes, task.series) for table in tables])
        _hand_back_memory()
    errors |= {PLUGIN + name: error for task in tasks for name, error in task.failures.items()}
    warnings, results = [text for task in tasks for text in task.warnings], []
    for place, table in enumerate(tables):
        own: list[Any] = [part[place] for part in parts]
        rows = (
            [chunk for part in own for chunk in part] if table.in_chunks else pl.concat([table.empty(), *own])
        )
        result = Result(rows, {}, warnings, " ".join(dict.fromkeys(skipped)), errors)
        results.append(replace(result, rows=None) if errors and not result.height else result)
    return results


def _last_good_rows(options: RunOptions, table: Table, regimes: list[str], series: str) -> Rows:
    if table.in_chunks:
        return [c for c in options.lake.chunks(table.name, regimes, intact_only=True) if c.series == series]
    return options.lake.read_if_intact(table.name, regimes).filter(series=series)


def _hand_back_memory() -> None:
    """glibc keeps what numpy has freed, and polars cannot use it: that is a fifth of a first run's peak."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
