"""The morning report: one HTML file that needs no network."""

import re
from collections.abc import Sequence
from datetime import date
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from ttf_pipeline.lake.lake import REPORT_KEY, Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import StatusRow, failure_texts, warning_texts
from ttf_pipeline.report import curve, hindsight, markets, outlook, power, research, skill, storage
from ttf_pipeline.report.headline import headline
from ttf_pipeline.report.parts import Chart, Reading
from ttf_pipeline.report.wording import COMING_TABLES, LOOK_AHEAD_LABEL, overdue_sentences
from ttf_pipeline.sources.freshness import all_freshness
from ttf_pipeline.studies.runner import STUDIES
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD, NO_PRICES

REPORT_TABLES = (
    *("next_forecast", "forecasts", "benchmarks", "track_record"),
    *power.TABLES,
    *("ttf_month_ahead", "ttf_rolls", "nbp_month_ahead", *storage.TABLES, "regime_probability"),
    *("ttf_day_ahead", *curve.CURVE_REPORT_TABLES),
    *("look_ahead_premium", "decompositions", "reconstruction_error"),
    *(f"exploration_{name}" for name in ("statistics", "weekdays", "acf", "histogram")),
    *(f"study_{name}" for name in STUDIES),
)

_SECTIONS = (
    curve.curve,
    curve.risk,
    outlook.outlook,
    markets.other_forecasts,
    storage.storage,
    skill.track_record,
    skill.benchmarks,
    skill.calibration,
    markets.prices,
    markets.nbp,
    power.power,
    research.exploration,
    research.studies,
    hindsight.look_ahead,
)


def write_report(lake: Lake, today: date, status: Sequence[StatusRow]) -> None:
    """From the tables as they stand, whether or not they are up to date."""
    tables = lake.read_many(name for name in REPORT_TABLES if name != "forecasts")
    tables["forecasts"] = lake.scan("forecasts").filter(horizon=1, series=MONTH_AHEAD).collect()
    coming = [] if lake.simulated else [tables[name] for name in COMING_TABLES]
    overdue = dict.fromkeys(text for frame in coming for text in overdue_sentences(frame, today))
    inputs = all_freshness(raw_files(lake), today, lake.simulated)
    troubles = [*overdue, *failure_texts(status), *warning_texts(status)]
    page = render(Reading(tables, lake.settings(), today, lake.simulated, inputs, troubles))
    lake.store.write(REPORT_KEY, page.encode())


def render(reading: Reading) -> str:
    pages = Environment(
        loader=PackageLoader("ttf_pipeline.report"), autoescape=True, undefined=StrictUndefined
    )
    pages.tests["chart"] = lambda part: isinstance(part, Chart)
    pages.filters["commands"] = _commands_as_code
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    sections = [make(reading) for make in _SECTIONS]
    return pages.get_template("report.html").render(
        headline=headline(reading),
        no_forecast="Build it with `ttf run`, which says what it lacks."
        if reading.inputs[0].last_day
        else NO_PRICES,
        inputs=reading.inputs,
        troubles=reading.troubles,
        sections=[section for section in sections if section.parts],
        left_out=[section for section in sections if not section.parts],
        simulated=reading.simulated,
        today=reading.today,
        look_ahead_label=LOOK_AHEAD_LABEL,
        plotly=Markup(files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")),
    )


def _commands_as_code(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))
