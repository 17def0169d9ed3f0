"""The report's section on the months ahead: next summer's and winter's price ranges, and their coverage."""

import polars as pl

from ttf_pipeline.lake.tables.curve import SCENARIOS
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.report.curve import MARKET, PRODUCT
from ttf_pipeline.report.figures import EUR_MWH, INK, fan, figure, line
from ttf_pipeline.report.names import format_date, product_name
from ttf_pipeline.report.parts import QUOTE, Chart, Part, ReportData, Section, html_table

_SEASONS = ("SUM", "WIN")
_HEADINGS = {"product": "Product", "target_date": "On", "q05": "5 %", "q50": "Median", "q95": "95 %"}
_HEADINGS |= {"coverage_90": "Such ranges held (%)"}
_CAVEAT = "Outcomes months apart overlap, so a few years hold few separate ones, and the coverage is rough."


def outlook(data: ReportData) -> Section:
    rows = data["curve_outlook"]
    lead_market = rows.filter(pl.col("hub") == pl.col("hub").first())
    seasons = [lead_market.filter(pl.col("product").str.ends_with(code)) for code in _SEASONS]
    nearest = [season.filter(pl.col("product") == pl.min("product")) for season in seasons if season.height]
    has_both = len(nearest) == len(_SEASONS)
    missing = "" if has_both else "Add prices of next summer and next winter with `ttf add ttf FILE`."
    if not nearest:
        return Section("outlook", "Months ahead", missing=missing)
    parts: list[Part] = [*map(_season_chart, sorted(nearest, key=lambda season: season["product"][0]))]
    ranges = pl.concat(nearest).with_columns(PRODUCT, pl.col("coverage_90") * 100)
    shown = ranges.select(*_HEADINGS).rename(_HEADINGS)
    formats = dict.fromkeys(shown.columns, QUOTE) | {_HEADINGS["coverage_90"]: "{:.0f}"}
    parts.append(
        html_table("The 90 % range at each month's end (EUR/MWh)", shown, folded=True, formats=formats)
    )
    if (scores := data["curve_outlook_scores"]).height:
        parts.append(html_table("The record of the outlook", _score_rows(scores), _CAVEAT, folded=True))
    intro = (
        f"Where each season's price may stand until it expires, from the prices of "
        f"{format_date(rows['origin_date'][0])}. The mean stays at today's price, and the median falls."
    )
    return Section("outlook", "Months ahead", intro, parts, missing)


def _season_chart(rows: pl.DataFrame) -> Chart:
    last = rows.row(-1, named=True)
    today = rows.head(1).with_columns(
        target_date="origin_date", **dict.fromkeys(("q05", "q25", "q75", "q95"), "last_price")
    )
    steps = pl.concat([today, rows])
    days = steps["target_date"]
    traces = [*fan(days, steps), line(days, steps["last_price"], "Today's price", INK, dash="dash")]
    coverage = "Such ranges have no record here yet."
    if last["coverage_90"] is not None:
        coverage = f"That far ahead, such ranges have held {100 * last['coverage_90']:.0f} % of the time."
    interval = f"{last['q05']:.2f} to {last['q95']:.2f}"
    caption = f"By {format_date(last['target_date'])}: 90 % range {interval}. {coverage}"
    title = f"{MARKETS[last['hub']].label} {product_name(last['product']).lower()}"
    return Chart(title, figure(traces, EUR_MWH, height=300), caption, half=True)


def _score_rows(scores: pl.DataFrame) -> pl.DataFrame:
    best_peer = pl.col("crps").filter(pl.col("model") != SCENARIOS).min().over("hub", "horizon")
    return (
        scores.with_columns(ratio=pl.col("crps") / best_peer)
        .filter(model=SCENARIOS)
        .select(
            MARKET.alias("Market"),
            pl.col("horizon").alias("Trading days"),
            pl.col("n").alias("Weeks scored"),
            (100 * pl.col("coverage_90")).alias("90 % range held (%)"),
            pl.col("ratio").alias("Error over the best textbook method's"),
        )
    )
