"""For every source: its files as received, and the clean tables that come of them."""

from datetime import date
from functools import partial

import dagster as dg
import polars as pl

from ttf_pipeline.assets.build import plain_failures
from ttf_pipeline.assets.declare import Check, TableAsset, Verdict
from ttf_pipeline.assets.metadata import code_reference, markdown_table
from ttf_pipeline.assets.run import Pipeline, Run
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.freshness import freshness, how_to_add
from ttf_pipeline.sources.registry import all_sources

_FILE_COLUMNS = {
    "file": "The file's name.",
    "rows": "The rows taken from it.",
    "added_at": "When it was added.",
}


def raw_assets() -> list[dg.AssetsDefinition]:
    return [_raw_asset(name) for name in all_sources()]


def _raw_asset(source: str) -> dg.AssetsDefinition:
    @dg.asset(
        name=f"raw_{source}",
        description=f"{all_sources()[source].description} The files as received. {how_to_add(source)}",
        group_name="raw",
        deps=["intake"],
        kinds={"file"},
        metadata={
            "dagster/column_schema": dg.TableSchema(
                [dg.TableColumn(n, description=d) for n, d in _FILE_COLUMNS.items()]
            ),
            "dagster/code_references": code_reference(raw_files),
        },
    )
    def raw(pipeline: Pipeline) -> dg.MaterializeResult[None]:
        with plain_failures():
            files = [
                (file.name, file.rows, str(file.added_at)[:19]) for file in raw_files(pipeline.lake, source)
            ]
        listed = pl.DataFrame(files[-20:], list(_FILE_COLUMNS), orient="row")
        shown = {"preview": markdown_table(listed)} if files else {"skipped": how_to_add(source)}
        return dg.MaterializeResult(metadata={"files": len(files), **shown})

    return raw


def clean(table: str, run: Run) -> pl.DataFrame:
    frame = clean_table(run.lake, table, run.until)
    if frame.is_empty():
        added = any(table in file.tables for file in raw_files(run.lake))
        known = f" known by {run.until}" if run.until and added else ""
        raise MissingInputError(f"There is no {table} data{known}. {how_to_add(_sources_of(table)[0])}")
    return frame


def is_fresh(source: str, run: Run) -> Verdict:
    if run.lake.simulated:
        raise MissingInputError("A simulated market does not go stale.")
    state = freshness(run.lake, source, run.until or date.today())
    if state.last_day is None:
        raise MissingInputError(state.advice)
    return Verdict(not state.stale, f"{source} runs to {state.last_day}. {state.advice}".strip())


def revisions(run: Run) -> pl.DataFrame:
    return clean_table(run.lake, "revisions", run.until)


def _sources_of(table: str) -> list[str]:
    return [name for name, source in all_sources().items() if table in source.tables]


def _clean_asset(table: str) -> TableAsset:
    declared, sources = table_named(table), _sources_of(table)
    numbers = [name for name, dtype in declared.dtypes.items() if dtype == pl.Float64]
    described = "The newest row is recent, allowing for weekends and holidays."
    fresh = [
        Check(f"{source}_is_fresh", described, partial(is_fresh, source), blocking=False)
        for source in sources
        if all_sources()[source].tables[0] == table
    ]
    chart = numbers[0] if declared.key == ("date",) else None
    return TableAsset(
        table, "clean", [f"raw_{source}" for source in sources], partial(clean, table), fresh, chart
    )


ASSETS = (
    *map(_clean_asset, dict.fromkeys(table for source in all_sources().values() for table in source.tables)),
    TableAsset("revisions", "clean", ["intake"], revisions),
)
