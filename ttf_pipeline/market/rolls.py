"""The rolls between contracts, and the continuous month-ahead series with backward Panama adjustment."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise
from typing import Any, Literal

import polars as pl

from ttf_pipeline.lake.tables.futures import TTF_MONTH_AHEAD, TTF_ROLLS
from ttf_pipeline.market.calendar import (
    LONGEST_STEP_DAYS,
    Hub,
    add_trading_days,
    front_contract,
    next_contract,
    rolled_contract,
)
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.revisions import as_first_known

GapDay = Literal["day_before", "roll_date"]
_Bar = dict[str, Any]
_DailyBars = dict[date, dict[str, _Bar]]
"""Bars by day, oldest first, and then by contract."""

# An older spread says little about the one at the roll, so the gap is then recorded as unknown.
_OLDEST_GAP_DAYS = 31
_GAP_PRICES = {"window_vwap": "window_vwap_eur_mwh", "day_vwap": "vwap_eur_mwh", "close": "close_eur_mwh"}
"""The column of each gap basis, in order of preference."""


def find_rolls(bars: pl.DataFrame, hub: Hub = "ttf", gap_day: GapDay = "day_before") -> pl.DataFrame:
    """Each change of contract, from bars in EUR/MWh. No row depends on a later day."""
    daily_bars = _bars_by_day(bars)
    rolls = [
        _measure_roll(previous, bar, daily_bars, hub, gap_day)
        for previous, bar in pairwise(_followed_bars(daily_bars, hub))
        if bar["contract"] != previous["contract"]
    ]
    return TTF_ROLLS.conform(pl.DataFrame(rolls, infer_schema_length=None))


def month_ahead(bars: pl.DataFrame, rolls: pl.DataFrame, hub: Hub = "ttf") -> pl.DataFrame:
    """The series that follows these rolls. Apart from its adjusted prices, no row depends on a later day."""
    near = _near_contracts(bars)
    first_contract = rolls["old_contract"].first() or _first_contract(bars, hub)
    days = near["date"].unique(maintain_order=True)
    scheduled = {
        name: [str(followed_contract(day, early, hub)) for day in days]
        for name, early in (("rolling_early", True), ("rolling_at_expiry", False))
    }
    # A day is left out unless the contract of the last roll is the one that either roll rule calls for.
    rows = (
        pl.DataFrame({"date": days, **scheduled}, {"date": pl.Date, **dict.fromkeys(scheduled, pl.String)})
        .join_asof(rolls.sort("roll_date").select(date="roll_date", contract="new_contract"), on="date")
        .with_columns(pl.col("contract").fill_null(pl.lit(first_contract)))
        .filter(pl.any_horizontal(pl.col("contract") == pl.col(name) for name in scheduled))
        .join(near, on=["date", "contract"], maintain_order="left")
    )
    after_hole = (pl.col("date").diff().dt.total_days() > LONGEST_STEP_DAYS).fill_null(False)
    following = next_contract(pl.col("contract"))

    def prices(prefix: str) -> pl.DataFrame:
        named = (pl.col(name).alias(f"{prefix}_{name}") for name in ("close_eur_mwh", "vwap_eur_mwh"))
        return near.select("date", "contract", *named)

    # An unknown gap adjusts nothing; the rolls table and the null previous price say so.
    later_gaps = pl.col("gap_eur_mwh").shift(-1).fill_null(0.0).cum_sum(reverse=True)
    joining: dict[str, Any] = {"right_on": ["date", "contract"], "how": "left", "maintain_order": "left"}
    return TTF_MONTH_AHEAD.conform(
        rows.with_columns(before=pl.when(~after_hole).then(pl.col("date").shift()), following=following)
        .join(prices("previous"), left_on=["before", "contract"], **joining)
        .join(prices("second"), left_on=["date", "following"], **joining)
        .join(rolls.select("gap_eur_mwh", date="roll_date"), on="date", how="left", maintain_order="left")
        .with_columns(
            adjusted_close_eur_mwh=pl.col("close_eur_mwh") + later_gaps,
            adjusted_vwap_eur_mwh=pl.col("vwap_eur_mwh") + later_gaps,
            new_contract=(pl.col("contract") != pl.col("contract").shift()).fill_null(False),
            after_hole=after_hole,
            rolls_early=(pl.col("kind") != "front") | pl.col("second_close_eur_mwh").is_not_null(),
        )
    )


def followed_contract(day: date, early: bool, hub: Hub = "ttf") -> Contract:
    """The month-ahead contract of a series that rolls `early`, on the roll date, or else after expiry."""
    return rolled_contract(day, hub) if early else front_contract(day, hub)


def _near_contracts(bars: pl.DataFrame) -> pl.DataFrame:
    """The bars, as first known, of the contracts whose delivery starts within three months."""
    near = bars.filter(pl.col("contract").str.to_date("%Y-%m") <= pl.col("date").dt.offset_by("3mo"))
    # A day's row draws on several contracts, so it is known once they all are.
    return as_first_known(near).with_columns(pl.col("known_at").max().over("date")).sort("date")


def _bars_by_day(bars: pl.DataFrame) -> _DailyBars:
    daily_bars: _DailyBars = {}
    for bar in _near_contracts(bars).iter_rows(named=True):
        daily_bars.setdefault(bar["date"], {})[bar["contract"]] = bar
    return daily_bars


def _first_contract(bars: pl.DataFrame, hub: Hub) -> str:
    return next((bar["contract"] for bar in _followed_bars(_bars_by_day(bars), hub)), "")


def _followed_bars(daily_bars: _DailyBars, hub: Hub) -> Iterator[_Bar]:
    """Each day's bar of the month-ahead contract, where there is one. The contract never goes back."""
    current, early = "", True
    for day, bars in daily_bars.items():
        for candidate in (followed_contract(day, early, hub), followed_contract(day, not early, hub)):
            if str(candidate) in bars and str(candidate) >= current:
                current = str(candidate)
                # A front-month series alone cannot roll before expiry: it never shows the next contract.
                early = bars[current]["kind"] != "front" or str(candidate.shifted(1)) in bars
                yield bars[current]
                break


def _measure_roll(previous: _Bar, bar: _Bar, daily_bars: _DailyBars, hub: Hub, gap_day: GapDay) -> _Bar:
    """A row of the rolls table. The gap is from the latest day, and the best basis, that both legs have."""
    old, new = previous["contract"], bar["contract"]
    roll = {"roll_date": bar["date"], "old_contract": old, "new_contract": new, "known_at": bar["known_at"]}
    preferred_day = bar["date"] if gap_day == "roll_date" else add_trading_days(bar["date"], -1, hub)
    for age in range(_OLDEST_GAP_DAYS + 1):
        day = preferred_day - timedelta(days=age)
        legs = daily_bars.get(day, {})
        if old not in legs or new not in legs:
            continue
        for basis, column in _GAP_PRICES.items():
            if (age and basis == "window_vwap") or None in (legs[old][column], legs[new][column]):
                continue
            label = f"earlier_day_{basis.removeprefix('day_')}" if age else basis
            gap = legs[new][column] - legs[old][column]
            return roll | {"gap_eur_mwh": gap, "gap_basis": label, "gap_date": day}
    return roll | {"gap_eur_mwh": None, "gap_basis": "unknown", "gap_date": None}
