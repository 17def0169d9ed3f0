"""Frames as plain text that fits the terminal."""

from datetime import datetime

import polars as pl
from rich.cells import cell_len, set_cell_size

from ttf_pipeline.cli.common import escape_unprintable, terminal_width

_MAX_CELL_WIDTH, _GAP = 34, "  "
_NO_DECIMALS_FROM = 1000


def text_table(frame: pl.DataFrame) -> str:
    """Format as many of a frame's columns as fit the terminal. A last line counts the others."""
    columns: list[list[str]] = []
    used = -len(_GAP)
    for series in frame:
        cells = [series.name, *_format_column(series)]
        size = min(max(map(cell_len, cells)), _MAX_CELL_WIDTH)
        used += size + len(_GAP)
        if used > terminal_width():
            break
        columns.append(
            [_pad_or_truncate(cell, size, align_right=series.dtype.is_numeric()) for cell in cells]
        )
    lines = [_GAP.join(row).rstrip() for row in zip(*columns, strict=True)]
    if hidden := frame.width - len(columns):
        lines.append(f"({hidden} more column{'s' * (hidden > 1)}: choose with --columns, or use --csv)")
    return "\n".join(lines)


def risk_table(risk: pl.DataFrame) -> str:
    figures = risk.select("book", "horizon", "var_95_eur", "var_99_eur", "es_975_eur", "support_days")
    return f"Losses in EUR, 1 and 10 trading days from {risk['origin_date'][0]}\n{text_table(figures)}"


def _format_column(series: pl.Series) -> list[str]:
    if series.dtype.is_float():
        median = series.abs().median()
        decimals = 0 if isinstance(median, float) and median >= _NO_DECIMALS_FROM else 3
        return ["-" if value is None else f"{value:.{decimals}f}" for value in series]
    return [_format_value(value) for value in series]


def _format_value(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else escape_unprintable(str(value).replace("\n", " "))


def _pad_or_truncate(cell: str, size: int, align_right: bool) -> str:
    if cell_len(cell) > size:
        return set_cell_size(cell, size - 3) + "..."
    return cell.rjust(size) if align_right else set_cell_size(cell, size)
