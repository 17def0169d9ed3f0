"""Gas storage: the outlook's fan against earlier years, its milestones, and its record."""

from datetime import date, timedelta
from functools import partial
from typing import Any

import polars as pl

from ttf_pipeline.lake.tables.storage import FILL, OUTLOOK, PEER, REACHES, WINTER_LOW
from ttf_pipeline.report import wording
from ttf_pipeline.report.figures import BLUE, INK, ORANGE, Trace, band, fan, figure, line
from ttf_pipeline.report.names import short_day
from ttf_pipeline.report.parts import Chart, Grid, Reading, Section, grid
from ttf_pipeline.targets.storage import NO_FILL_LEVELS

TABLES = ("storage", "storage_outlook", "storage_milestones", "storage_scores")

_EARLIER_YEARS = 5
_SHOWN_BEFORE, _SHOWN_AHEAD = timedelta(days=150), timedelta(days=365)
_SAME_TIME = timedelta(days=7)
_GREY = "123,135,148"
_SURE = 0.01
"""The paths stay within the 1 and 99 % quantiles, so they tell no smaller chance."""


def storage(reading: Reading) -> Section:
    section = partial(Section, "storage", "Storage")
    levels = reading["storage"].drop_nulls("full_pct").sort("date")
    if levels.is_empty():
        return section(missing=NO_FILL_LEVELS)
    regions = sorted(levels["region"].unique(), key=lambda region: (region != "EU", region))
    outlook, scores = reading["storage_outlook"], reading["storage_scores"]
    sentences = outlook_sentences(reading["storage_milestones"], scores, reading.now)
    priced = reading["ttf_month_ahead"]["date"].max()
    prices_end = priced if isinstance(priced, date) else None
    parts: list[Chart | Grid] = [
        _chart(
            levels.filter(region=name),
            outlook.filter(region=name),
            sentences.get(name, ""),
            len(regions) > 1,
            prices_end,
        )
        for name in regions
    ]
    if sentences:
        parts.append(_milestone_grid(reading["storage_milestones"]))
    if scores.height:
        parts.append(_record_grid(scores))
    lacking = ", ".join(region for region in regions if region not in sentences)
    missing = (
        f"No outlook for {lacking}: it needs a month of a region's own, and three unbroken years of any."
    )
    intro = "Data: GIE AGSI+. It revises its history, so the record is of days as they are known today."
    intro = "" if reading.simulated else intro
    if prices_end and abs(gap := levels["date"][-1] - prices_end) > _SAME_TIME:
        intro = (
            f"Storage runs to {short_day(levels['date'][-1])}, {abs(gap.days)} days "
            f"{'after' if gap.days > 0 else 'before'} the prices on this page. {intro}"
        )
    return section(intro, parts, missing if lacking else "")


def outlook_sentences(milestones: pl.DataFrame, scores: pl.DataFrame, today: date | None) -> dict[str, str]:
    """For each region: the fill on the set days, and the outlook's record at the nearest scored horizons."""
    texts = {}
    for (region,), own in milestones.partition_by("region", as_dict=True).items():
        origin, note = own.select("origin_date", "note").row(0)
        days = own.filter(measure=FILL if FILL in own["measure"] else WINTER_LOW).rows(named=True)
        fills = " and ".join(
            f"{day['q50']:.0f} % full {_when(day)} (90 % interval {day['q05']:.0f} to {day['q95']:.0f})"
            for day in days
        )
        late = wording.out_of_date(origin + timedelta(days=7), today) and ", which is out of date"
        record = _record(
            scores.filter(region=region, model=OUTLOOK), [day["target_date"] - origin for day in days]
        )
        text = f"{region} storage is forecast to be {fills}, from {origin}{late}; {record}."
        texts[region] = text + (f" Its own history is short, so it {note}." if note else "")
    return texts


def _when(row: dict[str, Any]) -> str:
    day = row["target_date"]
    return f"{'on' if row['measure'] == FILL else 'at its lowest by'} {day.day} {day:%B %Y}"


def _record(scores: pl.DataFrame, leads: list[timedelta]) -> str:
    if scores.is_empty():
        return "it has no record yet"
    nearest = {(scores["horizon"] - lead.days).abs().arg_min() or 0 for lead in leads}
    rows = scores[sorted(nearest)].with_columns(pl.col("coverage_90") * 100)

    def both(column: str, form: str) -> str:
        return " and ".join(format(value, form) for value in rows[column])

    return (
        f"at {both('horizon', 'd')} days it has missed by {both('mae', '.1f')} points on average, and its "
        f"interval held {both('coverage_90', '.0f')} % of {both('n', ',')} times"
    )


def _chart(
    levels: pl.DataFrame, outlook: pl.DataFrame, sentence: str, half: bool, prices_end: date | None
) -> Chart:
    region, last, fill = levels.select("region", "date", "full_pct").row(-1)
    recent = levels.filter(pl.col("date") >= last - _SHOWN_BEFORE)
    traces = [*_earlier_years(levels, last), line(recent["date"], recent["full_pct"], "Fill", INK, 2.4)]
    if outlook.height:
        day = outlook["target_date"]
        traces += [*fan(day, outlook), line(day, outlook["mean"], "Outlook", BLUE, 2, "dot")]
    drawn = figure(traces, "Full (%)", height=320, xaxis={"tickformat": "%b %Y", "hoverformat": "%e %b %Y"})
    title = f"{region}: {fill:.1f} % on {short_day(last)}"
    if prices_end and last - prices_end > _SAME_TIME:
        # The page is read as of its prices' day, so that day's fill heads the chart.
        then = levels.filter(pl.col("date").is_between(prices_end - _SAME_TIME, prices_end)).tail(1)
        for day, earlier in then.select("date", "full_pct").rows():
            title = (
                f"{region}: {earlier:.1f} % on {short_day(day)}, and later {fill:.1f} % on {short_day(last)}"
            )
    return Chart(title, drawn, sentence, half)


def _earlier_years(levels: pl.DataFrame, last: date) -> list[Trace]:
    """Each shown day's range in the five years before it, and the last of those."""
    moved = pl.concat(
        levels.select(pl.col("date").dt.offset_by(f"{years}y"), "full_pct", years=years)
        for years in range(1, _EARLIER_YEARS + 1)
    ).filter(pl.col("date").is_between(last - _SHOWN_BEFORE, last + _SHOWN_AHEAD))
    if moved.is_empty():
        return []
    limits = moved.group_by("date").agg(low=pl.min("full_pct"), high=pl.max("full_pct")).sort("date")
    # On a leap day only one of the years has a value.
    limits = limits.filter(pl.col("date").dt.strftime("%m-%d") != "02-29")
    before = moved.filter(years=1)
    return [
        *band(limits["date"], limits["low"], limits["high"], "Earlier years", 0.2, _GREY),
        line(before["date"], before["full_pct"], "A year before", ORANGE, 1.2, "dash"),
    ]


def _milestone_grid(milestones: pl.DataFrame) -> Grid:
    rows: dict[str, dict[str, str]] = {}
    for row in milestones.rows(named=True):
        day = f"{row['target_date'].day} {row['target_date']:%B}"
        if (chance := row["probability"]) is None:
            heading = f"On {day}" if row["measure"] == FILL else "The winter's lowest"
            cell = f"{row['q50']:.0f} % ({row['q05']:.0f} to {row['q95']:.0f})"
        else:
            heading = f"{'Reaches' if row['measure'] == REACHES else 'Under'} {row['level_pct']:g} % by {day}"
            cell = (
                "under 1 %"
                if chance < _SURE
                else "over 99 %"
                if chance > 1 - _SURE
                else f"{100 * chance:.0f} %"
            )
        rows.setdefault(row["region"], {"Region": row["region"]})[heading] = cell
    caption = (
        "Fills with their 90 % intervals, and chances. `[storage]` in the settings has the days and levels."
    )
    return grid("Milestones", pl.DataFrame([*rows.values()]), caption)


def _record_grid(scores: pl.DataFrame) -> Grid:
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
    return grid("The record, from weekly origins", shown, caption, folded=True)
