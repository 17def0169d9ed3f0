"""Resolving a contract that is given by the start of its delivery and by its end or its length."""

from dataclasses import replace

import polars as pl

from ttf_pipeline.market.products import Product
from ttf_pipeline.sources.futures.symbols import OTHER_DELIVERY, parse_symbol
from ttf_pipeline.sources.reading.names import mentions, quoted
from ttf_pipeline.sources.reading.periods import (
    are_ends_exclusive,
    first_month,
    last_months,
    possible_days,
    product_between,
    product_kind_in,
)
from ttf_pipeline.sources.reading.roles import columns_in_role
from ttf_pipeline.sources.reading.sheet import Sheet

_SHORTER_THAN_A_MONTH = ("day", "daily", "week", "weekly", "weekend", "bom", "balance", "tag", "woche", "dag")


def resolve_products(sheet: Sheet, column: str) -> Sheet:
    """A sheet whose `column` of contracts names the whole product that each row delivers."""
    ends = [c for c in columns_in_role(sheet, "end") if any(map(_is_end, sheet.sample(c)))]
    kinds = [c for c in columns_in_role(sheet, "kind") if c != column]
    lengths = [c for c in kinds if sheet.has_dates(column) and _holds_lengths(sheet, c)]
    if not ends and not lengths:
        return sheet
    other = (ends or lengths)[0]
    cells = sheet.frame(start=sheet.text(column), other=sheet.text(other))
    pairs = cells.select("start", "other").unique().drop_nulls().rows()
    is_end_exclusive = are_ends_exclusive(pairs)
    if ends and is_end_exclusive is None:
        unclear = [end for start, end in pairs if possible_days(start) and len(last_months(end)) > 1]
        cause = "may or may not be delivered. Write the last day of delivery"
        sheet.refuse(other, cells["other"].is_in(unclear) & cells["start"].is_not_null(), cause)
    if sheet.has_dates(column):
        sheet.refuse(other, cells["other"].is_null(), "does not say how long the delivery is")
    if ends:
        products = [_product_from_end(start, end, bool(is_end_exclusive)) for start, end in pairs]
    else:
        products = [_product_from_length(start, length) for start, length in pairs]
    resolved = pl.DataFrame(pairs, {"start": pl.String, "other": pl.String}, orient="row")
    resolved = resolved.with_columns(product=pl.Series(products, dtype=pl.String))
    texts = cells.join(resolved, on=["start", "other"], how="left", maintain_order="left")
    sheet.file.say(f"Told each contract by {quoted(column)} and {quoted(other)}.")
    # A column of bare years would pass for one of numbers.
    product = pl.col("product").str.replace(r"^(\d{4})$", "Cal $1")
    named = texts.select(pl.coalesce(product, "start").alias(column)).to_series()
    return sheet.with_block(replace(sheet.block, cells=sheet.block.cells.with_columns(named)))


def _is_end(text: str) -> bool:
    return bool(possible_days(text) or last_months(text))


def _holds_lengths(sheet: Sheet, column: str) -> bool:
    return any(
        product_kind_in(text) or mentions(text, *_SHORTER_THAN_A_MONTH)
        for text in sheet.distinct_texts(column)
    )


def _product_from_end(start: str, end: str, is_end_exclusive: bool) -> str:
    """The product from `start` to `end`. A symbol stands by itself: the end beside it may be its expiry."""
    first, lasts, symbol = first_month(start), last_months(end), parse_symbol(start)
    if not possible_days(start) and (not first or not lasts or symbol.product or lasts[0] <= first):
        return start
    product = first and lasts and product_between(first, lasts[0 if is_end_exclusive else -1])
    return str(product or OTHER_DELIVERY)


def _product_from_length(start: str, length: str) -> str:
    if not possible_days(start):
        return start
    if (first := first_month(start)) is None or mentions(length, *_SHORTER_THAN_A_MONTH):
        return OTHER_DELIVERY
    product = Product.containing(first, product_kind_in(length) or "month")
    return str(product) if product.first == first else OTHER_DELIVERY
