"""`table_asset`: Dagster's `multi_asset`, described and checked by the declarations of its tables."""

import inspect
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import dagster as dg
import polars as pl

from ttf_pipeline import _progress
from ttf_pipeline.assets import checks
from ttf_pipeline.assets.inputs import input_versions, step_regimes, upstream_status, validate_inputs
from ttf_pipeline.assets.metadata import code_reference, column_schema, table_metadata
from ttf_pipeline.assets.options import USER_ERROR, RunOptions, user_errors_as_failures
from ttf_pipeline.assets.results import WHOLE_TABLE, Result, is_plugin_failure, validate_unless_chunked
from ttf_pipeline.assets.staleness import REQUIRED_SOURCES, UNPARTITIONED, LakeVersions
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.chunks import Chunk
from ttf_pipeline.lake.keys import digest, tables_key
from ttf_pipeline.lake.lake import REPORT
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import Stamp, StatusRow, failure_texts, write_stamp
from ttf_pipeline.lake.table import Table

GAS = "gas"
"""The group of the main chain, from the raw prices to the report."""

_LOADER_BY_ANNOTATION: dict[object, str] = {pl.LazyFrame: "lazy", list[Chunk]: "chunks"}
"""How `LakeIOManager` loads an input with this annotation. Any other is loaded as a DataFrame."""
_Function = Callable[..., Any]


class AuditCheck(NamedTuple):
    """The look-ahead check on a table, and a function that picks the audit's rows from the step's inputs."""

    table: str
    audit_rows: Callable[[Mapping[str, Any]], pl.DataFrame]


def table_asset(
    *tables: Table,
    group: str,
    extra_ins: Iterable[str] = (),
    required_sources: Sequence[str] = (),
    chain_outputs: bool = False,
    audit_check: AuditCheck | None = None,
    deps: Sequence[str] = (),
    op_tags: Mapping[str, Any] | None = None,
) -> Callable[[_Function], dg.AssetsDefinition]:
    """Make a `multi_asset` of a function that returns a DataFrame or a `Result` for each of `tables`.

    The function's arguments are `context`, `options`, and upstream assets by their names. If it raises
    MissingInputError, the tables are stored empty with that reason.

    Args:
        extra_ins: Further upstream assets, which the function takes as `**tables`.
        required_sources: Unless the lake has one of these, `ttf run` and the schedules leave the asset out.
        chain_outputs: The graph shows the other tables as downstream of the first.
    """
    names = [table.name for table in tables]
    check_specs = [checks.check_spec(n, check) for n in names for check in (checks.SCHEMA, checks.STATUS)]
    if audit_check:
        check_specs.append(checks.check_spec(audit_check.table, checks.AUDIT))

    def decorate(function: _Function) -> dg.AssetsDefinition:
        parameters = inspect.signature(function).parameters
        ins = _asset_ins(parameters.values(), extra_ins)
        internal_deps = {name: {*map(dg.AssetKey, (*ins, *deps))} for name in names}
        if chain_outputs:
            internal_deps |= {name: {dg.AssetKey(names[0])} for name in names[1:]}
        metadata: dict[str, Any] = {REQUIRED_SOURCES: list(required_sources)} if required_sources else {}
        metadata["dagster/code_references"] = code_reference(function)

        @dg.multi_asset(
            name=names[0],
            outs={table.name: _asset_out(table, group, metadata) for table in tables},
            ins=ins,
            deps=deps or None,
            internal_asset_deps=internal_deps,
            check_specs=check_specs,
            backfill_policy=dg.BackfillPolicy.single_run() if tables[0].by_regime else None,
            required_resource_keys={"pipeline"},
            can_subset=True,
            op_tags=op_tags,
        )
        def step(context: dg.AssetExecutionContext, **inputs: Any) -> Iterator[Any]:
            _progress.announce(names[0])
            options: RunOptions = context.resources.pipeline
            audit_results = []
            if audit_check:
                audit_results.append(checks.audit_check(audit_check.table, audit_check.audit_rows(inputs)))
            with user_errors_as_failures():
                if not context.selected_asset_keys:
                    # The run selects only checks.
                    stored = chain(*(checks.check_stored_table(options.lake, name) for name in names))
                    yield from checks.selected_results(context, [*stored, *audit_results])
                    return
                injected = {"context": context, "options": options}
                arguments = inputs | {name: value for name, value in injected.items() if name in parameters}
                results = _compute_results(context, options, tables, partial(function, **arguments))
                yield from _materialise(context, options, results, audit_results)

        return step

    return decorate


def _asset_ins(parameters: Iterable[inspect.Parameter], extra_ins: Iterable[str]) -> dict[str, dg.AssetIn]:
    loaders = dict.fromkeys(extra_ins, "frame")
    for parameter in parameters:
        if parameter.kind != parameter.VAR_KEYWORD and parameter.name not in ("context", "options"):
            loaders[parameter.name] = _LOADER_BY_ANNOTATION.get(parameter.annotation, "frame")
    return {name: dg.AssetIn(metadata={"load": loader}) for name, loader in loaders.items()}


def _asset_out(table: Table, group: str, metadata: dict[str, Any]) -> dg.AssetOut:
    metadata = metadata | {"dagster/column_schema": column_schema(table)}
    return dg.AssetOut(
        description=table.description,
        group_name=group,
        kinds={"polars"},
        metadata=metadata,
        is_required=False,
    )


def _compute_results(
    context: dg.AssetExecutionContext,
    options: RunOptions,
    tables: Sequence[Table],
    compute: Callable[[], Any],
) -> dict[Table, Result]:
    """Call an asset's function and validate all its tables before any is stored. An error fails them all."""
    input_warnings = validate_inputs(context, options)
    try:
        outputs, results = compute(), {}
        outputs = outputs if isinstance(outputs, list | tuple) else [outputs]
        for table, output in zip(tables, outputs, strict=True):
            result = output if isinstance(output, Result) else Result(output)
            rows = None if result.rows is None else validate_unless_chunked(table, result.rows, options.lake)
            results[table] = replace(result, rows=rows, warnings=[*input_warnings, *result.warnings])
        return results
    except MissingInputError as reason:
        context.log.info(str(reason))
        return {t: Result(t.empty(), warnings=input_warnings, skip_reason=str(reason)) for t in tables}
    except Exception as error:
        return dict.fromkeys(tables, Result(None, errors={WHOLE_TABLE: error}))


def _materialise(
    context: dg.AssetExecutionContext,
    options: RunOptions,
    results: Mapping[Table, Result],
    audit_results: Sequence[dg.AssetCheckResult],
) -> Iterator[Any]:
    """Yield each selected table's output and check results, and stamp it. Then raise any fatal failure."""
    regimes, before = step_regimes(context), LakeVersions(options)
    inherited = {regime: upstream_status(context, before, [regime]) for regime in regimes}
    step_status = [row for table, result in results.items() for row in result.status_rows(table.name)]
    fatal = _fatal_failures(context, options, step_status, list(chain(*inherited.values())))
    for error in {error for result in results.values() for error in result.errors.values()}:
        context.log.error("".join(traceback.format_exception(error)))
    for table, result in results.items():
        key, status = dg.AssetKey(table.name), result.status_rows(table.name)
        if key not in context.selected_asset_keys:
            continue
        partitions = {regime: result.partition(regime) for regime in regimes}
        old_stamps = {regime: before.stamp(table.name, regime) for regime in regimes}
        hashes = {r: _content_hash(partitions[r]) or old_stamps[r].content for r in regimes}
        data_version = _data_version(list(hashes.values()), list(old_stamps.values()))
        if result.rows is not None or not fatal:
            described = {
                regime: table_metadata(table, part, options.lake) for regime, part in partitions.items()
            }
            metadata = described.pop(UNPARTITIONED, {})
            for regime, partition_metadata in described.items():
                context.add_asset_metadata(partition_metadata, key, regime)
            metadata |= {**result.metadata, **checks.status_metadata(status, options.lake)}
            yield dg.Output(partitions, table.name, metadata, dg.DataVersion(data_version))
        # The IO manager has stored the output by now.
        after, spec = LakeVersions(options), context.assets_def.specs_by_key[key]
        for regime in regimes:
            stamp = Stamp(
                built_from=after.built_from(spec, regime),
                version=after.version(table.name, regime),
                data_version=data_version,
                status=[*inherited[regime], *status],
                content=hashes[regime],
                inputs=input_versions(context, before, regime),
            )
            write_stamp(options.lake, table.name, regime, stamp)
        check_results = [checks.schema_check(table.name, result), checks.status_check(table.name, status)]
        yield from checks.selected_results(context, check_results, warn_only=not fatal)
    yield from checks.selected_results(context, audit_results, warn_only=not fatal)
    if fatal:
        is_user_error = all(row.user_error for row in fatal)
        raise dg.Failure(" ".join(failure_texts(fatal)), {USER_ERROR: is_user_error}, allow_retries=False)


def _content_hash(result: Result) -> str | None:
    if isinstance(result.rows, pl.DataFrame):
        return tables_key({"": result.rows})
    return None if result.rows is None else digest([chunk.version for chunk in result.rows])


def _data_version(content_hashes: list[str], old_stamps: list[Stamp]) -> str:
    """The one data version that Dagster takes for all partitions of a step: the old one, if none changed."""
    old_versions = {stamp.data_version for stamp in old_stamps}
    is_unchanged = content_hashes == [stamp.content for stamp in old_stamps] and len(old_versions) == 1
    return (is_unchanged and old_versions.pop()) or digest(content_hashes)


def _fatal_failures(
    context: dg.AssetExecutionContext,
    options: RunOptions,
    status: list[StatusRow],
    inherited: list[StatusRow],
) -> list[StatusRow]:
    """The failures for which this step raises.

    A step with others downstream of it lets the run go on, so that other series get their forecasts, and the
    run's last step fails in its place. Only a gas step in a lake of one source fails at once.
    """
    layer, outputs = context.job_def.asset_layer, context.selected_asset_keys
    in_run = {key.path[-1] for key in layer.selected_asset_keys}
    children = {child.path[-1] for key in outputs for child in layer.get(key).child_keys - outputs}
    failures = [row for row in status if row.failed]
    if not children & in_run:
        # The report's own check fails for whatever is upstream of it.
        upstream = [row for row in inherited if row.failed and row.table in in_run]
        return failures if REPORT in in_run else failures + upstream
    has_one_source = len({file.source for file in raw_files(options.lake)}) == 1
    if has_one_source and GAS in context.assets_def.group_names_by_key.values():
        return [row for row in failures if not is_plugin_failure(row.series)]
    return []
