"""Tells the main auction's prices from EXAA's, so that neither passes for the other."""

from collections.abc import Callable

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.power import EXAA, POWER_HOURLY
from ttf_pipeline.settings import Settings
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted, listed, mentions
from ttf_pipeline.sources.reading.sheet import Sheet

ROUNDING_EUR_MWH = 0.011
"""How far two prices can differ through rounding to cents."""
_MAX_SEQUENCES = 4
"""With more values, a column `sequence` counts the rows."""
_MAIN_AUCTION, _EXAA_AUCTION = "sequence 1, the coupled day-ahead auction", "sequence 2, EXAA's auction"
_MIN_DISTINCT_PRICES = 12
"""Two auctions can both clear at zero for hours, but never at this many different prices of one day."""


def select_auction(sheet: Sheet, of_exaa: bool) -> Sheet:
    """The rows of the main auction or of EXAA's, which ENTSO-E lists as sequence 2. Intraday rows go."""
    column = sheet.find("contract type")
    if column and (others := [kind for kind in sheet.distinct(column) if mentions(kind, "intraday")]):
        sheet.file.say(f"Left out the rows of {listed(others)}.")
        sheet = sheet.filter(~sheet.text(column).is_in(others).fill_null(False))
    if (column := sheet.find("sequence")) and sheet.text(column).n_unique() <= _MAX_SEQUENCES:
        number = sheet.text(column).str.extract(r"\b([23])$")
        return _keep_rows(sheet, column, number.eq_missing("2") if of_exaa else number.is_null(), of_exaa)
    if column := sheet.find("auction", "exchange"):
        named = sheet.peek(column).str.contains("(?i)exaa").fill_null(False)
        return _keep_rows(sheet, column, named == of_exaa, of_exaa) if named.any() else sheet
    return sheet


def _keep_rows(sheet: Sheet, column: str, wanted: pl.Series, of_exaa: bool) -> Sheet:
    sheet.use(column)
    own = _EXAA_AUCTION if of_exaa else _MAIN_AUCTION
    advice = f"`ttf add power` takes {_MAIN_AUCTION}" if of_exaa else f"`ttf add exaa` takes {_EXAA_AUCTION}"
    if not wanted.any():
        raise sheet.file.error(f"holds no prices of {own}. {advice}")
    if wanted.all():
        return sheet
    sheet.file.say(f"Took {own}, and left out the other rows. {advice}.")
    return sheet.filter(wanted)


def refuse_copied_days(file: InputFile, own: pl.DataFrame, other: pl.DataFrame, whose: str) -> None:
    """Raises if most shared days repeat a market of the `other` auction's table, and warns of fewer."""
    price = pl.col("price_eur_mwh")
    days = (
        own.join(other, on="time")
        .group_by("date", "market_right")
        .agg(
            pl.min("row"),
            is_copy=((price - pl.col("price_eur_mwh_right")).abs() <= ROUNDING_EUR_MWH).all()
            & (price.n_unique() >= _MIN_DISTINCT_PRICES),
        )
    )
    if (copies := days.filter("is_copy").sort("date")).is_empty():
        return
    count = copies["date"].n_unique()
    cause = f"prices are {whose} on {counted(count, 'day')}, first {copies['date'][0]}"
    if 2 * count > days["date"].n_unique():
        advice = (
            "One auction cannot stand in for the other. If the lake's are the wrong ones, `ttf remove` them"
        )
        raise file.error(f"its {cause}. {advice}", copies["row"][0])
    file.warn(f"Its {cause}. One of the two files may have filled its gaps from the other auction.")


def admit_main_auction(
    file: InputFile, tables: Tables, clean: Callable[[str], pl.DataFrame], _: Settings
) -> None:
    """A file named after EXAA must show, or be told by --column, where the main auction's price is."""
    if file.fetched_at is not None or POWER_HOURLY.name not in tables:
        return
    refuse_copied_days(file, tables[POWER_HOURLY.name], clean(EXAA.name), "EXAA's")
    if mentions(file.name, EXAA.name) and not file.options.column:
        sheet = Sheet.whole(file)
        if not sheet.find("sequence", "auction", "exchange") and not any(map(is_exaa, sheet.columns)):
            raise file.error(
                "is named after EXAA, whose prices go to `ttf add exaa`. If it holds the main auction's, "
                "name them with --column"
            )


def is_exaa(label: str) -> bool:
    """Whether a column's name speaks of EXAA's auction."""
    return mentions(label, EXAA.name, "sequence 2")
