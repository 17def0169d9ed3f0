"""The forward curve, its spreads, and each book's risk."""

import polars as pl

from ttf_pipeline.lake.tables.curve import SCENARIOS, TOTAL
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.report.figures import GREY, INK, ORANGE, PRICE, VERMILION, band, bars, dots, figure, line
from ttf_pipeline.report.parts import Chart, Grid, Reading, Section, grid

CURVE_REPORT_TABLES = (
    *("curve_forecast", "curve_spreads", "curve_outlook", "curve_outlook_scores", "stress"),
    *("risk", "risk_shares", "risk_worst_days", "risk_backtest", "risk_breaches"),
)

MARKET = pl.col("hub").replace({hub: market.label for hub, market in MARKETS.items()})

_DAYS_DRAWN, _BOOKS_DRAWN, _POSITIONS_LISTED = 250, 12, 50


def curve(reading: Reading) -> Section:
    rows = reading["curve_forecast"]
    if rows["product"].n_unique() < 2:
        return Section("curve", "Curve", missing="Add several contracts with `ttf add ttf FILE`.")
    months = rows.filter(pl.col("tenor").str.starts_with("M"), hub=rows["hub"][0])
    parts: list[Chart | Grid] = [_curve_chart(months)] if months.height else []
    if (spreads := reading["curve_spreads"]).height:
        shown = _with_intervals(spreads, "spread").select(
            pl.col("spread").alias("Spread"), pl.col("last_price").alias("Last"), "^90 %.*$", Stale="stale"
        )
        parts.append(grid("The main spreads (EUR/MWh)", shown))
    shown = _with_intervals(rows, "hub", "product").select(
        MARKET.alias("Hub"),
        *(pl.col(name).alias(name.capitalize()) for name in ("product", "tenor")),
        pl.col("last_price").alias("Last"),
        *(
            (pl.col("last_price") - pl.col(f"price_{span}_ago")).alias(f"Change in a {span}")
            for span in ("week", "month")
        ),
        "^90 %.*$",
        pl.col("priced_from").alias("Priced from"),
        pl.when("stale").then(pl.format("since {}", "price_date")).alias("Stale"),
    )
    parts.append(grid("Every product (EUR/MWh)", shown, folded=True))
    return Section("curve", "Curve", f"From the prices of {rows['origin_date'][0]}.", parts)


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
    ticks = {"tickformat": "%b %Y", "hoverformat": "%B %Y"}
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


def risk(reading: Reading) -> Section:
    figures, backtest = reading["risk"], reading["risk_backtest"].filter(model=SCENARIOS, horizon=1)
    if figures.is_empty():
        return Section("risk", "Risk", missing="Add your book with `ttf add positions FILE`.")
    losses = {"var_95_eur": "Value at risk, 95 %", "var_99_eur": "Value at risk, 99 %"}
    shown = figures.select(
        pl.col("book").alias("Book"),
        pl.col("horizon").alias("Days"),
        *(pl.col(name).alias(title) for name, title in losses.items()),
        pl.col("es_975_eur").alias("Expected shortfall, 97.5 %"),
        pl.col("support_days").alias("Days of support"),
    )
    parts: list[Chart | Grid] = [grid("What each book can lose (EUR)", shown)]
    if (stress := reading["stress"]).height:
        worst = stress.group_by("book", maintain_order=True).agg(pl.all().get(pl.col("profit_eur").arg_min()))
        columns = {"book": "Book", "scenario": "Scenario", "profit_eur": "Profit"}
        for title, rows in (("Each book's worst stress scenario", worst), ("Every stress scenario", stress)):
            parts.append(grid(f"{title} (EUR)", rows.select(*columns).rename(columns), folded=rows is stress))
    lights = reading["risk_breaches"].filter(model=SCENARIOS).drop_nulls("traffic_light")
    books = backtest.partition_by("book", maintain_order=True)
    parts += [
        _profit_chart(
            days.tail(_DAYS_DRAWN), dict(lights.select("book", "traffic_light").rows()), len(books) > 1
        )
        for days in books[: _BOOKS_DRAWN - 1] + books[_BOOKS_DRAWN - 1 :][-1:]
    ]
    intro = f"From the prices of {figures['origin_date'][0]}. The charts hold each book at its tenors."
    if len(books) > _BOOKS_DRAWN:
        intro += f" They show {_BOOKS_DRAWN} of {len(books)}; `ttf show risk_backtest` has all."
    return Section("risk", "Risk", intro, [*parts, *_details(reading)])


def _profit_chart(days: pl.DataFrame, lights: dict[str, str], half: bool) -> Chart:
    day, book = days["target_date"], days["book"][0]
    passed = days.filter(pl.col("profit_eur") < pl.col("q01"))
    traces = [
        *band(day, days["q01"], days["q99"], "1 to 99 %", 0.12),
        *band(day, days["q05"], days["q95"], "5 to 95 %", 0.2),
        bars(day, days["profit_eur"], "Profit", INK),
        dots(passed["target_date"], passed["profit_eur"], "Breach", VERMILION, size=8),
    ]
    caption = f"The loss passed the 99 % value at risk on {passed.height} of these {days.height} days."
    caption += f" Basel traffic light: {lights[book]}." if book in lights else ""
    return Chart(f"{book}: daily profit against its limits", figure(traces, "EUR", height=300), caption, half)


def _details(reading: Reading) -> list[Grid]:
    shares = reading["risk_shares"].filter(book=TOTAL, horizon=1).sort(-pl.col("es_975_eur").abs())
    tables = {
        "The largest shares of the total's one-day shortfall": shares.head(_POSITIONS_LISTED).select(
            Row="file_row",
            Hub=MARKET,
            Product="product",
            MWh="mwh",
            EUR="es_975_eur",
            **{"Share (%)": 100 * pl.col("share")},
        ),
        "The worst past days (EUR)": reading["risk_worst_days"].select(
            Book="book", Day="date", **{"Loss at today's prices": "loss_eur", "Loss then": "loss_then_eur"}
        ),
        "Breaches of the one-day value at risk, beside three textbook methods": reading["risk_breaches"]
        .filter(pl.col("quantile").is_in(["q01", "q05"]), horizon=1)
        .select(
            Book="book",
            Method="model",
            Level=pl.col("quantile").replace({"q01": "99 %", "q05": "95 %"}),
            Days="n",
            Breaches="breaches",
            **{"Rate (%)": 100 * pl.col("breach_rate"), "Kupiec p": pl.col("kupiec_p_value")},
            **{"Christoffersen p": "christoffersen_p_value", "Traffic light": "traffic_light"},
        ),
    }
    return [grid(title, frame, folded=True) for title, frame in tables.items() if frame.height]
