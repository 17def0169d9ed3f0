"""The tables of a desk's book from day to day: its profit, its limits, and why its risk changed."""

from dataclasses import replace

import polars as pl

from ttf_pipeline.lake.table import DATE, UTC_TIME, Column, Table, float_column
from ttf_pipeline.lake.tables.curve import POSITIONS, RISK
from ttf_pipeline.lake.tables.results import SIMULATED

PNL_PARTS = ("market_eur", "new_trades_eur", "other_eur")
LIMIT_MEASURES = ("var_99_eur", "stress_loss_eur", "net_mwh")

_BOOK, _ORIGIN = RISK.columns[:2]
_POSITION = {column.name: column for column in POSITIONS.columns}


PNL = Table(
    "pnl",
    "out",
    "Each book's value and each day's profit, as they were reported then.",
    [
        _BOOK,
        DATE,
        float_column("value_eur", "The book's value against its trade prices; null if one is missing.", True),
        float_column(
            "pnl_eur",
            "The day's total profit; null on the first day of a book without trade dates.",
            True,
        ),
        float_column("market_eur", "The profit from price changes, on what was held the day before.", True),
        float_column("new_trades_eur", "The profit on the day's trades, up to the close.", True),
        float_column("other_eur", "The profit from exchange rates and corrected prices or trades.", True),
        SIMULATED,
    ],
    key=("book", "date"),
)
HELD_POSITIONS = Table(
    "held_positions",
    "out",
    "What each book held at each day's run: its purchases and its sales of each product.",
    [
        DATE,
        *(_POSITION[name] for name in ("book", "hub", "product", "quantity", "unit")),
        replace(_POSITION["price"], description="The average trade price, in the market's own unit."),
        Column("recorded_at", UTC_TIME, "When the book was recorded. A day can have several records."),
        SIMULATED,
    ],
    key=(),
)
RISK_CHANGES = Table(
    "risk_changes",
    "out",
    "Why each book's one-day 99 % value at risk changed since the last day.",
    [
        _BOOK,
        _ORIGIN,
        Column("previous_date", pl.Date, "The last earlier day that was run, else the trading day before."),
        float_column("previous_var_99_eur", "The value at risk on `previous_date`, at prices as now known."),
        float_column("positions_eur", "The change due to new, changed and removed positions."),
        float_column("roll_eur", "The change due to tenors that rolled, and to products that expired."),
        float_column("market_eur", "The change due to new prices, volatilities and correlations."),
        float_column("var_99_eur", "The value at risk on `origin_date`."),
        SIMULATED,
    ],
    key=("book",),
)
RISK_LIMITS = Table(
    "risk_limits",
    "out",
    "How much of each limit in the settings is used.",
    [
        _BOOK,
        _ORIGIN,
        Column("measure", pl.String, "The limit's name in the settings.", one_of=LIMIT_MEASURES),
        Column("value", pl.Float64, "The measure's value on `origin_date`."),
        Column("limit", pl.Float64, "The limit, in the measure's unit.", above=0.0),
        Column("used_pct", pl.Float64, "The value in percent of the limit. Over 100 is a breach."),
        SIMULATED,
    ],
    key=("book", "measure"),
)

TABLES = (PNL, HELD_POSITIONS, RISK_CHANGES, RISK_LIMITS)
