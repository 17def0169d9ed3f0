"""The morning report: one HTML file that needs no network."""

import re
from datetime import date
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from ttf_pipeline.lake import Lake
from ttf_pipeline.report import hindsight, markets, research, skill
from ttf_pipeline.report.headline import headline
from ttf_pipeline.report.parts import Chart, Reading
from ttf_pipeline.report.wording import LOOK_AHEAD_LABEL
from ttf_pipeline.sources.freshness import all_freshness

REPORT_KEY = "out/report.html"
REPORT_INPUTS = (
    "next_forecast",
    "benchmarks",
    "track_record",
    "power_next_forecast",
    "regime_probability",
    "look_ahead_premium",
    "decompositions",
    "reconstruction_error",
    *(f"exploration_{name}" for name in ("statistics", "weekdays", "acf", "histogram")),
)

_SECTIONS = (
    skill.track_record,
    skill.benchmarks,
    skill.calibration,
    markets.prices,
    markets.nbp,
    markets.storage,
    markets.power,
    research.exploration,
    research.studies,
    hindsight.look_ahead,
)


def write_report(lake: Lake, today: date | None = None) -> int:
    """Write `out/report.html` from the lake's tables, and return its size in bytes."""
    content = render(Reading(lake, today or date.today())).encode()
    lake.store.write(REPORT_KEY, content)
    return len(content)


def render(reading: Reading) -> str:
    pages = Environment(
        loader=PackageLoader("ttf_pipeline.report"), autoescape=True, undefined=StrictUndefined
    )
    pages.tests["chart"] = lambda part: isinstance(part, Chart)
    pages.filters["commands"] = _commands_as_code
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return pages.get_template("report.html").render(
        headline=headline(reading),
        no_forecast=" ".join(reading.lake.skip_reasons("next_forecast")) or "Build it with `ttf run`.",
        inputs=all_freshness(reading.lake, reading.today),
        sections=[make(reading) for make in _SECTIONS],
        simulated=reading.lake.simulated,
        today=reading.today,
        look_ahead_label=LOOK_AHEAD_LABEL,
        plotly=Markup(files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")),
    )


def _commands_as_code(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))
