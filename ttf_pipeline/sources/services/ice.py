"""The service behind the charts on ICE's website: settlements of each listed TTF product."""

import json
import re
from contextlib import suppress
from datetime import date, timedelta
from pathlib import PurePath
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from ttf_pipeline.market.calendar import (
    MARKET_CLOSE,
    MARKET_ZONE,
    TRADING_ENDS,
    last_trading_day,
    published_at,
)
from ttf_pipeline.market.products import Product
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted, listed
from ttf_pipeline.sources.services.client import ServiceError, TransientError, json_object
from ttf_pipeline.sources.source import Reply, Request, Service, Standing, zip_replies

_PATH, _TTF = "marketdata/api/productguide/charting", {"productId": 4331, "hubId": 7979}
_THREE_MONTHS, _TWO_YEARS = 1, 3
"""ICE's codes for the length of a history."""
_SHORT_HISTORY = timedelta(days=80)
_MAX_STAMP_CHARACTERS = 40
_CALLS_PER_MINUTE = 120
_REPLY_PREFIX = "ice "
"""The start of the name under which a product's reply is stored."""


def _fetch_settlements(request: Request) -> list[Reply]:
    address = f"{request.services.ice_url}/{_PATH}"
    span = _THREE_MONTHS if request.today - request.since < _SHORT_HISTORY else _TWO_YEARS
    replies, missing = [], []
    for product, market in _fetch_products(request, f"{address}/contract-data").items():
        body = request.client.get(
            f"{address}/data/historical",
            {"marketId": market, "historicalSpan": span},
            check=_parse_bars,
            empty_statuses=(404,),
            calls_per_minute=_CALLS_PER_MINUTE,
        )
        if not body:
            missing.append(str(product))
        # The service takes no first day, and every fetch would keep all the old days again.
        elif bars := [bar for bar in _parse_bars(body) if _parse_day(bar[0]) >= request.since]:
            content = json.dumps({"marketId": market, "bars": bars}).encode()
            replies.append(Reply(f"{_REPLY_PREFIX}{product}.json", content))
    if missing:
        request.warnings.append(f"ICE has no prices of {listed(missing)}.")
    # A reply does not name its product, so even a single one is kept under that name in an archive.
    return [zip_replies("products.zip", replies)] if replies else []


def _fetch_products(request: Request, url: str) -> dict[Product, int]:
    """ICE's market id of each listed product. The list's `lastPrice` is a trade, and is never taken."""
    markets = _parse_markets(request.client.get(url, _TTF, check=_parse_markets))
    products = {strip: Product.parse(strip) for strip in markets}
    if not any(products.values()):
        raise ServiceError("ICE lists no month, quarter, season or year of TTF")
    if unknown := [strip for strip, product in products.items() if not product]:
        request.warnings.append(f"Left out what is no month, quarter, season or year: {listed(unknown)}.")
    return {product: markets[strip] for strip, product in products.items() if product}


def _parse_markets(body: bytes) -> dict[str, int]:
    with suppress(ValueError, TypeError, LookupError, RecursionError):
        return {str(market["marketStrip"]): int(market["marketId"]) for market in json.loads(body)}
    raise TransientError("the reply is not a list of contracts")


def _parse_bars(body: bytes) -> list[list[Any]]:
    bars = json_object(body).get("bars")
    if not isinstance(bars, list) or not all(isinstance(bar, list) and len(bar) == 2 for bar in bars):
        raise TransientError("the reply is not a list of days and settlements")
    return bars


def _parse_day(stamp: object) -> date:
    """The day of a stamp like `Mon Apr 08 00:00:00 2024`, which may name a zone before the year."""
    found = re.fullmatch(r"\w+ (\w+) +(\d+) .*(\d{4})", str(stamp))
    if found and (month := Product.parse(f"{found[1]} {found[3]}")):
        with suppress(ValueError):
            return month.first.first_day.replace(day=int(found[2]))
    raise ServiceError(f"ICE's reply has '{str(stamp)[:_MAX_STAMP_CHARACTERS]}' in place of a day")


def is_reply(file: InputFile) -> bool:
    return file.fetched_at is not None and file.name.startswith(_REPLY_PREFIX)


def read_reply(file: InputFile) -> pl.DataFrame:
    """A stored reply's settlements as daily bars, whose `contract` may be any product."""
    assert file.fetched_at
    product = Product.from_text(PurePath(file.name).stem.removeprefix(_REPLY_PREFIX))
    values = {_parse_day(stamp): price for stamp, price in _parse_bars(file.path.read_bytes())}
    closes = {
        day: float(price)
        for day, price in values.items()
        if type(price) in (int, float) and price > 0
        if day.weekday() < 5 and day <= last_trading_day(product.first)
    }
    if dropped := sorted(values.keys() - closes.keys()):
        first = f"{values[dropped[0]]!s:.20} on {dropped[0]}"
        file.warn(f"Left out {counted(len(dropped), 'value')} of {product} as no settlement, first {first}.")
    if not closes:
        raise NoRowsError(file.shown, "holds no settlement")
    now = file.fetched_at.astimezone(ZoneInfo(MARKET_ZONE))
    # Until trading ends, the day's bar may be a trade and not the settlement.
    is_open = (pl.col("date") == now.date()) & (now.time() < TRADING_ENDS)
    return pl.DataFrame({"date": list(closes), "close": list(closes.values())}).with_columns(
        contract=pl.lit(str(product)),
        kind=pl.lit("contract"),
        known_at=published_at(pl.col("date"), MARKET_CLOSE),
        standing=pl.when(is_open).then(int(Standing.PROVISIONAL)).otherwise(int(Standing.SETTLEMENT)),
    )


SERVICE = Service("ICE", _fetch_settlements, switch="ice_personal_use")
