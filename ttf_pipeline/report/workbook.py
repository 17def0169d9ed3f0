"""Writing tables as a workbook for people, with formatted numbers and the quantiles on separate sheets."""

from collections.abc import Iterator
from typing import IO, TYPE_CHECKING

import polars as pl

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS

if TYPE_CHECKING:
    from xlsxwriter import Workbook

MORNING_TABLES = (
    *("pnl", "risk_limits", "risk", "risk_changes", "risk_shares", "stress"),
    *("next_forecast", "curve_forecast", "curve_spreads", "curve_outlook"),
    *("power_next_base_peak", "power_next_forecast", "storage_milestones", "benchmarks"),
)

_NO_DECIMALS_FROM = 1000
_MAX_SHEET_ROWS, _MAX_SHEET_NAME = 1_048_575, 31
_MAIN_QUANTILES = ("q05", "q50", "q95")
_QUANTILES_SUFFIX, _DATE_FORMAT = " quantiles", "yyyy-mm-dd"
_NUMBER_WIDTH, _MAX_TEXT_WIDTH, _FILTER_BUTTON_WIDTH = 10, 60, 3


def write_workbook(tables: Tables, stream: IO[bytes]) -> None:
    """Write a sheet for each table. Number formats only round what is shown: cells keep full precision."""
    from xlsxwriter import Workbook

    # Row by row in constant memory: `forecasts` has ten million cells.
    options = {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True}
    with Workbook(stream, options | {"default_date_format": _DATE_FORMAT}) as workbook:
        for name, frame in _sheets(tables):
            if frame.height > _MAX_SHEET_ROWS:
                raise UserError(f"{name} has more rows than a sheet holds. Use --where, or another format.")
            _write_sheet(workbook, name[:_MAX_SHEET_NAME], frame)


def _sheets(tables: Tables) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield each sheet's name and rows: the tables, then their quantiles, then what the columns mean."""
    declared = {name: all_tables()[name] for name in tables if name in all_tables()}
    with_quantiles = [name for name in declared if {*QUANTILE_COLUMNS} <= {*tables[name].columns}]
    minor_quantiles = {*QUANTILE_COLUMNS} - {*_MAIN_QUANTILES}
    for name, frame in tables.items():
        yield name, frame.drop(minor_quantiles) if name in with_quantiles else frame
    for name in with_quantiles:
        labels = [c for c in tables[name].columns if c in (*declared[name].key, "target_date", "simulated")]
        sheet = name[: _MAX_SHEET_NAME - len(_QUANTILES_SUFFIX)] + _QUANTILES_SUFFIX
        yield sheet, tables[name].select(*labels, *QUANTILE_COLUMNS)
    meanings = []
    for name, table in declared.items():
        meanings.append((name, "", table.description))
        meanings += [(name, c.name, c.description) for c in table.columns if c.name not in minor_quantiles]
    if meanings:
        yield "about", pl.DataFrame(meanings, ["sheet", "column", "meaning"], orient="row")


def _write_sheet(workbook: "Workbook", name: str, frame: pl.DataFrame) -> None:
    sheet = workbook.add_worksheet(name)
    # The library takes `{=...}` for an array formula whatever the options say.
    sheet.add_write_handler(str, lambda to, *cell: to.write_string(*cell))
    for index, column in enumerate(frame):
        style = workbook.add_format({"num_format": _number_format(column)})
        sheet.set_column(index, index, max(len(column.name) + _FILTER_BUTTON_WIDTH, _width(column)), style)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, frame.height, frame.width - 1)
    sheet.write_row(0, 0, frame.columns, workbook.add_format({"bold": True, "bottom": 1}))
    for number, row in enumerate(frame.iter_rows(), 1):
        sheet.write_row(number, 0, row)


def _number_format(column: pl.Series) -> str:
    if column.dtype == pl.Date:
        return _DATE_FORMAT
    if not column.dtype.is_float():
        return "General"
    if column.name.endswith("_pct"):
        return "0.0"
    if column.name in ("share", "coverage_90", "breach_rate") or column.name.endswith("probability"):
        return "0.0%"
    median = column.abs().median()
    is_large = isinstance(median, float) and median >= _NO_DECIMALS_FROM
    in_euros = column.name.endswith("_eur") and not column.name.endswith("_per_eur")
    return "#,##0" if is_large or in_euros else "#,##0.000"


def _width(column: pl.Series) -> int:
    """A column's width in characters. A number that is too wide for its cell would show as ####."""
    if column.dtype == pl.String:
        longest = column.str.len_chars().max()
        return min(longest, _MAX_TEXT_WIDTH) + 1 if isinstance(longest, int) else 0
    largest = column.abs().max() if column.dtype.is_float() else None
    return max(_NUMBER_WIDTH, len(f"{largest:+,.3f}") if isinstance(largest, float) else 0) + 1
