"""Taking in new data; for every source its files, and the clean tables that come of them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import dagster as dg
import polars as pl

from ttf_pipeline.assets import checks
from ttf_pipeline.assets.metadata import code_reference, describe_files
from ttf_pipeline.assets.notify import notify
from ttf_pipeline.assets.options import RunOptions, plain_failures
from ttf_pipeline.assets.results import Result
from ttf_pipeline.assets.staleness import INTAKE, Versions, files_of
from ttf_pipeline.assets.table_asset import GAS, table_asset
from ttf_pipeline.errors import MissingInputError, UserError
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import Stamp, write_stamp
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.tables.drivers import REVISIONS
from ttf_pipeline.lake.tables.guard import SUSPECT_PRICES
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.sources.clean import Received, refusal_warnings
from ttf_pipeline.sources.fetching import fetch
from ttf_pipeline.sources.freshness import followed_sources, how_to_add, settling_sources
from ttf_pipeline.sources.guard.limits import GUARDS
from ttf_pipeline.sources.guard.warnings import guard_warnings
from ttf_pipeline.sources.inbox import make_inbox, take_inbox
from ttf_pipeline.sources.registry import all_sources
from ttf_pipeline.sources.source import Source

SETTLING_TAG = "ttf/settling"
"""Marks the morning's run, which fetches only what was provisional the night before."""

ISSUING = {"dagster/priority": 1}
"""The steps that lead to a power ledger entry go before the others, as the gate does not wait."""
_CLEANING = {"dagster/priority": 2}
_GROUPS = {
    **dict.fromkeys(("positions", *MARKETS, *(f"{hub}_products" for hub in MARKETS)), "curve"),
    "ttf": GAS,
    "nbp": "nbp",
    "fx": "nbp",
    "storage": "storage",
    **dict.fromkeys(("dk1", "power", "exaa", "weather", "weather_forecasts", "gb_demand"), "power"),
    "ttf_intraday_bars": "intraday",
}


@dg.asset(
    group_name=INTAKE,
    kinds={"python"},
    metadata={"dagster/code_references": code_reference(take_inbox)},
    check_specs=[checks.check_spec(INTAKE, checks.STATUS)],
)
def intake(context: dg.AssetExecutionContext, pipeline: dg.ResourceParam[RunOptions]) -> Iterator[Any]:
    """Adds the files in the inbox and, in a scheduled run, fetches the live sources."""
    lake = pipeline.lake
    with plain_failures():
        if not lake.exists:
            lake.create()
        make_inbox(lake)
        sources = followed_sources(lake) if pipeline.scheduled else []
        sources = settling_sources(lake) if SETTLING_TAG in context.run.tags else sources
        fetched = fetch(lake, sources) if sources else []
        outcomes = [(o.ok, f"{o.name}: {o.message}") for o in fetched]
        failed_fetches = [message for ok, message in outcomes if not ok]
        outcomes += [(taken.ok, taken.message) for taken in take_inbox(lake)]
        for ok, message in outcomes:
            (context.log.info if ok else context.log.warning)(message)
        warnings = [f"{o.name}: {warning}" for o in fetched for warning in o.warnings]
        # One source's trouble does not hold up the forecast.
        if trouble := "\n".join(message for ok, message in outcomes if not ok):
            warnings += filter(None, (trouble, notify(lake, "input_failed", trouble)))
        facts: dict[str, Any] = {"taken in": sum(ok for ok, _ in outcomes)}
        facts |= {"warning": "\n".join(warnings)} if warnings else {}
        yield _files_result(context, pipeline, facts, checks.intake_check(lake, failed_fetches))


def _raw_asset(source: Source) -> dg.AssetsDefinition:
    name = f"raw_{source.name}"
    columns = {
        "file": "The file's name.",
        "rows": "The rows taken from it.",
        "added_at": "When it was added.",
    }
    schema = dg.TableSchema([dg.TableColumn(column, description=text) for column, text in columns.items()])

    @dg.asset(
        name=name,
        description=f"{source.description} The files as received. {how_to_add(source.name)}",
        group_name=_GROUPS.get(source.name, "drivers"),
        deps=[INTAKE],
        op_tags=_CLEANING,
        kinds={"file"},
        metadata={"dagster/column_schema": schema, "dagster/code_references": code_reference(raw_files)},
        check_specs=[checks.check_spec(name, checks.FRESHNESS)],
    )
    def raw(context: dg.AssetExecutionContext, pipeline: dg.ResourceParam[RunOptions]) -> Iterator[Any]:
        with plain_failures():
            check, facts = (
                checks.freshness_check(pipeline.lake, source.name),
                describe_files(files_of(pipeline.lake, name)),
            )
            if source.name == "ttf" and not check.passed:
                context.log.warning(check.description)
            yield _files_result(context, pipeline, facts, check)

    return raw


def _files_result(
    context: dg.AssetExecutionContext, options: RunOptions, facts: dict[str, Any], check: dg.AssetCheckResult
) -> dg.MaterializeResult[Any]:
    """The files are in the lake already, so there is only their version to record."""
    versions, spec = Versions(options), context.assets_def.get_asset_spec()
    name = spec.key.path[-1]
    version = versions.of(name, "")
    write_stamp(options.lake, name, "", Stamp(versions.built_from(spec), version, version))
    results = list(checks.selected(context, [check]))
    return dg.MaterializeResult(metadata=facts, data_version=dg.DataVersion(version), check_results=results)


def _clean_asset(table: str) -> dg.AssetsDefinition:
    sources = [name for name, source in all_sources().items() if table in source.tables]
    group = _GROUPS.get(table if table not in all_sources() else "") or _GROUPS.get(sources[0], "drivers")

    @table_asset(
        table_named(table), group=group, inputs=[f"raw_{name}" for name in sources], op_tags=_CLEANING
    )
    def clean(options: RunOptions, **raw: Received) -> Result:
        files = [file for received in raw.values() for file in received.files]
        refused = refusal_warnings([file for file in files if file.tables[0] == table])
        if refused and all_sources()[sources[0]].is_snapshot:
            # A failure alone would leave the last rows in place, and the risk would be issued from them.
            return Result(table_named(table).empty(), errors={"": UserError(refused[0])})
        screened = Received(options.lake, files).screened(table, options.until)
        if table in GUARDS:
            options.store.save_frame(f"suspects/{table}", screened.suspects, _screening_key(table, options))
        warnings = guard_warnings(screened.suspects) + refused
        if screened.rows.is_empty():
            known = (
                f" known by {options.until}"
                if options.until and any(table in f.tables for f in files)
                else ""
            )
            reason = " ".join([f"There is no {table} data{known}.", *(warnings or [how_to_add(sources[0])])])
            return Result(screened.rows, warnings=warnings, skipped=reason)
        return Result(
            screened.rows,
            {"suspect prices": screened.suspects.height},
            warnings + _provisional(screened.rows),
        )

    return clean


def _provisional(rows: pl.DataFrame) -> list[str]:
    last = rows.filter(pl.col("date") == pl.col("date").max()) if "provisional" in rows.columns else None
    if last is None or not last["provisional"].head(2).any():
        return []
    return [f"The close of {last['date'][0]} is provisional. A fetch from 06:00 on the next day settles it."]


@table_asset(REVISIONS, group="drivers", op_tags=_CLEANING)
def revisions(intake: Received, options: RunOptions) -> pl.DataFrame:
    if not any(file.fetched for file in intake.files):
        raise MissingInputError("Nothing was fetched, and only a service revises its values.")
    return intake.screened(REVISIONS.name, options.until).rows


@table_asset(SUSPECT_PRICES, group=GAS, op_tags=ISSUING)
def suspect_prices(intake: Received, options: RunOptions) -> pl.DataFrame:
    """It runs after the clean tables, which leave in the store what the guard found in them."""
    found = [SUSPECT_PRICES.empty()]
    for table in (table for table in GUARDS if any(table in file.tables for file in intake.files)):
        # A table that cannot be read fails in its own asset, and holds back no other.
        with suppress(UserError):
            stored = options.store.load_frame(f"suspects/{table}", _screening_key(table, options))
            found.append(intake.screened(table, options.until).suspects if stored is None else stored)
    if (suspects := pl.concat(found)).is_empty():
        raise MissingInputError("No price is suspect.")
    return suspects


def _screening_key(table: str, options: RunOptions) -> object:
    versions = Versions(options)
    files = [
        versions.of(f"raw_{name}", "") for name, source in all_sources().items() if table in source.tables
    ]
    return files, options.until, options.settings.accept


raw_assets = [_raw_asset(source) for source in all_sources().values()]
clean_assets = [
    *map(_clean_asset, dict.fromkeys(t for source in all_sources().values() for t in source.tables))
]
