"""Reading forward curves, which give each month by its rank: M1, M2 and so on."""

import re

import polars as pl

from ttf_pipeline.market.calendar import Hub, front_contract
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.sources.futures.hubs import HIGHEST_PRICE, ROWS_FOR_A_COLUMN
from ttf_pipeline.sources.futures.symbols import parse_symbol
from ttf_pipeline.sources.reading.dates import FRIDAY
from ttf_pipeline.sources.reading.names import name_key, quoted
from ttf_pipeline.sources.reading.sheet import Sheet

_RANK = re.compile(
    r"(?:close|price|settle)?(?:m|month|maand|monat|mois|(c))0?([1-9][0-9]?)(?:close|price|settle)?"
)
_SHOWS_A_CURVE = r"^[Mm](?:(?:onth)?[ +_]?0?1|\+[0-9]+)$"
_MONTH_AHEAD = r"^[Mm]\D*0?([1-9][0-9]?)$"
_DECISIVE_ROUGHNESS_RATIO = 0.75
"""One convention wins if its roughness is below this share of the other's."""
_LIQUID_RANKS = 6
_ROUGHNESS_FLOOR = 1e-9


def curve_columns(sheet: Sheet, hub: str) -> dict[int, str]:
    """The columns named like M1, M+2, `TTF M3` or TFMBMc4, by their rank. Empty if a rank comes twice."""
    ranks: dict[int, str] = {}
    for column, labels in sheet.labels.items():
        matches = (_RANK.fullmatch(name_key(label).replace(hub, "")) for label in labels)
        by_name = (int(match[2]) for match in matches if match)
        by_symbol = (s.rank for s in map(parse_symbol, labels) if s.hub == hub and re.search("[0-9]", column))
        if rank := next(by_name, 0) or next(by_symbol, 0):
            if rank in ranks:
                return {}
            ranks[rank] = column
    return dict(sorted(ranks.items()))


def rank_column(sheet: Sheet) -> str | None:
    """The column of M1, M2, ... in a curve that has a row for each."""
    for column in sheet.columns:
        if sheet.head(ROWS_FOR_A_COLUMN).peek(column).str.contains(_SHOWS_A_CURVE).any():
            return column
    return None


def read_wide_curve(sheet: Sheet, hub: Hub, ranks: dict[int, str]) -> pl.DataFrame:
    prices = {str(rank): sheet.numbers(column, HIGHEST_PRICE) for rank, column in ranks.items()}
    wide = sheet.frame(date=sheet.days(), **prices)
    cells = wide.unpivot(index=["row", "date"], variable_name="rank", value_name="close")
    sheet.file.say(f"Read it as a curve, from {quoted(ranks[min(ranks)])} to {quoted(ranks[max(ranks)])}.")
    # A terminal's numbered series, such as TFMBMc1, always count from the front contract.
    is_numbered = not re.search("(?i)(?<![a-z])m|month", ranks[min(ranks)])
    return _with_contracts(sheet, hub, cells.cast({"rank": pl.Int64}), "front" if is_numbered else None)


def read_long_curve(sheet: Sheet, hub: Hub, column: str, bars: pl.DataFrame) -> pl.DataFrame:
    ranks = sheet.text(column).str.extract(_MONTH_AHEAD).cast(pl.Int64)
    sheet.refuse(column, ranks.is_null(), "is no month of a curve, such as M1")
    sheet.file.say(f"Read it as a curve, going by {quoted(column)}.")
    return _with_contracts(sheet, hub, bars.with_columns(rank=ranks), None)


def _with_contracts(sheet: Sheet, hub: Hub, cells: pl.DataFrame, convention: str | None) -> pl.DataFrame:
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
    convention = sheet.file.options.curve or convention or _detect_convention(sheet, cells)
    meaning = (
        "the next calendar month" if convention == "calendar" else "the nearest contract that still trades"
    )
    sheet.file.say(f"Its first month is {meaning}; --curve changes that.")
    month = pl.col(convention) + pl.col("rank") - 1
    contract = pl.format("{}-{}", 1970 + month // 12, (month % 12 + 1).cast(pl.String).str.zfill(2))
    return cells.with_columns(contract=contract, kind=pl.lit("curve")).drop("rank", "calendar", "front")


def _detect_convention(sheet: Sheet, cells: pl.DataFrame) -> str:
    """Detect whether M1 is the next `calendar` month or the `front` contract.

    The two differ only from expiry to the month's end, when a calendar M1 has no price.
    """
    after_expiry = cells.filter(pl.col("front") > pl.col("calendar"), pl.col("date").dt.weekday() <= FRIDAY)
    priced = after_expiry.filter(pl.col("rank") == 1, pl.col("close") > 0)
    if 2 * priced.height <= after_expiry["date"].n_unique():
        return "calendar"
    calendar, front = _roughness(cells, "calendar"), _roughness(cells, "front")
    if front < _DECISIVE_ROUGHNESS_RATIO * calendar:
        sheet.file.say("M1 has prices after expiry, and the columns shift then.")
        return "front"
    if calendar >= _DECISIVE_ROUGHNESS_RATIO * front:
        sheet.file.warn(
            "M1 has prices after its contract's last trading day, and they do not show when the columns "
            "shift. If M1 is always the front contract, add the file again with --curve front."
        )
    return "calendar"


def _roughness(cells: pl.DataFrame, convention: str) -> float:
    """The mean absolute log return of the contracts under one convention, on the days when either rolls."""
    days = cells.select("date", "calendar", "front").unique().sort("date")
    roll_days = days.filter(pl.col("calendar").diff() != pl.col("front").diff())["date"]
    returns = (
        cells.filter(pl.col("rank") <= _LIQUID_RANKS)
        .with_columns(month=pl.col(convention) + pl.col("rank"))
        .filter(pl.col("month") > pl.col("front"))
        .sort("date", "rank")
        .with_columns(log_return=pl.col("close").log().diff().over("month"))
        .filter(pl.col("date").is_in(roll_days.implode()), pl.col("log_return").is_finite())
    )
    # What the whole curve does that day is no evidence, and hides what is.
    common = pl.col("log_return").mean().over("date") if cells["rank"].n_unique() > 2 else 0.0
    return (
        float(returns.select((pl.col("log_return") - common).abs().mean()).item() or 0.0) + _ROUGHNESS_FLOOR
    )
