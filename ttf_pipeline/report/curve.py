"""The report's section on the forward curve, its moves and its spreads."""

import polars as pl

from ttf_pipeline.markets import MARKETS
from ttf_pipeline.report.figures import EUR_MWH, GREY, INK, ORANGE, VERMILION, band, dots, figure, line
from ttf_pipeline.report.names import format_date, product_name
from ttf_pipeline.report.parts import MOVE, QUOTE, Chart, HtmlTable, Part, ReportData, Section, html_table

TABLES = ("curve_forecast", "curve_spreads", "curve_outlook", "curve_outlook_scores")

MARKET = pl.col("hub").replace({hub: market.label for hub, market in MARKETS.items()})
PRODUCT = pl.col("product").map_elements(product_name, pl.String)
CONTRACT = pl.format("{} {}", MARKET, PRODUCT)

_MAX_MONTH_TICKS = 9
_IS_MONTH = pl.col("tenor").str.starts_with("M")
_IS_LEAD_MARKET = pl.col("hub") == pl.col("hub").first()
_INTERVAL_HEADINGS = {1: "90 %, next day", 10: "90 %, 10 days"}
_FORMATS = {"Last": QUOTE, "Day": MOVE, "Week": MOVE, "Month": MOVE}


def _price_change(span: str) -> pl.Expr:
    """The change in price over a day, week or month. A stale price has none, as it only seems flat."""
    return pl.when(~pl.col("stale")).then(pl.col("last_price") - pl.col(f"price_{span}_ago"))


def main_products(forecast: pl.DataFrame) -> pl.DataFrame:
    """Each market's front month, and the lead market's second month and next quarter, seasons and year."""
    kind = pl.col("product").str.replace_all(r"\d", "")
    rank = pl.col("product").rank("ordinal").over("hub", kind)
    wanted = ((rank == 1) & (_IS_MONTH | _IS_LEAD_MARKET)) | ((rank == 2) & _IS_MONTH & _IS_LEAD_MARKET)
    return (
        forecast.filter(horizon=1).filter(wanted).with_columns(name=CONTRACT, day_change=_price_change("day"))
    )


def moves_card(data: ReportData) -> HtmlTable | None:
    if (rows := main_products(data["curve_forecast"])).is_empty():
        return None
    shown = rows.select(
        Product=pl.when("stale").then(pl.format("{} (stale)", "name")).otherwise("name"),
        Last="last_price",
        Day="day_change",
        Week=_price_change("week"),
    )
    return html_table(f"Moves to {format_date(rows['origin_date'][0])} ({EUR_MWH})", shown, formats=_FORMATS)


def curve(data: ReportData) -> Section:
    rows = data["curve_forecast"]
    if rows["product"].n_unique() < 2:
        return Section("curve", "Curve", missing="Add several contracts with `ttf add ttf FILE`.")
    months = rows.filter(_IS_MONTH, _IS_LEAD_MARKET)
    parts: list[Part] = [_curve_chart(months)] if months.height else []
    if (strips := rows.filter(~_IS_MONTH, _IS_LEAD_MARKET)).height:
        parts.append(
            html_table(f"Quarters, seasons and years ({EUR_MWH})", _product_rows(strips), formats=_FORMATS)
        )
    if (spreads := data["curve_spreads"]).height:
        shown = _with_intervals(spreads, "spread").select(
            pl.col("spread").map_elements(_spread_name, pl.String).alias("Spread"),
            pl.col("last_price").alias("Last"),
            *_INTERVAL_HEADINGS.values(),
            Stale="stale",
        )
        parts.append(html_table(f"The main spreads ({EUR_MWH})", shown, formats=_FORMATS))
    if (others := rows.filter(_IS_MONTH | ~_IS_LEAD_MARKET)).height:
        parts.append(
            html_table(
                f"Every other product ({EUR_MWH})", _product_rows(others), folded=True, formats=_FORMATS
            )
        )
    return Section("curve", "Curve", f"From the prices of {format_date(rows['origin_date'][0])}.", parts)


def _spread_name(spread: str) -> str:
    """Turn `TTF 2024-SUM less TTF 2024-WIN` into `TTF Summer 2024 less TTF Winter 2024/25`."""
    legs = (leg.rsplit(" ", 1) for leg in spread.split(" less "))
    return " less ".join(f"{market} {product_name(product)}" for market, product in legs)


def _product_rows(rows: pl.DataFrame) -> pl.DataFrame:
    shown = _with_intervals(rows, "hub", "product").select(
        CONTRACT.alias("Product"),
        pl.col("tenor").alias("Tenor"),
        pl.col("last_price").alias("Last"),
        *(_price_change(span).alias(span.capitalize()) for span in ("day", "week", "month")),
        *_INTERVAL_HEADINGS.values(),
        pl.col("priced_from").alias("Priced from"),
        pl.when("stale").then(pl.format("since {}", "price_date")).alias("Stale"),
    )
    return shown.select(column for column in shown if column.count())


def _curve_chart(months: pl.DataFrame) -> Chart:
    next_day, ten_days = (months.filter(horizon=horizon) for horizon in _INTERVAL_HEADINGS)
    delivery, stale = next_day["product"].str.to_date("%Y-%m"), next_day["stale"]
    traces = [
        *band(delivery, ten_days["q05"], ten_days["q95"], "90 % interval, 10 days", 0.12),
        *band(delivery, next_day["q05"], next_day["q95"], "90 % interval, next day", 0.28),
        line(delivery, next_day["price_month_ago"], "A month ago", GREY, 1.4, "dot"),
        line(delivery, next_day["price_week_ago"], "A week ago", ORANGE, 1.4, "dash"),
        line(delivery, next_day["last_price"], "Last price", INK, 2.2, mode="lines+markers"),
    ]
    if stale.any():
        traces.append(
            dots(delivery.filter(stale), next_day["last_price"].filter(stale), "Stale", VERMILION, "x", 10)
        )
    ticks = {"tickformat": "%b %Y", "hoverformat": "%B %Y", "nticks": min(next_day.height, _MAX_MONTH_TICKS)}
    return Chart(
        f"{MARKETS[months['hub'][0]].label} months",
        figure(traces, EUR_MWH, "Delivery month", height=400, xaxis=ticks),
    )


def _with_intervals(rows: pl.DataFrame, *key: str) -> pl.DataFrame:
    """One row for each `key`, with the 90 % interval at each horizon as a column of text."""
    listed = rows.filter(horizon=1)
    for horizon, heading in _INTERVAL_HEADINGS.items():
        bounds = listed.select(key).join(rows.filter(horizon=horizon), on=key, maintain_order="left")
        texts = [f"{low:.2f} to {high:.2f}" for low, high in bounds.select("q05", "q95").rows()]
        listed = listed.with_columns(pl.Series(heading, texts))
    return listed
