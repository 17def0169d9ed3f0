"""A compiled pass from the bytes of plain trade lines to hourly bars.

The scan accepts only ISO times, bare decimals and the header's count of cells. At anything else it gives up
on the whole piece, which then goes through the general reader and gets that reader's errors.
`benchmarks/trades.py` times one file both ways.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ttf_pipeline._arrays import Ints, kernel
from ttf_pipeline.sources.futures.hubs import HIGHEST_QUANTITY
from ttf_pipeline.sources.reading.stamps import HOUR, LARGEST_OFFSET_HOURS, MINUTE, SECOND

OTHER, TIME, PRICE, QUANTITY, SYMBOL = range(5)
"""The fields that a column can hold."""

_Bytes = NDArray[np.uint8]
_Bars = NDArray[np.void]
_BAR = np.dtype(
    [(name, np.int64) for name in ("hour", "symbol_hash", "symbol_start", "symbol_end", "has_zone")]
    + [(name, np.int64) for name in ("trades", "first_at", "last_at")]
    + [(name, np.float64) for name in ("open", "high", "low", "close", "volume", "turnover")]
)
_BARS_PER_TABLE = 4096
# A fixed count of slices, so that the sums do not depend on the count of threads.
_SLICES = 4
_FAILED = -1
_NO_DIGITS = -100_000
"""A sentinel so far below zero that any number built from it is out of range too."""
_NEWLINE, _QUOTE, _HASH, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _COLON, _SPACE, _T, _Z = b'\n"#+-.09: TZ'
_DAY_WIDTH, _TIME_WIDTH, _OFFSET_WIDTH = len("2024-03-28"), len("2024-03-28T16:00:00"), len("+01:00")
_MONTH_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_FROM_MARCH_1968_TO_1970 = 671
_MOST_EXACT_DIGITS = 15
_POWERS_OF_TEN = 10.0 ** np.arange(_MOST_EXACT_DIGITS + 1)
_FNV_BASIS, _FNV_PRIME, _SLOT_MULTIPLIER = -3750763034362895579, 1099511628211, 6364136223846793005
# Nothing here allocates, and counting references to the arrays would take a third of the time.
_compiled = kernel(_nrt=False, forceinline=True)


class _Signs(NamedTuple):
    """The bytes that separate cells and mark decimals. A mark that is not settled yet matches no byte."""

    separator: int
    price_mark: int
    quantity_mark: int


def hourly_bars(
    text: bytes, separator: str, fields: list[int], marks: tuple[str, str], newest_first: bool
) -> pl.DataFrame | None:
    """Bars for each hour and symbol, oldest first, or None if some line is not plain.

    `fields` has one entry for each column, and `marks` the decimal marks of the price and the quantity.
    Times are microseconds since 1970: in UTC where `has_zone`, else as written.
    """
    text = text if text.endswith(b"\n") else text + b"\n"
    data = np.frombuffer(text, np.uint8)
    signs = _Signs(ord(separator), *(ord(mark) if mark else -1 for mark in marks))
    ends = sorted({0, *(text.index(b"\n", len(text) * (n + 1) // _SLICES - 1) + 1 for n in range(_SLICES))})

    def scan_slice(start: int, end: int) -> list[_Bars] | None:
        tables = []
        while start < end:
            bars, slots = np.empty(_BARS_PER_TABLE, _BAR), np.zeros(2 * _BARS_PER_TABLE, np.int32)
            start, count = _scan(data[:end], start, np.array(fields), signs, newest_first, slots, bars)
            if count == _FAILED:
                return None
            tables.append(bars[:count])
        return tables

    tables = []
    with ThreadPoolExecutor(min(_SLICES, pl.thread_pool_size())) as pool:
        for found in pool.map(scan_slice, ends, ends[1:]):
            if found is None:
                return None
            tables += found
    bars = np.concatenate(tables[::-1] if newest_first else tables)
    _, firsts, symbol_numbers = np.unique(bars["symbol_hash"], return_index=True, return_inverse=True)
    symbols = pl.Series([text[bar["symbol_start"] : bar["symbol_end"]].decode() for bar in bars[firsts]])
    columns = {name: bars[name].copy() for name in _BAR.names or ()}
    # An Enum lets the caller group and filter by symbol without comparing texts.
    return pl.DataFrame({**columns, "symbol": symbols.cast(pl.Enum(symbols)).gather(symbol_numbers)})


@_compiled
def _byte(data: _Bytes, at: int) -> int:
    # An unsigned index spares the check for a negative one.
    return int(np.int64(data[np.uint64(at)]))


@_compiled
def _two_digits(data: _Bytes, at: int) -> int:
    tens, ones = _byte(data, at) - _ZERO, _byte(data, at + 1) - _ZERO
    return 10 * tens + ones if (tens >= 0) & (tens <= 9) & (ones >= 0) & (ones <= 9) else _NO_DIGITS


@_compiled
def _parse_day(data: _Bytes, at: int) -> int:
    """Days since 1970 for a date from then to 2099, in which every fourth year leaps. Else `_FAILED`."""
    year = 100 * _two_digits(data, at) + _two_digits(data, at + 2)
    month, day = _two_digits(data, at + 5), _two_digits(data, at + 8)
    has_dashes = _byte(data, at + 4) == _MINUS and _byte(data, at + 7) == _MINUS
    if not (has_dashes and 1970 <= year < 2100 and 1 <= month <= 12):
        return _FAILED
    if not 1 <= day <= _MONTH_DAYS[month] + (month == 2 and year % 4 == 0):
        return _FAILED
    # Counted from March, a year has its leap day last.
    years, months = year - 1968 - (month < 3), (month + 9) % 12
    return 365 * years + years // 4 + (153 * months + 2) // 5 + day - 1 - _DAYS_FROM_MARCH_1968_TO_1970


@_compiled
def _parse_time(data: _Bytes, at: int, previous_at: int, previous_day: int) -> tuple[int, int, int, int]:
    """The cell's end or `_FAILED`, microseconds since 1970, 1 if it has a zone, and its day as written.

    The day is parsed only if it differs from that of the previous time, which starts at `previous_at`.
    """
    if at + _TIME_WIDTH >= len(data):
        return _FAILED, 0, 0, 0
    differs = 0
    for place in range(_DAY_WIDTH):
        differs |= _byte(data, at + place) ^ _byte(data, previous_at + place)
    day = _parse_day(data, at) if differs or previous_day == _FAILED else previous_day
    hour, minute, second = _two_digits(data, at + 11), _two_digits(data, at + 14), _two_digits(data, at + 17)
    is_valid = day != _FAILED and 0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60
    is_valid = is_valid and _byte(data, at + _DAY_WIDTH) in (_T, _SPACE)
    is_valid = is_valid and _byte(data, at + 13) == _COLON and _byte(data, at + 16) == _COLON
    time, has_zone = (((day * 24 + hour) * 60 + minute) * 60 + second) * SECOND, 0
    at += _TIME_WIDTH
    if is_valid and _byte(data, at) == _POINT:
        at, place_value = at + 1, SECOND // 10
        is_valid = _ZERO <= _byte(data, at) <= _NINE
        while _ZERO <= _byte(data, at) <= _NINE:
            time += place_value * (_byte(data, at) - _ZERO)
            at, place_value = at + 1, place_value // 10
    if _byte(data, at) == _Z:
        at, has_zone = at + 1, 1
    elif _byte(data, at) in (_PLUS, _MINUS) and at + _OFFSET_WIDTH < len(data):
        hours, minutes = _two_digits(data, at + 1), _two_digits(data, at + 4)
        is_valid = is_valid and 0 <= hours <= LARGEST_OFFSET_HOURS and 0 <= minutes < 60
        is_valid = is_valid and _byte(data, at + 3) == _COLON
        time -= (1 if _byte(data, at) == _PLUS else -1) * (60 * hours + minutes) * MINUTE
        at, has_zone = at + _OFFSET_WIDTH, 1
    return at if is_valid else _FAILED, time, has_zone, day


@_compiled
def _parse_number(data: _Bytes, at: int, mark: int) -> tuple[int, float]:
    """The cell's end or `_FAILED`, and its value."""
    sign = -1.0 if _byte(data, at) == _MINUS else 1.0
    at += sign < 0
    value, digits, digits_before_mark = 0, 0, -1
    while True:
        byte = _byte(data, at)
        if _ZERO <= byte <= _NINE:
            value, digits = 10 * value + byte - _ZERO, digits + 1
        elif byte == mark and digits_before_mark < 0:
            digits_before_mark = digits
        else:
            break
        at += 1
    if not 0 < digits <= _MOST_EXACT_DIGITS:
        return _FAILED, 0.0
    # The digits and the power of ten are both exact, so their quotient is rounded correctly.
    return at, sign * value / _POWERS_OF_TEN[0 if digits_before_mark < 0 else digits - digits_before_mark]


@_compiled
def _hash_text(data: _Bytes, at: int, separator: int) -> tuple[int, int]:
    """The cell's end, and its 64-bit FNV-1a hash."""
    hashed, byte = _FNV_BASIS, _byte(data, at)
    while byte not in (separator, _NEWLINE, _QUOTE):
        hashed, at = (hashed ^ byte) * _FNV_PRIME, at + 1
        byte = _byte(data, at)
    return at, hashed


@_compiled
def _find_slot(slots: NDArray[np.int32], bars: _Bars, hour: int, symbol_hash: int) -> int:
    """The slot of the bar for this hour and symbol, or else a free slot for it, by linear probing."""
    mask = len(slots) - 1
    slot = (((symbol_hash + hour) * _SLOT_MULTIPLIER) >> 32) & mask
    while slots[slot]:
        bar = bars[slots[slot] - 1]
        if bar["hour"] == hour and bar["symbol_hash"] == symbol_hash:
            break
        slot = (slot + 1) & mask
    return slot


@_compiled
def _add_trade(bar: np.void, time: int, price: float, quantity: float, newest_first: bool) -> None:
    # Of trades at one time, the earlier line opens and the later closes, unless the file runs backwards.
    if time < bar["first_at"] + newest_first:
        bar["first_at"], bar["open"] = time, price
    if time >= bar["last_at"] + newest_first:
        bar["last_at"], bar["close"] = time, price
    bar["high"], bar["low"] = max(bar["high"], price), min(bar["low"], price)
    bar["trades"] += 1
    bar["volume"] += quantity
    bar["turnover"] += price * quantity


@_compiled
def _scan(  # noqa: C901
    data: _Bytes,
    at: int,
    fields: Ints,
    signs: _Signs,
    newest_first: bool,
    slots: NDArray[np.int32],
    bars: _Bars,
) -> tuple[int, int]:
    """Add the lines from `at` on to `bars`, until it is full. Returns the end, and the bars or `_FAILED`.

    `slots` is a hash table of the bars' numbers, counted from 1.
    """
    count = 0
    time, has_zone, price, quantity = 0, 0, 0.0, 0.0
    symbol_hash, symbol_start, symbol_end = 0, 0, 0
    time_start, day = 0, _FAILED
    while at < len(data) and count < len(bars):
        if _byte(data, at) == _HASH:
            return at, _FAILED
        for column in range(len(fields)):
            field, is_quoted = fields[column], _byte(data, at) == _QUOTE
            start = at + is_quoted
            if field == TIME:
                at, time, has_zone, day = _parse_time(data, start, time_start, day)
                time_start = start
            elif field == PRICE:
                at, price = _parse_number(data, start, signs.price_mark)
            elif field == QUANTITY:
                at, quantity = _parse_number(data, start, signs.quantity_mark)
            else:
                at, hashed = _hash_text(data, start, signs.separator)
                if field == SYMBOL:
                    symbol_hash, symbol_start, symbol_end = hashed, start, at
            if at == _FAILED or (is_quoted and _byte(data, at) != _QUOTE):
                return at, _FAILED
            at += is_quoted + 1
            if _byte(data, at - 1) != (signs.separator if column + 1 < len(fields) else _NEWLINE):
                return at, _FAILED
        if not 0 < quantity <= HIGHEST_QUANTITY:
            return at, _FAILED

        hour = time // HOUR
        slot = _find_slot(slots, bars, hour, symbol_hash)
        if not slots[slot]:
            bar = bars[count]
            count += 1
            slots[slot] = count
            bar["hour"], bar["has_zone"] = hour, has_zone
            bar["symbol_hash"], bar["symbol_start"], bar["symbol_end"] = symbol_hash, symbol_start, symbol_end
            bar["first_at"] = bar["last_at"] = time
            bar["open"] = bar["high"] = bar["low"] = bar["close"] = price
            bar["trades"], bar["volume"], bar["turnover"] = 0, 0.0, 0.0
        bar = bars[slots[slot] - 1]
        if bar["has_zone"] != has_zone:
            return at, _FAILED
        _add_trade(bar, time, price, quantity, newest_first)
    return at, count
