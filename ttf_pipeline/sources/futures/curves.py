"""Curves: one row a day, with a column for each month ahead."""

import re

import polars as pl

from ttf_pipeline.market.calendar import front_contract
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.sources.futures.hubs import HIGHEST_PRICE
from ttf_pipeline.sources.futures.symbols import read_symbol
from ttf_pipeline.sources.reading.names import name_key
from ttf_pipeline.sources.reading.sheet import Sheet

_RANK = re.compile(
    r"(?:close|price|settle)?(?:m|month|maand|monat|mois|(c))0?([1-9][0-9]?)(?:close|price|settle)?"
)
_CLEARLY_BETTER = 0.75


def curve_columns(sheet: Sheet, hub: str) -> dict[int, str]:
    """Columns such as M1, M+2, `TTF M3` or TFMBMc4, by their rank."""
    ranks: dict[int, str] = {}
    for column, labels in sheet.labels.items():
        found = (_RANK.fullmatch(name_key(label).replace(hub, "")) for label in labels)
        listed = (s.rank for s in map(read_symbol, labels) if s.hub == hub and re.search("[0-9]", column))
        if rank := next((int(match[2]) for match in found if match), 0) or next(listed, 0):
            if rank in ranks:
                return {}
            ranks[rank] = column
    return dict(sorted(ranks.items()))


def read_curve(sheet: Sheet, ranks: dict[int, str]) -> pl.DataFrame:
    """`row`, `date`, `contract` and `close` of each filled cell."""
    prices = {str(rank): sheet.numbers(column, HIGHEST_PRICE) for rank, column in ranks.items()}
    wide = sheet.frame(date=sheet.days(), **prices)
    days = wide["date"].unique().sort()
    months = pl.DataFrame(
        {
            "date": days,
            "calendar": [_month_number(Contract.containing(day)) + 1 for day in days],
            "front": [_month_number(front_contract(day)) for day in days],
        }
    )
    cells = (
        wide.unpivot(index=["row", "date"], variable_name="rank", value_name="close")
        .drop_nulls()
        .cast({"rank": pl.Int64})
        .join(months, on="date", maintain_order="left")
    )
    counting = sheet.file.options.curve or _counting(sheet, ranks, cells)
    meaning = (
        "the next calendar month" if counting == "calendar" else "the nearest contract that still trades"
    )
    first, last = ranks[min(ranks)], ranks[max(ranks)]
    sheet.file.say(f"Read it as a curve, '{first}' to '{last}', where the first month is {meaning}.")
    month = pl.col(counting) + pl.col("rank") - 1
    contract = pl.format("{}-{}", month // 12, (month % 12 + 1).cast(pl.String).str.zfill(2))
    return cells.select("row", "date", "close", contract=contract)


def _month_number(contract: Contract) -> int:
    return contract.year * 12 + contract.month - 1


def _counting(sheet: Sheet, ranks: dict[int, str], cells: pl.DataFrame) -> str:
    """The two ways of counting differ from expiry to the month's end, when a calendar M1 has no price."""
    if not re.search("(?i)(?<![a-z])m|month", ranks[min(ranks)]):
        return "front"
    after_expiry = cells.filter(pl.col("front") > pl.col("calendar"), pl.col("date").dt.weekday() < 6)
    if (
        2 * after_expiry.filter(pl.col("rank") == 1, pl.col("close") > 0).height
        <= after_expiry["date"].n_unique()
    ):
        return "calendar"
    calendar, front = _roughness(cells, "calendar"), _roughness(cells, "front")
    if front < _CLEARLY_BETTER * calendar:
        sheet.file.say("M1 has prices after expiry, and the columns shift then. --curve overrules that.")
        return "front"
    if calendar >= _CLEARLY_BETTER * front:
        sheet.file.warn(
            "M1 has prices after its contract's last trading day, and they do not show when the columns shift. "
            "If M1 is always the front contract, add the file again with --curve front."
        )
    return "calendar"


def _roughness(cells: pl.DataFrame, counting: str) -> float:
    """How unevenly the contracts move on the days when either way of counting shifts the columns."""
    days = cells.select("date", "calendar", "front").unique().sort("date")
    shifts = days.filter(pl.col("calendar").diff() != pl.col("front").diff())["date"]
    moves = (
        cells.filter(pl.col("rank") <= 6)
        .with_columns(month=pl.col(counting) + pl.col("rank"))
        .filter(pl.col("month") > pl.col("front"))
        .sort("date", "rank")
        .with_columns(move=pl.col("close").log().diff().over("month"))
        .filter(pl.col("date").is_in(shifts.implode()), pl.col("move").is_finite())
    )
    # What the whole curve does that day is no evidence, and hides what is.
    common = pl.col("move").mean().over("date") if cells["rank"].n_unique() > 2 else 0.0
    return float(moves.select((pl.col("move") - common).abs().mean()).item() or 0.0) + 1e-9
