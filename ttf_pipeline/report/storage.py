"""The report's storage section: the outlook's fan against earlier years, its milestones and its scores."""

from datetime import date, timedelta
from functools import partial
from typing import Any

import polars as pl

from ttf_pipeline.lake.tables.storage import FILL, OUTLOOK, PEER, REACHES, WINTER_LOW
from ttf_pipeline.report import wording
from ttf_pipeline.report.figures import BLUE, INK, ORANGE, Trace, band, fan, figure, line
from ttf_pipeline.report.names import format_date
from ttf_pipeline.report.parts import Chart, HtmlTable, Part, ReportData, Section, html_table
from ttf_pipeline.targets.storage import NO_FILL_LEVELS

TABLES = ("storage", "storage_outlook", "storage_milestones", "storage_scores")

_EARLIER_YEARS = 5
_SHOWN_BEFORE, _SHOWN_AHEAD = timedelta(days=150), timedelta(days=365)
_DATE_TOLERANCE = timedelta(days=7)
"""Storage and prices that end within this time of each other count as equally recent."""
_OUT_OF_DATE_AFTER = timedelta(days=7)
_GREY_RGB = "123,135,148"
_SMALLEST_PROBABILITY = 0.01
"""The paths stay within the 1 and 99 % quantiles, so they cannot resolve a smaller probability."""


def storage(data: ReportData) -> Section:
    section = partial(Section, "storage", "Storage")
    levels = data["storage"].drop_nulls("full_pct").sort("date")
    if levels.is_empty():
        return section(missing=NO_FILL_LEVELS)
    regions = sorted(levels["region"].unique(), key=lambda region: (region != "EU", region))
    outlook, scores = data["storage_outlook"], data["storage_scores"]
    sentences = outlook_sentences(data["storage_milestones"], scores, data.now)
    last_price_day = data["ttf_month_ahead"]["date"].max()
    prices_end = last_price_day if isinstance(last_price_day, date) else None
    parts: list[Part] = []
    for region in regions:
        history, ahead = levels.filter(region=region), outlook.filter(region=region)
        title, drawn = _fill_title(history, prices_end), _fill_figure(history, ahead)
        parts.append(Chart(title, drawn, sentences.get(region, ""), half=len(regions) > 1))
    if sentences:
        parts.append(_milestone_table(data["storage_milestones"]))
    if scores.height:
        parts.append(_score_table(scores))
    lacking = ", ".join(region for region in regions if region not in sentences)
    missing = (
        f"No outlook for {lacking}: it needs a month of a region's own, and three unbroken years of any."
    )
    intro = "Data: GIE AGSI+. It revises its history, so the record is of days as they are known today."
    intro = "" if data.simulated else intro
    if prices_end and abs(gap := levels["date"][-1] - prices_end) > _DATE_TOLERANCE:
        intro = (
            f"Storage runs to {format_date(levels['date'][-1])}, {abs(gap.days)} days "
            f"{'after' if gap.days > 0 else 'before'} the prices on this page. {intro}"
        )
    return section(intro, parts, missing if lacking else "")


def outlook_sentences(milestones: pl.DataFrame, scores: pl.DataFrame, today: date | None) -> dict[str, str]:
    """By region, a sentence on the fill at the milestones and on the scores at the nearest horizons."""
    texts = {}
    for (region,), rows in milestones.partition_by("region", as_dict=True).items():
        origin, note = rows.select("origin_date", "note").row(0)
        days = rows.filter(measure=FILL if FILL in rows["measure"] else WINTER_LOW).rows(named=True)
        fills = " and ".join(
            f"{day['q50']:.0f} % full {_day_phrase(day)} (90 % interval {day['q05']:.0f} to {day['q95']:.0f})"
            for day in days
        )
        late = wording.overdue_phrase(origin + _OUT_OF_DATE_AFTER, today) and ", which is out of date"
        leads = [day["target_date"] - origin for day in days]
        record = _score_phrase(scores.filter(region=region, model=OUTLOOK), leads)
        text = f"{region} storage is forecast to be {fills}, from {origin}{late}; {record}."
        texts[region] = text + (f" Its own history is short, so it {note}." if note else "")
    return texts


def _day_phrase(row: dict[str, Any]) -> str:
    day = row["target_date"]
    return f"{'on' if row['measure'] == FILL else 'at its lowest by'} {day.day} {day:%B %Y}"


def _score_phrase(scores: pl.DataFrame, leads: list[timedelta]) -> str:
    if scores.is_empty():
        return "it has no record yet"
    nearest = {(scores["horizon"] - lead.days).abs().arg_min() or 0 for lead in leads}
    rows = scores[sorted(nearest)].with_columns(pl.col("coverage_90") * 100)

    def listed(column: str, spec: str) -> str:
        return " and ".join(format(value, spec) for value in rows[column])

    return (
        f"at {listed('horizon', 'd')} days it has missed by {listed('mae', '.1f')} points on average, and "
        f"its interval held {listed('coverage_90', '.0f')} % of {listed('n', ',')} times"
    )


def _fill_figure(levels: pl.DataFrame, outlook: pl.DataFrame) -> dict[str, Any]:
    last = levels["date"][-1]
    recent = levels.filter(pl.col("date") >= last - _SHOWN_BEFORE)
    traces = [*_earlier_year_traces(levels, last), line(recent["date"], recent["full_pct"], "Fill", INK, 2.4)]
    if outlook.height:
        day = outlook["target_date"]
        traces += [*fan(day, outlook), line(day, outlook["mean"], "Outlook", BLUE, 2, "dot")]
    return figure(traces, "Full (%)", height=320, xaxis={"tickformat": "%b %Y", "hoverformat": "%e %b %Y"})


def _fill_title(levels: pl.DataFrame, prices_end: date | None) -> str:
    """A region's last fill, after that of the prices' day if storage runs well past it."""
    region, last, fill = levels.select("region", "date", "full_pct").row(-1)
    latest = f"{fill:.1f} % on {format_date(last)}"
    if prices_end and last - prices_end > _DATE_TOLERANCE:
        then = levels.filter(pl.col("date").is_between(prices_end - _DATE_TOLERANCE, prices_end))
        if then.height:
            day, earlier = then.select("date", "full_pct").row(-1)
            return f"{region}: {earlier:.1f} % on {format_date(day)}, and later {latest}"
    return f"{region}: {latest}"


def _earlier_year_traces(levels: pl.DataFrame, last: date) -> list[Trace]:
    """Traces of each shown day's range of fills in the five years before, and of the year before."""
    shifted = pl.concat(
        levels.select(pl.col("date").dt.offset_by(f"{years}y"), "full_pct", years=years)
        for years in range(1, _EARLIER_YEARS + 1)
    ).filter(pl.col("date").is_between(last - _SHOWN_BEFORE, last + _SHOWN_AHEAD))
    if shifted.is_empty():
        return []
    ranges = shifted.group_by("date").agg(low=pl.min("full_pct"), high=pl.max("full_pct")).sort("date")
    # On a leap day only one of the years has a value.
    ranges = ranges.filter(pl.col("date").dt.strftime("%m-%d") != "02-29")
    before = shifted.filter(years=1)
    return [
        *band(ranges["date"], ranges["low"], ranges["high"], "Earlier years", 0.2, _GREY_RGB),
        line(before["date"], before["full_pct"], "A year before", ORANGE, 1.2, "dash"),
    ]


def _milestone_table(milestones: pl.DataFrame) -> HtmlTable:
    rows: dict[str, dict[str, str]] = {}
    for row in milestones.rows(named=True):
        day = f"{row['target_date'].day} {row['target_date']:%B}"
        if (probability := row["probability"]) is None:
            heading = f"On {day}" if row["measure"] == FILL else "The winter's lowest"
            cell = f"{row['q50']:.0f} % ({row['q05']:.0f} to {row['q95']:.0f})"
        else:
            heading = f"{'Reaches' if row['measure'] == REACHES else 'Under'} {row['level_pct']:g} % by {day}"
            cell = _format_probability(probability)
        rows.setdefault(row["region"], {"Region": row["region"]})[heading] = cell
    caption = (
        "Fills with their 90 % intervals, and chances. `[storage]` in the settings has the days and levels."
    )
    return html_table("Milestones", pl.DataFrame([*rows.values()]), caption)


def _format_probability(probability: float) -> str:
    if probability < _SMALLEST_PROBABILITY:
        return "under 1 %"
    return "over 99 %" if probability > 1 - _SMALLEST_PROBABILITY else f"{100 * probability:.0f} %"


def _score_table(scores: pl.DataFrame) -> HtmlTable:
    shown = scores.filter(model=OUTLOOK).select(
        pl.col("region").alias("Region"),
        pl.col("horizon").alias("Days ahead"),
        pl.col("first_date").alias("From"),
        pl.col("n").alias("Forecasts"),
        pl.col("mae").alias("MAE (points)"),
        pl.col("mae_ratio").alias("MAE over the peer's"),
        pl.col("crps_ratio").alias("CRPS over the peer's"),
        (100 * pl.col("coverage_90")).alias("In the 90 % interval (%)"),
    )
    caption = f"The peer, `{PEER}`, adds the last five years' mean change. Neighbouring weeks overlap."
    return html_table("The record, from weekly origins", shown, caption, folded=True)
