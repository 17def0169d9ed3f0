"""Where next summer's and next winter's prices may stand, and how such ranges have held."""

import polars as pl

from ttf_pipeline.lake.tables.curve import SCENARIOS
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.report.curve import MARKET, PRODUCT
from ttf_pipeline.report.figures import INK, PRICE, fan, figure, line
from ttf_pipeline.report.names import product_name, short_day
from ttf_pipeline.report.parts import QUOTE, Chart, Grid, Reading, Section, grid

_SEASONS = ("SUM", "WIN")
_TITLES = {"product": "Product", "target_date": "On", "q05": "5 %", "q50": "Median", "q95": "95 %"}
_CAVEAT = "Outcomes months apart overlap, so a few years hold few separate ones, and the coverage is rough."


def outlook(reading: Reading) -> Section:
    rows = reading["curve_outlook"]
    own = rows.filter(pl.col("hub") == pl.col("hub").first())
    seasons = [own.filter(pl.col("product").str.ends_with(code)) for code in _SEASONS]
    nearest = [each.filter(pl.col("product") == pl.min("product")) for each in seasons if each.height]
    missing = "Add prices of next summer and next winter with `ttf add ttf FILE`." * (
        len(nearest) < len(_SEASONS)
    )
    if not nearest:
        return Section("outlook", "Months ahead", missing=missing)
    parts: list[Chart | Grid] = [
        _chart(each) for each in sorted(nearest, key=lambda each: each["product"][0])
    ]
    shown = (
        pl.concat(nearest)
        .with_columns(PRODUCT)
        .select(
            *(pl.col(name).alias(title) for name, title in _TITLES.items()),
            (100 * pl.col("coverage_90")).alias("Such ranges held (%)"),
        )
    )
    forms = dict.fromkeys(shown.columns, QUOTE) | {shown.columns[-1]: "{:.0f}"}
    parts.append(grid("The 90 % range at each month's end (EUR/MWh)", shown, folded=True, forms=forms))
    if (scores := reading["curve_outlook_scores"]).height:
        parts.append(grid("The record of the outlook", _record(scores), _CAVEAT, folded=True))
    intro = (
        f"Where each season's price may stand until it expires, from the prices of "
        f"{short_day(rows['origin_date'][0])}. The mean stays at today's price, and the median falls."
    )
    return Section("outlook", "Months ahead", intro, parts, missing)


def _chart(rows: pl.DataFrame) -> Chart:
    last = rows.row(-1, named=True)
    today = rows.head(1).with_columns(
        target_date="origin_date", **dict.fromkeys(("q05", "q25", "q75", "q95"), "last_price")
    )
    steps = pl.concat([today, rows])
    days = steps["target_date"]
    traces = [*fan(days, steps), line(days, steps["last_price"], "Today's price", INK, dash="dash")]
    held = "Such ranges have no record here yet."
    if last["coverage_90"] is not None:
        held = f"That far ahead, such ranges have held {100 * last['coverage_90']:.0f} % of the time."
    caption = (
        f"By {short_day(last['target_date'])}: 90 % range {last['q05']:.2f} to {last['q95']:.2f}. {held}"
    )
    title = f"{MARKETS[last['hub']].label} {product_name(last['product']).lower()}"
    return Chart(title, figure(traces, PRICE, height=300), caption, half=True)


def _record(scores: pl.DataFrame) -> pl.DataFrame:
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
