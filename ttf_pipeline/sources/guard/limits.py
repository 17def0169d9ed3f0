"""What the guard asks of each table. The limits lie just beyond the records."""

from dataclasses import dataclass, field, replace

import polars as pl

from ttf_pipeline.market.calendar import MARKET_ZONE, Hub
from ttf_pipeline.markets import MARKETS


@dataclass(frozen=True, eq=False)
class Moves:
    """For positive prices, as factors from one row to the next."""

    calm: float
    """A larger move needs confirming."""
    wild: float
    """What `calm` can grow to while the market is volatile."""
    never: float
    """Nothing confirms a larger one."""
    repeats: int
    """The most equal prices in a row."""
    floor: float = 0.0
    """Below this, ratios and repeats mean nothing."""
    rests_at: float | None = None
    """A value that may repeat without end: full storage stays at 100 %."""


@dataclass(frozen=True, eq=False)
class Guard:
    prices: tuple[str, ...]
    """Each is compared with its own past."""
    moves: Moves | None
    """None for power, which can be zero or negative and is judged a delivery day at a time."""
    series: str | None = None
    """The column that tells series apart."""
    bar: tuple[str, ...] = ()
    """Further prices of a row, which are compared with its first."""
    is_curve: bool = False
    """Its series move together, and so can confirm each other."""
    calendar: Hub | None = None
    """A row on a closed day goes if it repeats the price before."""
    is_exchange: bool = False
    """On a day when ICE is shut, any row goes."""
    settles: bool = False
    """A row is not final before its `known_at`."""
    days_ahead: int = 0
    """How long before its day a row can be known."""
    is_driver: bool = False
    """A jump that the next row confirms counts as known from then."""
    only: pl.Expr = field(default_factory=lambda: pl.lit(True))
    """The rows to judge."""
    mean_of: str | None = None
    """The table whose faults its rows inherit, where they come from the same file."""

    @property
    def came_early(self) -> pl.Expr:
        """Whether a user's row was added before it could be known."""
        added = pl.col("added_at")
        last_day = added.dt.convert_time_zone(MARKET_ZONE).dt.date() + pl.duration(days=self.days_ahead)
        early = pl.col("known_at") > added if self.settles else pl.col("date") > last_day
        return (early & pl.col("fetched_at").is_null()).fill_null(False)


def _futures(hub: Hub) -> dict[str, Guard]:
    unit = MARKETS[hub].unit.suffix
    closes = replace(_FUTURES, prices=(f"close_{unit}",), calendar=hub)
    bar = tuple(f"{name}_{unit}" for name in ("vwap", "open", "high", "low", "window_vwap"))
    return {f"{hub}_bars": replace(closes, bar=bar), f"{hub}_products": replace(closes, series="product")}


def _fuel(column: str) -> Guard:
    moves = Moves(1.75, 2.2, 4, repeats=6, floor=1)
    return Guard((column,), moves, settles=True, is_driver=True)


_CLOSE, _GAS = ("close_eur_mwh",), Moves(1.6, 2, 4, repeats=3)
_FUTURES = Guard(_CLOSE, _GAS, "contract", is_curve=True, calendar="ttf", is_exchange=True, settles=True)
_AUCTION = Guard(("price_eur_mwh",), None, "market", days_ahead=1)

GUARDS = {
    **{table: guard for hub in MARKETS for table, guard in _futures(hub).items()},
    "ttf_intraday_bars": replace(
        _FUTURES, moves=replace(_GAS, repeats=20), bar=("open_eur_mwh", "high_eur_mwh", "low_eur_mwh")
    ),
    "ttf_day_ahead": Guard(_CLOSE, Moves(1.8, 8, 8, repeats=4), calendar="ttf", settles=True),
    "brent": _fuel("close_usd_bbl"),
    "eua": _fuel("close_eur_t"),
    "coal": _fuel("close_usd_t"),
    # The models read only these two, and some others are pegged or have collapsed in a day.
    "fx": Guard(
        ("rate_per_eur",),
        Moves(1.1, 1.15, 1.25, repeats=4),
        "currency",
        is_driver=True,
        only=pl.col("currency").is_in(["GBP", "USD"]),
    ),
    "storage": Guard(
        ("stored_twh", "full_pct"),
        Moves(1.7, 1.7, 4, repeats=6, floor=1, rests_at=100),
        "region",
        is_driver=True,
    ),
    "power": Guard(("price_eur_mwh", "peak_eur_mwh"), None, days_ahead=1, mean_of="power_hourly"),
    "power_hourly": _AUCTION,
    "power_quarter_hourly": _AUCTION,
    "dk1": _AUCTION,
    # The last auction before Christmas can cover six days.
    **dict.fromkeys(("exaa", "exaa_quarter_hourly"), replace(_AUCTION, days_ahead=6)),
}
