"""Daily bars per contract become one month-ahead series, by backward Panama adjustment."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Literal

import polars as pl

from ttf_pipeline.lake.tables.futures import TTF_MONTH_AHEAD, TTF_ROLLS
from ttf_pipeline.market.calendar import (
    LONGEST_STEP_DAYS,
    Hub,
    add_trading_days,
    front_contract,
    rolled_contract,
)
from ttf_pipeline.market.contract import Contract

GapDay = Literal["day_before", "roll_date"]
_Bar = dict[str, Any]
_Book = dict[date, dict[str, _Bar]]

# An older spread says little about the one at the roll, so the gap is then recorded as unknown.
_OLDEST_GAP_DAYS = 31
_GAP_PRICES = {"window_vwap": "window_vwap_eur_mwh", "day_vwap": "vwap_eur_mwh", "close": "close_eur_mwh"}


@dataclass(frozen=True)
class Rolled:
    series: pl.DataFrame
    rolls: pl.DataFrame
    days_left_out: int
    """Days with prices, but none for the month-ahead contract."""


def roll(bars: pl.DataFrame, hub: Hub = "ttf", gap_day: GapDay = "day_before") -> Rolled:
    """Roll bars in EUR/MWh. Apart from its adjusted prices, no row depends on a later day."""
    book = _near_contracts(bars)
    rows: list[_Bar] = []
    rolls: list[_Bar] = []
    for day, offered in book.items():
        before = rows[-1] if rows else None
        contract = _choose(day, offered, before, hub)
        if contract is None:
            continue
        row = offered[contract] | _link(day, contract, before, book)
        row["rolls_early"] = rolls_early(row["kind"], _next(contract) in offered)
        rows.append(row)
        if before and row["new_contract"]:
            rolls.append(_measure_roll(before, row, book, hub, gap_day))
    roll_table = TTF_ROLLS.conform(pl.DataFrame(rolls, infer_schema_length=None))
    series = _adjust(pl.DataFrame(rows, infer_schema_length=None), roll_table) if rows else pl.DataFrame()
    return Rolled(TTF_MONTH_AHEAD.conform(series), roll_table, bars["date"].n_unique() - len(rows))


def rolls_early(kind: str, has_second_leg: bool) -> bool:
    """A front-month series alone cannot roll before expiry: it never shows the next contract."""
    return has_second_leg or kind != "front"


def followed_contract(day: date, early: bool, hub: Hub = "ttf") -> Contract:
    return rolled_contract(day, hub) if early else front_contract(day)


def _next(contract: str) -> str:
    return str(Contract.from_text(contract).shifted(1))


def _near_contracts(bars: pl.DataFrame) -> _Book:
    near = bars.filter(pl.col("contract") <= pl.col("date").dt.offset_by("3mo").dt.strftime("%Y-%m"))
    # A day's row draws on several contracts, so it is known once they all are.
    near = near.with_columns(pl.col("known_at").max().over("date")).sort("date")
    book: _Book = {}
    for bar in near.iter_rows(named=True):
        book.setdefault(bar["date"], {})[bar["contract"]] = bar
    return book


def _choose(day: date, offered: dict[str, _Bar], before: _Bar | None, hub: Hub) -> str | None:
    early = before["rolls_early"] if before else True
    for wanted in (followed_contract(day, early, hub), followed_contract(day, not early, hub)):
        if str(wanted) in offered and (before is None or str(wanted) >= before["contract"]):
            return str(wanted)
    return None


def _link(day: date, contract: str, before: _Bar | None, book: _Book) -> _Bar:
    """How a row joins the one before it."""
    after_hole = before is not None and (day - before["date"]).days > LONGEST_STEP_DAYS
    previous = {} if before is None or after_hole else book[before["date"]].get(contract, {})
    return {
        "previous_close_eur_mwh": previous.get("close_eur_mwh"),
        "previous_vwap_eur_mwh": previous.get("vwap_eur_mwh"),
        "new_contract": before is not None and contract != before["contract"],
        "after_hole": after_hole,
    }


def _measure_roll(before: _Bar, row: _Bar, book: _Book, hub: Hub, gap_day: GapDay) -> _Bar:
    old, new = before["contract"], row["contract"]
    record = {"roll_date": row["date"], "old_contract": old, "new_contract": new, "known_at": row["known_at"]}
    wanted = row["date"] if gap_day == "roll_date" else add_trading_days(row["date"], -1, hub)
    for age in range(_OLDEST_GAP_DAYS + 1):
        day = wanted - timedelta(days=age)
        legs = book.get(day, {})
        if old not in legs or new not in legs:
            continue
        for basis, column in _GAP_PRICES.items():
            if (age and basis == "window_vwap") or None in (legs[old][column], legs[new][column]):
                continue
            named = f"earlier_day_{basis.removeprefix('day_')}" if age else basis
            gap = legs[new][column] - legs[old][column]
            return record | {"gap_eur_mwh": gap, "gap_basis": named, "gap_date": day}
    return record | {"gap_eur_mwh": None, "gap_basis": "unknown", "gap_date": None}


def _adjust(series: pl.DataFrame, rolls: pl.DataFrame) -> pl.DataFrame:
    # An unknown gap adjusts nothing; the rolls table and the null previous price say so.
    later_gaps = pl.col("gap_eur_mwh").shift(-1).fill_null(0.0).cum_sum(reverse=True)
    gaps = rolls.select(pl.col("roll_date").alias("date"), "gap_eur_mwh")
    return series.join(gaps, on="date", how="left", maintain_order="left").with_columns(
        adjusted_close_eur_mwh=pl.col("close_eur_mwh") + later_gaps,
        adjusted_vwap_eur_mwh=pl.col("vwap_eur_mwh").cast(pl.Float64) + later_gaps,
    )
