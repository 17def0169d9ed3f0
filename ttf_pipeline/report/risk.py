"""The report's risk section: each book's value at risk, its contributors, stress tests and backtest."""

import polars as pl

from ttf_pipeline.lake.tables.curve import SCENARIOS
from ttf_pipeline.report.book import NOT_COVERED, limit_tables
from ttf_pipeline.report.curve import CONTRACT
from ttf_pipeline.report.figures import INK, VERMILION, band, bars, dots, figure
from ttf_pipeline.report.names import format_date
from ttf_pipeline.report.parts import AMOUNT, CHANGE, Chart, HtmlTable, Part, ReportData, Section, html_table

TABLES = ("risk", "risk_shares", "risk_worst_days", "risk_backtest", "risk_breaches", "stress")

_DAYS_DRAWN, _BOOKS_DRAWN, _PRODUCTS_LISTED = 250, 12, 10
_METHOD_NAMES = {
    SCENARIOS: "Ours (scenarios)",
    "historical": "Historical simulation",
    "riskmetrics": "RiskMetrics",
    "filtered_historical": "Filtered historical",
}
_SHARE_FORMATS = {"Net MWh": CHANGE, "Shortfall (EUR)": AMOUNT, "Share": "{:z.0f} %"}


def risk(data: ReportData) -> Section:
    if (figures := data["risk"]).is_empty():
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
    books = data["risk_backtest"].filter(model=SCENARIOS, horizon=1).partition_by("book")
    lights = data["risk_breaches"].filter(model=SCENARIOS).drop_nulls("traffic_light")
    light_by_book = dict(lights.select("book", "traffic_light").rows())
    # The total comes last, and is always drawn.
    drawn = books if len(books) <= _BOOKS_DRAWN else [*books[: _BOOKS_DRAWN - 1], books[-1]]
    charts = [_backtest_chart(days.tail(_DAYS_DRAWN), light_by_book, half=len(books) > 1) for days in drawn]
    parts: list[Part] = [
        *limit_tables(data),
        html_table("What each book can lose (EUR)", shown, support, formats=AMOUNT),
        *_contributor_tables(data["risk_shares"]),
        *_stress_tables(data["stress"]),
        *charts,
        *_backtest_tables(data),
    ]
    intro = f"From the prices of {format_date(figures['origin_date'][0])}. {NOT_COVERED}"
    if books:
        intro += " The charts hold today's books, at their tenors, through past days."
    if len(books) > _BOOKS_DRAWN:
        intro += f" They show {_BOOKS_DRAWN} of {len(books)}; `ttf show risk_backtest` has all."
    return Section("risk", "Risk", intro, [part for part in parts if isinstance(part, Chart) or part.rows])


def _contributor_tables(shares: pl.DataFrame) -> list[HtmlTable]:
    """The largest contributors to the shortfall, netted by product so that offsetting trades cancel."""
    share_pct = pl.when(pl.col("share").count() > 0).then(pl.sum("share") * 100)
    by_product = shares.filter(horizon=1).group_by("book", "hub", "product", maintain_order=True)
    products = by_product.agg(pl.sum("mwh", "es_975_eur"), share_pct).select(
        Book="book", Product=CONTRACT, **{"Net MWh": "mwh", "Shortfall (EUR)": "es_975_eur", "Share": "share"}
    )

    def largest(count: int, weight: pl.Expr) -> pl.DataFrame:
        leading = pl.all().sort_by(weight, descending=True, maintain_order=True).head(count)
        return products.group_by("Book", maintain_order=True).agg(leading).explode("Product", *_SHARE_FORMATS)

    shortfall = pl.col("Shortfall (EUR)")
    caption = "Of the one-day expected shortfall. A hedge's share is negative, so another can pass 100 %."
    title = f"Each book's {_PRODUCTS_LISTED} largest contributors and hedges"
    return [
        html_table("Each book's largest contributor", largest(1, shortfall), caption, formats=_SHARE_FORMATS),
        html_table(title, largest(_PRODUCTS_LISTED, shortfall.abs()), folded=True, formats=_SHARE_FORMATS),
    ]


def _stress_tables(stress: pl.DataFrame) -> list[HtmlTable]:
    named = pl.col("scenario").str.replace("^replay ", "The move of ").str.replace("^shift ", "Prices ")
    rows = stress.select(Book="book", Scenario=named.str.replace(r"\.\.", " to "), Profit="profit_eur")
    worst = rows.filter(pl.col("Profit").rank("ordinal").over("Book") == 1)
    return [
        html_table("Each book's worst stress scenario (EUR)", worst, formats=CHANGE),
        html_table("Every stress scenario (EUR)", rows, folded=True, formats=CHANGE),
    ]


def _backtest_chart(days: pl.DataFrame, lights: dict[str, str], half: bool) -> Chart:
    day, book = days["target_date"], days["book"][0]
    breaches = days.filter(pl.col("profit_eur") < pl.col("q01"))
    traces = [
        *band(day, days["q01"], days["q99"], "1 to 99 %", 0.12),
        *band(day, days["q05"], days["q95"], "5 to 95 %", 0.2),
        bars(day, days["profit_eur"], "Profit", INK),
        dots(breaches["target_date"], breaches["profit_eur"], "Breach", VERMILION, size=8),
    ]
    caption = f"The loss passed the 99 % value at risk on {breaches.height} of these {days.height} days."
    caption += f" Basel traffic light: {lights[book]}." if book in lights else ""
    title = f"{book}: daily profit against its value at risk"
    return Chart(title, figure(traces, "EUR", height=300), caption, half=half)


def _backtest_tables(data: ReportData) -> list[HtmlTable]:
    worst = data["risk_worst_days"].select(
        Book="book", Day="date", **{"Loss at today's prices": "loss_eur", "Loss then": "loss_then_eur"}
    )
    breaches = data["risk_breaches"].filter(pl.col("quantile").is_in(["q01", "q05"]), horizon=1)
    shown = breaches.select(
        Book="book",
        Method=pl.col("model").replace(_METHOD_NAMES),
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
    title = "Breaches of the one-day value at risk"
    return [
        html_table("The worst past days (EUR)", worst, folded=True, formats=AMOUNT),
        html_table(title, shown, caption, folded=True, formats={"Rate (%)": "{:.1f}"}),
    ]
