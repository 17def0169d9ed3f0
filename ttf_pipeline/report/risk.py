"""What each book can lose, which positions cause it, and how such figures have held."""

import polars as pl

from ttf_pipeline.lake.tables.curve import SCENARIOS
from ttf_pipeline.report.book import NOT_COVERED, limit_grids
from ttf_pipeline.report.curve import CONTRACT
from ttf_pipeline.report.figures import INK, VERMILION, band, bars, dots, figure
from ttf_pipeline.report.names import short_day
from ttf_pipeline.report.parts import AMOUNT, CHANGE, Chart, Grid, Reading, Section, grid

TABLES = ("risk", "risk_shares", "risk_worst_days", "risk_backtest", "risk_breaches", "stress")

_DAYS_DRAWN, _BOOKS_DRAWN, _PRODUCTS_LISTED = 250, 12, 10
_METHODS = {
    SCENARIOS: "Ours (scenarios)",
    "historical": "Historical simulation",
    "riskmetrics": "RiskMetrics",
    "filtered_historical": "Filtered historical",
}
_SHARE = {"Net MWh": CHANGE, "Shortfall (EUR)": AMOUNT, "Share": "{:z.0f} %"}


def risk(reading: Reading) -> Section:
    if (figures := reading["risk"]).is_empty():
        return Section("risk", "Risk", missing="Add your book with `ttf add positions FILE`.")
    shown = figures.select(
        pl.col("book").alias("Book"),
        pl.col("horizon").alias("Days"),
        pl.col("var_99_eur").alias("Value at risk, 99 %"),
        pl.col("var_95_eur").alias("Value at risk, 95 %"),
        pl.col("es_975_eur").alias("Expected shortfall, 97.5 %"),
        pl.col("support_days").alias("Days of support"),
    )
    support = "Support is the days, of the last 250, on which the book's least traded leg had a real move."
    books = reading["risk_backtest"].filter(model=SCENARIOS, horizon=1).partition_by("book")
    lights = reading["risk_breaches"].filter(model=SCENARIOS).drop_nulls("traffic_light")
    charts = [
        _profit_chart(
            days.tail(_DAYS_DRAWN), dict(lights.select("book", "traffic_light").rows()), len(books) > 1
        )
        for days in books[: _BOOKS_DRAWN - 1] + books[_BOOKS_DRAWN - 1 :][-1:]
    ]
    parts: list[Chart | Grid] = [
        *limit_grids(reading),
        grid("What each book can lose (EUR)", shown, support, forms=AMOUNT),
        *_contributors(reading["risk_shares"]),
        *_stress(reading["stress"]),
        *charts,
        *_past(reading),
    ]
    intro = f"From the prices of {short_day(figures['origin_date'][0])}. {NOT_COVERED}"
    intro += " The charts hold today's books, at their tenors, through past days." * bool(books)
    if len(books) > _BOOKS_DRAWN:
        intro += f" They show {_BOOKS_DRAWN} of {len(books)}; `ttf show risk_backtest` has all."
    return Section("risk", "Risk", intro, [part for part in parts if isinstance(part, Chart) or part.rows])


def _contributors(shares: pl.DataFrame) -> list[Grid]:
    """A product's trades count together, as a purchase and its sale would otherwise both look large."""
    products = (
        shares.filter(horizon=1)
        .group_by("book", "hub", "product", maintain_order=True)
        .agg(pl.sum("mwh", "es_975_eur"), pl.when(pl.col("share").count() > 0).then(pl.sum("share") * 100))
        .select(
            pl.col("book").alias("Book"),
            CONTRACT.alias("Product"),
            *(
                pl.col(c).alias(title)
                for c, title in zip(("mwh", "es_975_eur", "share"), _SHARE, strict=True)
            ),
        )
    )

    def first(count: int, weight: pl.Expr) -> pl.DataFrame:
        leading = pl.all().sort_by(weight, descending=True, maintain_order=True).head(count)
        return products.group_by("Book", maintain_order=True).agg(leading).explode("Product", *_SHARE)

    part = pl.col("Shortfall (EUR)")
    caption = "Of the one-day expected shortfall. A hedge's share is negative, so another can pass 100 %."
    return [
        grid("Each book's largest contributor", first(1, part), caption, forms=_SHARE),
        grid(
            f"Each book's {_PRODUCTS_LISTED} largest contributors and hedges",
            first(_PRODUCTS_LISTED, part.abs()),
            folded=True,
            forms=_SHARE,
        ),
    ]


def _stress(stress: pl.DataFrame) -> list[Grid]:
    named = pl.col("scenario").str.replace("^replay ", "The move of ").str.replace("^shift ", "Prices ")
    rows = stress.select(Book="book", Scenario=named.str.replace(r"\.\.", " to "), Profit="profit_eur")
    worst = rows.filter(pl.col("Profit").rank("ordinal").over("Book") == 1)
    return [
        grid("Each book's worst stress scenario (EUR)", worst, forms=CHANGE),
        grid("Every stress scenario (EUR)", rows, folded=True, forms=CHANGE),
    ]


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
    title = f"{book}: daily profit against its value at risk"
    return Chart(title, figure(traces, "EUR", height=300), caption, half)


def _past(reading: Reading) -> list[Grid]:
    worst = reading["risk_worst_days"].select(
        Book="book", Day="date", **{"Loss at today's prices": "loss_eur", "Loss then": "loss_then_eur"}
    )
    breaches = reading["risk_breaches"].filter(pl.col("quantile").is_in(["q01", "q05"]), horizon=1)
    shown = breaches.select(
        Book="book",
        Method=pl.col("model").replace(_METHODS),
        Level=pl.col("quantile").replace({"q01": "99 %", "q05": "95 %"}),
        Days="n",
        Breaches="breaches",
        **{"Rate (%)": 100 * pl.col("breach_rate"), "Kupiec p": pl.col("kupiec_p_value")},
        **{"Christoffersen p": "christoffersen_p_value", "Light, last 250 days": "traffic_light"},
    )
    caption = (
        "Ours gives the figures on this page; the others are textbook methods. Breaches count all days, "
        "but Basel's traffic light only the last 250: green to 4 breaches of the 99 % level, and red from 10."
    )
    return [
        grid("The worst past days (EUR)", worst, folded=True, forms=AMOUNT),
        grid("Breaches of the one-day value at risk", shown, caption, True, {"Rate (%)": "{:.1f}"}),
    ]
