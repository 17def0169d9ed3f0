"""The tables of the forward curve, a desk's positions and their risk."""

from dataclasses import replace

import polars as pl

from ttf_pipeline.lake.table import DATE, KNOWN_AT, Column, Table, float_column
from ttf_pipeline.lake.tables.results import (
    AUDITS,
    FORECAST_COLUMNS,
    FORECAST_RULES,
    HORIZON,
    MODEL,
    QUANTILE_COLUMNS,
    SIMULATED,
)
from ttf_pipeline.markets import MARKETS

SCENARIOS, TOTAL = "scenarios", "total"
BOOK_SERIES = "book:"
"""The prefix that turns a book's name into a `series` of the ledger."""
RISK_HORIZONS = (1, 10)
BACKTEST_LEVELS = {"q01": 0.01, "q05": 0.05, "q95": 0.95, "q99": 0.99}

_FORECAST = {column.name: column for column in FORECAST_COLUMNS}
_ORIGIN, _TARGET = _FORECAST["origin_date"], _FORECAST["target_date"]
_QUANTILES = [_FORECAST[name] for name in QUANTILE_COLUMNS]
_ORDERED = {"quantiles never cross": FORECAST_RULES["quantiles never cross"]}
_HUB = Column("hub", pl.String, "The market.", one_of=tuple(MARKETS))
_PRODUCT = Column("product", pl.String, "The month, quarter, season or year of delivery.")
_BOOK = Column("book", pl.String, "The book's name. `total` is all books together.")
_FILE = Column("file_name", pl.String, "The positions file.")
_ROW = Column("file_row", pl.Int64, "The position's row in its file.")
_SUPPORT = Column(
    "support_days", pl.Int64, "The days, of the last 250, on which the least liquid leg's price moved.", True
)
_LAST_PRICE = Column("last_price", pl.Float64, "The last close.", above=0.0)


def _probability(name: str, description: str) -> Column:
    return Column(name, pl.Float64, description, within=(0.0, 1.0))


CURVE_HISTORY = Table(
    "curve_history",
    "out",
    "Every quote of the forward curve, as first known and in EUR/MWh.",
    [
        _HUB,
        DATE,
        _PRODUCT,
        Column("close_eur_mwh", pl.Float64, "The close, converted at that day's rate."),
        SIMULATED,
    ],
    key=("hub", "date", "product"),
)
RISK_AUDIT = replace(
    AUDITS,
    name="risk_audit",
    description="The look-ahead audit of the curve's model. Its forecasts and risk need a pass.",
)
POSITIONS = Table(
    "positions",
    "core",
    "What the desk holds: the rows of the newest positions file.",
    [
        replace(_BOOK, description="The book's name."),
        _HUB,
        replace(
            _PRODUCT, description="The delivery: 2026-03, 2026-Q3, 2026-SUM, 2027, or a tenor such as M+2."
        ),
        Column("quantity", pl.Float64, "The size in `unit`; short is negative.", within=(-1e12, 1e12)),
        Column("unit", pl.String, "The unit of `quantity`.", one_of=("mwh", "mw", "lots", "mwh_a_day")),
        _FILE,
        _ROW,
        replace(DATE, description="The day that the file was read."),
        replace(KNOWN_AT, description="Always 1970, so that the book also counts in a replay of any day."),
        Column("trade_date", pl.Date, "The day from which the position counts.", True),
        Column("price", pl.Float64, "The trade price, in the market's own unit.", True),
    ],
    key=("file_name", "file_row"),
)
CURVE_FORECAST = Table(
    "curve_forecast",
    "out",
    "The months to M+24 and the quarters, seasons and years, 1 to 10 trading days ahead, in EUR/MWh.",
    [
        _HUB,
        _PRODUCT,
        _ORIGIN,
        _TARGET,
        HORIZON,
        _LAST_PRICE,
        _FORECAST["mean"],
        *_QUANTILES,
        Column("tenor", pl.String, "The product relative to the origin, as M+2 or Q+1."),
        Column(
            "priced_from",
            pl.String,
            "Whether `last_price` is the product's own quote, or comes from its months or quarters.",
            one_of=("quote", "months", "quarters"),
        ),
        Column("stale", pl.Boolean, "Whether `last_price` rests on a quote that is old or only repeated."),
        Column("price_date", pl.Date, "The day of the oldest quote that `last_price` rests on."),
        Column("last_trading_day", pl.Date, "The expiry. Later days are forecast as if trading went on."),
        Column("price_week_ago", pl.Float64, "The product's price seven days before the origin.", True),
        Column("price_month_ago", pl.Float64, "The product's price thirty days before the origin.", True),
        SIMULATED,
        _SUPPORT,
        Column("price_day_ago", pl.Float64, "The product's price on the trading day before.", True),
    ],
    key=("hub", "product", "horizon"),
    rules=_ORDERED,
)
CURVE_SPREADS = Table(
    "curve_spreads",
    "out",
    "The main spreads, from the same scenarios as the curve, in EUR/MWh.",
    [
        Column("spread", pl.String, "The two products: the price is the first's less the second's."),
        _ORIGIN,
        _TARGET,
        HORIZON,
        Column("last_price", pl.Float64, "The difference of the last closes."),
        *(_FORECAST[name] for name in BACKTEST_LEVELS),
        Column("stale", pl.Boolean, "Whether a leg's quote is old or only repeated."),
        SIMULATED,
        _SUPPORT,
    ],
    key=("spread", "horizon"),
)
CURVE_OUTLOOK = Table(
    "curve_outlook",
    "out",
    "Where each product's price may stand at each month's end, up to 18 and until it expires, in EUR/MWh.",
    [
        _HUB,
        _PRODUCT,
        _ORIGIN,
        replace(_TARGET, description="A month's last day. A product that expired in it has its last price."),
        replace(HORIZON, description="The trading days from the origin to `target_date`."),
        _LAST_PRICE,
        _FORECAST["mean"],
        replace(
            _probability("coverage_90", "The 90 % interval's past coverage at the nearest scored horizon."),
            nullable=True,
        ),
        *_QUANTILES,
        _SUPPORT,
        SIMULATED,
    ],
    key=("hub", "product", "target_date"),
    rules=_ORDERED,
)
CURVE_OUTLOOK_SCORES = Table(
    "curve_outlook_scores",
    "out",
    "The outlook and its peers from weekly origins, on the month that is M+2 when the horizon is reached.",
    [
        _HUB,
        MODEL,
        replace(HORIZON, description="The trading days ahead of the origin."),
        Column("n", pl.Int64, "The number of origins scored. Their outcomes overlap.", above=0),
        Column("crps", pl.Float64, "The CRPS of the log price; lower is better."),
        _probability("coverage_90", "The share of outcomes within the 90 % interval."),
        SIMULATED,
    ],
    key=("hub", "model", "horizon"),
)
STRESS = Table(
    "stress",
    "out",
    "Each book's profit if a past move came again, or if prices were shifted.",
    [
        _BOOK,
        Column("scenario", pl.String, "The scenario, such as `replay 2022-02-24` or `shift +20%`."),
        float_column("profit_eur", "The book's profit in the scenario; a loss is negative."),
        _ORIGIN,
        SIMULATED,
    ],
    key=("book", "scenario"),
)
RISK = Table(
    "risk",
    "out",
    "What each book can lose, as positive numbers, and the quantiles of its profit.",
    [
        _BOOK,
        _ORIGIN,
        HORIZON,
        float_column("var_95_eur", "Value at risk: the loss that is exceeded with a probability of 5 %."),
        float_column("var_99_eur", "Value at risk: the loss that is exceeded with a probability of 1 %."),
        float_column("es_975_eur", "Expected shortfall: the mean loss in the worst 2.5 % of cases."),
        _TARGET,
        *_QUANTILES,
        SIMULATED,
        _SUPPORT,
    ],
    key=("book", "horizon"),
    rules=_ORDERED,
)
RISK_SHARES = Table(
    "risk_shares",
    "out",
    "Each position's contribution to the expected shortfall of its book, and of the total.",
    [
        _BOOK,
        _ROW,
        _HUB,
        _PRODUCT,
        Column("mwh", pl.Float64, "The energy held; short is negative."),
        HORIZON,
        float_column("es_975_eur", "The contribution to the book's shortfall; a hedge's is negative."),
        Column("share", pl.Float64, "The contribution as a fraction; null in a book without risk.", True),
        _ORIGIN,
        _FILE,
        SIMULATED,
    ],
    key=("book", "file_name", "file_row", "product", "horizon"),
)
RISK_WORST_DAYS = Table(
    "risk_worst_days",
    "out",
    "The past days whose moves, tenor by tenor, would cost each book most at today's prices.",
    [
        _BOOK,
        Column("date", pl.Date, "The day of the move."),
        float_column("loss_eur", "The loss from that day's returns, at today's prices."),
        float_column("loss_then_eur", "The loss from that day's returns, at the prices of that time."),
        _ORIGIN,
        SIMULATED,
    ],
    key=("book", "date"),
)
RISK_BACKTEST = Table(
    "risk_backtest",
    "out",
    "Each book held by tenor on every past day: each method's quantiles, and the profit that followed.",
    [
        _BOOK,
        MODEL,
        _ORIGIN,
        _TARGET,
        HORIZON,
        float_column("profit_eur", "The change in the book's value."),
        *(_FORECAST[name] for name in BACKTEST_LEVELS),
        SIMULATED,
    ],
    key=("book", "model", "origin_date", "horizon"),
    in_chunks=True,
)
RISK_BREACHES = Table(
    "risk_breaches",
    "out",
    "How often the profit breached each quantile of `risk_backtest`, and whether chance explains it.",
    [
        _BOOK,
        MODEL,
        HORIZON,
        Column("quantile", pl.String, "The quantile that is tested.", one_of=tuple(BACKTEST_LEVELS)),
        Column("n", pl.Int64, "The number of outcomes counted. They do not overlap.", above=0),
        Column("breaches", pl.Int64, "The number of outcomes beyond the quantile."),
        Column("traffic_light", pl.String, "Basel's zone over the last 250 days, for q01 at one day.", True),
        _probability("breach_rate", "The share of outcomes beyond the quantile."),
        _probability("kupiec_p_value", "Kupiec's test: small if the breach rate is not the nominal one."),
        _probability(
            "christoffersen_p_value",
            "Christoffersen's test: small if breaches are dependent.",
        ),
        float_column("pinball_eur", "The mean pinball loss of the quantile; lower is better."),
        SIMULATED,
    ],
    key=("book", "model", "horizon", "quantile"),
)

TABLES = (
    *(POSITIONS, CURVE_HISTORY, CURVE_FORECAST, CURVE_SPREADS, CURVE_OUTLOOK, CURVE_OUTLOOK_SCORES),
    *(RISK_AUDIT, RISK, RISK_SHARES, RISK_WORST_DAYS, RISK_BACKTEST, RISK_BREACHES, STRESS),
)
