"""The asset checks. Each has a result whenever its asset is built, so the UI never shows one as skipped."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

import dagster as dg
import polars as pl

from ttf_pipeline.assets.metadata import markdown_table
from ttf_pipeline.assets.results import WHOLE_TABLE, Result
from ttf_pipeline.assets.staleness import INTAKE
from ttf_pipeline.forecasting.auditing import verdict
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import StatusRow, status_rows
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.validation import SchemaError, validate_rows
from ttf_pipeline.sources.freshness import freshness
from ttf_pipeline.sources.inbox import refused_files
from ttf_pipeline.targets.month_ahead import NO_PRICES

SCHEMA, STATUS, AUDIT, FRESHNESS = "schema", "status", "look_ahead_audit", "freshness"
_DESCRIPTIONS = {
    SCHEMA: "Types, ranges, keys and row rules, checked before the table is stored.",
    STATUS: "Nothing was held back, refused or set aside, and there is nothing else to warn of.",
    AUDIT: "Everything after an origin is scrambled, then removed. No forecast up to it may move.",
    FRESHNESS: "The data's last day is recent, as `ttf status` judges it.",
}
_ERROR, _WARN = dg.AssetCheckSeverity.ERROR, dg.AssetCheckSeverity.WARN
OFFENDING_ROWS = "offending rows"
_ROWS_SHOWN = 20


def check_spec(asset: str, name: str) -> dg.AssetCheckSpec:
    return dg.AssetCheckSpec(
        name, asset=asset, description=_DESCRIPTIONS[name], blocking=name in (SCHEMA, AUDIT)
    )


def selected_results(
    context: dg.AssetExecutionContext, results: Iterable[dg.AssetCheckResult], warn_only: bool = False
) -> Iterator[dg.AssetCheckResult]:
    """The results of the checks that the run selected. With `warn_only`, a blocking check stops no step."""
    selected = {(key.asset_key, key.name) for key in context.selected_asset_check_keys}
    for result in results:
        if (result.asset_key, result.check_name) in selected:
            yield result._replace(severity=_WARN) if warn_only and result.check_name != STATUS else result


def schema_check(table: str, result: Result) -> dg.AssetCheckResult:
    for error in result.errors.values():
        if isinstance(error, SchemaError) and error.table.name == table:
            return _check_result(table, SCHEMA, False, str(error), _ERROR, error.rows)
    text = "It has no new rows." if result.rows is None else f"All {result.row_count:,} rows hold."
    return _check_result(table, SCHEMA, True, text, _ERROR)


def status_check(asset: str, status: Sequence[StatusRow]) -> dg.AssetCheckResult:
    text = " ".join(dict.fromkeys(row.text for row in status)) or "There is nothing to warn of."
    severity = _ERROR if any(row.failed for row in status) else _WARN
    return _check_result(asset, STATUS, not status, text, severity)


def status_metadata(status: Sequence[StatusRow], lake: Lake) -> dict[str, Any]:
    metadata = {"warning": " ".join(row.text for row in status)} if status else {}
    return metadata | ({"data": "SIMULATED: not real prices"} if lake.simulated else {})


def check_stored_table(lake: Lake, table: str) -> list[dg.AssetCheckResult]:
    """Evaluate a table's checks on its stored rows, without materialising it."""
    try:
        result = Result(validate_rows(table_named(table), lake.read(table)))
    except SchemaError as error:
        result = Result(None, errors={WHOLE_TABLE: error})
    return [schema_check(table, result), status_check(table, status_rows(lake, [table]))]


def audit_check(asset: str, audits: pl.DataFrame) -> dg.AssetCheckResult:
    leaks = audits.filter(pl.col("leaks") > 0).select("series", "model", "leaks", "first_leak")
    return _check_result(asset, AUDIT, not audits["failure"].count(), verdict(audits), _ERROR, leaks)


def freshness_check(lake: Lake, source: str) -> dg.AssetCheckResult:
    state = freshness(raw_files(lake), source, date.today(), lake.simulated)
    if state.last_day is None:
        passed, text = False, NO_PRICES if source == "ttf" else f"Not added. {state.advice}"
    else:
        passed, text = not state.stale, f"It runs to {state.last_day}. {state.advice}".strip()
    return _check_result(f"raw_{source}", FRESHNESS, passed, text)


def intake_check(lake: Lake, failed_fetches: Sequence[str] = ()) -> dg.AssetCheckResult:
    """The status check of `intake`, which warns of failed fetches and of refused files in the inbox."""
    refusals = [file.read_text("utf-8", "replace").strip() for file in refused_files(lake)[-_ROWS_SHOWN:]]
    texts = [*failed_fetches, *(f"Refused: {text}" for text in refusals)]
    return status_check(INTAKE, [StatusRow(INTAKE, "warning", text) for text in texts])


def _check_result(
    asset: str,
    name: str,
    passed: bool,
    text: str,
    severity: dg.AssetCheckSeverity = _WARN,
    offending_rows: pl.DataFrame | None = None,
) -> dg.AssetCheckResult:
    metadata = {}
    if offending_rows is not None and offending_rows.height:
        metadata[OFFENDING_ROWS] = markdown_table(offending_rows.head(_ROWS_SHOWN))
    return dg.AssetCheckResult(
        passed=passed,
        asset_key=asset,
        check_name=name,
        metadata=metadata,
        severity=severity,
        description=text,
    )
