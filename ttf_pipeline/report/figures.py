"""Plotly figures as plain dictionaries, in one style. Plotly's own classes would slow the daily run."""

import html
from collections.abc import Iterable
from datetime import date
from typing import Any

import polars as pl

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7"
INK, GREY = "#1c2733", "#7b8794"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, INK, GREY)
DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
EUR_MWH = "EUR/MWh"
_GRID, _AXIS, _PAPER, _BAND = "#e8ecf0", "#c5ccd3", "#ffffff", "0,114,178"
_DAILY_TICKS_BELOW_DAYS, _DAY_IN_MILLISECONDS = 10, 86_400_000
_SIGNIFICANT_DIGITS = 5
DARK_COLOURS = {
    INK: "#e3e8ed",
    GREY: "#98a4b1",
    BLUE: "#3a9ad9",
    VERMILION: "#ff7a3d",
    _GRID: "#2c3743",
    _AXIS: "#4a5765",
    _PAPER: "#1b232c",
    _BAND: "86,180,233",
}
"""The colour that replaces each light-mode colour in dark mode."""

Trace = dict[str, Any]


def _escape(text: str) -> str:
    """Escape a label, in which Plotly would read markup."""
    return html.escape(text, quote=False)


def json_values(series: pl.Series) -> list[Any]:
    """A series as a list for JSON."""
    if series.dtype.is_temporal():
        return series.dt.to_string("%Y-%m-%d" if series.dtype == pl.Date else "%Y-%m-%d %H:%M").to_list()
    if series.dtype.is_float():
        return series.fill_nan(None).round_sig_figs(_SIGNIFICANT_DIGITS).to_list()
    return [_escape(text) for text in series] if series.dtype == pl.String else series.to_list()


def line(
    x: pl.Series,
    y: pl.Series,
    name: str,
    colour: str = BLUE,
    width: float = 1.6,
    dash: str = "solid",
    **options: Any,
) -> Trace:
    style = {"color": colour, "width": width, "dash": dash}
    return {
        "x": json_values(x),
        "y": json_values(y),
        "name": _escape(name),
        "mode": "lines",
        "line": style,
        **options,
    }


def dots(
    x: pl.Series,
    y: pl.Series,
    name: str,
    colour: str = BLUE,
    symbol: str = "circle",
    size: int = 6,
    **options: Any,
) -> Trace:
    marker = {"color": colour, "symbol": symbol, "size": size}
    return {
        "x": json_values(x),
        "y": json_values(y),
        "name": _escape(name),
        "mode": "markers",
        "marker": marker,
        **options,
    }


def bars(x: pl.Series, y: pl.Series, name: str, colour: str = BLUE) -> Trace:
    return {
        "type": "bar",
        "x": json_values(x),
        "y": json_values(y),
        "name": _escape(name),
        "marker": {"color": colour},
    }


def band(
    x: pl.Series, low: pl.Series, high: pl.Series, name: str, opacity: float = 0.18, rgb: str = _BAND
) -> list[Trace]:
    """Two traces that shade the area between `low` and `high`."""
    fill = {
        "fill": "tonexty",
        "fillcolor": f"rgba({rgb},{opacity})",
        "hovertemplate": "%{y}<extra>" + _escape(name) + ", high</extra>",
    }
    return [
        line(x, low, f"{name}, low", width=0, showlegend=False, legendgroup=name),
        line(x, high, name, width=0, legendgroup=name, **fill),
    ]


def fan(x: pl.Series, steps: pl.DataFrame) -> list[Trace]:
    """The 90 % and 50 % intervals of a forecast."""
    outer = band(x, steps["q05"], steps["q95"], "90 % interval", 0.15)
    return outer + band(x, steps["q25"], steps["q75"], "50 % interval", 0.28)


def date_span(first: date, last: date, text: str, label: dict[str, Any], **style: Any) -> dict[str, Any]:
    """A labelled shape of the chart's full height, from one day to another."""
    label = {"text": _escape(text), "xanchor": "left", "font": {"size": 10, "color": GREY}, **label}
    return {"x0": str(first), "x1": str(last), "yref": "paper", "y0": 0, "y1": 1, "label": label, **style}


def hline(y: float) -> dict[str, Any]:
    """A dashed horizontal line across the chart."""
    style = {"color": GREY, "width": 1.2, "dash": "dash"}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": style}


def axis(title: str = "", **options: Any) -> dict[str, Any]:
    return {
        "title": {"text": title, "standoff": 8 if title else 0, "font": {"size": 12}},
        "gridcolor": _GRID,
        "zerolinecolor": _AXIS,
        "zeroline": False,
        "automargin": True,
        **options,
    }


def trading_day_axis(days: pl.Series) -> dict[str, Any]:
    """A date axis without weekends, and with daily ticks where Plotly would otherwise mark the hours."""
    ticks = {"dtick": _DAY_IN_MILLISECONDS} if (days[-1] - days[0]).days < _DAILY_TICKS_BELOW_DAYS else {}
    formats = {"tickformat": "%e %b", "hoverformat": "%a %e %b %Y"}
    return {"rangebreaks": [{"bounds": ["sat", "mon"]}], **formats, **ticks}


def figure(
    traces: Iterable[Trace], y_title: str, x_title: str = "", height: int = 340, **layout: Any
) -> dict[str, Any]:
    """A figure in the report's style. A dictionary in `layout` is merged into the default of that name."""
    data = list(traces)
    base = {
        "height": height,
        "margin": {"l": 8, "r": 8, "t": 12, "b": 4},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "showlegend": len(data) > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "paper_bgcolor": _PAPER,
        "plot_bgcolor": _PAPER,
        "hovermode": "x unified",
        "xaxis": axis(x_title, showgrid=False, showline=True, linecolor=_AXIS),
        "yaxis": axis(y_title),
    }
    for name, given in layout.items():
        default = base.get(name)
        base[name] = default | given if isinstance(default, dict) else given
    return {"data": data, "layout": base}
