"""The metadata that Dagster's UI shows for a table: its schema, its code, a preview and a small chart."""

import base64
import re
import warnings
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import dagster as dg
import numpy as np
import polars as pl

from ttf_pipeline.assets.results import Result
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.chunks import Chunk, scan_chunks
from ttf_pipeline.lake.raw import RawFile
from ttf_pipeline.lake.table import Column, Table
from ttf_pipeline.lake.tables.curve import TOTAL
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS, WALK_FORWARD
from ttf_pipeline.report import wording
from ttf_pipeline.settings import POOLED
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD
from ttf_pipeline.targets.registry import is_power

_PREVIEW_ROWS, _LISTED_ROWS = 8, 20
_HIDDEN = {*QUANTILE_COLUMNS, "quantiles"} - {"q05", "q50", "q95"}
_FORECAST_COLUMNS = (
    *("series", "model", "origin_date", "target_date", "target_time", "contract"),
    *("mean", "q05", "q95"),
)
_DATE_COLUMNS = ("date", "target_date", "roll_date", "fitted_on")
_CHART_BUCKETS = 150
_WIDTH, _HEIGHT = 480, 130
_LEFT, _RIGHT, _TOP, _BOTTOM = 44, _WIDTH - 8, 10, _HEIGHT - 20
"""The edges of the chart's plot area, in pixels."""


warnings.filterwarnings("ignore", "Parameter `data_version`", dg.BetaWarning)


def column_schema(table: Table) -> dg.TableSchema:
    def table_column(column: Column) -> dg.TableColumn:
        type_name, constraints = str(column.dtype).split("(")[0], dg.TableColumnConstraints(column.nullable)
        return dg.TableColumn(column.name, type_name, column.description, constraints)

    return dg.TableSchema([table_column(column) for column in table.columns])


def code_reference(function: Callable[..., Any]) -> dg.CodeReferencesMetadataValue:
    code = function.__code__
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        link = dg.LocalFileCodeReference(file_path=code.co_filename, line_number=code.co_firstlineno)
        return dg.CodeReferencesMetadataValue(code_references=[link])


def table_metadata(table: Table, result: Result, lake: Lake) -> dict[str, Any]:
    """The materialisation metadata of a table, or of one of its partitions."""
    if result.rows is None:
        return {"held back": "It keeps its last good rows. The check `status` says why."}
    metadata: dict[str, Any] = {"dagster/row_count": result.row_count}
    if result.skip_reason:
        metadata["partly skipped" if result.row_count else "skipped"] = result.skip_reason
    if not result.row_count:
        return metadata
    if isinstance(result.rows, pl.DataFrame):
        frame = result.rows
        if day := next((name for name in _DATE_COLUMNS if name in frame.columns), None):
            metadata["dates"] = f"{frame[day].min()!s} to {frame[day].max()!s}"
    else:
        frame = _latest_rows(table, result.rows)
    preview = _PREVIEWS[table.name](frame) if table.name in _PREVIEWS else frame.tail(_PREVIEW_ROWS)
    metadata["preview"] = markdown_table(preview)
    if table.name == "next_forecast" and (daily := frame.filter(~is_power())).height:
        metadata["forecast"] = wording.forecast_sentence(daily, None if lake.simulated else date.today())
    if table.key == ("date",):
        floats = [name for name, dtype in table.dtypes.items() if dtype == pl.Float64]
        column = "close_eur_mwh" if "close_eur_mwh" in floats else floats[0]
        points = frame.select("date", column).drop_nulls().sort("date")
        if points.height > 1:
            metadata["chart"] = _line_chart(points, column)
    return metadata


def _latest_rows(table: Table, chunks: Sequence[Chunk]) -> pl.DataFrame:
    """The first series' newest rows. Decoding every chunk would take longer than the day's forecast."""
    filled = [chunk for chunk in chunks if chunk.height and chunk.series == chunks[0].series]
    latest = max(filled or chunks, key=lambda chunk: (chunk.period[:1].isdigit(), chunk.period))
    rows = scan_chunks(table, filled[-2:] if table.name in _PREVIEWS else [latest])
    return rows.select(pl.exclude(_HIDDEN)).collect()


def files_metadata(files: Sequence[RawFile]) -> dict[str, Any]:
    rows = [(file.name, file.rows, f"{file.added_at:%Y-%m-%d %H:%M:%S}") for file in files[-_LISTED_ROWS:]]
    return {
        "files": len(files),
        "preview": markdown_table(pl.DataFrame(rows, ["file", "rows", "added_at"], orient="row")),
    }


def _preview_forecasts(forecasts: pl.DataFrame) -> pl.DataFrame:
    """The first series' recommended steps, and the next step of each other series."""
    first, *others = wording.recommended_steps(forecasts)
    return pl.concat([first, *(steps.head(1) for steps in others)]).select(_FORECAST_COLUMNS)


def _preview_ledger(ledger: pl.DataFrame) -> pl.DataFrame:
    """The recommended next step of each series' last issue, with TTF first."""
    last = ledger.filter(pl.col("issued_at") == pl.max("issued_at").over("series"))
    next_steps = last.unique("series", keep="first", maintain_order=True)
    ttf_first = next_steps.sort(pl.col("series") != MONTH_AHEAD, maintain_order=True)
    return ttf_first.select(*_FORECAST_COLUMNS, "issued_at")


def _preview_benchmarks(benchmarks: pl.DataFrame) -> pl.DataFrame:
    pooled = benchmarks.filter(protocol=WALK_FORWARD, regime=POOLED, horizon=1)
    scores = wording.headline_scores(benchmarks) if MONTH_AHEAD in pooled["series"] else pooled
    best_first = wording.rank_models(wording.against_strongest_naive(scores))
    metrics = ("n", "mape", "mae", "crps", "coverage_90", "mae_ratio", "dm_p_value")
    return best_first.select("series", "model", "regime", "horizon", *metrics)


def _preview_risk(risk: pl.DataFrame) -> pl.DataFrame:
    ordered = risk.sort(pl.col("book") != TOTAL, maintain_order=True).head(_LISTED_ROWS)
    return ordered.select("book", "origin_date", "horizon", "var_95_eur", "var_99_eur", "es_975_eur")


_PREVIEWS: dict[str, Callable[[pl.DataFrame], pl.DataFrame]] = {
    **dict.fromkeys(("next_forecast", "power_next_forecast"), _preview_forecasts),
    **dict.fromkeys(("ledger", "power_ledger"), _preview_ledger),
    "benchmarks": _preview_benchmarks,
    "risk": _preview_risk,
}
"""The tables whose preview is not simply their last rows."""


def markdown_table(frame: pl.DataFrame) -> dg.MarkdownMetadataValue:
    shown = frame.select(c for c in frame if c.name not in _HIDDEN and (c.count() or frame.is_empty()))
    lines = [map(_markdown_cell, row) for row in (shown.columns, ["---"] * shown.width, *shown.rows())]
    return dg.MetadataValue.md("\n".join("| " + " | ".join(line) + " |" for line in lines))


def _markdown_cell(value: object) -> str:
    if value is None:
        return ""
    text = f"{value:.6g}" if isinstance(value, float) else " ".join(str(value).split())
    # Users' text stays text: no links, images or markup.
    return re.sub(r"([\\`*_\[\]<>|!&~:@])", r"\\\1", text)


def _line_chart(points: pl.DataFrame, column: str) -> dg.MarkdownMetadataValue:
    """An inline SVG of the lowest and highest value in each bucket of days, so that no spike is lost."""
    bucket, value = pl.int_range(pl.len()) * _CHART_BUCKETS // pl.len(), pl.col(column)
    extreme_rows = pl.col("index").gather(value.arg_min().append(value.arg_max()))
    extremes = points.with_row_index().group_by(bucket).agg(extreme_rows)["index"].explode()
    drawn = points[sorted({0, points.height - 1, *extremes})]
    days, values = drawn["date"].to_physical().to_numpy(), drawn[column].to_numpy()
    low, high = float(values.min()), float(values.max())
    x = np.interp(days, (days[0], days[-1]), (_LEFT, _RIGHT))
    y = np.interp(values, (low, high), (_BOTTOM, _TOP))
    path = " ".join(f"{a:.0f},{b:.0f}" for a, b in zip(x, y, strict=True))
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" font-size="11" '
        f'font-family="sans-serif"><rect width="100%" height="100%" fill="white"/>'
        f'<polyline points="{path}" fill="none" stroke="#0072b2" stroke-width="1.3"/>'
        f'<text x="4" y="14">{high:.4g}</text><text x="4" y="{_BOTTOM}">{low:.4g}</text>'
        f'<text x="{_LEFT}" y="{_HEIGHT - 4}">{drawn["date"][0]}</text>'
        f'<text x="{_WIDTH / 2}" y="{_HEIGHT - 4}" text-anchor="middle">{column}</text>'
        f'<text x="{_RIGHT}" y="{_HEIGHT - 4}" text-anchor="end">{drawn["date"][-1]}</text></svg>'
    )
    encoded = base64.b64encode(svg.encode()).decode()
    return dg.MetadataValue.md(f"![{column}](data:image/svg+xml;base64,{encoded})")
