"""What the UI shows of a table: its schema, its code, a preview and a small chart."""

import base64
import inspect
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import dagster as dg
import numpy as np
import polars as pl

from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS

_PREVIEW_ROWS = 8
_HIDDEN = tuple(name for name in QUANTILE_COLUMNS if name not in ("q05", "q50", "q95"))
_DAY_COLUMNS = ("date", "target_date", "roll_date", "fitted_on")
_CHART_POINTS, _WIDTH, _HEIGHT, _MARGIN = 300, 480, 130, 44


def column_schema(table: Table) -> dg.TableSchema:
    return dg.TableSchema(
        [
            dg.TableColumn(
                c.name, str(c.dtype).split("(")[0], c.description, dg.TableColumnConstraints(c.nullable)
            )
            for c in table.columns
        ]
    )


def code_reference(function: Callable[..., Any]) -> dg.CodeReferencesMetadataValue:
    code = inspect.unwrap(function.func if isinstance(function, partial) else function).__code__
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        link = dg.LocalFileCodeReference(file_path=code.co_filename, line_number=code.co_firstlineno)
        return dg.CodeReferencesMetadataValue(code_references=[link])


def describe(frame: pl.DataFrame, chart: str | None = None, skipped: str = "") -> dict[str, Any]:
    facts: dict[str, Any] = {"dagster/row_count": frame.height}
    if skipped:
        facts["skipped" if frame.is_empty() else "partly skipped"] = skipped
    if frame.is_empty():
        return facts
    if day := next((name for name in _DAY_COLUMNS if name in frame.columns), None):
        facts["dates"] = f"{frame[day].min()!s} to {frame[day].max()!s}"
    facts["preview"] = markdown_table(frame.tail(_PREVIEW_ROWS))
    if chart and (points := frame.select("date", chart).drop_nulls().sort("date")).height > 1:
        facts["chart"] = _line_chart(points, chart)
    return facts


def markdown_table(frame: pl.DataFrame) -> dg.MarkdownMetadataValue:
    shown = frame.drop(_HIDDEN, strict=False)
    lines = [map(_cell, shown.columns), ["---"] * shown.width, *(map(_cell, row) for row in shown.rows())]
    return dg.MetadataValue.md("\n".join("| " + " | ".join(line) + " |" for line in lines))


def _cell(value: object) -> str:
    text = (
        "" if value is None else f"{value:.6g}" if isinstance(value, float) else " ".join(str(value).split())
    )
    # Users' text stays text: no links, images or markup.
    return re.sub(r"([\\`*_\[\]<>|!&~:@])", r"\\\1", text)


def _line_chart(points: pl.DataFrame, column: str) -> dg.MarkdownMetadataValue:
    drawn = points.gather_every(max(points.height // _CHART_POINTS, 1))
    days, values = drawn["date"].to_physical().to_numpy(), drawn[column].to_numpy()
    low, high = float(values.min()), float(values.max())
    x = np.interp(days, (days[0], days[-1]), (_MARGIN, _WIDTH - 8))
    y = np.interp(values, (low, high), (_HEIGHT - 20, 10))
    path = " ".join(f"{a:.0f},{b:.0f}" for a, b in zip(x, y, strict=True))
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" font-size="11" '
        f'font-family="sans-serif"><rect width="100%" height="100%" fill="white"/>'
        f'<polyline points="{path}" fill="none" stroke="#0072b2" stroke-width="1.3"/>'
        f'<text x="4" y="14">{high:.4g}</text><text x="4" y="{_HEIGHT - 20}">{low:.4g}</text>'
        f'<text x="{_MARGIN}" y="{_HEIGHT - 4}">{drawn["date"][0]}</text>'
        f'<text x="{_WIDTH / 2}" y="{_HEIGHT - 4}" text-anchor="middle">{column}</text>'
        f'<text x="{_WIDTH - 8}" y="{_HEIGHT - 4}" text-anchor="end">{drawn["date"][-1]}</text></svg>'
    )
    return dg.MetadataValue.md(
        f"![{column}](data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()})"
    )
