"""The first assets: `intake`, each source's raw files, and the clean tables that are read from them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import dagster as dg
import polars as pl

from ttf_pipeline.assets import checks
from ttf_pipeline.assets.metadata import code_reference, files_metadata
from ttf_pipeline.assets.notify import notify
from ttf_pipeline.assets.options import RunOptions, user_errors_as_failures
from ttf_pipeline.assets.results import WHOLE_TABLE, Result
from ttf_pipeline.assets.staleness import INTAKE, UNPARTITIONED, LakeVersions, raw_files_of, stamp_file_asset
from ttf_pipeline.assets.table_asset import GAS, table_asset
from ttf_pipeline.errors import MissingInputError, UserError
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.tables.drivers import REVISIONS
from ttf_pipeline.lake.tables.guard import SUSPECT_PRICES
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.sources.clean import ReceivedFiles, refusal_warnings
from ttf_pipeline.sources.fetching import fetch
from ttf_pipeline.sources.freshness import followed_sources, how_to_add, settling_sources
from ttf_pipeline.sources.guard.limits import GUARDS
from ttf_pipeline.sources.guard.warnings import guard_warnings
from ttf_pipeline.sources.inbox import make_inbox, take_inbox
from ttf_pipeline.sources.registry import all_sources
from ttf_pipeline.sources.source import Source

SETTLING_TAG = "ttf/settling"
"""The tag of the morning's run, which fetches only what was provisional the night before."""

ISSUING_PRIORITY = {"dagster/priority": 1}
"""The op tags of steps that lead to a power ledger entry. They go first, as gate closure does not wait."""
FIRST_PRIORITY = {"dagster/priority": 2}
"""The op tags of steps that run before the audit, such as those that clean its inputs."""
_SOURCE_GROUPS = {
    **dict.fromkeys(("positions", *MARKETS), "curve"),
    **dict.fromkeys(("dk1", "power", "exaa", "weather", "weather_forecasts", "gb_demand"), "power"),
    "ttf": GAS,
    "nbp": "nbp",
    "fx": "nbp",
    "storage": "storage",
}
_TABLE_GROUPS = {f"{hub}_products": "curve" for hub in MARKETS} | {"ttf_intraday_bars": "intraday"}
"""The clean tables that are not in the asset group of their source."""
_RAW_COLUMNS = {
    "file": "The file's name.",
    "rows": "The rows taken from it.",
    "added_at": "When it was added.",
}
_FRONT_CONTRACTS = 2
"""The month-ahead series follows one of a day's first two contracts."""


@dg.asset(
    group_name=INTAKE,
    kinds={"python"},
    metadata={"dagster/code_references": code_reference(take_inbox)},
    check_specs=[checks.check_spec(INTAKE, checks.STATUS)],
)
def intake(context: dg.AssetExecutionContext, pipeline: dg.ResourceParam[RunOptions]) -> Iterator[Any]:
    """Adds the files in the inbox and, in a scheduled run, fetches the live sources."""
    lake = pipeline.lake
    with user_errors_as_failures():
        if not lake.exists:
            lake.create()
        make_inbox(lake)
        if SETTLING_TAG in context.run.tags:
            sources = settling_sources(lake)
        else:
            sources = followed_sources(lake) if pipeline.scheduled else []
        fetched = fetch(lake, sources) if sources else []
        outcomes = [(outcome.ok, f"{outcome.name}: {outcome.message}") for outcome in fetched]
        failed_fetches = [message for ok, message in outcomes if not ok]
        outcomes += [(outcome.ok, outcome.message) for outcome in take_inbox(lake)]
        for ok, message in outcomes:
            (context.log.info if ok else context.log.warning)(message)
        warnings = [f"{outcome.name}: {text}" for outcome in fetched for text in outcome.warnings]
        # A source that fails is only a warning, so that it does not hold up the forecast.
        if failures := "\n".join(message for ok, message in outcomes if not ok):
            warnings += filter(None, (failures, notify(lake, "input_failed", failures)))
        metadata: dict[str, Any] = {"taken in": sum(ok for ok, _ in outcomes)}
        if warnings:
            metadata["warning"] = "\n".join(warnings)
        yield _materialize_files(context, pipeline, metadata, checks.intake_check(lake, failed_fetches))


def _raw_asset(source: Source) -> dg.AssetsDefinition:
    name = f"raw_{source.name}"
    schema = dg.TableSchema(
        [dg.TableColumn(column, description=text) for column, text in _RAW_COLUMNS.items()]
    )

    @dg.asset(
        name=name,
        description=f"{source.description} The files as received. {how_to_add(source.name)}",
        group_name=_SOURCE_GROUPS.get(source.name, "drivers"),
        deps=[INTAKE],
        op_tags=FIRST_PRIORITY,
        kinds={"file"},
        metadata={"dagster/column_schema": schema, "dagster/code_references": code_reference(raw_files)},
        check_specs=[checks.check_spec(name, checks.FRESHNESS)],
    )
    def raw(context: dg.AssetExecutionContext, pipeline: dg.ResourceParam[RunOptions]) -> Iterator[Any]:
        with user_errors_as_failures():
            check = checks.freshness_check(pipeline.lake, source.name)
            metadata = files_metadata(raw_files_of(pipeline.lake, name))
            if source.name == "ttf" and not check.passed:
                context.log.warning(check.description)
            yield _materialize_files(context, pipeline, metadata, check)

    return raw


def _materialize_files(
    context: dg.AssetExecutionContext,
    options: RunOptions,
    metadata: dict[str, Any],
    check: dg.AssetCheckResult,
) -> dg.MaterializeResult[Any]:
    version = dg.DataVersion(stamp_file_asset(context, options))
    results = list(checks.selected_results(context, [check]))
    return dg.MaterializeResult(metadata=metadata, data_version=version, check_results=results)


def _clean_asset(table: str) -> dg.AssetsDefinition:
    sources = _sources_of(table)
    group = _TABLE_GROUPS.get(table) or _SOURCE_GROUPS.get(sources[0], "drivers")

    @table_asset(
        table_named(table),
        group=group,
        extra_ins=[f"raw_{name}" for name in sources],
        op_tags=FIRST_PRIORITY,
    )
    def clean(options: RunOptions, **raw: ReceivedFiles) -> Result:
        files = [file for received in raw.values() for file in received.files]
        refused = refusal_warnings([file for file in files if file.tables[0] == table])
        if refused and all_sources()[sources[0]].is_snapshot:
            # A failure alone would leave the last rows in place, and the risk would be issued from them.
            return Result(table_named(table).empty(), errors={WHOLE_TABLE: UserError(refused[0])})
        screened = ReceivedFiles(options.lake, files).screened(table, options.until)
        if table in GUARDS:
            options.store.save_frame(f"suspects/{table}", screened.suspects, _screening_key(table, options))
        warnings = guard_warnings(screened.suspects) + refused
        if screened.rows.height:
            metadata = {"suspect prices": screened.suspects.height}
            return Result(screened.rows, metadata, warnings + _provisional_warnings(screened.rows))
        is_cut_off = options.until and any(table in file.tables for file in files)
        no_data = f"There is no {table} data" + (f" known by {options.until}." if is_cut_off else ".")
        reason = " ".join([no_data, *(warnings or [how_to_add(sources[0])])])
        return Result(screened.rows, warnings=warnings, skip_reason=reason)

    return clean


def _sources_of(table: str) -> list[str]:
    return [name for name, source in all_sources().items() if table in source.tables]


def _provisional_warnings(rows: pl.DataFrame) -> list[str]:
    if "provisional" not in rows.columns:
        return []
    last = rows.filter(pl.col("date") == pl.col("date").max())
    if not last["provisional"].head(_FRONT_CONTRACTS).any():
        return []
    return [f"The close of {last['date'][0]} is provisional. A fetch from 06:00 on the next day settles it."]


@table_asset(REVISIONS, group="drivers", op_tags=FIRST_PRIORITY)
def revisions(intake: ReceivedFiles, options: RunOptions) -> pl.DataFrame:
    if not any(file.fetched for file in intake.files):
        raise MissingInputError("Nothing was fetched, and only a service revises its values.")
    return intake.screened(REVISIONS.name, options.until).rows


@table_asset(SUSPECT_PRICES, group=GAS, op_tags=ISSUING_PRIORITY)
def suspect_prices(intake: ReceivedFiles, options: RunOptions) -> pl.DataFrame:
    """The clean tables run first, by their priority, and cache what the price guard found in them."""
    found = [SUSPECT_PRICES.empty()]
    added = {table for file in intake.files for table in file.tables}
    for table in (table for table in GUARDS if table in added):
        # A table that cannot be read fails in its own asset, and holds back no other.
        with suppress(UserError):
            stored = options.store.load_frame(f"suspects/{table}", _screening_key(table, options))
            found.append(intake.screened(table, options.until).suspects if stored is None else stored)
    if (suspects := pl.concat(found)).is_empty():
        raise MissingInputError("No price is suspect.")
    return suspects


def _screening_key(table: str, options: RunOptions) -> object:
    """The cache key of the price guard's findings in a table."""
    versions = LakeVersions(options)
    files = [versions.version(f"raw_{source}", UNPARTITIONED) for source in _sources_of(table)]
    return files, options.until, options.settings.accept


_CLEAN_TABLES = dict.fromkeys(table for source in all_sources().values() for table in source.tables)
raw_assets = [_raw_asset(source) for source in all_sources().values()]
clean_assets = [_clean_asset(table) for table in _CLEAN_TABLES]
