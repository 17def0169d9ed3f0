"""`table_asset`: Dagster's `multi_asset`, described and checked by the declarations of its tables."""

import inspect
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import dagster as dg
import polars as pl

from ttf_pipeline import _progress
from ttf_pipeline.assets import checks
from ttf_pipeline.assets.inputs import input_versions, step_regimes, unbuilt_inputs, upstream_status
from ttf_pipeline.assets.metadata import code_reference, column_schema, describe
from ttf_pipeline.assets.options import USER_ERROR, RunOptions, plain_failures
from ttf_pipeline.assets.results import Result, is_of_a_plugin
from ttf_pipeline.assets.staleness import NEEDS, Versions
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.chunks import Chunk
from ttf_pipeline.lake.keys import digest, tables_key
from ttf_pipeline.lake.lake import REPORT
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import Stamp, StatusRow, failure_texts, write_stamp
from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.validation import checked

GAS = "gas"
"""The group of the main chain, from the raw prices to the report."""

_LOADED_AS: dict[object, str] = {pl.LazyFrame: "lazy", list[Chunk]: "chunks"}
_NOT_ASSETS = ("context", "options")
_Function = Callable[..., Any]


def table_asset(
    *tables: Table,
    group: str,
    inputs: Iterable[str] = (),
    needs: Sequence[str] = (),
    chained: bool = False,
    audits: tuple[str, Callable[[Mapping[str, Any]], pl.DataFrame]] | None = None,
    **more: Any,
) -> Callable[[_Function], dg.AssetsDefinition]:
    """Make an asset of a function from its upstream tables to its own, or to several of one computation.

    The function's arguments are `context`, `options`, and upstream assets by their names. MissingInputError
    gives empty tables with that reason.

    Args:
        inputs: Further upstream assets, which the function takes as `**tables`.
        needs: The sources of which it needs one. Without any, `ttf run` and the schedules leave it out.
        chained: The graph shows the other tables as following from the first.
        audits: The table that has the look-ahead check, and what picks the audit's rows from the inputs.
        more: Arguments of `multi_asset`.
    """

    def decorate(function: _Function) -> dg.AssetsDefinition:
        arguments = inspect.signature(function).parameters
        named = {name: each.annotation for name, each in arguments.items() if each.kind != each.VAR_KEYWORD}
        upstream = {n: t for n, t in (dict.fromkeys(inputs) | named).items() if n not in _NOT_ASSETS}
        names, first = [table.name for table in tables], tables[0].name
        deps = {dg.AssetKey(name) for name in (*upstream, *more.get("deps", ()))}
        shared: dict[str, Any] = {NEEDS: list(needs)} if needs else {}
        shared["dagster/code_references"] = code_reference(function)

        @dg.multi_asset(
            name=first,
            outs={
                table.name: dg.AssetOut(
                    description=table.description,
                    group_name=group,
                    kinds={"polars"},
                    metadata=shared | {"dagster/column_schema": column_schema(table)},
                    is_required=False,
                )
                for table in tables
            },
            ins={n: dg.AssetIn(metadata={"load": _LOADED_AS.get(t, "frame")}) for n, t in upstream.items()},
            internal_asset_deps={n: {dg.AssetKey(first)} if chained and n != first else deps for n in names},
            check_specs=checks.table_check_specs(names, audits and audits[0]),
            backfill_policy=dg.BackfillPolicy.single_run() if tables[0].by_regime else None,
            required_resource_keys={"pipeline"},
            can_subset=True,
            **more,
        )
        def step(context: dg.AssetExecutionContext, **given: Any) -> Iterator[Any]:
            _progress.announce(first)
            options: RunOptions = context.resources.pipeline
            audited = [checks.audit_check(audits[0], audits[1](given))] if audits else []
            with plain_failures():
                if not context.selected_asset_keys:
                    stored = (check for name in names for check in checks.of_stored_table(options.lake, name))
                    yield from checks.selected(context, [*stored, *audited])
                    return
                own = {n: v for n, v in zip(_NOT_ASSETS, (context, options), strict=True) if n in named}
                results = _results(context, options, tables, lambda: function(**given, **own))
                yield from _materialise(context, options, dict(zip(tables, results, strict=True)), audited)

        return step

    return decorate


def _results(
    context: dg.AssetExecutionContext,
    options: RunOptions,
    tables: Sequence[Table],
    compute: Callable[[], Any],
) -> list[Result]:
    """What the function gave, checked before any of it is stored."""
    unbuilt = unbuilt_inputs(context, options)
    try:
        made, results = compute(), []
        for table, each in zip(tables, made if isinstance(made, list | tuple) else [made], strict=True):
            result = each if isinstance(each, Result) else Result(each)
            if isinstance(result.rows, pl.DataFrame):
                result = replace(result, rows=checked(table, result.rows, options.lake.simulated))
            results.append(replace(result, warnings=[*unbuilt, *result.warnings]))
        return results
    except MissingInputError as reason:
        context.log.info(str(reason))
        return [Result(table.empty(), warnings=unbuilt, skipped=str(reason)) for table in tables]
    except Exception as error:
        return [Result(None, errors={"": error}) for _ in tables]


def _materialise(
    context: dg.AssetExecutionContext,
    options: RunOptions,
    results: Mapping[Table, Result],
    audited: Sequence[dg.AssetCheckResult],
) -> Iterator[Any]:
    regimes, versions = step_regimes(context), Versions(options)
    inherited = {regime: upstream_status(context, versions, [regime]) for regime in regimes}
    own = [row for table, result in results.items() for row in result.status(table.name)]
    stopping = _stopping(context, options, own, [row for rows in inherited.values() for row in rows])
    for error in {error for result in results.values() for error in result.errors.values()}:
        context.log.error("".join(traceback.format_exception(error)))
    for table, result in results.items():
        key, status = dg.AssetKey(table.name), result.status(table.name)
        if key not in context.selected_asset_keys:
            continue
        parts = {regime: result.of_regime(regime) for regime in regimes}
        before = [versions.stamp(table.name, regime) for regime in regimes]
        contents = [
            _content(part) or stamp.content for part, stamp in zip(parts.values(), before, strict=True)
        ]
        version = _data_version(contents, before)
        if result.rows is not None or not stopping:
            facts = {regime: describe(table, part, options.lake) for regime, part in parts.items()}
            for regime in filter(None, regimes):
                context.add_asset_metadata(facts[regime], key, regime)
            shown = facts.get("", {}) | dict(result.facts) | checks.status_facts(status, options.lake)
            yield dg.Output(parts, table.name, shown, dg.DataVersion(version))
        stored, spec = Versions(options), context.assets_def.specs_by_key[key]
        for regime, content in zip(regimes, contents, strict=True):
            hashes = stored.built_from(spec, regime), stored.of(table.name, regime), version
            inputs = input_versions(context, versions, regime)
            stamp = Stamp(*hashes, [*inherited[regime], *status], content, inputs=inputs)
            write_stamp(options.lake, table.name, regime, stamp)
        verdicts = [checks.schema_check(table.name, result), checks.status_check(table.name, status)]
        yield from checks.selected(context, verdicts, goes_on=not stopping)
    yield from checks.selected(context, audited, goes_on=not stopping)
    if stopping:
        marks = {USER_ERROR: all(row.user_error for row in stopping)}
        raise dg.Failure(" ".join(failure_texts(stopping)), marks, allow_retries=False)


def _content(part: Result) -> str | None:
    if isinstance(part.rows, pl.DataFrame):
        return tables_key({"": part.rows})
    return None if part.rows is None else digest([chunk.version for chunk in part.rows])


def _data_version(contents: list[str], before: list[Stamp]) -> str:
    """Dagster takes one version for all partitions of a step. If none has changed, they keep theirs."""
    told = {stamp.data_version for stamp in before}
    unchanged = contents == [stamp.content for stamp in before] and len(told) == 1
    return (unchanged and told.pop()) or digest(contents)


def _stopping(
    context: dg.AssetExecutionContext, options: RunOptions, own: list[StatusRow], inherited: list[StatusRow]
) -> list[StatusRow]:
    """The failures that fail this step. While other targets wait below it, the run's last step fails."""
    layer = context.job_def.asset_layer
    in_run, here = {key.path[-1] for key in layer.selected_asset_keys}, context.selected_asset_keys
    below = {child.path[-1] for key in here for child in layer.get(key).child_keys - here} & in_run
    failures = [row for row in own if row.failed]
    if not below:
        return failures + [r for r in inherited if r.failed and r.table in in_run and REPORT not in in_run]
    one_source = len({file.source for file in raw_files(options.lake)}) == 1
    failures = [row for row in failures if not is_of_a_plugin(row.series)]
    return failures if one_source and GAS in context.assets_def.group_names_by_key.values() else []
