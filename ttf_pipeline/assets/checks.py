"""The asset checks. Each has a result whenever its asset is built, so the UI never shows one as skipped."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

import dagster as dg
import polars as pl

from ttf_pipeline.assets.metadata import markdown_table
from ttf_pipeline.assets.results import Result
from ttf_pipeline.assets.staleness import INTAKE
from ttf_pipeline.forecasting.auditing import verdict
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import StatusRow, status_rows
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.validation import SchemaError, checked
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
_ROWS_SHOWN = 20


def check_spec(asset: str, name: str) -> dg.AssetCheckSpec:
    return dg.AssetCheckSpec(
        name, asset=asset, description=_DESCRIPTIONS[name], blocking=name in (SCHEMA, AUDIT)
    )


def table_check_specs(tables: Sequence[str], audited: str | None) -> list[dg.AssetCheckSpec]:
    each = [check_spec(table, name) for table in tables for name in (SCHEMA, STATUS)]
    return [*each, check_spec(audited, AUDIT)] if audited else each


def selected(
    context: dg.AssetExecutionContext, results: Iterable[dg.AssetCheckResult], goes_on: bool = False
) -> Iterator[dg.AssetCheckResult]:
    """Those that the run asks for. Where it goes on for other targets, a blocking check only warns."""
    asked = {(key.asset_key, key.name) for key in context.selected_asset_check_keys}
    for result in results:
        if (result.asset_key, result.check_name) in asked:
            yield result._replace(severity=_WARN) if goes_on and result.check_name != STATUS else result


def schema_check(table: str, result: Result) -> dg.AssetCheckResult:
    for error in result.errors.values():
        if isinstance(error, SchemaError) and error.table.name == table:
            return _result(table, SCHEMA, False, str(error), _ERROR, error.rows)
    held = "It has no new rows." if result.rows is None else f"All {result.height:,} rows hold."
    return _result(table, SCHEMA, True, held, _ERROR)


def status_check(asset: str, status: Sequence[StatusRow]) -> dg.AssetCheckResult:
    text = " ".join(dict.fromkeys(row.text for row in status)) or "There is nothing to warn of."
    return _result(asset, STATUS, not status, text, _ERROR if any(row.failed for row in status) else _WARN)


def status_facts(status: Sequence[StatusRow], lake: Lake) -> dict[str, Any]:
    facts = {
        "warning": " ".join(row.text for row in status),
        "data": "SIMULATED: not real prices" * lake.simulated,
    }
    return {name: text for name, text in facts.items() if text}


def of_stored_table(lake: Lake, table: str) -> list[dg.AssetCheckResult]:
    try:
        result = Result(checked(table_named(table), lake.read(table)))
    except SchemaError as error:
        result = Result(None, errors={"": error})
    return [schema_check(table, result), status_check(table, status_rows(lake, [table]))]


def audit_check(asset: str, audits: pl.DataFrame) -> dg.AssetCheckResult:
    leaks = audits.filter(pl.col("leaks") > 0).select("series", "model", "leaks", "first_leak")
    return _result(asset, AUDIT, not audits["failure"].count(), verdict(audits), _ERROR, leaks)


def freshness_check(lake: Lake, source: str) -> dg.AssetCheckResult:
    state = freshness(raw_files(lake), source, date.today(), lake.simulated)
    if state.last_day is None:
        return _result(
            f"raw_{source}", FRESHNESS, False, NO_PRICES if source == "ttf" else f"Not added. {state.advice}"
        )
    return _result(
        f"raw_{source}", FRESHNESS, not state.stale, f"It runs to {state.last_day}. {state.advice}".strip()
    )


def intake_check(lake: Lake, failed_fetches: Sequence[str] = ()) -> dg.AssetCheckResult:
    """It warns for as long as a refused file lies in the inbox."""
    refusals = [why.read_text("utf-8", "replace").strip() for why in refused_files(lake)[-_ROWS_SHOWN:]]
    texts = [*failed_fetches, *(f"Refused: {text}" for text in refusals)]
    return status_check(INTAKE, [StatusRow(INTAKE, "warning", text) for text in texts])


def _result(
    asset: str,
    name: str,
    passed: bool,
    text: str,
    severity: dg.AssetCheckSeverity = _WARN,
    rows: pl.DataFrame | None = None,
) -> dg.AssetCheckResult:
    shown = (
        {"offending rows": markdown_table(rows.head(_ROWS_SHOWN))} if rows is not None and rows.height else {}
    )
    return dg.AssetCheckResult(
        asset_key=asset, check_name=name, passed=passed, description=text, severity=severity, metadata=shown
    )
