"""The report of `ttf add`: the rows that a file adds, changes and overrules in each table."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from ttf_pipeline.lake.table import Table
from ttf_pipeline.sources.clean import find_holes
from ttf_pipeline.sources.merging import MergedTable, day_of, differs, value_columns
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.source import Standing

EXAMPLES_SHOWN = 5
# A file that changes more rows than this, by a larger median share, is probably another series.
_OTHER_SERIES_ROWS, _OTHER_SERIES_CHANGE = 20, 0.03
_STANDING_LABELS = {
    Standing.PROVISIONAL: "the provisional bar",
    Standing.CLOSE: "Yahoo's continuous series",
    Standing.CONTRACT_CLOSE: "Yahoo's single month",
}


@dataclass
class AddReport:
    source: str
    name: str
    added: bool
    """False if the lake had the file already."""
    rows: int
    first_date: date
    last_date: date
    new_rows: int = 0
    changed_rows: int = 0
    settled_rows: int = 0
    """The rows that a better source replaced, such as a settlement. They do not count as changed."""
    overruled_rows: int = 0
    has_provisional_rows: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_snapshot: bool = False

    @property
    def has_changes(self) -> bool:
        return bool(self.new_rows or self.changed_rows or self.settled_rows or self.overruled_rows)

    def __str__(self) -> str:
        if not self.added:
            return f"{self.name} is already in {self.source}: nothing changed."
        head = f"Added {self.name} to {self.source}: {counted(self.rows, 'row')}"
        lines = [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        span = (
            ", in place of any earlier file"
            if self.is_snapshot
            else f" from {self.first_date} to {self.last_date}"
        )
        return "\n  ".join([f"{head}{span}.", *lines])

    def compare(self, table: Table, old_table: MergedTable, new_table: MergedTable) -> None:
        """Add the differences between a table before and after the file to the counts and the notes."""
        values, before, after = value_columns(table), old_table.newest(), new_table.newest()
        shared = after.join(before, on=table.key, suffix="_before", maintain_order="left")
        changed = shared.filter(pl.any_horizontal(map(_is_changed, values)))
        rose = pl.col("standing") > pl.col("standing_before")
        settled = rose & (pl.col("standing") < Standing.OWN.value)
        self.new_rows += after.height - shared.height
        self.changed_rows += changed.filter(~settled).height
        self.settled_rows += shared.filter(settled).height
        last = after.filter(day_of(table) == self.last_date)
        self.has_provisional_rows |= Standing.PROVISIONAL.value in last["standing"]
        if before.height:
            new = counted(after.height - shared.height, "new row")
            self.notes.append(f"{table.name} has {new} and {counted(changed.height, 'changed row')}.")
        self._report_changed(table, changed)
        self._report_holes(table, before, after)
        overruled = new_table.overruled().join(old_table.overruled(), on=[*table.key, "value"], how="anti")
        self._report_overruled(table, overruled)

    def _report_changed(self, table: Table, rows: pl.DataFrame) -> None:
        values = value_columns(table)
        first_changed = pl.coalesce(pl.when(_is_changed(name)).then(pl.lit(name)) for name in values)
        for row in rows.head(EXAMPLES_SHOWN).with_columns(first_changed=first_changed).to_dicts():
            name = row["first_changed"]
            change = f"{_format_value(row[f'{name}_before'])} -> {_format_value(row[name])}"
            self.notes.append(f"  {_format_key(table, row)}: {name} {change}")
        if rows.height > EXAMPLES_SHOWN:
            self.notes.append(f"  and {rows.height - EXAMPLES_SHOWN:,} more")
        old, new = pl.col(f"{values[0]}_before"), pl.col(values[0])
        median_change = rows.select(((new - old).abs() / old.abs()).median()).item() or 0.0
        if rows.height > _OTHER_SERIES_ROWS and median_change > _OTHER_SERIES_CHANGE:
            self.warnings.append(
                f"It differs from the rows that it replaces by {median_change:.0%} as a rule. If it is "
                f"another series, take it back with `ttf remove {self.source} {self.name}`."
            )

    def _report_overruled(self, table: Table, rows: pl.DataFrame) -> None:
        self.overruled_rows += rows.height
        newest_first = rows.sort(table.key, descending=[name == "date" for name in table.key])
        for row in newest_first.head(EXAMPLES_SHOWN).to_dicts():
            self.warnings.append(
                f"{_format_key(table, row)}: took {_format_value(row['winner'])}, "
                f"where {_STANDING_LABELS[row['standing']]} has {_format_value(row['value'])}."
            )
        if rows.height > EXAMPLES_SHOWN:
            widest = rows.select((pl.col("winner") - pl.col("value")).abs().max()).item()
            self.warnings.append(
                f"In all, {rows.height:,} values of {table.name} differ, by up to {widest:g}."
            )

    def _report_holes(self, table: Table, before: pl.DataFrame, after: pl.DataFrame) -> None:
        def holes_by_series(frame: pl.DataFrame) -> list[tuple[str, date, date]]:
            region = pl.col("region") + " " if "region" in table.key else pl.lit("")
            series = frame.select(day_of(table), region.alias("series")).partition_by("series", as_dict=True)
            return [(str(name), *hole) for (name,), days in series.items() for hole in find_holes(days)]

        known = set(holes_by_series(before))
        new_holes = [hole for hole in holes_by_series(after) if hole not in known]
        for series, start, end in new_holes[:EXAMPLES_SHOWN]:
            self.warnings.append(f"{table.name} {series}has a hole: no rows between {start} and {end}.")
        if len(new_holes) > EXAMPLES_SHOWN:
            self.warnings.append(f"{table.name} has {counted(len(new_holes) - EXAMPLES_SHOWN, 'more hole')}.")


def _is_changed(column: str) -> pl.Expr:
    old, new = pl.col(f"{column}_before"), pl.col(column)
    return differs(old, new).fill_null(old.is_null() != new.is_null())


def _format_key(table: Table, row: dict[str, object]) -> str:
    return " ".join(str(row[column]) for column in table.key)


def _format_value(value: float | None) -> str:
    return "blank" if value is None else f"{value:.8g}"
