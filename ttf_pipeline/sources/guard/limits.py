"""What the guard asks of each table. The limits lie just beyond the records."""

from dataclasses import dataclass, field, replace

import polars as pl

from ttf_pipeline.market.calendar import MARKET_ZONE, Hub
from ttf_pipeline.markets import MARKETS


@dataclass(frozen=True, eq=False)
class MoveLimits:
    """How far a positive price may move from one row to the next. Jumps are factors, up or down."""

    calm_jump: float
    """A larger move needs confirmation in a calm market."""
    volatile_jump: float
    """A larger move needs confirmation however volatile the market is."""
    impossible_jump: float
    """Nothing confirms a larger move."""
    max_equal_prices: int
    floor: float = 0.0
    """Below this price, ratios and repeats mean nothing."""
    ceiling: float | None = None
    """A value that may repeat without end: full storage stays at 100 %."""


@dataclass(frozen=True, eq=False)
class Guard:
    """Which columns of one table are judged, and by which rules."""

    prices: tuple[str, ...]
    """The columns that are each compared with their own past."""
    moves: MoveLimits | None
    """The limits of a move. Power has none: it can be negative, and is judged a delivery day at a time."""
    series_column: str | None = None
    """The column that tells series apart."""
    bar: tuple[str, ...] = ()
    """The columns of open, high, low and VWAP, which are compared with the close."""
    is_curve: bool = False
    """The series move together, and so can confirm each other."""
    calendar: Hub | None = None
    """The market on whose closed days a repeated price is set aside."""
    is_exchange: bool = False
    """Any row is set aside on a day when ICE Endex is shut."""
    settles: bool = False
    """A row is not final before its `known_at`."""
    days_ahead: int = 0
    """How many days before its date a row can be known."""
    is_driver: bool = False
    """A jump that the next row confirms counts as known from then."""
    judged_rows: pl.Expr = field(default_factory=lambda: pl.lit(True))
    hourly_table: str | None = None
    """The hourly table that this one averages. A mean inherits the faults of its own file's hours."""

    @property
    def came_early(self) -> pl.Expr:
        """Whether a user's row was added before it could be known."""
        added = pl.col("added_at")
        last_day = added.dt.convert_time_zone(MARKET_ZONE).dt.date() + pl.duration(days=self.days_ahead)
        early = pl.col("known_at") > added if self.settles else pl.col("date") > last_day
        return (early & pl.col("fetched_at").is_null()).fill_null(False)


def _futures_guards(hub: Hub) -> dict[str, Guard]:
    unit = MARKETS[hub].unit.suffix
    closes = replace(_FUTURES, prices=(f"close_{unit}",), calendar=hub)
    bar = tuple(f"{name}_{unit}" for name in ("vwap", "open", "high", "low", "window_vwap"))
    return {
        f"{hub}_bars": replace(closes, bar=bar),
        f"{hub}_products": replace(closes, series_column="product"),
    }


def _fuel_guard(column: str) -> Guard:
    moves = MoveLimits(1.75, 2.2, 4, max_equal_prices=6, floor=1)
    return Guard((column,), moves, settles=True, is_driver=True)


_CLOSE = ("close_eur_mwh",)
_GAS = MoveLimits(calm_jump=1.6, volatile_jump=2, impossible_jump=4, max_equal_prices=3)
_FUTURES = Guard(_CLOSE, _GAS, "contract", is_curve=True, calendar="ttf", is_exchange=True, settles=True)
_AUCTION = Guard(("price_eur_mwh",), None, "market", days_ahead=1)

GUARDS = {
    **{table: guard for hub in MARKETS for table, guard in _futures_guards(hub).items()},
    "ttf_intraday_bars": replace(
        _FUTURES,
        moves=replace(_GAS, max_equal_prices=20),
        bar=("open_eur_mwh", "high_eur_mwh", "low_eur_mwh"),
    ),
    "ttf_day_ahead": Guard(_CLOSE, MoveLimits(1.8, 8, 8, max_equal_prices=4), calendar="ttf", settles=True),
    "brent": _fuel_guard("close_usd_bbl"),
    "eua": _fuel_guard("close_eur_t"),
    "coal": _fuel_guard("close_usd_t"),
    # The models read only these two, and some others are pegged or have collapsed in a day.
    "fx": Guard(
        ("rate_per_eur",),
        MoveLimits(1.1, 1.15, 1.25, max_equal_prices=4),
        "currency",
        is_driver=True,
        judged_rows=pl.col("currency").is_in(["GBP", "USD"]),
    ),
    "storage": Guard(
        ("stored_twh", "full_pct"),
        MoveLimits(1.7, 1.7, 4, max_equal_prices=6, floor=1, ceiling=100),
        "region",
        is_driver=True,
    ),
    "power": Guard(("price_eur_mwh", "peak_eur_mwh"), None, days_ahead=1, hourly_table="power_hourly"),
    "power_hourly": _AUCTION,
    "power_quarter_hourly": _AUCTION,
    "dk1": _AUCTION,
    # The last auction before Christmas can cover six days.
    **dict.fromkeys(("exaa", "exaa_quarter_hourly"), replace(_AUCTION, days_ahead=6)),
}
