"""Reading Parquet and Databento's DBN in batches."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from ttf_pipeline.errors import InputError, MissingExtraError
from ttf_pipeline.sources.reading.block import Block, typed_block
from ttf_pipeline.sources.reading.faults import first_line
from ttf_pipeline.sources.reading.limits import MOST_COLUMNS

_BATCH_ROWS, _BATCH_CELLS = 250_000, 5_000_000
_PERIOD_SECONDS = {"D": 86_400, "h": 3600, "H": 3600, "min": 60, "15min": 60, "30min": 60, "T": 60, "s": 1}
"""The length of each period of pandas, which it counts from 1970."""
_DAY_NS, _NS_PER_UNIT = 86_400 * 10**9, {"ns": 1, "us": 10**3, "ms": 10**6}
_FARTHEST_DAYS = 100_000
"""The largest distance from 1970, well beyond the years that are read."""
_DBN_BYTES = 4_000_000


def parquet_blocks(path: Path, shown: str) -> Iterator[Block]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    row = 1
    try:
        with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
            if len(file.schema_arrow) > MOST_COLUMNS:
                raise InputError(shown, f"has more columns than the limit of {MOST_COLUMNS:,}")
            batch_rows = max(1, min(_BATCH_ROWS, _BATCH_CELLS // (len(file.schema) or 1)))
            for batch in file.iter_batches(batch_rows):
                found = [
                    (f.name, _convert_column(f, batch.column(at), shown)) for at, f in enumerate(batch.schema)
                ]
                yield typed_block([(name, cells) for name, cells in found if cells is not None], row)
                row += batch.num_rows
    except (pa.ArrowException, OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(shown, f"damaged Parquet file ({first_line(error)})") from None


def _convert_column(field: Any, array: Any, shown: str) -> pl.Series | None:
    """An Arrow column as text, numbers, days or times. A column of lists, records or bytes gives None."""
    import pyarrow as pa

    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if frequency := _period_frequency(field):
        if frequency not in _PERIOD_SECONDS:
            raise InputError(shown, f"its dates are periods of '{frequency}', and days or hours are needed")
        array = pa.array(pl.Series(array) * _PERIOD_SECONDS[frequency]).cast(pa.timestamp("s"))
    elif pa.types.is_decimal(kind) or pa.types.is_time(kind) or pa.types.is_null(kind):
        array = array.cast(pa.string())
    elif pa.types.is_float16(kind):
        array = array.cast(pa.float32())
    elif pa.types.is_duration(kind):
        # A span since midnight is a clock time, and any other is nothing that a source reads.
        span = pl.Series(array.cast(pa.duration("ns")).cast(pa.int64()))
        return span.cast(pl.Time).cast(pl.String) if span.is_between(0, _DAY_NS - 1).all() else None
    elif pa.types.is_nested(kind):
        return None
    elif "binary" in str(kind):
        try:
            array = array.cast(pa.string())
        except pa.ArrowException:
            return None
    return _to_series(array)


def _to_series(array: Any) -> pl.Series:
    """Convert to polars. A time beyond any calendar becomes null, and one in an unnamed zone becomes text."""
    import pyarrow as pa

    if not pa.types.is_temporal(array.type):
        return pl.Series(array)
    if getattr(array.type, "tz", None) and not re.fullmatch(r"[A-Za-z_/]+", array.type.tz):
        return pl.Series(array.cast(pa.string()))
    cells = pl.Series(array)
    if isinstance(cells.dtype, pl.Datetime):
        days = cells.to_physical() // (_DAY_NS // _NS_PER_UNIT[cells.dtype.time_unit])
    else:
        days = cells.to_physical()
    return pl.select(pl.when(days.abs() < _FARTHEST_DAYS).then(cells)).to_series()


def _period_frequency(field: Any) -> str | None:
    """The frequency of a column of pandas' periods, whose type Arrow knows only once pandas has used it."""
    if getattr(field.type, "extension_name", "") == "pandas.period":
        return str(field.type.freq)
    about = field.metadata or {}
    is_period = about.get(b"ARROW:extension:name") == b"pandas.period"
    return str(json.loads(about.get(b"ARROW:extension:metadata", b"{}")).get("freq")) if is_period else None


def dbn_blocks(path: Path, shown: str) -> Iterator[Block]:
    try:
        import databento_dbn as dbn
    except ImportError:
        raise MissingExtraError(f"Reading {shown}", "databento") from None

    decoder, symbols, row = dbn.DBNDecoder(), _symbol_table({}), 1
    try:
        with path.open("rb") as stream:
            while chunk := stream.read(_DBN_BYTES):
                decoder.write(chunk)
                records = decoder.decode()
                if records and isinstance(records[0], dbn.Metadata):
                    if str(records[0].schema) != "trades":
                        raise InputError(shown, f"holds the DBN schema {records[0].schema}, and not trades")
                    symbols = _symbol_table(records[0].mappings)
                if trades := [record for record in records if isinstance(record, dbn.TradeMsg)]:
                    yield typed_block(
                        [(c.name, c) for c in _trade_frame(trades, symbols, dbn.UNDEF_PRICE)], row
                    )
                    row += len(trades)
    except dbn.DBNError as error:
        raise InputError(shown, f"damaged DBN file ({error})") from None
    if decoder.buffer():
        raise InputError(shown, "the file ends in the middle of a record", row)


def _symbol_table(mappings: dict[str, Any]) -> pl.DataFrame:
    """The symbol that each instrument number stands for, from which day on."""
    spans = [
        (int(span["symbol"]), span["start_date"], symbol)
        for symbol, spans in mappings.items()
        for span in spans
        if span["symbol"].isdigit()
    ]
    schema = {"instrument": pl.Int64, "day": pl.Date, "symbol": pl.String}
    return pl.DataFrame(spans, schema=schema, orient="row").sort("day")


def _trade_frame(records: list[Any], symbols: pl.DataFrame, no_price: int) -> pl.DataFrame:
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
