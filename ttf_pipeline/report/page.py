"""The morning report: one HTML file that needs no network."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from importlib.resources import files

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from ttf_pipeline.curve.limits import breach_sentences
from ttf_pipeline.lake.lake import REPORT_KEY, Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import StatusRow, failure_texts
from ttf_pipeline.lake.tables.curve import SCENARIOS
from ttf_pipeline.report import (
    book,
    curve,
    hindsight,
    markets,
    outlook,
    power,
    research,
    risk,
    skill,
    storage,
)
from ttf_pipeline.report.figures import DARK_COLOURS
from ttf_pipeline.report.headline import headline
from ttf_pipeline.report.names import format_date, source_name
from ttf_pipeline.report.notices import notices
from ttf_pipeline.report.parts import Chart, ReportData
from ttf_pipeline.report.tiles import tiles
from ttf_pipeline.report.wording import LOOK_AHEAD_LABEL, NEXT_FORECAST_TABLES, overdue_sentences
from ttf_pipeline.sources.freshness import all_freshness
from ttf_pipeline.studies.runner import STUDIES
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD, NO_PRICES

REPORT_TABLES = (
    *("next_forecast", "forecasts", "benchmarks", "track_record"),
    *power.TABLES,
    *("ttf_month_ahead", "ttf_rolls", "nbp_month_ahead", *storage.TABLES, "regime_probability"),
    *("ttf_day_ahead", *curve.TABLES, *risk.TABLES, *book.TABLES),
    *("look_ahead_premium", "decompositions", "reconstruction_error"),
    *(f"exploration_{name}" for name in ("statistics", "weekdays", "acf", "histogram")),
    *(f"study_{name}" for name in STUDIES),
)
_ROW_FILTERS = {
    "forecasts": (pl.col("horizon") == 1) & (pl.col("series") == MONTH_AHEAD),
    "risk_backtest": (pl.col("horizon") == 1) & (pl.col("model") == SCENARIOS),
}
"""The only rows that are read of the two tables that can have millions."""

_NOT_BUILT = "Build it with `ttf run`, which says what it lacks."
_SECTIONS = (
    book.profit,
    risk.risk,
    curve.curve,
    outlook.outlook,
    markets.other_forecasts,
    power.power,
    storage.storage,
    skill.track_record,
    skill.benchmarks,
    skill.calibration,
    markets.prices,
    markets.nbp,
    research.exploration,
    research.studies,
    hindsight.look_ahead,
)


def write_report(lake: Lake, today: date, status: Sequence[StatusRow]) -> None:
    """Write the report from the tables as they stand, whether or not they are up to date."""
    tables = lake.read_many(name for name in REPORT_TABLES if name not in _ROW_FILTERS)
    tables |= {name: lake.scan(name).filter(rows).collect() for name, rows in _ROW_FILTERS.items()}
    inputs = all_freshness(raw_files(lake), today, lake.simulated)
    warnings = notices(status, inputs[0].last_day, exclude=breach_sentences(tables["risk_limits"]))
    data = ReportData(tables, lake.settings(), today, lake.simulated, inputs, failure_texts(status), warnings)
    lake.store.write(REPORT_KEY, render(data).encode())


def render(data: ReportData) -> str:
    # Optimising the templates takes longer than rendering them once.
    loader = PackageLoader("ttf_pipeline.report")
    jinja = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, optimized=False)
    jinja.tests["chart"] = lambda part: isinstance(part, Chart)
    jinja.filters |= {"commands": _commands_as_code, "day": format_date, "source": source_name}
    jinja.filters["day_after"] = lambda day: day + timedelta(days=1)
    jinja.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    sections = [make(data) for make in _SECTIONS]
    cards = (curve.moves_card(data), book.profit_card(data), book.risk_card(data))
    overdue = overdue_sentences((data[name] for name in NEXT_FORECAST_TABLES), data.now)
    return jinja.get_template("report.html").render(
        headline=headline(data),
        no_forecast=_NOT_BUILT if data.inputs[0].last_day else NO_PRICES,
        tiles=tiles(data),
        cards=[card for card in cards if card],
        inputs=data.inputs,
        breaches=breach_sentences(data["risk_limits"]),
        failures=data.failures,
        warnings=[*data.notices.news, *overdue],
        notes=data.notices.standing,
        dark_colours=DARK_COLOURS,
        sections=[section for section in sections if section.parts],
        left_out=[section for section in sections if not section.parts],
        simulated=data.simulated,
        today=data.today,
        look_ahead_label=LOOK_AHEAD_LABEL,
        plotly=Markup(files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")),
    )


def _commands_as_code(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))
