"""Curves: one row a day, with a column for each month ahead."""

import re

import polars as pl

from ttf_pipeline.market.calendar import Hub, front_contract
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.sources.futures.hubs import HIGHEST_PRICE
from ttf_pipeline.sources.futures.symbols import read_symbol
from ttf_pipeline.sources.reading.names import name_key, quoted
from ttf_pipeline.sources.reading.sheet import Sheet

_RANK = re.compile(
    r"(?:close|price|settle)?(?:m|month|maand|monat|mois|(c))0?([1-9][0-9]?)(?:close|price|settle)?"
)
_MONTH_AHEAD = r"^[Mm]\D*0?([1-9][0-9]?)$"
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


def rank_column(sheet: Sheet) -> str | None:
    """The column of M1, M2, ... in a curve that has a row for each."""
    for column in sheet.columns:
        if sheet.peek(column).head(2000).str.contains(r"^[Mm](?:(?:onth)?[ +_]?0?1|\+[0-9]+)$").any():
            return column
    return None


def read_wide_curve(sheet: Sheet, hub: Hub, ranks: dict[int, str]) -> pl.DataFrame:
    prices = {str(rank): sheet.numbers(column, HIGHEST_PRICE) for rank, column in ranks.items()}
    wide = sheet.frame(date=sheet.days(), **prices)
    cells = wide.unpivot(index=["row", "date"], variable_name="rank", value_name="close")
    sheet.file.say(f"Read it as a curve, from {quoted(ranks[min(ranks)])} to {quoted(ranks[max(ranks)])}.")
    # A terminal's numbered series, such as TFMBMc1, always count from the front contract.
    is_numbered = not re.search("(?i)(?<![a-z])m|month", ranks[min(ranks)])
    return _with_months(sheet, hub, cells.cast({"rank": pl.Int64}), "front" if is_numbered else None)


def read_long_curve(sheet: Sheet, hub: Hub, column: str, bars: pl.DataFrame) -> pl.DataFrame:
    ranks = sheet.text(column).str.extract(_MONTH_AHEAD).cast(pl.Int64)
    sheet.refuse(column, ranks.is_null(), "is no month of a curve, such as M1")
    sheet.file.say(f"Read it as a curve, going by {quoted(column)}.")
    return _with_months(sheet, hub, bars.with_columns(rank=ranks), None)


def _with_months(sheet: Sheet, hub: Hub, cells: pl.DataFrame, counting: str | None) -> pl.DataFrame:
    """The cells that have a close, with the `contract` that their `rank` means on their `date`."""
    days = cells["date"].unique().sort()
    months = pl.DataFrame(
        {
            "date": days,
            "calendar": [Contract.containing(day).number + 1 for day in days],
            "front": [front_contract(day, hub).number for day in days],
        }
    )
    cells = cells.drop_nulls("close").join(months, on="date", maintain_order="left")
    counting = sheet.file.options.curve or counting or _counting(sheet, cells)
    meaning = (
        "the next calendar month" if counting == "calendar" else "the nearest contract that still trades"
    )
    sheet.file.say(f"Its first month is {meaning}; --curve changes that.")
    month = pl.col(counting) + pl.col("rank") - 1
    contract = pl.format("{}-{}", 1970 + month // 12, (month % 12 + 1).cast(pl.String).str.zfill(2))
    return cells.with_columns(contract=contract, kind=pl.lit("curve")).drop("rank", "calendar", "front")


def _counting(sheet: Sheet, cells: pl.DataFrame) -> str:
    """The two ways of counting differ from expiry to the month's end, when a calendar M1 has no price."""
    after_expiry = cells.filter(pl.col("front") > pl.col("calendar"), pl.col("date").dt.weekday() < 6)
    if (
        2 * after_expiry.filter(pl.col("rank") == 1, pl.col("close") > 0).height
        <= after_expiry["date"].n_unique()
    ):
        return "calendar"
    calendar, front = _roughness(cells, "calendar"), _roughness(cells, "front")
    if front < _CLEARLY_BETTER * calendar:
        sheet.file.say("M1 has prices after expiry, and the columns shift then.")
        return "front"
    if calendar >= _CLEARLY_BETTER * front:
        sheet.file.warn(
            "M1 has prices after its contract's last trading day, and they do not show when the columns "
            "shift. If M1 is always the front contract, add the file again with --curve front."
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
