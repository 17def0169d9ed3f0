"""Yahoo's chart service, which is unofficial."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from ttf_pipeline.market.calendar import add_trading_days, front_contract
from ttf_pipeline.market.contract import MONTH_CODES
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.services.client import (
    MAX_REASON_CHARACTERS,
    ServiceError,
    TransientError,
    json_object,
)
from ttf_pipeline.sources.source import Reply, Request, Standing

# Yahoo's energy futures are CME's. The next trading day opens an hour after the close, but Yahoo puts
# those trades into the old day's bar until midnight, and only then gives that bar its settlement.
_ZONE, _CLOSES, _REOPENS = ZoneInfo("America/New_York"), time(17), time(18)
_SINGLE_MONTHS = 6
_UNLISTED_STATUSES = (400, 404)
_FRIDAY = 4


def fetch_chart(request: Request, symbol: str) -> list[Reply]:
    return [Reply(f"{symbol}.json", _get(request, symbol))]


def fetch_curve(request: Request, root: str) -> list[Reply]:
    """The continuous series, and those of the next months that Yahoo lists. An expired one vanishes."""
    replies, first = fetch_chart(request, f"{root}=F"), front_contract(add_trading_days(request.today, -1))
    for month in map(first.shifted, range(_SINGLE_MONTHS)):
        symbol = f"{root}{MONTH_CODES[month.month - 1]}{month.year % 100:02d}.NYM"
        try:
            body = _get(request, symbol, empty_statuses=_UNLISTED_STATUSES)
        except ServiceError as error:
            request.warnings.append(f"The single months from {month} on are missing: {error}.")
            break
        replies += [Reply(f"{symbol}.json", body)] if body else []
    return replies


def finished_bars(file: InputFile, frame: pl.DataFrame) -> pl.DataFrame:
    """The bars of a reply whose session is over, each with its `standing`."""
    if file.fetched_at is None:
        return frame
    now, meta = file.fetched_at.astimezone(_ZONE), _parse_meta(file.path.read_bytes())
    today, last_trade_stamp = now.date(), meta.get("regularMarketTime")
    last_trade = (
        min(now.timestamp(), last_trade_stamp) if isinstance(last_trade_stamp, int) else now.timestamp()
    )
    has_reopened = (
        today.weekday() < _FRIDAY and last_trade >= datetime.combine(today, _REOPENS, _ZONE).timestamp()
    )
    if has_reopened and today in frame["date"]:
        file.warn(f"Left out {today} until it settles, where its bar may hold trades of the next day.")
    last = today - timedelta(days=1) if has_reopened or now.time() < _CLOSES else today
    final = Standing.CLOSE if str(meta.get("symbol")).endswith("=F") else Standing.CONTRACT_CLOSE
    standing = pl.when(pl.col("date") == today).then(int(Standing.PROVISIONAL)).otherwise(int(final))
    return _mark_front_month(frame.filter(pl.col("date") <= last).with_columns(standing=standing))


def _mark_front_month(bars: pl.DataFrame) -> pl.DataFrame:
    """Gives the front contract's bars the kind `front`, as Yahoo may lack the second month for a roll."""
    if "contract" not in bars.columns:
        return bars
    days: list[date] = bars["date"].to_list()
    is_front = pl.col("contract") == pl.Series([str(front_contract(day)) for day in days], dtype=pl.String)
    return bars.with_columns(kind=pl.when(is_front).then(pl.lit("front")).otherwise("kind"))


def _get(request: Request, symbol: str, empty_statuses: tuple[int, ...] = ()) -> bytes:
    start = datetime.combine(request.since, time(), UTC)
    return request.client.get(
        f"{request.services.yahoo_url}/v8/finance/chart/{symbol}",
        {"interval": "1d", "period1": int(start.timestamp()), "period2": int(request.now.timestamp())},
        check=_parse_meta,
        empty_statuses=empty_statuses,
        as_browser=True,
    )


def _parse_meta(body: bytes) -> dict[str, object]:
    match json_object(body):
        case {"chart": {"result": [{"meta": dict(meta)}, *_]}}:
            return meta
        case {"chart": {"error": {"description": str(reason)}}}:
            raise ServiceError(reason[:MAX_REASON_CHARACTERS])
    raise TransientError("the JSON has an unexpected layout")
