"""The report's profit section, and its tables of each book's risk against its limits."""

from datetime import date

import polars as pl

from ttf_pipeline.curve.limits import IS_BREACHED, MEASURE_NAMES, MEASURE_UNITS
from ttf_pipeline.lake.tables.curve import TOTAL
from ttf_pipeline.report.figures import BLUE, GREY, INK, ORANGE, bars, figure, line, trading_day_axis
from ttf_pipeline.report.names import format_date
from ttf_pipeline.report.parts import (
    AMOUNT,
    CHANGE,
    WHOLE_PERCENT,
    Chart,
    HtmlTable,
    Part,
    ReportData,
    Section,
    format_cell,
    html_table,
)

TABLES = ("pnl", "risk_limits", "risk_changes")
NOT_COVERED = "Gas in delivery is not covered: an expired month is fixed at its last settlement."

_SHORT_MEASURES = {"var_99_eur": "VaR", "stress_loss_eur": "stress", "net_mwh": "volume"}
_PROFIT_COMPONENTS = {"market_eur": "Market", "new_trades_eur": "New trades", "other_eur": "Other"}
_RISK_CHANGE_CAUSES = {"positions_eur": "Positions", "roll_eur": "Roll", "market_eur": "Market"}
_BOOKS_ON_CARD, _DAYS_DRAWN = 5, 40


def last_day(pnl: pl.DataFrame) -> pl.DataFrame:
    return pnl.filter(pl.col("date") == pl.max("date"))


def profit_card(data: ReportData) -> HtmlTable | None:
    rows = last_day(data["pnl"])
    if not rows["pnl_eur"].count():
        return None
    shown, overflow_note = _top_books(rows, pl.col("pnl_eur").abs(), "Profit")
    columns = {"book": "Book", "pnl_eur": "Profit", **_PROFIT_COMPONENTS}
    title = f"Profit on {format_date(rows['date'][0])} (EUR)"
    return html_table(
        title, shown.select(*columns).rename(columns), NOT_COVERED + overflow_note, formats=CHANGE
    )


def risk_card(data: ReportData) -> HtmlTable | None:
    if (figures := data["risk"].filter(horizon=1)).is_empty():
        return None
    # A table that failed today keeps an earlier day's rows, which must not pass for today's.
    origin = figures["origin_date"][0]
    limits, changes = (data[name].filter(origin_date=origin) for name in ("risk_limits", "risk_changes"))
    tightest = limits.sort("used_pct").unique("book", keep="last").select("book", "measure", "used_pct")
    rows = figures.select("book", "var_99_eur").join(tightest, on="book", how="left", maintain_order="left")
    rows = rows.join(
        changes.select("book", "previous_var_99_eur"), on="book", how="left", maintain_order="left"
    )
    rows, overflow_note = _top_books(rows.sort("var_99_eur", descending=True), pl.col("used_pct"), "Risk")
    columns = {
        "Book": pl.col("book"),
        "VaR": pl.col("var_99_eur"),
        "Change": pl.col("var_99_eur") - pl.col("previous_var_99_eur"),
        "Limit used": pl.col("used_pct"),
        "On": pl.col("measure").replace(_SHORT_MEASURES),
    }
    shown = rows.select(**columns)
    caption = (
        _attribution_sentence(changes) + ("" if limits.height else " No limit is checked.") + overflow_note
    )
    return html_table(
        f"One-day 99 % VaR on {format_date(origin)} (EUR)",
        shown.select(column for column in shown if column.count()),
        caption.strip(),
        formats={"VaR": AMOUNT, "Change": CHANGE, "Limit used": WHOLE_PERCENT},
        alarms=rows.select(IS_BREACHED).to_series(),
    )


def _top_books(rows: pl.DataFrame, weight: pl.Expr, section: str) -> tuple[pl.DataFrame, str]:
    """The books with the highest `weight` and the total, and a sentence that says where the others are."""
    books, total = rows.filter(pl.col("book") != TOTAL), rows.filter(book=TOTAL)
    leading = books.sort(weight, descending=True, nulls_last=True, maintain_order=True).head(_BOOKS_ON_CARD)
    overflow_note = f" {section} below has all {books.height} books." if leading.height < books.height else ""
    return pl.concat([leading, total]), overflow_note


def _attribution_sentence(changes: pl.DataFrame) -> str:
    for row in changes.filter(book=TOTAL).rows(named=True):
        causes = (
            f"{name.lower()} {format_cell(row[column], CHANGE)}"
            for column, name in _RISK_CHANGE_CAUSES.items()
        )
        return f"The total's change since {format_date(row['previous_date'])}: {', '.join(causes)}."
    return ""


def profit(data: ReportData) -> Section:
    if (pnl := data["pnl"].sort("date", maintain_order=True)).is_empty():
        return Section("profit", "Profit", missing="Add your trades with `ttf add positions FILE`.")
    first, day = pnl["date"][0], pnl["date"][-1]
    starts = {"This month": day.replace(day=1), "This year": date(day.year, 1, 1)}
    sums = pnl.group_by("book").agg(
        pl.when(pl.col("pnl_eur").count() > 0)
        .then(pl.col("pnl_eur").filter(pl.col("date") >= start).sum())
        .alias(title)
        for title, start in starts.items()
    )
    columns = {"book": "Book", "value_eur": "Value", "pnl_eur": "The day", **_PROFIT_COMPONENTS}
    rows = last_day(pnl).join(sums, on="book", maintain_order="left")
    caption = (
        "Value is against the trade prices, and blank for a book without them. "
        f"Other is exchange rates and corrections. The sums count no day before {format_date(first)}."
    )
    shown = rows.select(*columns, *starts).rename(columns)
    parts: list[Part] = [html_table(f"Each book on {format_date(day)} (EUR)", shown, caption, formats=CHANGE)]
    if (days := pnl.filter(book=TOTAL).drop_nulls("pnl_eur").tail(_DAYS_DRAWN)).height > 1:
        parts.append(_daily_chart(days))
    return Section("profit", "Profit", NOT_COVERED, parts)


def _daily_chart(days: pl.DataFrame) -> Chart:
    traces = [
        bars(days["date"], days[column], name, colour)
        for (column, name), colour in zip(_PROFIT_COMPONENTS.items(), (BLUE, ORANGE, GREY), strict=True)
    ]
    traces.append(line(days["date"], days["pnl_eur"].cum_sum(), "Sum of these days", INK))
    drawn = figure(traces, "EUR", height=300, barmode="relative", xaxis=trading_day_axis(days["date"]))
    return Chart("The total's profit, day by day", drawn)


def limit_tables(data: ReportData) -> list[HtmlTable]:
    """The tables of every limit's use, and of the attribution of each book's change in risk."""
    tables = []
    if (limits := data["risk_limits"]).height:
        name, unit = pl.col("measure").replace(MEASURE_NAMES), pl.col("measure").replace(MEASURE_UNITS)
        shown = limits.select(
            Book="book",
            Measure=pl.format("{} ({})", name, unit),
            Figure="value",
            Limit="limit",
            Used="used_pct",
        )
        formats = {"Figure": AMOUNT, "Limit": AMOUNT, "Used": WHOLE_PERCENT}
        title = f"Limits on {format_date(limits['origin_date'][0])}"
        tables.append(
            html_table(title, shown, formats=formats, alarms=limits.select(IS_BREACHED).to_series())
        )
    if (changes := data["risk_changes"]).height:
        columns = {
            "book": "Book",
            "previous_var_99_eur": "Before",
            **_RISK_CHANGE_CAUSES,
            "var_99_eur": "After",
        }
        before, after = map(format_date, changes.select("previous_date", "origin_date").row(0))
        tables.append(
            html_table(
                f"Why the one-day 99 % value at risk changed from {before} to {after} (EUR)",
                changes.select(*columns).rename(columns),
                "Roll is relative products that moved on, and products that expired.",
                formats=dict.fromkeys(_RISK_CHANGE_CAUSES.values(), CHANGE)
                | {"Before": AMOUNT, "After": AMOUNT},
            )
        )
    return tables
