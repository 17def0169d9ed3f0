"""Finding the table in a JSON file: records, parallel arrays, the layouts of pandas, or a Yahoo chart."""

import json
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.reading.block import Block, row_numbers
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.header import Header
from ttf_pipeline.sources.reading.limits import MOST_COLUMNS
from ttf_pipeline.sources.reading.names import is_date_name, quoted

_Columns = dict[str, list[Any]]
_DEEPEST_TABLE = 4


def json_block(text: str, shown: str) -> Block:
    """A JSON file's table, with a row for each record. Scalars beside it, such as a zone, become notes."""
    document = _load(text, shown)
    top_level = document if isinstance(document, dict) else {}
    if top_level.get("error"):
        reason = top_level.get("reason") or top_level.get("message") or top_level["error"]
        raise InputError(shown, f"is a service's error, and not data: {quoted(reason)}")
    try:
        columns = (
            _yahoo_chart(top_level["chart"], shown) if "chart" in top_level else _find_table(document, 0)
        )
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, OSError):
        raise InputError(shown, "the JSON has an unexpected layout") from None
    if not columns or not any(columns.values()):
        raise NoRowsError(shown, "the JSON holds no rows")
    if len(columns) > MOST_COLUMNS or len(set(map(len, columns.values()))) > 1:
        raise InputError(shown, "the JSON's arrays differ in length, or are too many")
    units = {
        name: f" ({unit})"
        for key, group in top_level.items()
        if key.endswith("units") and isinstance(group, dict)
        for name, unit in group.items()
    }
    notes = [f"{key} {value}" for key, value in top_level.items() if isinstance(value, str | int | float)]
    header = Header([(name + units.get(name, ""),) for name in columns], notes)
    cells = pl.DataFrame(dict(zip(header.names, map(_series, columns.values()), strict=True)))
    return Block(header, cells, row_numbers(1, cells.height))


def _load(text: str, shown: str) -> Any:
    """Parse one JSON document, or JSON Lines as a list."""
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise InputError(shown, f"not valid JSON: {error.msg}", error.lineno) from None
        records = []
        for number, line in enumerate(text.split("\n"), 1):
            try:
                records += [json.loads(line)] if line.strip() else []
            except json.JSONDecodeError as error:
                raise InputError(shown, f"not valid JSON: {error.msg}", number) from None
        return records
    except (RecursionError, ValueError):
        raise InputError(shown, "the JSON is nested too deeply, or has a number that is too long") from None


def _find_table(node: Any, depth: int) -> _Columns | None:
    """The columns of the longest table within a JSON value, if it holds one."""
    if isinstance(node, list):
        return _from_list(node)
    if not isinstance(node, dict) or not node or depth > _DEEPEST_TABLE:
        return None
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        index = {"index": node["index"]} if "index" in node else {}
        return index | _from_rows(node["columns"], node["data"])
    arrays = {key: value for key, value in node.items() if isinstance(value, list) and _are_scalars(value)}
    if len(arrays) > 1 and any(map(is_date_name, arrays)):
        return arrays
    # pandas keys its rows by their date or number: at the top, or within each column.
    if all(key[:1].isdigit() for key in node):
        records = [value if isinstance(value, dict) else {"value": value} for value in node.values()]
        return {"index": list(node)} | (_from_list(records) or {})
    if all(isinstance(value, dict) and value and next(iter(value))[:1].isdigit() for value in node.values()):
        keys = list(dict.fromkeys(key for value in node.values() for key in value))
        return {"index": keys} | {name: [value.get(key) for key in keys] for name, value in node.items()}
    tables = [table for value in node.values() if (table := _find_table(value, depth + 1))]
    return max(tables, key=lambda table: max(map(len, table.values())), default=None)


def _from_list(items: list[Any]) -> _Columns | None:
    if items and all(isinstance(item, dict) for item in items):
        items = list(map(_flatten, items))
        names = list(dict.fromkeys(name for item in items for name in item))[: MOST_COLUMNS + 1]
        return {name: [item.get(name) for item in items] for name in names}
    if items and all(isinstance(item, list) for item in items):
        if any(isinstance(cell, str) and is_date_name(cell) for cell in items[0]):
            return _from_rows(items[0], items[1:])
        return _from_rows([f"column {number + 1}" for number in range(len(items[0]))], items)
    return None


def _flatten(record: dict[str, Any]) -> dict[str, Any]:
    """A record with the values of its nested records as its own."""
    inner = {
        name: cell for value in record.values() if isinstance(value, dict) for name, cell in value.items()
    }
    return record | {name: cell for name, cell in inner.items() if name not in record}


def _from_rows(names: list[Any], rows: list[Any]) -> _Columns:
    return {str(name): [row[place] for row in rows] for place, name in enumerate(names)}


def _are_scalars(values: list[Any]) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _series(values: list[Any]) -> pl.Series:
    text = [
        None if value is None or isinstance(value, dict | list) else str(value).strip() for value in values
    ]
    series = pl.Series(
        [cell.encode(errors="replace").decode() if cell else None for cell in text], dtype=pl.String
    )
    types = set(map(type, values))
    is_float = float in types and str not in types
    return series.cast(pl.Float64, strict=False) if is_float else series


def _yahoo_chart(chart: dict[str, Any], shown: str) -> _Columns:
    if not chart.get("result"):
        reason = (chart.get("error") or {}).get("description", "no result")
        raise InputError(shown, f"is a service's error, and not data: {quoted(reason)}")
    result = chart["result"][0]
    zone, stamps = ZoneInfo(result["meta"]["exchangeTimezoneName"]), result.get("timestamp") or []
    if not stamps:
        return {}
    quote = result["indicators"]["quote"][0]
    if any(len(values) != len(stamps) for values in quote.values()):
        raise ValueError("arrays of different lengths")
    is_intraday = result["meta"].get("dataGranularity", "1d").endswith(("m", "h"))
    # A day can come twice, as its bar and then as the latest quote; the bar counts.
    places: dict[str, int] = {}
    for place, stamp in enumerate(stamps):
        moment = datetime.fromtimestamp(stamp, zone)
        day = (moment if is_intraday else moment.date()).isoformat()
        if day not in places or quote["close"][places[day]] is None:
            places[day] = place
    columns: _Columns = {"date": list(places)}
    for name in ("close", "open", "high", "low"):
        if name in quote:
            columns[name] = [_shortest_decimal(quote[name][place]) for place in places.values()]
    if "volume" in quote:
        columns["volume"] = [quote["volume"][place] for place in places.values()]
    return columns | {"symbol": [result["meta"].get("symbol")] * len(places)}


def _shortest_decimal(price: float | None) -> float | None:
    """Undo Yahoo's single precision, in which 18.09 comes as 18.09000015258789."""
    return None if price is None else float(str(np.float32(price)))
