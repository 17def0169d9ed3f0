"""Gas storage against earlier years."""

from functools import partial

import polars as pl

from ttf_pipeline.report.figures import INK, ORANGE, band, figure, line
from ttf_pipeline.report.parts import Chart, Reading, Section

TABLES = ("storage",)

_EARLIER_YEARS = 5


def storage(reading: Reading) -> Section:
    section = partial(Section, "storage", "Storage")
    levels = reading["storage"].drop_nulls("full_pct")
    if levels.is_empty():
        return section(missing="Add fill levels with `ttf add storage FILE` or `ttf fetch storage`.")
    regions = sorted(levels["region"].unique(), key=lambda region: (region != "EU", region))[:6]
    parts = [
        _storage_chart(levels.filter(region=region).sort("date"), half=len(regions) > 1) for region in regions
    ]
    return section("" if reading.simulated else "Data: GIE AGSI+.", parts)


def _storage_chart(levels: pl.DataFrame, half: bool) -> Chart:
    day, latest = pl.col("date").dt, levels.row(-1, named=True)
    year = latest["date"].year
    # Every year is drawn on one common year, which has no leap day.
    dated = levels.filter((day.month() != 2) | (day.day() != 29)).with_columns(
        year=day.year(), on=pl.date(2001, day.month(), day.day())
    )
    earlier = dated.filter(pl.col("year").is_between(year - _EARLIER_YEARS, year - 1))
    traces = []
    if earlier.height:
        limits = earlier.group_by("on").agg(low=pl.min("full_pct"), high=pl.max("full_pct")).sort("on")
        before = dated.filter(year=year - 1)
        traces += band(limits["on"], limits["low"], limits["high"], f"{earlier['year'][0]} to {year - 1}")
        traces.append(line(before["on"], before["full_pct"], str(year - 1), ORANGE, 1.4, "dash"))
    now = dated.filter(year=year)
    traces.append(line(now["on"], now["full_pct"], str(year), INK, 2.4))
    drawn = figure(traces, "Full (%)", height=270, xaxis={"tickformat": "%b", "hoverformat": "%e %b"})
    return Chart(f"{latest['region']}: {latest['full_pct']:.1f} % on {latest['date']}", drawn, half=half)
