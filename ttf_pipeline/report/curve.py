"""The forward curve, its moves and its spreads."""

import polars as pl

from ttf_pipeline.markets import MARKETS
from ttf_pipeline.report.figures import GREY, INK, ORANGE, PRICE, VERMILION, band, dots, figure, line
from ttf_pipeline.report.names import product_name, short_day
from ttf_pipeline.report.parts import MOVE, QUOTE, Chart, Grid, Reading, Section, grid

TABLES = ("curve_forecast", "curve_spreads", "curve_outlook", "curve_outlook_scores")

MARKET = pl.col("hub").replace({hub: market.label for hub, market in MARKETS.items()})
PRODUCT = pl.col("product").map_elements(product_name, pl.String)
CONTRACT = pl.format("{} {}", MARKET, PRODUCT)

_MONTHS_MARKED = 9
_IS_MONTH = pl.col("tenor").str.starts_with("M")
_OF_THE_LEAD = pl.col("hub") == pl.col("hub").first()
_FORMS = {"Last": QUOTE, "Day": MOVE, "Week": MOVE, "Month": MOVE}


def _change(span: str) -> pl.Expr:
    """A stale price has none, as it would read as a market that stood still."""
    return pl.when(~pl.col("stale")).then(pl.col("last_price") - pl.col(f"price_{span}_ago"))


def main_products(forecast: pl.DataFrame) -> pl.DataFrame:
    """Each market's front month; of the first also the second, and the next quarter, seasons and year."""
    kind = pl.col("product").str.replace_all(r"\d", "")
    place = pl.col("product").rank("ordinal").over("hub", kind)
    wanted = pl.when(_OF_THE_LEAD).then(place <= 1 + _IS_MONTH).otherwise(_IS_MONTH & (place == 1))
    return forecast.filter(horizon=1).filter(wanted).with_columns(name=CONTRACT, day_change=_change("day"))


def moves_card(reading: Reading) -> Grid | None:
    if (rows := main_products(reading["curve_forecast"])).is_empty():
        return None
    shown = rows.select(
        Product=pl.when("stale").then(pl.format("{} (stale)", "name")).otherwise("name"),
        Last="last_price",
        Day="day_change",
        Week=_change("week"),
    )
    return grid(f"Moves to {short_day(rows['origin_date'][0])} ({PRICE})", shown, forms=_FORMS)


def curve(reading: Reading) -> Section:
    rows = reading["curve_forecast"]
    if rows["product"].n_unique() < 2:
        return Section("curve", "Curve", missing="Add several contracts with `ttf add ttf FILE`.")
    months = rows.filter(_IS_MONTH, _OF_THE_LEAD)
    parts: list[Chart | Grid] = [_curve_chart(months)] if months.height else []
    if (strips := rows.filter(~_IS_MONTH, _OF_THE_LEAD)).height:
        parts.append(grid(f"Quarters, seasons and years ({PRICE})", _products(strips), forms=_FORMS))
    if (spreads := reading["curve_spreads"]).height:
        legs = pl.col("spread").str.extract_groups(r"^(.*) (\S+) less (.*) (\S+)$").struct
        first, second = (legs[place].map_elements(product_name, pl.String) for place in (1, 3))
        shown = _with_intervals(spreads, "spread").select(
            pl.format("{} {} less {} {}", legs[0], first, legs[2], second).alias("Spread"),
            pl.col("last_price").alias("Last"),
            "^90 %.*$",
            Stale="stale",
        )
        parts.append(grid(f"The main spreads ({PRICE})", shown, forms=_FORMS))
    if (others := rows.filter(_IS_MONTH | ~_OF_THE_LEAD)).height:
        parts.append(grid(f"Every other product ({PRICE})", _products(others), folded=True, forms=_FORMS))
    return Section("curve", "Curve", f"From the prices of {short_day(rows['origin_date'][0])}.", parts)


def _products(rows: pl.DataFrame) -> pl.DataFrame:
    shown = _with_intervals(rows, "hub", "product").select(
        CONTRACT.alias("Product"),
        pl.col("tenor").alias("Tenor"),
        pl.col("last_price").alias("Last"),
        *(_change(span).alias(span.capitalize()) for span in ("day", "week", "month")),
        "^90 %.*$",
        pl.col("priced_from").alias("Priced from"),
        pl.when("stale").then(pl.format("since {}", "price_date")).alias("Stale"),
    )
    return shown.select(column for column in shown if column.count())


def _curve_chart(months: pl.DataFrame) -> Chart:
    soon, late = (months.filter(horizon=horizon) for horizon in (1, 10))
    delivery, stale = soon["product"].str.to_date("%Y-%m"), soon["stale"]
    traces = [
        *band(delivery, late["q05"], late["q95"], "90 % interval, 10 days", 0.12),
        *band(delivery, soon["q05"], soon["q95"], "90 % interval, next day", 0.28),
        line(delivery, soon["price_month_ago"], "A month ago", GREY, 1.4, "dot"),
        line(delivery, soon["price_week_ago"], "A week ago", ORANGE, 1.4, "dash"),
        line(delivery, soon["last_price"], "Last price", INK, 2.2, mode="lines+markers"),
    ]
    if stale.any():
        traces.append(
            dots(delivery.filter(stale), soon["last_price"].filter(stale), "Stale", VERMILION, "x", 10)
        )
    ticks = {"tickformat": "%b %Y", "hoverformat": "%B %Y", "nticks": min(soon.height, _MONTHS_MARKED)}
    return Chart(
        f"{MARKETS[months['hub'][0]].label} months",
        figure(traces, PRICE, "Delivery month", height=400, xaxis=ticks),
    )


def _with_intervals(rows: pl.DataFrame, *key: str) -> pl.DataFrame:
    def interval(horizon: int) -> pl.Series:
        ends = rows.filter(horizon=horizon).sort(key).select("q05", "q95").rows()
        return pl.Series([f"{low:.2f} to {high:.2f}" for low, high in ends])

    listed = rows.filter(horizon=1).with_row_index().sort(key)
    return listed.with_columns(interval(1).alias("90 %, next day"), interval(10).alias("90 %, 10 days")).sort(
        "index"
    )
