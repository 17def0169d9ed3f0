"""The clean tables, from the files in `raw/`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from ttf_pipeline.errors import InputError, UserError, unknown_name
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import RawFile, raw_files
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.tables.drivers import REVISIONS
from ttf_pipeline.lake.tables.guard import SUSPECT_PRICES
from ttf_pipeline.market.calendar import LONGEST_STEP_DAYS, known_by
from ttf_pipeline.settings.accept import Stretch, stretch
from ttf_pipeline.sources.guard.limits import GUARDS
from ttf_pipeline.sources.guard.screening import Screened, screen
from ttf_pipeline.sources.merging import MergedTable
from ttf_pipeline.sources.registry import all_sources, source_of_table
from ttf_pipeline.sources.stored import current_files, refusals, stored_rows


def clean_table(lake: Lake, table_name: str, until: date | None = None) -> pl.DataFrame:
    """A source's table, or `revisions`, with what was known by the end of `until`. Sorted by its key."""
    return screened_table(lake, table_name, until).rows


def screened_table(lake: Lake, table_name: str, until: date | None = None) -> Screened:
    """A clean table, and what the price guard found in it."""
    while True:
        files = current_files(lake)
        try:
            if table_name == REVISIONS.name:
                return Screened(known_by(_revisions(lake, files), until), SUSPECT_PRICES.empty())
            return _screened(lake, files, table_name, until)
        except InputError:
            # Reading holds no lock, so another command may have removed a file meanwhile.
            if raw_files(lake) == files:
                raise


@dataclass(frozen=True)
class Received:
    """Some of a lake's files, and the clean tables that come of them."""

    _lake: Lake
    files: Sequence[RawFile]

    def screened(self, name: str, until: date | None = None) -> Screened:
        if name == REVISIONS.name or any(name in file.tables for file in self.files):
            return screened_table(self._lake, name, until)
        return Screened(table_named(name).empty(), SUSPECT_PRICES.empty())


def refusal_warnings(files: Sequence[RawFile]) -> list[str]:
    """Of the files that today's readers refuse. Of a snapshot only the newest matters."""
    snapshots = {name for name, source in all_sources().items() if source.is_snapshot}
    newest = {file.source: file for file in files if file.source in snapshots}
    held_back = [_held_back(file) for file in newest.values() if file.refusal]
    return refusals([file for file in files if file.source not in snapshots]) + held_back


def _held_back(file: RawFile) -> str:
    return (
        f"{file.name} cannot be read again: {file.refusal.rstrip('.')}. None of its rows count, so it has no "
        f"risk. Mend it, and add it with `ttf add {file.source} FILE`."
    )


def holes(frame: pl.DataFrame) -> list[tuple[date, date]]:
    """The days on either side of each stretch that is too long for a holiday."""
    days = frame.select(after=pl.col("date").unique().sort()).select(
        pl.col("after").shift().alias("before"), "after"
    )
    return days.filter((pl.col("after") - pl.col("before")).dt.total_days() > LONGEST_STEP_DAYS).rows()


def _merged(lake: Lake, files: Sequence[RawFile], table: str) -> MergedTable:
    source, own = source_of_table(table), [file for file in files if table in file.tables]
    # An earlier version's reading of a book would give a confident figure for something else.
    if source.is_snapshot and own and own[-1].refusal:
        raise UserError(_held_back(own[-1]))
    return MergedTable(
        source, table_named(table), stored_rows(lake, own[-1:] if source.is_snapshot else own, table)
    )


def _screened(lake: Lake, every: Sequence[RawFile], name: str, until: date | None) -> Screened:
    table, files = table_named(name), [file for file in every if name in file.tables]
    if name not in GUARDS or not files:
        return Screened(_merged(lake, files, name).rows(until), SUSPECT_PRICES.empty())
    accepted, file_rows = _accepted(lake, files), stored_rows(lake, files, name)
    names = pl.DataFrame({"source": [f.source for f in files], "name": [f.name for f in files]})

    def without(suspects: pl.DataFrame, key: Sequence[str]) -> Screened:
        kept, suspect_files = list(file_rows), set(suspects["file"])
        for place, file in enumerate(files):
            if file.name in suspect_files:
                bad = suspects.filter(file=file.name).with_columns(
                    pl.col("item").alias(GUARDS[name].series or "item")
                )
                kept[place] = replace(
                    kept[place], frame=kept[place].frame.join(bad, on=key, how="anti", maintain_order="left")
                )
        merged = MergedTable(source_of_table(name), table, kept)
        rows = merged.traced_rows(until)
        origins = names[rows["file"]]
        found = screen(table, rows.with_columns(source=origins["source"], file=origins["name"]), accepted)
        return replace(found, rows=merged.restated(found.rows, until))

    if hours := GUARDS[name].mean_of:
        return without(_screened(lake, every, hours, until).suspects.filter(set_aside="row"), ["date"])
    first = without(SUSPECT_PRICES.empty(), table.key)
    wrong = first.suspects.filter(
        pl.col("cause").is_in(["far_off", "unconfirmed", "frozen"]), set_aside="row"
    )
    if wrong.is_empty() or len(files) == 1:
        return first
    # Where a bad row replaced another file's, that one counts again.
    second = without(wrong, table.key)
    suspects = pl.concat([first.suspects, second.suspects]).unique(SUSPECT_PRICES.key, keep="first")
    return Screened(second.rows, suspects.sort(SUSPECT_PRICES.key))


def _accepted(lake: Lake, files: Sequence[RawFile]) -> list[Stretch]:
    accept = lake.settings().accept
    for source in accept.keys() - all_sources().keys():
        raise unknown_name("source under [accept]", source, all_sources())
    return [stretch(days) for source in {file.source for file in files} for days in accept.get(source, ())]


def _revisions(lake: Lake, files: Sequence[RawFile]) -> pl.DataFrame:
    tables = {table for file in files if file.fetched for table in file.tables}
    found = [_merged(lake, files, table).revisions() for table in tables]
    return pl.concat([REVISIONS.empty(), *found]).sort(REVISIONS.key)
