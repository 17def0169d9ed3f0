"""The table of the price guard's findings."""

import polars as pl

from ttf_pipeline.lake.table import DATE, UTC_TIME, Column, Table

CAUSES = {
    "future": "was dated in the future when its file was added",
    "unfinished": "was added before its day was over",
    "closed_day": "is dated on a day when the market was closed",
    "frozen": "repeats the prices before it, as a frozen feed does",
    "far_off": "is too far off for a true move, like a wrong unit or a placeholder",
    "unconfirmed": "is a jump that nothing confirms, like a row from another market",
    "outside_bar": "does not fit the rest of its bar",
    "stray_trade": "is a mean that includes a stray trade",
    "unusual": "is an unusually large move",
}

SUSPECT_PRICES = Table(
    "suspect_prices",
    "core",
    "The prices that the guard set aside, and the unusual ones that it kept.",
    [
        Column("table", pl.String, "The clean table that the price belongs to."),
        DATE,
        Column("item", pl.String, "The contract, market, region or currency; empty in a single series."),
        Column("time", UTC_TIME, "In a table of hours or bars, the start of the row.", True),
        Column("column", pl.String, "The column that holds the price."),
        Column("value", pl.Float64, "The price as the file has it.", True),
        Column("expected", pl.Float64, "The trusted price that `value` was compared with.", True),
        Column("cause", pl.String, "What is wrong with the price.", one_of=tuple(CAUSES)),
        Column("set_aside", pl.String, "What the guard left out, if anything.", one_of=("row", "cell", "no")),
        Column("recent", pl.Boolean, "Whether the price is in the last ten days of its series."),
        Column("source", pl.String, "The source that the file was added to."),
        Column("file", pl.String, "The file that the row came from."),
        Column("row", pl.Int64, "The row's number in its file, where it has one.", True),
    ],
    key=("table", "date", "item", "time", "column"),
)

TABLES = (SUSPECT_PRICES,)
