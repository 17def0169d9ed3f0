"""From a declaration to a Dagster asset that builds its table, checks it, and only then stores it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg
import polars as pl

from ttf_pipeline import _progress
from ttf_pipeline.assets.declare import Built, Check, TableAsset, Verdict
from ttf_pipeline.assets.metadata import code_reference, column_schema, describe, markdown_table
from ttf_pipeline.assets.run import Pipeline, Run
from ttf_pipeline.errors import MissingInputError, UserError
from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.lake.validation import violations

SCHEMA_CHECK = "schema"
USER_ERROR = "user_error"
_ROWS_SHOWN = 20


@contextmanager
def plain_failures() -> Iterator[None]:
    """A user's mistake fails the step with its own message, and trying again would not help."""
    try:
        yield
    except UserError as error:
        raise dg.Failure(str(error), {USER_ERROR: True}, allow_retries=False) from None


def table_asset(
    declared: TableAsset, regimes: dg.PartitionsDefinition[str], backfills: dg.BackfillPolicy
) -> dg.AssetsDefinition:
    table = all_tables()[declared.table]
    schema_check = dg.AssetCheckSpec(
        SCHEMA_CHECK,
        asset=table.name,
        blocking=True,
        description="Types, ranges, keys and row rules, checked by pandera before the table is stored.",
    )

    @dg.asset(
        name=table.name,
        description=table.description,
        group_name=declared.group,
        deps=declared.inputs,
        kinds={"polars"},
        partitions_def=regimes if table.by_regime else None,
        backfill_policy=backfills if table.by_regime else None,
        check_specs=[schema_check],
        metadata={
            "dagster/column_schema": column_schema(table),
            "dagster/code_references": code_reference(declared.build),
        },
    )
    def materialise(context: dg.AssetExecutionContext, pipeline: Pipeline) -> Iterator[Any]:
        _progress.announce(table.name)
        with plain_failures():
            run = pipeline.start(context.log, tuple(context.partition_keys) if table.by_regime else ())
            _require_inputs(declared, run)
            yield from _materialise(context, declared, table, run)

    return materialise


def asset_check(table: str, check: Check) -> dg.AssetChecksDefinition:
    @dg.asset_check(asset=table, name=check.name, description=check.description, blocking=check.blocking)
    def judged(context: dg.AssetCheckExecutionContext, pipeline: Pipeline) -> dg.AssetCheckResult:
        with plain_failures():
            try:
                verdict = check.judge(pipeline.start(context.log))
            except MissingInputError as reason:
                verdict = Verdict(True, f"Nothing to check. {reason}")
        return _result(check.name, verdict, check.blocking)

    return judged


def _materialise(
    context: dg.AssetExecutionContext, declared: TableAsset, table: Table, run: Run
) -> Iterator[Any]:
    reason = ""
    try:
        made = declared.build(run)
    except MissingInputError as missing:
        made, reason = table.empty(), str(missing)
    built = made if isinstance(made, Built) else Built(made)
    frame = labelled(table, built.frame, run.lake.simulated)
    if found := violations(table, frame):
        text = f"{table.name} failed its check and was not stored: {'; '.join(found.causes)}."
        yield _result(SCHEMA_CHECK, Verdict(False, text, found.rows))
        raise dg.Failure(text, {USER_ERROR: table.layer == "core"}, allow_retries=False)

    facts: dict[str, Any] = dict(built.facts)
    if table.by_regime:
        for name in run.regimes:
            part, why = frame.filter(regime=name), reason or built.skipped.get(name, "")
            run.lake.write(table.name, part, name, why)
            context.add_asset_metadata(describe(part, skipped=why), partition_key=name)
    else:
        run.lake.write(table.name, frame, skipped=reason)
        facts |= describe(frame, declared.chart, reason)
    for why in filter(None, dict.fromkeys((reason, *built.skipped.values()))):
        run.warn(why)
    if run.lake.simulated:
        facts["data"] = "SIMULATED: not real prices"
    passed = _result(SCHEMA_CHECK, Verdict(True, f"All {frame.height:,} rows hold."))
    yield dg.MaterializeResult(metadata=facts, check_results=[passed])


def labelled(table: Table, frame: pl.DataFrame, simulated: bool) -> pl.DataFrame:
    """Results carry the mark of a simulated market with them, wherever they are sent."""
    conformed = table.conform(frame)
    return (
        conformed.with_columns(simulated=pl.lit(simulated)) if "simulated" in conformed.columns else conformed
    )


def _require_inputs(declared: TableAsset, run: Run) -> None:
    for name in declared.inputs:
        if name not in all_tables():
            continue
        by_regime = all_tables()[name].by_regime and run.regimes
        if by_regime and (
            missing := [regime for regime in run.regimes if not run.lake.is_built(name, regime)]
        ):
            listed = ",".join(missing)
            raise UserError(
                f"{declared.table} needs the partition {listed} of {name}, which is not built. Materialise "
                f"it, or run `ttf run --select {name} --regimes {listed}`."
            )
        if not run.lake.is_built(name):
            raise UserError(
                f"{declared.table} needs {name}, which is not built. Materialise it, or run "
                f"`ttf run --select {name}`."
            )


def _result(name: str, verdict: Verdict, blocking: bool = True) -> dg.AssetCheckResult:
    metadata: dict[str, Any] = {}
    if verdict.offending_rows is not None:
        metadata["offending rows"] = markdown_table(verdict.offending_rows.head(_ROWS_SHOWN))
    return dg.AssetCheckResult(
        check_name=name,
        passed=verdict.passed,
        description=verdict.description,
        severity=dg.AssetCheckSeverity.ERROR if blocking else dg.AssetCheckSeverity.WARN,
        metadata=metadata,
    )
