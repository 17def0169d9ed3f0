"""Reading daily futures prices: for each contract, as a curve, or as a front-month series."""

import re

import polars as pl

from ttf_pipeline.market.calendar import (
    EXTENDED_HOURS_FROM,
    Hub,
    front_contract,
    last_trading_day,
    published_at,
    trading_ends,
)
from ttf_pipeline.market.products import Product
from ttf_pipeline.markets import MARKETS
from ttf_pipeline.sources.futures.curves import curve_columns, rank_column, read_long_curve, read_wide_curve
from ttf_pipeline.sources.futures.hubs import (
    HIGHEST_PRICE,
    SISTER_HUB,
    SYMBOLS_NAMED,
    UNITS,
    contract_column,
    names_later_months,
    select_symbols,
    stated_contract,
    with_contracts,
)
from ttf_pipeline.sources.futures.symbols import parse_symbol
from ttf_pipeline.sources.reading import names
from ttf_pipeline.sources.reading.dates import FRIDAY
from ttf_pipeline.sources.reading.faults import BadRowsError, NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.measures import measure_of
from ttf_pipeline.sources.reading.names import counted, listed, quoted
from ttf_pipeline.sources.reading.rows import (
    require_daily,
    unique_by_key,
    warn_of_jumps,
    without_blanks,
    without_zeros,
)
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.terms import facts_in

PRICES = ("close", "vwap", "open", "high", "low", "window_vwap")
_FIELDS = {
    "open": names.OPEN_NAMES,
    "high": names.HIGH_NAMES,
    "low": names.LOW_NAMES,
    "vwap": ("vwap",),
    "volume": names.VOLUME_NAMES,
}
_LAST_TRADE_WORDS = ("last", "latest", "trdprc", "laatste", "zuletzt", "letzter", "dernier")
_OTHER_SERIES_WORDS = ("quarter", "season", "year ahead", "day ahead", "dayahead", "spot", "single contract")
_NEAR_MONTHS = "3mo"


def read_daily(sheet: Sheet, hub: Hub) -> pl.DataFrame:
    """A bar for each day and contract, with the time at which it became known."""
    file = sheet.file
    require_daily(file, sheet.days())
    bars, price = read_prices(sheet, hub)
    bars = without_zeros(file, without_blanks(file, bars, "close"), "close")
    bars = unique_by_key(file, drop_untradable_days(file, bars, hub), "date", "contract")
    UNITS[hub].check_level(sheet, bars["close"])
    # Far months trade rarely, so their prices jump without anything being wrong.
    near = pl.col("contract") <= pl.col("date").dt.offset_by(_NEAR_MONTHS).dt.strftime("%Y-%m")
    warn_of_jumps(file, bars.filter(near), "close", "contract")
    # A settlement is out by the close, but a last trade, a range or a volume only once trading has ended.
    day, is_last_trade = pl.col("date"), file.progress.publisher.closes_at_last_trade
    if is_last_trade is None:
        is_settlement = price in sheet.matching(*names.SETTLEMENT_NAMES)
        is_last_trade = names.mentions(price, *_LAST_TRADE_WORDS) and not is_settlement
    has_trading_fields = (pl.col(name).is_not_null() for name in _FIELDS if name in bars.columns)
    needs_whole_day = pl.any_horizontal(pl.lit(is_last_trade), *has_trading_fields)
    settled_at = published_at(day, MARKETS[hub].settles_at)
    return bars.with_columns(
        known_at=pl.max_horizontal(settled_at, pl.when(needs_whole_day).then(trading_ends(day))),
        is_late=(day >= EXTENDED_HOURS_FROM) & is_last_trade,
    )


def read_prices(sheet: Sheet, hub: Hub) -> tuple[pl.DataFrame, str]:
    """Each row's `contract` and its `PRICES` in the hub's unit, and the name of the close's column."""
    bars, price_column = _read_layout(sheet, hub)
    unit = UNITS[hub]
    found = unit.detect(sheet, price_column)
    converted = (unit.convert(pl.col(name), found) for name in PRICES if name in bars.columns)
    return bars.with_columns(converted), price_column


def _read_layout(sheet: Sheet, hub: Hub) -> tuple[pl.DataFrame, str]:
    """Detect a sheet's layout and read it. Returns the bars, and the name of the close's column."""
    options = sheet.file.options
    if not options.column and not options.contract:
        ranks = curve_columns(sheet, hub)
        symbols = _symbols_in_header(sheet)
        if len(ranks) > 1 or (ranks and (1 not in ranks or symbols)):
            curve = read_wide_curve(sheet, hub, ranks)
            longer = {column: text for column, text in symbols.items() if parse_symbol(text).product}
            if longer:
                curve = pl.concat([curve, _read_wide_contracts(sheet, hub, longer)], how="diagonal")
            return curve, ranks[min(ranks)]
        if symbols:
            return _read_wide_contracts(sheet, hub, symbols), next(iter(symbols))
    price = sheet.value_column(*names.PRICE_NAMES, about=(hub,), what="price", market=hub)
    column, ranked = contract_column(sheet), rank_column(sheet)
    if ranked and not (column and column != ranked and names_later_months(sheet, column)):
        return _read_by_rank(sheet, hub, price, ranked), price
    if ranked and column:
        sheet.file.say(f"Went by the contracts that {quoted(column)} names, and not by {quoted(ranked)}.")
    texts = sheet.distinct(column)
    names_months = any(symbol.fixed or symbol.month for symbol in map(parse_symbol, texts))
    if len(texts) == 1 and parse_symbol(texts[0]).kind == "unreadable":
        _validate_vendor_symbol(sheet, hub, texts[0])
    elif column and (names_months or not options.contract):
        return _read_by_symbol(sheet, hub, price, column), price
    return _read_one_series(sheet, hub, price), price


def _validate_vendor_symbol(sheet: Sheet, hub: Hub, text: str) -> None:
    """Refuse a file's one unknown symbol, unless it can be a vendor's name for the whole series."""
    file, facts = sheet.file, facts_in(text)
    if not facts.fits(hub) or facts["instrument"] - {"future", "outright", "floating"}:
        raise file.error(
            f"holds {quoted(text)}, which is no {MARKETS[hub].label} future", sheet.block.rows[0]
        )
    # With a digit it may be a contract in a spelling that is not known here.
    if re.search("[0-9]", text) and not file.options.contract and not stated_contract(sheet, hub):
        raise file.error(
            f"its one symbol, {quoted(text)}, is not understood. Say what it is with --contract: "
            "a month like 2023-01, a quarter like 2023-Q3, or front if it is the front-month series",
            sheet.block.rows[0],
        )
    file.say(f"Its one symbol, {quoted(text)}, names no delivery month.")


def _read_by_rank(sheet: Sheet, hub: Hub, price: str, column: str) -> pl.DataFrame:
    """Read rows of M+1, M+2 and so on, among which others may be of Q+1 or the day ahead."""
    others = [t for t in sheet.distinct(column) if t[:1] not in "Mm" and parse_symbol(t).kind != "unreadable"]
    is_other = sheet.text(column).is_in(others).fill_null(False)
    months = sheet.filter(~is_other)
    curve = read_long_curve(months, hub, column, _read_fields(months, hub, price))
    if any(parse_symbol(text).product for text in others):
        return pl.concat([curve, _read_by_symbol(sheet.filter(is_other), hub, price, column)], how="diagonal")
    if others:
        sheet.file.say(f"Dropped {counted(int(is_other.sum()), 'row')} of {listed(others, SYMBOLS_NAMED)}.")
    return curve


def _read_fields(sheet: Sheet, hub: Hub, price: str) -> pl.DataFrame:
    """Each row's date and close, and whichever of `_FIELDS` the sheet has."""
    fields = {}
    for field, aliases in _FIELDS.items():
        fitting = (None, "count", "energy", "power") if field == "volume" else (None, "price")
        found = [c for c in sheet.matching(*aliases, about=(hub,)) if measure_of(c) in fitting]
        found = found if len(found) < 2 else [column for column in found if names.mentions(column, hub)]
        if len(found) == 1 and found != [price]:
            fields[field] = found[0]
    taken = ", ".join(
        f"{quoted(column)} as the {field}" for field, column in ({"close": price} | fields).items()
    )
    sheet.file.say(f"Took {quoted(sheet.date_column)} as the date, {taken}.")
    close = sheet.numbers(price, HIGHEST_PRICE)
    others = {
        field: sheet.numbers(c, None if field == "volume" else HIGHEST_PRICE) for field, c in fields.items()
    }
    # Exports write 0 for a value that they do not have.
    return sheet.frame(date=sheet.days(), close=close, **{f: v.replace(0.0, None) for f, v in others.items()})


def _read_by_symbol(sheet: Sheet, hub: Hub, price: str, column: str) -> pl.DataFrame:
    texts = sheet.text(column)
    counts = dict(texts.drop_nulls().rename("symbol").value_counts().iter_rows())
    readable = [text for text in counts if parse_symbol(text).kind != "unreadable"]
    sheet.refuse(column, ~texts.is_in(readable).fill_null(False), "is no contract. Write one like 2023-01")
    wanted = select_symbols(sheet.file, hub, counts, "row")
    sheet = sheet.filter(texts.is_in(wanted))
    kind = "front" if all(parse_symbol(text).rank == 1 for text in wanted) else "contract"
    layout = "a front-month series" if kind == "front" else "prices for each contract"
    sheet.file.say(f"Read it as {layout}, going by {quoted(column)}.")
    bars = _read_fields(sheet, hub, price).with_columns(symbol=sheet.text(column), kind=pl.lit(kind))
    return with_contracts(bars, hub).drop("symbol")


def _symbols_in_header(sheet: Sheet) -> dict[str, str]:
    """The symbol of each column, where contracts head the columns."""
    symbols = {
        column: label
        for column in sheet.numeric_columns()
        for label in sheet.labels[column]
        if parse_symbol(label).kind not in ("unreadable", "continuation")
    }
    is_wide = any(parse_symbol(label).is_outright and not label.isdigit() for label in symbols.values())
    is_wide |= any(parse_symbol(label).kind == "month" for label in symbols.values())
    return symbols if is_wide and len(set(symbols.values())) == len(symbols) else {}


def _read_wide_contracts(sheet: Sheet, hub: Hub, symbols: dict[str, str]) -> pl.DataFrame:
    wanted = select_symbols(sheet.file, hub, dict.fromkeys(symbols.values(), 1), "column")
    prices = {
        text: sheet.numbers(column, HIGHEST_PRICE) for column, text in symbols.items() if text in wanted
    }
    sheet.file.say(f"Read it as daily prices with {counted(len(prices), 'contract')} across the columns.")
    cells = sheet.frame(date=sheet.days(), **prices).unpivot(
        index=["row", "date"], variable_name="symbol", value_name="close"
    )
    return with_contracts(cells.drop_nulls(), hub).drop("symbol").with_columns(kind=pl.lit("contract"))


def _read_one_series(sheet: Sheet, hub: Hub, price: str) -> pl.DataFrame:
    """Read a sheet of a single series: one contract if anything names it, else the front month."""
    file = sheet.file
    bars, contract = _read_fields(sheet, hub, price), stated_contract(sheet, hub)
    if not file.options.contract:
        labelled = [
            label
            for label in sheet.labels[price]
            if len(label) > 2 and parse_symbol(label).kind != "unreadable"
        ]
        if labelled and select_symbols(file, hub, {labelled[0]: bars.height}, "row"):
            symbol = parse_symbol(labelled[0])
            contract = symbol.on(bars["date"].sort()[-1]) if symbol.kind == "month" else contract
        if contract and (bars["date"] >= contract.first.first_day).any():
            # Files are often named for the quarter or season that their rows cover.
            if contract.kind == "month":
                file.warn(
                    f"Its name suggests the {contract} contract, but it has rows from after that expired."
                )
            contract = None
    named = f"{file.name} {price}"
    if hub in SISTER_HUB and names.mentions(named, SISTER_HUB[hub]) and not names.mentions(named, hub):
        file.warn(f"It is named as {MARKETS[SISTER_HUB[hub]].label}, and was added as {MARKETS[hub].label}.")
    if contract:
        file.say(f"Read it as prices of the {contract} contract. --contract changes that.")
        return bars.with_columns(contract=pl.lit(str(contract)), kind=pl.lit("contract"))
    word = next((word for word in _OTHER_SERIES_WORDS if names.mentions(file.name, word)), None)
    if word and not file.options.contract:
        raise file.error(
            f"its name says '{word}', so it seems to be no front-month series. If it is, say "
            "--contract front; if it holds one delivery month, name that, as in --contract 2023-01"
        )
    file.say("Read it as a front-month series. If it holds one contract, name that with --contract.")
    fronts = pl.Series([str(front_contract(day, hub)) for day in bars["date"]])
    return bars.with_columns(contract=fronts, kind=pl.lit("front"))


def drop_untradable_days(file: InputFile, bars: pl.DataFrame, hub: Hub) -> pl.DataFrame:
    """Drop prices dated in a weekend or past expiry, which would pass for days on which nothing moved."""
    unknown = [text for text in bars["contract"].unique() if not (text[5:].isdigit() or Product.parse(text))]
    if causes := bars.filter(pl.col("contract").is_in(unknown)).select("row", "contract").rows():
        raise BadRowsError(
            file.shown, {row: f"{text} is beyond the years that are read" for row, text in causes}
        )
    expiries = {
        text: last_trading_day(Product.from_text(text).first, hub) for text in bars["contract"].unique()
    }
    expired = pl.col("date") > pl.col("contract").replace_strict(expiries, return_dtype=pl.Date)
    for unwanted, why in (
        (pl.col("date").dt.weekday() > FRIDAY, "in weekends"),
        (expired, "after their contract expired"),
    ):
        kept = bars.filter(~unwanted)
        if kept.is_empty():
            raise NoRowsError(file.shown, f"all its prices are dated {why}")
        if kept.height < bars.height:
            file.warn(f"Left out {counted(bars.height - kept.height, 'price')} dated {why}.")
        bars = kept
    return bars
