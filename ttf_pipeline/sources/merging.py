"""Merges the rows of many files into one table, keeping track of when each value became known.

A row of higher `Standing` wins, and counts from its own day, as does a user's later file. A service's later
value of the same standing is a revision, which counts from when it arrived.

Each file's row for a key is a version. Besides the table's columns, a version has:

    file        the index of its file
    standing    its `Standing`
    revised     whether it changes a value of the version before
    learned_at  when the lake learned of it: its `known_at`, or the fetch that revised it
    early       whether it was added before it could have been final
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import polars as pl

from ttf_pipeline.lake.table import UTC_TIME, Table
from ttf_pipeline.lake.tables.drivers import REVISIONS
from ttf_pipeline.market.calendar import end_of_day
from ttf_pipeline.market.revisions import FIRST, is_plausible_revision
from ttf_pipeline.sources.guard.limits import GUARDS
from ttf_pipeline.sources.source import Source, Standing

# Closer than this, two numbers are one price saved in single and in double precision.
_FLOAT32_TOLERANCE = 2e-7
_IS_USERS, _STANDING = pl.col("fetched_at").is_null(), pl.col("standing")
_IS_PROVISIONAL = _STANDING.eq(Standing.PROVISIONAL.value)


@dataclass(frozen=True)
class FileRows:
    """One file's rows for one table."""

    frame: pl.DataFrame
    fetched_at: datetime | None = None
    added_at: datetime | None = None


class MergedTable:
    def __init__(self, source: Source, table: Table, file_rows: Sequence[FileRows]) -> None:
        self._source, self._table = source, table
        self.warnings: list[str] = []
        stack = self._stack(file_rows).sort(table.key, maintain_order=True)
        # An unfinished bar takes no part in the merge, so that any finished one replaces it.
        self._early, stack = stack.filter("early"), stack.filter(~pl.col("early"))
        # Every fetch repeats the last weeks.
        is_repeat = _equals_previous_row(*table.key, *value_columns(table), "known_at", "standing")
        stack = stack.filter(_IS_USERS | ~is_repeat)
        same_key = _equals_previous_row(*table.key)
        in_conflict = stack.select(same_key | same_key.shift(-1, fill_value=False)).to_series()
        self._conflicts, self._versions = stack.filter(in_conflict), stack
        if in_conflict.any():
            versions = pl.concat([stack.filter(~in_conflict), self._resolve_conflicts(self._conflicts)])
            self._versions = versions.sort(table.key, maintain_order=True)

    def rows(self, until: date | None = None) -> pl.DataFrame:
        """The table as it stood at the end of a day."""
        return self.restate(self._table.conform(self._effective_rows(self._versions, until)), until)

    def rows_with_lineage(self, until: date | None = None) -> pl.DataFrame:
        """The rows for the price guard: with the version columns, and with `early` rows not yet replaced."""
        rows, key = self._effective_rows(self._versions, until), self._table.key
        if (early := self._effective_rows(self._early, until)).height:
            rows = pl.concat([rows, early.join(rows, on=key, how="anti")], how="diagonal_relaxed").sort(key)
        return rows

    def restate(self, rows: pl.DataFrame, until: date | None) -> pl.DataFrame:
        """Apply revisions to rows as first known, in each column that keeps its original in `first_NAME`."""
        table, revised = self._table, _learned_by(self._versions.filter("revised"), until)
        if revised.is_empty():
            return rows
        for name in (name for name in table.dtypes if FIRST + name in table.dtypes):
            first, newest = pl.col(name), pl.col("newest")
            shown = pl.when(differs(first, newest) & is_plausible_revision(first, newest))
            values = revised.select(*table.key, newest=name).unique(table.key, keep="last")
            rows = rows.join(values, on=table.key, how="left", maintain_order="left").with_columns(
                shown.then(first).alias(FIRST + name), shown.then(newest).otherwise(first).alias(name)
            )
            rows = rows.drop("newest")
        return rows

    def newest(self) -> pl.DataFrame:
        """Each row's last version, with its `standing`."""
        newest = self._versions.unique(self._table.key, keep="last", maintain_order=True)
        return newest.select(*self._table.dtypes, "standing")

    def overruled(self) -> pl.DataFrame:
        """Each `value`, with its `standing`, that lost to a different `winner` from a better service."""
        key, value = self._table.key, value_columns(self._table)[0]
        winners = self.newest().select(*key, winner=value, best="standing")
        return (
            self._conflicts.select(*key, "standing", value=value)
            .join(winners.filter(pl.col("best") < Standing.OWN.value), on=key, maintain_order="left")
            .filter(pl.col("best") > _STANDING, differs(pl.col("value"), pl.col("winner")))
            .unique([*key, "value"], keep="last", maintain_order=True)
        )

    def revisions(self) -> pl.DataFrame:
        """This table's rows of `revisions`.

        Where a revision moves a row's `known_at`, its unchanged values are listed too, as they were known.
        """
        table, found = self._table, [REVISIONS.empty()]
        versions = self._versions.filter(~pl.struct(table.key).is_unique())
        items = [pl.col(column).cast(pl.String) for column in table.key if column != "date"]
        for column in value_columns(table):
            pairs = versions.select(
                table=pl.lit(table.name),
                date=day_of(table),
                item=pl.concat_str(items, separator=" ") if items else pl.lit(""),
                column=pl.lit(column),
                old_value=pl.col(column).shift().over(table.key),
                new_value=column,
                old_known_at=pl.col("learned_at").shift().over(table.key),
                known_at="learned_at",
                revised="revised",
            )
            listed = self._source.revisions_move_known_at | differs(pl.col("old_value"), pl.col("new_value"))
            found.append(REVISIONS.conform(pairs.filter(pl.col("revised") & listed).drop_nulls()))
        return pl.concat(found).unique(REVISIONS.key, keep="first", maintain_order=True)

    def _effective_rows(self, versions: pl.DataFrame, until: date | None) -> pl.DataFrame:
        """The one version of each key that counts at the end of `until`. `versions` are sorted by key."""
        key, known = self._table.key, _learned_by(versions, until)
        if not self._source.revisions_move_known_at:
            # The row stays as first known, so the first revision and all after it are dropped.
            if known["revised"].any():
                known = known.filter(~pl.col("revised").cum_max().over(key))
            if self._source.replaces_whole_rows:
                known = known.filter(~_equals_previous_row(*key))
        is_last = ~_equals_previous_row(*key).shift(-1, fill_value=False)
        return known.filter(is_last).with_columns(provisional=_IS_PROVISIONAL)

    def _stack(self, file_rows: Sequence[FileRows]) -> pl.DataFrame:
        """The versions of all files in one frame, in the order of the files."""
        source, frames = self._source, [rows.frame for rows in file_rows]
        stack = pl.concat([self._table.empty(), *frames], how="diagonal_relaxed")
        times = pl.Series([rows.fetched_at for rows in file_rows], dtype=UTC_TIME)
        heights = pl.Series([frame.height for frame in frames], dtype=pl.UInt32)
        file_of_row = heights.cum_sum().search_sorted(pl.int_range(stack.height, eager=True), side="right")
        added = pl.Series([rows.added_at for rows in file_rows], dtype=UTC_TIME)
        stack = stack.with_columns(
            fetched_at=times.gather(file_of_row), added_at=added.gather(file_of_row), file=file_of_row
        )
        if source.join_parts:
            stack, self.warnings = source.join_parts(stack)
        stated = _STANDING if "standing" in stack.columns else pl.lit(None, pl.Int32)
        own = pl.when(_IS_USERS & source.own_files_win).then(Standing.OWN.value)
        stack = stack.with_columns(
            standing=pl.coalesce(own, stated, Standing.CLOSE.value), revised=False, learned_at="known_at"
        )
        guard = GUARDS.get(self._table.name)
        return stack.with_columns(early=guard.came_early if guard else False)

    def _resolve_conflicts(self, stack: pl.DataFrame) -> pl.DataFrame:
        """For keys with several versions, keep those of the highest standing, and mark the revisions."""
        source, key, values = self._source, self._table.key, value_columns(self._table)
        stack = stack.filter(_STANDING.max().over(key) == _STANDING)
        supersedes = _IS_USERS | _IS_PROVISIONAL
        if not source.replaces_whole_rows:
            stack = stack.with_columns(pl.col(values).forward_fill().over(key))
        # A user's or a provisional row is no revision: it drops all the versions before it.
        stack = stack.filter(supersedes.cum_sum(reverse=True).over(key) <= supersedes.cast(pl.UInt32))
        changes = (differs(pl.col(column).shift().over(key), pl.col(column)) for column in values)
        stack = stack.with_columns(revised=pl.any_horizontal(changes).fill_null(False))
        learned = pl.when("revised").then("fetched_at").forward_fill().over(key)
        stack = stack.with_columns(learned_at=pl.max_horizontal(learned, "known_at"))
        return stack.with_columns(known_at="learned_at") if source.revisions_move_known_at else stack


def _learned_by(versions: pl.DataFrame, until: date | None) -> pl.DataFrame:
    return versions.filter(pl.col("learned_at") <= end_of_day(until)) if until else versions


def _equals_previous_row(*columns: str) -> pl.Expr:
    return pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in columns)


def value_columns(table: Table) -> list[str]:
    return [c.name for c in table.columns if c.dtype == pl.Float64 and not c.name.startswith(FIRST)]


def day_of(table: Table) -> pl.Expr:
    """The day of each row, also in a table of hours."""
    if "date" in table.dtypes:
        return pl.col("date")
    time = next(name for name in table.key if table.dtypes[name].is_temporal())
    return pl.col(time).dt.date().alias("date")


def differs(old: pl.Expr, new: pl.Expr) -> pl.Expr:
    """Whether two values differ by more than single-precision rounding; null if either is null."""
    return (old - new).abs() > _FLOAT32_TOLERANCE * old.abs()
