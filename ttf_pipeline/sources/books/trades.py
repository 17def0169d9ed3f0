"""When a position was traded, and at what price."""

import re

import polars as pl

from ttf_pipeline.markets import MARKETS
from ttf_pipeline.sources.futures.hubs import HIGHEST_PRICE, UNITS
from ttf_pipeline.sources.reading.measures import price_unit
from ttf_pipeline.sources.reading.names import counted, quoted
from ttf_pipeline.sources.reading.sheet import Sheet

_DATE_NAMES = (
    *("trade date", "deal date", "transaction date", "execution date", "trade time", "execution time"),
    *("traded", "traded on", "traded at", "handelstag", "handelsdatum", "abschlussdatum", "transactiedatum"),
)
_PRICE_NAMES = (
    *("trade price", "deal price", "fixed price", "contract price", "entry price", "average price"),
    *("avg price", "price", "abschlusspreis", "festpreis", "preis", "transactieprijs", "prijs"),
)
_CURRENCY_PATTERNS = {"EUR": "eur|€", "GBP": "gb[px]|p$|pence|£", "USD": r"usd|\$"}


def read_trade_terms(sheet: Sheet, currency: str | None) -> pl.DataFrame:
    """Each `row`'s `trade_date` and `price` as typed, with the `price_unit` and `currency` that it states."""
    day, price = sheet.find(*_DATE_NAMES), sheet.find(*_PRICE_NAMES)
    terms = sheet.frame(
        currency=sheet.peek(currency) if currency else pl.lit(None, pl.String),
        price=sheet.numbers(price, HIGHEST_PRICE) if price else pl.lit(None, pl.Float64),
        price_unit=pl.lit(price and price_unit(price), pl.String),
    )
    days = pl.DataFrame(schema={"row": terms["row"].dtype, "trade_date": pl.Date})
    if day and (dated := sheet.filter(sheet.peek(day).fill_null("") != "")).block.rows.len():
        days = dated.frame(trade_date=dated.stamps(day).wall.dt.date())
    if taken := {column: role for column, role in ((day, "trade date"), (price, "trade price")) if column}:
        sheet.use(*taken)
        sheet.file.say(f"Took {' and '.join(f'{quoted(c)} as the {role}' for c, role in taken.items())}.")
    return terms.join(days, on="row", how="left", maintain_order="left")


def convert_trade_prices(positions: pl.DataFrame, sheet: Sheet) -> pl.DataFrame:
    """The positions with `price` in their market's unit. An unusable price is dropped with a warning."""
    key = ["hub", "price_unit", "currency"]
    factors = positions.select(key).unique()
    factors = factors.with_columns(
        factor=pl.Series([_conversion_factor(*row) for row in factors.rows()], dtype=pl.Float64)
    )
    rows = positions.join(factors, on=key, nulls_equal=True, maintain_order="left")
    unusable = {
        "are not in their market's own unit and currency": pl.col("factor").is_null(),
        "belong to a product that moves with the day, such as M+2": pl.col("product").str.contains(r"\+"),
    }
    for cause, condition in unusable.items():
        if (dropped := rows.filter(condition, pl.col("price").is_not_null())).height:
            sheet.file.warn(
                f"Left out {counted(dropped.height, 'trade price')}, first in row {dropped['row'][0]}: they "
                f"{cause}. Their books get no value."
            )
        rows = rows.with_columns(pl.when(~condition).then("price"))
    return rows.with_columns(pl.col("price") * pl.col("factor")).drop("factor", *key[1:])


def _conversion_factor(hub: str, unit: str | None, currency: str | None) -> float | None:
    own = MARKETS[hub].unit
    if currency and not re.match(_CURRENCY_PATTERNS.get(own.currency, own.currency), currency, re.IGNORECASE):
        return None
    return 1.0 if unit in (None, own.text) else UNITS[hub].factors.get(unit or "")
