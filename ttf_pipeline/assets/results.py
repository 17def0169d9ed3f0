"""What an asset's function returns, and the loop over series in which one failure holds back no other."""

import ctypes
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import dagster as dg
import polars as pl

from ttf_pipeline.assets.inputs import step_regimes, upstream_status
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.staleness import UNPARTITIONED, LakeVersions
from ttf_pipeline.errors import MissingInputError, UserError
from ttf_pipeline.forecasting.auditing import FailedAuditError
from ttf_pipeline.forecasting.task import SeriesTask
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.chunks import Chunk
from ttf_pipeline.lake.stamps import StatusRow
from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.validation import SchemaError, validate_rows
from ttf_pipeline.settings import OTHER
from ttf_pipeline.targets.registry import plugin_targets

_PLUGIN_PREFIX = "plug-in "
"""A failure whose series has this prefix holds back a plug-in's model, and no series."""
WHOLE_TABLE = ""
"""The key in `Result.errors` of a failure that concerns every series."""
Rows = pl.DataFrame | list[Chunk]


@dataclass(frozen=True, eq=False)
class Result:
    """A table's new rows, with what its materialisation and its check `status` report."""

    rows: Rows | None
    """The rows to store. None leaves the last good table in place."""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    """The materialisation's metadata. Dagster's UI plots numbers over time."""
    warnings: Sequence[str] = ()
    skip_reason: str = ""
    """Why the table has no rows, or none of some series."""
    errors: Mapping[str, Exception] = field(default_factory=dict)
    """The exception of each series that failed."""

    @property
    def row_count(self) -> int:
        parts = [self.rows] if isinstance(self.rows, pl.DataFrame) else self.rows or []
        return sum(part.height for part in parts)

    def partition(self, regime: str) -> "Result":
        """The result with one regime's rows alone and, if there are none, the reason."""
        if regime == UNPARTITIONED or self.rows is None:
            return self
        if isinstance(self.rows, pl.DataFrame):
            part = replace(self, rows=self.rows.filter(regime=regime))
        else:
            part = replace(self, rows=[chunk for chunk in self.rows if chunk.regime == regime])
        if self.skip_reason and not self.row_count:
            return part
        too_short = f"Regimes with no day that has enough history: {regime}."
        return replace(part, skip_reason="" if part.row_count or regime == OTHER else too_short)

    def status_rows(self, table: str) -> list[StatusRow]:
        failures = (_failure_row(table, series, error) for series, error in self.errors.items())
        return [*failures, *(StatusRow(table, "warning", text) for text in self.warnings)]


def skipped_if_empty(
    rows: Rows, reason: str, warnings: Sequence[str] = (), metadata: Mapping[str, Any] | None = None
) -> Result:
    result = Result(rows, metadata or {}, warnings)
    return result if result.row_count else replace(result, skip_reason=reason)


class _UpstreamError(Exception):
    """A series failed in an upstream asset, as this status row says."""

    def __init__(self, row: StatusRow) -> None:
        super().__init__(row.text)
        self.row = row


def _failure_row(table: str, series: str, error: Exception) -> StatusRow:
    if isinstance(error, _UpstreamError):
        return replace(error.row, table=table)
    is_expected = isinstance(error, UserError | SchemaError | FailedAuditError)
    text = str(error) if is_expected else f"{table} {series}".strip() + f": {type(error).__name__}: {error}"
    is_bad_input = isinstance(error, SchemaError) and error.table.layer == "core"
    return StatusRow(table, "failed", text, series, isinstance(error, UserError) or is_bad_input)


def is_plugin_failure(series: str) -> bool:
    """Whether a failure of this series concerns a plug-in alone."""
    return series.startswith(_PLUGIN_PREFIX) or any(target.name == series for target in plugin_targets())


def for_each_series(
    context: dg.AssetExecutionContext,
    options: RunOptions,
    tables: Sequence[Table],
    tasks: Sequence[SeriesTask],
    compute: Callable[[SeriesTask], Rows | tuple[Rows, ...]],
) -> list[Result]:
    """Run `compute`, which returns one series' rows of each table, on every task, and combine the rows.

    A series that fails, here or upstream, keeps its last good rows. MissingInputError skips a series.
    """
    lake, regimes = options.lake, step_regimes(context)
    upstream = upstream_status(context, LakeVersions(options), regimes)
    upstream_failures = {row.series: row for row in upstream if row.failed}
    outputs: list[Sequence[Rows]] = []
    skip_reasons: list[str] = []
    errors: dict[str, Exception] = {}
    for task in tasks:
        try:
            if task.series in upstream_failures:
                raise _UpstreamError(upstream_failures[task.series])
            output = compute(task)
            by_table = zip(tables, output if isinstance(output, tuple) else [output], strict=True)
            outputs.append([validate_unless_chunked(table, rows, lake) for table, rows in by_table])
        except MissingInputError as reason:
            skip_reasons.append(str(reason))
        except Exception as error:
            errors[task.series] = error
            outputs.append([_last_good_rows(options, table, regimes, task.series) for table in tables])
        _trim_heap()
    errors |= {_PLUGIN_PREFIX + name: error for task in tasks for name, error in task.failures.items()}
    warnings = [text for task in tasks for text in task.warnings]
    skip_reason, results = " ".join(dict.fromkeys(skip_reasons)), []
    for index, table in enumerate(tables):
        parts: list[Any] = [output[index] for output in outputs]
        rows = list(chain(*parts)) if table.in_chunks else pl.concat([table.empty(), *parts])
        result = Result(rows, warnings=warnings, skip_reason=skip_reason, errors=errors)
        results.append(replace(result, rows=None) if errors and not result.row_count else result)
    return results


def validate_unless_chunked(table: Table, rows: Rows, lake: Lake) -> Rows:
    """Check a frame against its table's schema. Chunks were checked when they were made."""
    return validate_rows(table, rows, lake.simulated) if isinstance(rows, pl.DataFrame) else rows


def _last_good_rows(options: RunOptions, table: Table, regimes: list[str], series: str) -> Rows:
    if table.in_chunks:
        return [c for c in options.lake.chunks(table.name, regimes, intact_only=True) if c.series == series]
    return options.lake.read_if_intact(table.name, regimes).filter(series=series)


def _trim_heap() -> None:
    """Release what numpy has freed. glibc would keep it from polars: a fifth of a first run's peak."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
