"""Frames as plain text that fits the terminal."""

import shutil
import sys
import textwrap
from datetime import datetime

import polars as pl
from rich.cells import cell_len, set_cell_size

from ttf_pipeline.cli.common import printable

PIPED_WIDTH = 80
_WIDEST_CELL = 34


def width() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else PIPED_WIDTH


def wrapped(text: str) -> str:
    return textwrap.fill(text, min(width(), 100), break_long_words=False, break_on_hyphens=False)


def text_table(frame: pl.DataFrame) -> str:
    """The columns that fit, from the left; a last line counts the others."""
    columns: list[list[str]] = []
    used = -2
    for series in frame:
        cells = [series.name, *_cells(series)]
        size = min(max(map(cell_len, cells)), _WIDEST_CELL)
        if (used := used + size + 2) > width():
            break
        columns.append([_fitted(cell, size, right=series.dtype.is_numeric()) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if hidden := frame.width - len(columns):
        lines.append(f"({hidden} more column{'s' * (hidden > 1)}: choose with --columns, or use --csv)")
    return "\n".join(lines)


def risk_table(risk: pl.DataFrame) -> str:
    figures = risk.select("book", "horizon", "var_95_eur", "var_99_eur", "es_975_eur", "support_days")
    return f"Losses in EUR, 1 and 10 trading days from {risk['origin_date'][0]}\n{text_table(figures)}"


def _cells(series: pl.Series) -> list[str]:
    if series.dtype.is_float():
        typical = series.abs().median()
        decimals = 0 if isinstance(typical, float) and typical >= 1000 else 3
        return ["-" if value is None else f"{value:.{decimals}f}" for value in series]
    return [_text(value) for value in series]


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else printable(str(value).replace("\n", " "))


def _fitted(cell: str, size: int, right: bool) -> str:
    if cell_len(cell) > size:
        return set_cell_size(cell, size - 3) + "..."
    return cell.rjust(size) if right else set_cell_size(cell, size)
