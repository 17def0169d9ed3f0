"""Parquet and Databento's DBN, read in batches."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs

from ttf_pipeline.errors import InputError, MissingExtraError
from ttf_pipeline.sources.reading.block import Block, typed_block

_BATCH_ROWS = 250_000
_DBN_BYTES = 4_000_000


def parquet_blocks(path: Path, shown: str) -> Iterator[Block]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    row = 1
    try:
        with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
            for batch in file.iter_batches(_BATCH_ROWS):
                cells = pl.DataFrame(batch).select(~(cs.nested() | cs.binary()))
                yield typed_block(cells.with_columns((cs.categorical() | cs.enum()).cast(pl.String)), row)
                row += cells.height
    except (pa.ArrowException, OSError, UnicodeError, pl.exceptions.PolarsError) as error:
        raise InputError(shown, f"damaged Parquet file ({str(error).splitlines()[0]})") from None


def dbn_blocks(path: Path, shown: str) -> Iterator[Block]:
    try:
        import databento_dbn as dbn
    except ImportError:
        raise MissingExtraError(f"Reading {shown}", "databento") from None

    decoder, symbols, row = dbn.DBNDecoder(), _symbols({}), 1
    try:
        with path.open("rb") as stream:
            while chunk := stream.read(_DBN_BYTES):
                decoder.write(chunk)
                records = decoder.decode()
                if records and isinstance(records[0], dbn.Metadata):
                    if str(records[0].schema) != "trades":
                        raise InputError(shown, f"holds the DBN schema {records[0].schema}, and not trades")
                    symbols = _symbols(records[0].mappings)
                if trades := [record for record in records if isinstance(record, dbn.TradeMsg)]:
                    yield typed_block(_trades(trades, symbols, dbn.UNDEF_PRICE), row)
                    row += len(trades)
    except dbn.DBNError as error:
        raise InputError(shown, f"damaged DBN file ({error})") from None
    if decoder.buffer():
        raise InputError(shown, "the file ends in the middle of a record", row)


def _symbols(mappings: dict[str, Any]) -> pl.DataFrame:
    """An instrument's number stands for a symbol on certain days only."""
    spans = [
        (int(span["symbol"]), span["start_date"], symbol)
        for symbol, spans in mappings.items()
        for span in spans
        if span["symbol"].isdigit()
    ]
    schema = {"instrument": pl.Int64, "day": pl.Date, "symbol": pl.String}
    return pl.DataFrame(spans, schema=schema, orient="row").sort("day")


def _trades(records: list[Any], symbols: pl.DataFrame, no_price: int) -> pl.DataFrame:
    fields = ("ts_event", "ts_recv", "instrument_id", "publisher_id", "price", "size")
    raw = pl.DataFrame({name: [getattr(record, name) for record in records] for name in fields}, strict=False)
    stamp = pl.Datetime("ns", "UTC")
    trades = raw.select(
        pl.col("ts_event").cast(pl.Int64, strict=False).cast(stamp),
        pl.when(pl.col("price") != no_price).then((pl.col("price") / 1e9).round(9)),
        "size",
        "publisher_id",
        instrument="instrument_id",
        day=pl.col("ts_recv").cast(pl.Int64, strict=False).cast(stamp).dt.date(),
    )
    named = (
        trades.with_row_index()
        .sort("day")
        .join_asof(symbols, on="day", by="instrument", check_sortedness=False)
    )
    return named.sort("index").select("ts_event", "price", "size", "symbol", "publisher_id")
