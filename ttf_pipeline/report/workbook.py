"""Tables as a workbook that a person can read: formatted numbers, and the quantiles on sheets apart."""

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

_WHOLE_FROM = 1000
_SHEET_ROWS, _SHEET_NAME = 1_048_575, 31
_MAIN_QUANTILES = ("q05", "q50", "q95")
_APART, _DAY = " quantiles", "yyyy-mm-dd"
_NUMBER_WIDTH, _WIDEST_TEXT, _FILTER_BUTTON = 10, 60, 3


def write_workbook(tables: Tables, stream: IO[bytes]) -> None:
    """A format only rounds what is shown: each cell keeps its full value."""
    from xlsxwriter import Workbook

    # Row by row in constant memory: `forecasts` has ten million cells.
    options = {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True}
    with Workbook(stream, options | {"default_date_format": _DAY}) as workbook:
        for name, frame in _sheets(tables):
            if frame.height > _SHEET_ROWS:
                raise UserError(f"{name} has more rows than a sheet holds. Use --where, or another format.")
            _write_sheet(workbook, name[:_SHEET_NAME], frame)


def _sheets(tables: Tables) -> Iterator[tuple[str, pl.DataFrame]]:
    """The tables, then their quantiles, then what the columns mean."""
    declared = {name: all_tables()[name] for name in tables if name in all_tables()}
    wide = [name for name in declared if {*QUANTILE_COLUMNS} <= {*tables[name].columns}]
    minor = {*QUANTILE_COLUMNS} - {*_MAIN_QUANTILES}
    for name, frame in tables.items():
        yield name, frame.drop(minor) if name in wide else frame
    for name in wide:
        labels = [c for c in tables[name].columns if c in (*declared[name].key, "target_date", "simulated")]
        yield name[: _SHEET_NAME - len(_APART)] + _APART, tables[name].select(*labels, *QUANTILE_COLUMNS)
    meanings = [
        (name, *meaning)
        for name, table in declared.items()
        for meaning in (
            ("", table.description),
            *((column.name, column.description) for column in table.columns if column.name not in minor),
        )
    ]
    if meanings:
        yield "about", pl.DataFrame(meanings, ["sheet", "column", "meaning"], orient="row")


def _write_sheet(workbook: "Workbook", name: str, frame: pl.DataFrame) -> None:
    sheet = workbook.add_worksheet(name)
    # The library takes `{=...}` for an array formula whatever the options say.
    sheet.add_write_handler(str, lambda to, *cell: to.write_string(*cell))
    for place, column in enumerate(frame):
        style = workbook.add_format({"num_format": _number_format(column)})
        sheet.set_column(place, place, max(len(column.name) + _FILTER_BUTTON, _width(column)), style)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, frame.height, frame.width - 1)
    sheet.write_row(0, 0, frame.columns, workbook.add_format({"bold": True, "bottom": 1}))
    for number, row in enumerate(frame.iter_rows(), 1):
        sheet.write_row(number, 0, row)


def _number_format(column: pl.Series) -> str:
    if column.dtype == pl.Date:
        return _DAY
    if not column.dtype.is_float():
        return "General"
    if column.name.endswith("_pct"):
        return "0.0"
    if column.name in ("share", "coverage_90", "breach_rate") or column.name.endswith("probability"):
        return "0.0%"
    typical = column.abs().median()
    is_large = isinstance(typical, float) and typical >= _WHOLE_FROM
    in_euros = column.name.endswith("_eur") and not column.name.endswith("_per_eur")
    return "#,##0" if is_large or in_euros else "#,##0.000"


def _width(column: pl.Series) -> int:
    """In characters. A number that is too wide for its cell would show as ####."""
    if column.dtype == pl.String:
        longest = column.str.len_chars().max()
        return min(longest, _WIDEST_TEXT) + 1 if isinstance(longest, int) else 0
    largest = column.abs().max() if column.dtype.is_float() else None
    return max(_NUMBER_WIDTH, len(f"{largest:+,.3f}") if isinstance(largest, float) else 0) + 1
