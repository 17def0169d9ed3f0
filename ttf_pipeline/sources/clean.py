"""Builds the clean tables from the files in `raw/`: merged, and screened by the price guard."""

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
from ttf_pipeline.settings.accept import DateRange, parse_date_range
from ttf_pipeline.sources.guard.limits import GUARDS
from ttf_pipeline.sources.guard.screening import Screened, screen
from ttf_pipeline.sources.merging import MergedTable
from ttf_pipeline.sources.registry import all_sources, source_of_table
from ttf_pipeline.sources.stored import current_files, stored_rows

_BAD_PRICE_CAUSES = ("far_off", "unconfirmed", "frozen")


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
            return _merge_and_screen(lake, files, table_name, until)
        except InputError:
            # Reading holds no lock, so another command may have removed a file meanwhile.
            if raw_files(lake) == files:
                raise


@dataclass(frozen=True)
class ReceivedFiles:
    """A selection of a lake's files, with access to the clean tables that they feed."""

    _lake: Lake
    files: Sequence[RawFile]

    def screened(self, name: str, until: date | None = None) -> Screened:
        if name == REVISIONS.name or any(name in file.tables for file in self.files):
            return screened_table(self._lake, name, until)
        return Screened(table_named(name).empty(), SUSPECT_PRICES.empty())


def refusal_warnings(files: Sequence[RawFile]) -> list[str]:
    """A warning for each file that the current readers refuse. Of snapshots, only the newest matters."""
    snapshots = {name for name, source in all_sources().items() if source.is_snapshot}
    newest = {file.source: file for file in files if file.source in snapshots}
    counting = [*(file for file in files if file.source not in snapshots), *newest.values()]
    return [_refusal_message(file) for file in counting if file.refusal]


def _refusal_message(file: RawFile) -> str:
    start = f"{file.name} cannot be read again: {file.refusal.rstrip('.')}."
    if file.source in all_sources() and all_sources()[file.source].is_snapshot:
        return (
            f"{start} None of its rows count, so it has no risk. "
            f"Mend it, and add it with `ttf add {file.source} FILE`."
        )
    return (
        f"{start} Its rows count as an earlier version read them. "
        f"Add it anew, or take it back with `ttf remove {file.source} {file.name}`."
    )


def find_holes(frame: pl.DataFrame) -> list[tuple[date, date]]:
    """The days before and after each hole: a break in the dates that is too long for a holiday."""
    days = frame.select(after=pl.col("date").unique().sort()).select(
        pl.col("after").shift().alias("before"), "after"
    )
    return days.filter((pl.col("after") - pl.col("before")).dt.total_days() > LONGEST_STEP_DAYS).rows()


def _merge(lake: Lake, files: Sequence[RawFile], table: str) -> MergedTable:
    source, files = source_of_table(table), [file for file in files if table in file.tables]
    if source.is_snapshot:
        files = files[-1:]
        # An earlier version's reading of a book would give a confident figure for something else.
        if files and files[0].refusal:
            raise UserError(_refusal_message(files[0]))
    return MergedTable(source, table_named(table), stored_rows(lake, files, table))


def _merge_and_screen(lake: Lake, all_files: Sequence[RawFile], name: str, until: date | None) -> Screened:
    table, files = table_named(name), [file for file in all_files if name in file.tables]
    if name not in GUARDS or not files:
        return Screened(_merge(lake, files, name).rows(until), SUSPECT_PRICES.empty())
    accepted, file_rows = _accepted_days(lake, files), stored_rows(lake, files, name)
    names = pl.DataFrame({"source": [f.source for f in files], "name": [f.name for f in files]})

    def screen_without(suspects: pl.DataFrame, key: Sequence[str]) -> Screened:
        """Merge and screen the files, after dropping from each its own rows among `suspects`."""
        kept, suspect_files = list(file_rows), set(suspects["file"])
        series = pl.col("item").alias(GUARDS[name].series_column or "item")
        for index, file in enumerate(files):
            if file.name in suspect_files:
                bad = suspects.filter(file=file.name).with_columns(series)
                frame = kept[index].frame.join(bad, on=key, how="anti", maintain_order="left")
                kept[index] = replace(kept[index], frame=frame)
        merged = MergedTable(source_of_table(name), table, kept)
        rows = merged.rows_with_lineage(until)
        origins = names[rows["file"]]
        screened = screen(table, rows.with_columns(source=origins["source"], file=origins["name"]), accepted)
        return replace(screened, rows=merged.restate(screened.rows, until))

    if hourly_table := GUARDS[name].hourly_table:
        bad_hours = _merge_and_screen(lake, all_files, hourly_table, until).suspects.filter(set_aside="row")
        return screen_without(bad_hours, ["date"])
    first = screen_without(SUSPECT_PRICES.empty(), table.key)
    bad_rows = first.suspects.filter(pl.col("cause").is_in(_BAD_PRICE_CAUSES), set_aside="row")
    if bad_rows.is_empty() or len(files) == 1:
        return first
    # Where a bad row replaced another file's row, a second pass lets that row count again.
    second = screen_without(bad_rows, table.key)
    suspects = pl.concat([first.suspects, second.suspects]).unique(SUSPECT_PRICES.key, keep="first")
    return Screened(second.rows, suspects.sort(SUSPECT_PRICES.key))


def _accepted_days(lake: Lake, files: Sequence[RawFile]) -> list[DateRange]:
    accept = lake.settings().accept
    if unknown := accept.keys() - all_sources().keys():
        raise unknown_name("source under [accept]", min(unknown), all_sources())
    sources = {file.source for file in files}
    return [parse_date_range(days) for source in sources for days in accept.get(source, ())]


def _revisions(lake: Lake, files: Sequence[RawFile]) -> pl.DataFrame:
    tables = {table for file in files if file.fetched for table in file.tables}
    found = [_merge(lake, files, table).revisions() for table in tables]
    return pl.concat([REVISIONS.empty(), *found]).sort(REVISIONS.key)
