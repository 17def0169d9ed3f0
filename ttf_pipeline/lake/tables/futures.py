"""The tables of the futures markets: bars, rolls and the month-ahead series."""

import polars as pl

from ttf_pipeline.lake.table import DATE, KNOWN_AT, UTC_TIME, Column, Table
from ttf_pipeline.markets import MARKETS

PRICE_SUFFIX = {hub: market.unit.suffix for hub, market in MARKETS.items()}
BAR_KINDS = ("trades", "contract", "curve", "front")
GAP_BASES = ("window_vwap", "day_vwap", "close", "earlier_day_vwap", "earlier_day_close", "unknown")

# The records are 339 EUR/MWh and 800 p/therm, and no contract has doubled in a day.
_HIGHEST_PRICE = 5000.0
_LARGEST_DAILY_FACTOR = 4.0


def _price(name: str, description: str, nullable: bool = True) -> Column:
    return Column(name, pl.Float64, description, nullable, above=0.0, within=(0.0, _HIGHEST_PRICE))


def _contract(name: str, description: str) -> Column:
    return Column(name, pl.String, description, pattern=r"^\d{4}-(0[1-9]|1[0-2])$")


_VOLUME = Column("volume", pl.Float64, "The quantity traded, in the file's own unit.", True, within=(0, 1e15))


def _close(unit: str) -> Column:
    return _price(f"close_{unit}", "The day's last trade, or the file's daily price.", nullable=False)


def _day_prices(unit: str) -> list[Column]:
    return [
        _close(unit),
        _price(f"vwap_{unit}", "The volume-weighted mean price, where there are trades."),
        _price(f"open_{unit}", "The day's first price."),
        _price(f"high_{unit}", "The day's highest price."),
        _price(f"low_{unit}", "The day's lowest price."),
        _VOLUME,
    ]


def _bars(hub: str, *extra: Column) -> Table:
    unit = PRICE_SUFFIX[hub]
    return Table(
        f"{hub}_bars",
        "core",
        f"Daily prices of each {MARKETS[hub].label} month contract.",
        [
            DATE,
            _contract("contract", "The delivery month."),
            Column("kind", pl.String, "The kind of file that the row came from.", one_of=BAR_KINDS),
            *_day_prices(unit),
            _price(f"window_vwap_{unit}", "The VWAP from 16:00 to 17:00 Amsterdam time."),
            KNOWN_AT,
            *extra,
        ],
        key=("date", "contract"),
    )


def _products(hub: str) -> Table:
    return Table(
        f"{hub}_products",
        "core",
        f"Daily prices of the quoted {MARKETS[hub].label} quarters, seasons and calendar years.",
        [
            DATE,
            Column(
                "product",
                pl.String,
                "The delivery: 2026-Q3, 2026-SUM, 2026-WIN (from October 2026), 2027 and so on.",
                pattern=r"^\d{4}(-(Q[1-4]|SUM|WIN))?$",
            ),
            _close(PRICE_SUFFIX[hub]),
            _VOLUME,
            KNOWN_AT,
        ],
        key=("date", "product"),
    )


def _rolls(hub: str, *extra: Column) -> Table:
    return Table(
        f"{hub}_rolls",
        "core",
        f"Each change of contract in the {hub.upper()} series, and how its gap was measured.",
        [
            Column("roll_date", pl.Date, "The first day on the new contract."),
            _contract("old_contract", "The contract that the series leaves."),
            _contract("new_contract", "The contract that the series follows from `roll_date`."),
            Column("gap_eur_mwh", pl.Float64, "New minus old contract; null where unknown.", True),
            *extra,
            Column("gap_basis", pl.String, "The prices that gave the gap.", one_of=GAP_BASES),
            Column("gap_date", pl.Date, "The day of the prices that gave the gap.", True),
            KNOWN_AT,
        ],
        key=("roll_date",),
        rules={
            "only an unknown gap is null": pl.col("gap_eur_mwh").is_null()
            == (pl.col("gap_basis") == "unknown"),
            "a roll goes forward": pl.col("new_contract") > pl.col("old_contract"),
        },
    )


def _month_ahead(hub: str, *extra: Column) -> Table:
    factor = pl.col("close_eur_mwh") / pl.col("previous_close_eur_mwh").fill_null(
        pl.when(~pl.col("after_hole")).then(pl.col("close_eur_mwh").shift())
    )
    return Table(
        f"{hub}_month_ahead",
        "core",
        f"The rolled {hub.upper()} month-ahead price in euros, as traded and Panama-adjusted.",
        [
            DATE,
            _contract("contract", "The delivery month that the series follows."),
            *_day_prices("eur_mwh"),
            Column("adjusted_close_eur_mwh", pl.Float64, "The close plus all later known gaps."),
            Column("adjusted_vwap_eur_mwh", pl.Float64, "The VWAP plus all later known gaps.", True),
            _price("previous_close_eur_mwh", "This contract's close on the row before; null if unknown."),
            _price("previous_vwap_eur_mwh", "This contract's VWAP on the row before; null if unknown."),
            Column("new_contract", pl.Boolean, "Whether this is the series' first day on its contract."),
            Column("after_hole", pl.Boolean, "Whether the row before is too old for a one-day return."),
            *extra,
            KNOWN_AT,
            Column("gap_eur_mwh", pl.Float64, "On the first day of a contract, the roll's gap.", True),
            _price("second_close_eur_mwh", "The close of the contract after this one."),
            _price("second_vwap_eur_mwh", "The VWAP of the contract after this one."),
            Column("rolls_early", pl.Boolean, "Whether the next roll can come before expiry.", True),
        ],
        key=("date",),
        rules={
            f"no price moves by a factor of {_LARGEST_DAILY_FACTOR:g} in a day": factor.is_between(
                1 / _LARGEST_DAILY_FACTOR, _LARGEST_DAILY_FACTOR
            ),
            "contracts never go back": pl.col("contract") >= pl.col("contract").shift(),
        },
    )


TTF_BARS = _bars(
    "ttf",
    Column("provisional", pl.Boolean, "Whether the close is a last trade, not yet a settlement.", True),
    _price("first_close_eur_mwh", "The close as it was at `known_at`, if a service has revised it since."),
)
NBP_BARS = _bars("nbp")
TTF_PRODUCTS = _products("ttf")
TTF_INTRADAY_BARS = Table(
    "ttf_intraday_bars",
    "core",
    "Bars within the day of each TTF month contract: a file's own, or hourly ones from trades.",
    [
        DATE,
        _contract("contract", "The delivery month."),
        Column("time", UTC_TIME, "The start of the bar. A bar without a trade has no row."),
        Column("minutes", pl.Int64, "The length of the bar.", above=0),
        _price("open_eur_mwh", "The bar's first price.", nullable=False),
        _price("high_eur_mwh", "The bar's highest price.", nullable=False),
        _price("low_eur_mwh", "The bar's lowest price.", nullable=False),
        _price("close_eur_mwh", "The bar's last price.", nullable=False),
        _VOLUME,
        KNOWN_AT,
    ],
    key=("time", "contract"),
)
TTF_INTRADAY = Table(
    "ttf_intraday",
    "core",
    "The TTF month-ahead contract hour by hour, from 08:00 to 18:00 Amsterdam time, as traded.",
    [
        DATE,
        Column("time", UTC_TIME, "The start of the hour. An hour without a trade has no row."),
        _contract("contract", "The delivery month."),
        _price("close_eur_mwh", "The hour's last price.", nullable=False),
        _price("high_eur_mwh", "The hour's highest price.", nullable=False),
        _price("low_eur_mwh", "The hour's lowest price.", nullable=False),
        _price("previous_close_eur_mwh", "The same contract's price in the row before, if known."),
        _price("second_close_eur_mwh", "The next contract's last price of the day so far."),
        KNOWN_AT,
    ],
    key=("time",),
)
TTF_ROLLS = _rolls("ttf")
NBP_ROLLS = _rolls("nbp", Column("gap_p_therm", pl.Float64, "The gap in pence per therm.", True))
TTF_MONTH_AHEAD = _month_ahead("ttf")
NBP_MONTH_AHEAD = _month_ahead(
    "nbp",
    _price("close_p_therm", "The close in pence per therm, as traded.", nullable=False),
    Column("gbp_per_eur", pl.Float64, "The last ECB rate known at the close.", above=0.0),
)

TABLES = (
    *(TTF_BARS, TTF_PRODUCTS, TTF_INTRADAY_BARS, TTF_ROLLS, TTF_MONTH_AHEAD, TTF_INTRADAY),
    *(NBP_BARS, _products("nbp"), NBP_ROLLS, NBP_MONTH_AHEAD),
    *(table(hub) for hub in MARKETS if hub not in ("ttf", "nbp") for table in (_bars, _products)),
)
