"""What the UI shows of a table: its schema, its code, a preview and a small chart."""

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
from ttf_pipeline.lake.chunks import scan_chunks
from ttf_pipeline.lake.raw import RawFile
from ttf_pipeline.lake.table import Table
from ttf_pipeline.lake.tables.curve import TOTAL
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS, WALK_FORWARD
from ttf_pipeline.report import wording
from ttf_pipeline.settings import POOLED
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD
from ttf_pipeline.targets.registry import is_power

_PREVIEW_ROWS, _HEADLINE_ROWS = 8, 20
_HIDDEN = {*QUANTILE_COLUMNS, "quantiles"} - {"q05", "q50", "q95"}
_FORECAST_COLUMNS = (
    "series",
    "model",
    "origin_date",
    "target_date",
    "target_time",
    "contract",
    "mean",
    "q05",
    "q95",
)
_DAY_COLUMNS = ("date", "target_date", "roll_date", "fitted_on")
_CHART_STRETCHES, _WIDTH, _HEIGHT, _MARGIN = 150, 480, 130, 44


warnings.filterwarnings("ignore", "Parameter `data_version`", dg.BetaWarning)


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
    code = function.__code__
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        link = dg.LocalFileCodeReference(file_path=code.co_filename, line_number=code.co_firstlineno)
        return dg.CodeReferencesMetadataValue(code_references=[link])


def describe(table: Table, result: Result, lake: Lake) -> dict[str, Any]:
    """Of a table, or of one of its regimes."""
    if result.rows is None:
        return {"held back": "It keeps its last good rows. The check `status` says why."}
    facts: dict[str, Any] = {"dagster/row_count": result.height}
    if result.skipped:
        facts["partly skipped" if result.height else "skipped"] = result.skipped
    if not result.height:
        return facts
    if not isinstance(frame := result.rows, pl.DataFrame):
        # Decoding every chunk would take longer than the day's forecast.
        filled = [chunk for chunk in frame if chunk.height and chunk.series == frame[0].series]
        latest = max(filled or frame, key=lambda chunk: (chunk.period[:1].isdigit(), chunk.period))
        rows = scan_chunks(table, filled[-2:] if table.name in _HEADLINES else [latest])
        frame = rows.select(pl.exclude(_HIDDEN)).collect()
    elif day := next((name for name in _DAY_COLUMNS if name in frame.columns), None):
        facts["dates"] = f"{frame[day].min()!s} to {frame[day].max()!s}"
    shown = _HEADLINES[table.name](frame) if table.name in _HEADLINES else frame.tail(_PREVIEW_ROWS)
    facts["preview"] = markdown_table(shown)
    if table.name == "next_forecast" and (daily := frame.filter(~is_power())).height:
        facts["forecast"] = wording.forecast_sentence(daily, None if lake.simulated else date.today())
    if table.key == ("date",):
        numbers = [name for name, dtype in table.dtypes.items() if dtype == pl.Float64]
        column = "close_eur_mwh" if "close_eur_mwh" in numbers else numbers[0]
        if (points := frame.select("date", column).drop_nulls().sort("date")).height > 1:
            facts["chart"] = _line_chart(points, column)
    return facts


def describe_files(files: Sequence[RawFile]) -> dict[str, Any]:
    rows = [(file.name, file.rows, str(file.added_at)[:19]) for file in files[-_HEADLINE_ROWS:]]
    return {
        "files": len(files),
        "preview": markdown_table(pl.DataFrame(rows, ["file", "rows", "added_at"], orient="row")),
    }


def _recommended(coming: pl.DataFrame) -> pl.DataFrame:
    """The first series' recommended steps, and the next step of each other series."""
    first, *others = wording.recommended(coming)
    return pl.concat([first, *(steps.head(1) for steps in others)]).select(_FORECAST_COLUMNS)


def _last_issued(ledger: pl.DataFrame) -> pl.DataFrame:
    """The recommended next step of each series' last issue, with TTF first."""
    last = ledger.filter(pl.col("issued_at") == pl.max("issued_at").over("series"))
    firsts = last.unique("series", keep="first", maintain_order=True)
    return firsts.sort(pl.col("series") != MONTH_AHEAD, maintain_order=True).select(
        *_FORECAST_COLUMNS, "issued_at"
    )


def _headline_scores(benchmarks: pl.DataFrame) -> pl.DataFrame:
    pooled = benchmarks.filter(protocol=WALK_FORWARD, regime=POOLED, horizon=1)
    scores = wording.headline_scores(benchmarks) if MONTH_AHEAD in pooled["series"] else pooled
    shown = ("n", "mape", "mae", "crps", "coverage_90", "mae_ratio", "dm_p_value")
    return wording.ranked(wording.against_the_strongest(scores)).select(
        "series", "model", "regime", "horizon", *shown
    )


def _total_first(risk: pl.DataFrame) -> pl.DataFrame:
    ordered = risk.sort(pl.col("book") != TOTAL, maintain_order=True).head(_HEADLINE_ROWS)
    return ordered.select("book", "origin_date", "horizon", "var_95_eur", "var_99_eur", "es_975_eur")


_HEADLINES: dict[str, Callable[[pl.DataFrame], pl.DataFrame]] = {
    **dict.fromkeys(("next_forecast", "power_next_forecast"), _recommended),
    **dict.fromkeys(("ledger", "power_ledger"), _last_issued),
    "benchmarks": _headline_scores,
    "risk": _total_first,
}


def markdown_table(frame: pl.DataFrame) -> dg.MarkdownMetadataValue:
    shown = frame.select(c for c in frame if c.name not in _HIDDEN and (c.count() or frame.is_empty()))
    lines = [map(_cell, shown.columns), ["---"] * shown.width, *(map(_cell, row) for row in shown.rows())]
    return dg.MetadataValue.md("\n".join("| " + " | ".join(line) + " |" for line in lines))


def _cell(value: object) -> str:
    text = (
        "" if value is None else f"{value:.6g}" if isinstance(value, float) else " ".join(str(value).split())
    )
    # Users' text stays text: no links, images or markup.
    return re.sub(r"([\\`*_\[\]<>|!&~:@])", r"\\\1", text)


def _line_chart(points: pl.DataFrame, column: str) -> dg.MarkdownMetadataValue:
    # Thinned to each stretch's lowest and highest value, so that no spike is lost, nor the last day.
    row, value = pl.int_range(pl.len()), pl.col(column)
    stretches = points.with_row_index().group_by(row * _CHART_STRETCHES // pl.len())
    extremes = stretches.agg(pl.col("index").gather(value.arg_min().append(value.arg_max())))[
        "index"
    ].explode()
    drawn = points[sorted({0, points.height - 1, *extremes})]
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
