"""The rows of many files become one table.

A row of higher standing wins, and counts from its own day, as does a user's later file. A service's later
value of the same standing is a revision, which counts from when it arrived.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import polars as pl

from ttf_pipeline.lake.table import UTC_TIME, Table
from ttf_pipeline.lake.tables.drivers import REVISIONS
from ttf_pipeline.market.calendar import end_of_day
from ttf_pipeline.market.revisions import FIRST, is_credible
from ttf_pipeline.sources.guard.limits import GUARDS
from ttf_pipeline.sources.source import Source, Standing

# Closer than this, two numbers are one price saved in single and in double precision.
_SAME_WITHIN = 2e-7
_OWN, _STANDING = pl.col("fetched_at").is_null(), pl.col("standing")
_PROVISIONAL = _STANDING.eq(Standing.PROVISIONAL.value)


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
        stack = self._stack(file_rows)
        same_key = _as_before(*table.key)
        shared = stack.select(same_key | same_key.shift(-1, fill_value=False)).to_series()
        self._rivals, self._versions = stack.filter(shared), stack
        if shared.any():
            versions = pl.concat([stack.filter(~shared), self._settle(self._rivals)])
            self._versions = versions.sort(table.key, maintain_order=True)

    def rows(self, until: date | None = None) -> pl.DataFrame:
        """The table as it stood at the end of a day."""
        return self.restated(self._table.conform(self._counting(self._versions, until)), until)

    def traced_rows(self, until: date | None = None) -> pl.DataFrame:
        """With their `file`'s place in the list, and with those that came `early` and were not replaced."""
        rows, key = self._counting(self._versions, until), self._table.key
        if (early := self._counting(self._early, until)).height:
            rows = pl.concat([rows, early.join(rows, on=key, how="anti")], how="diagonal_relaxed").sort(key)
        return rows

    def restated(self, rows: pl.DataFrame, until: date | None) -> pl.DataFrame:
        """Rows as first known, now with their revised values where the table has room for both."""
        table, revised = self._table, _arrived(self._versions.filter("revised"), until)
        for name in (name for name in table.dtypes if FIRST + name in table.dtypes and revised.height):
            first, newest = pl.col(name), pl.col("newest")
            shown = pl.when(differs(first, newest) & is_credible(first, newest))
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
        """Each `value` that a service's different one outranks, with its `standing` and the `winner`."""
        key, value = self._table.key, value_columns(self._table)[0]
        winners = self.newest().select(*key, winner=value, best="standing")
        return (
            self._rivals.select(*key, "standing", value=value)
            .join(winners.filter(pl.col("best") < Standing.OWN.value), on=key, maintain_order="left")
            .filter(pl.col("best") > _STANDING, differs(pl.col("value"), pl.col("winner")))
            .unique([*key, "value"], keep="last", maintain_order=True)
        )

    def revisions(self) -> pl.DataFrame:
        """Where a revision moves a row's `known_at`, all its values are listed, so that none goes missing."""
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
            listed = self._source.revisions_are_news | differs(pl.col("old_value"), pl.col("new_value"))
            found.append(REVISIONS.conform(pairs.filter(pl.col("revised") & listed).drop_nulls()))
        return pl.concat(found).unique(REVISIONS.key, keep="first", maintain_order=True)

    def _counting(self, versions: pl.DataFrame, until: date | None) -> pl.DataFrame:
        """One version for each key, of versions that are sorted by it."""
        key, known = self._table.key, _arrived(versions, until)
        if not self._source.revisions_are_news and known["revised"].any():
            known = known.filter(~pl.col("revised").cum_max().over(key))
        if not self._source.revisions_are_news and self._source.whole_rows:
            known = known.filter(~_as_before(*key))
        is_last = ~_as_before(*key).shift(-1, fill_value=False)
        return known.filter(is_last).with_columns(provisional=_PROVISIONAL)

    def _stack(self, file_rows: Sequence[FileRows]) -> pl.DataFrame:
        """Each key's versions in the order of their files."""
        source, key = self._source, self._table.key
        frames = [rows.frame for rows in file_rows]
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
        own = pl.when(_OWN & source.own_files_win).then(Standing.OWN.value)
        stack = stack.with_columns(
            standing=pl.coalesce(own, stated, Standing.CLOSE.value), revised=False, learned_at="known_at"
        )
        # An unfinished bar takes no part in the merge, so that any finished one replaces it.
        guard = GUARDS.get(self._table.name)
        stack = stack.with_columns(early=guard.came_early if guard else False)
        self._early, stack = (
            stack.filter("early").sort(key, maintain_order=True),
            stack.filter(~pl.col("early")),
        )
        # Every fetch repeats the last weeks.
        repeat = _as_before(*key, *value_columns(self._table), "known_at", "standing") & ~_OWN
        return stack.sort(key, maintain_order=True).filter(~repeat)

    def _settle(self, stack: pl.DataFrame) -> pl.DataFrame:
        """The versions that count, where several files have a row for one key."""
        source, key, values = self._source, self._table.key, value_columns(self._table)
        stack = stack.filter(_STANDING.max().over(key) == _STANDING)
        afresh = _OWN | _PROVISIONAL
        if not source.whole_rows:
            stack = stack.with_columns(pl.col(values).forward_fill().over(key))
        stack = stack.filter(afresh.cum_sum(reverse=True).over(key) <= afresh.cast(pl.UInt32))
        changes = (differs(pl.col(column).shift().over(key), pl.col(column)) for column in values)
        stack = stack.with_columns(revised=pl.any_horizontal(changes).fill_null(False))
        learned = pl.when("revised").then("fetched_at").forward_fill().over(key)
        stack = stack.with_columns(learned_at=pl.max_horizontal(learned, "known_at"))
        return stack.with_columns(known_at="learned_at") if source.revisions_are_news else stack


def _arrived(versions: pl.DataFrame, until: date | None) -> pl.DataFrame:
    return versions.filter(pl.col("learned_at") <= end_of_day(until)) if until else versions


def _as_before(*columns: str) -> pl.Expr:
    return pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in columns)


def value_columns(table: Table) -> list[str]:
    return [c.name for c in table.columns if c.dtype == pl.Float64 and not c.name.startswith(FIRST)]


def day_of(table: Table) -> pl.Expr:
    """The day of each row, also in a table of hours."""
    if "date" in table.dtypes:
        return pl.col("date")
    return (
        pl.col(next(name for name in table.key if table.dtypes[name].is_temporal())).dt.date().alias("date")
    )


def differs(old: pl.Expr, new: pl.Expr) -> pl.Expr:
    """Null where either is."""
    return (old - new).abs() > _SAME_WITHIN * old.abs()
