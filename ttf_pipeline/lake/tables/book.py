"""The tables of a desk's book from day to day: its profit, its limits, and why its risk changed."""

from dataclasses import replace

import polars as pl

from ttf_pipeline.lake.table import DATE, UTC_TIME, Column, Table
from ttf_pipeline.lake.tables.curve import POSITIONS, RISK
from ttf_pipeline.lake.tables.results import SIMULATED

PNL_PARTS = ("market_eur", "new_trades_eur", "other_eur")
LIMIT_MEASURES = ("var_99_eur", "stress_loss_eur", "net_mwh")

_BOOK, _ORIGIN = RISK.columns[:2]
_POSITION = {column.name: column for column in POSITIONS.columns}


def _euros(name: str, description: str, nullable: bool = False) -> Column:
    return Column(name, pl.Float64, description, nullable)


PNL = Table(
    "pnl",
    "out",
    "Each book's value and each day's profit, as they were reported then.",
    [
        _BOOK,
        DATE,
        _euros("value_eur", "Against the trade prices; null if a position has none.", True),
        _euros(
            "pnl_eur", "The sum of the next three; null on the first day of a book without trade dates.", True
        ),
        _euros("market_eur", "The day's price changes, on what was held the day before.", True),
        _euros("new_trades_eur", "The day's trades, from their prices to the close.", True),
        _euros("other_eur", "Exchange rates, and corrections of earlier days' prices and trades.", True),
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
        replace(_POSITION["price"], description="Their average price, in the market's own unit."),
        Column("recorded_at", UTC_TIME, "A day has several records if its book was added again."),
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
        Column(
            "previous_date", pl.Date, "The last earlier day that was run, or else the trading day before."
        ),
        _euros("previous_var_99_eur", "The figure of that day, from the prices as they are now known."),
        _euros("positions_eur", "The change that comes of new, changed and removed positions."),
        _euros("roll_eur", "That of relative products that moved on, and of products that expired."),
        _euros("market_eur", "That of new prices, volatilities and correlations, on the same products."),
        _euros("var_99_eur", "Today's figure."),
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
        Column("value", pl.Float64, "Today's figure."),
        Column("limit", pl.Float64, "The limit.", above=0.0),
        Column("used_pct", pl.Float64, "The figure over the limit. Over 100 is a breach."),
        SIMULATED,
    ],
    key=("book", "measure"),
)

TABLES = (PNL, HELD_POSITIONS, RISK_CHANGES, RISK_LIMITS)
