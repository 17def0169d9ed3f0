"""What the readers of futures files share: each hub's unit, and finding a file's contracts."""

import re
from collections import Counter
from collections.abc import Mapping

import polars as pl

from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.products import Product
from ttf_pipeline.markets import MARKETS, MWH_IN_1000_THERMS
from ttf_pipeline.sources.futures.symbols import Symbol, contract_in_name, parse_symbol
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.markets import NAMED_MARKETS
from ttf_pipeline.sources.reading.names import counted, listed, mentions, quoted
from ttf_pipeline.sources.reading.roles import columns_in_role
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.terms import facts_in
from ttf_pipeline.sources.reading.units import Unit

HIGHEST_PRICE, HIGHEST_QUANTITY = 5000.0, 1e9
ROWS_FOR_A_COLUMN = 2000
"""How many first rows show whether a column holds contracts."""
_UNIT_FACTORS = {
    "EUR/MWh": {"ct/kWh": 10.0, "EUR/kWh": 1000.0},
    "p/therm": {"GBP/therm": 100.0, "p/kWh": MWH_IN_1000_THERMS},
}
UNITS = {
    hub: Unit(market.unit.text, market.usual_prices, _UNIT_FACTORS.get(market.unit.text, {}))
    for hub, market in MARKETS.items()
}
SISTER_HUB = {"ttf": "nbp", "nbp": "ttf"}
"""The hubs that one file often compares, so that it may be named for either."""
SYMBOLS_NAMED = 4
_STRIP_KINDS = ("quarter", "season", "year")
_DELIVERY_NAMES = (
    *("contract symbol", "raw symbol", "contract", "contract month", "contract name", "contract code"),
    *("delivery month", "delivery period", "delivery", "delivery start", "strip", "maturity", "kontrakt"),
    *("liefermonat", "lieferperiode", "leveringsmaand", "contrat", "echeance", "合约", "symbol", "symbool"),
    "symbole",
)
# These others often hold a description of the whole file instead.
_CONTRACT_NAMES = (
    *_DELIVERY_NAMES,
    *("ticker", "ric", "instrument", "security", "product", "produkt", "produit", "code", "代码"),
)


def validate_file_name(file: InputFile, hub: Hub) -> None:
    """Refuse a file that is named for another market: its dates, contracts and prices would look alike."""
    named = facts_in(re.sub(r"(?<![a-zA-Z])(?:the|The|hh|ng)(?![a-zA-Z])", "", file.name))["market"]
    # A file that is named for TTF or NBP often compares the two, which gets a warning later.
    if named and hub not in named and not (hub in SISTER_HUB and named & set(SISTER_HUB)):
        raise file.error(
            f"its name says {NAMED_MARKETS[min(named)].label}. "
            f"If it holds {MARKETS[hub].label}'s prices, rename the file"
        )


def contract_column(sheet: Sheet) -> str | None:
    """The column of contracts: by its name if its cells can be read as such, else by its cells alone."""
    named = [c for name in _CONTRACT_NAMES for c in sheet.matching(name)]
    # A bar has a start too, but mostly within a month.
    named += [c for c in columns_in_role(sheet, "start") if sheet.has_dates(c) and _starts_months(sheet, c)]
    named = [column for column in named if column != sheet.date_column]
    month = sheet.find("month", "period")
    if month and month != sheet.date_column and names_later_months(sheet, month):
        named.append(month)

    def symbols(column: str) -> list[Symbol]:
        return [parse_symbol(text) for text in sheet.distinct_texts(column, ROWS_FOR_A_COLUMN)]

    for column in named:
        if any(symbol.kind == "month" for symbol in symbols(column)):
            return column
    excluded = {sheet.date_column, month, *named, *sheet.numeric_columns()}
    excluded |= {*columns_in_role(sheet, "end"), *columns_in_role(sheet, "snapshot")}
    for column in (column for column in sheet.columns if column not in excluded):
        found = symbols(column)
        if any(s.kind == "month" or s.product for s in found) and all(s.kind != "unreadable" for s in found):
            return column
    for column in named:
        if any(symbol.kind != "unreadable" for symbol in symbols(column)):
            return column
    return _column_of_unknown_symbols(sheet, named)


def _column_of_unknown_symbols(sheet: Sheet, named: list[str]) -> str | None:
    """A column that is named as the contract's, and holds symbols that are not known here."""
    for column in (column for column in sheet.matching(*_DELIVERY_NAMES) if column in named):
        texts = sheet.distinct_texts(column)
        # A description of the whole series names no contract. Anything else is a damaged symbol.
        if len(texts) > 1 or (texts and not mentions(texts[0], "gas", "front", "month ahead")):
            return column
    for column in (column for column in sheet.matching("ric", "ticker", "instrument") if column in named):
        if sheet.peek(column).str.contains("[A-Za-z].*[0-9]").any():
            return column
    return None


def names_later_months(sheet: Sheet, column: str) -> bool:
    """Whether a column of months has one after its row's date, and so is not the month of trading."""
    head = sheet.head(ROWS_FOR_A_COLUMN)
    rows = head.frame(date=head.wall_times().dt.date(), symbol=head.peek(column)).drop_nulls()
    symbols = [(day, parse_symbol(text)) for _, day, text in rows.rows()]
    return any(symbol.kind == "month" and symbol.on(day).first.first_day > day for day, symbol in symbols)


def _starts_months(sheet: Sheet, column: str) -> bool:
    texts = sheet.distinct_texts(column, ROWS_FOR_A_COLUMN)
    if 2 * sum(parse_symbol(text).kind == "month" for text in texts) > len(texts):
        return True
    return bool(columns_in_role(sheet, "end")) and mentions(column, "delivery", "lieferbeginn", "levering")


def stated_contract(sheet: Sheet, hub: Hub) -> Product | None:
    """The contract of a file with no column of them: from --contract, its title or its name."""
    file = sheet.file
    flag, publisher = file.options.contract, file.progress.publisher
    if publisher.instrument in sheet.columns and sheet.text(publisher.instrument).n_unique() > 1:
        raise file.error("holds several instruments and names none. Download it again with their symbols")
    if flag is None:
        # Barchart names a spliced series for its newest contract.
        if mentions(file.name, "nearby"):
            return None
        found = _publishers_contract(sheet, hub) or contract_in_name(file.name)
        if found is None and publisher.one_contract:
            raise file.error("holds one contract and does not say which. Name it, as in --contract 2023-01")
        return found
    if flag.lower() == "front":
        return None
    if fixed := parse_symbol(flag).fixed:
        return fixed
    raise file.error(
        f"--contract {quoted(flag)} is no delivery month, quarter, season or year. "
        "Write one like 2023-01 or 2023-Q3, or 'front'"
    )


def _publishers_contract(sheet: Sheet, hub: Hub) -> Product | None:
    """The contract that a publisher wrote above the table or into the file's name."""
    file = sheet.file
    texts = [found[1] for note in sheet.notes if (found := re.match(r"Symbol: (\S+)", note))]
    first_word = re.split(r"[\W_]", file.name)[0]
    if file.progress.publisher.names_file_by_symbol or parse_symbol(first_word).hub:
        texts.append(first_word)
    for text in texts:
        if (symbol := parse_symbol(text)).kind == "other product":
            raise NoRowsError(file.shown, f"it holds {quoted(text.upper())}, which is no futures contract")
        if symbol.fixed:
            if symbol.root and symbol.hub != hub and (symbol.hub or file.is_member):
                raise NoRowsError(
                    file.shown, f"it holds {quoted(text.upper())}, which is not {MARKETS[hub].label}"
                )
            select_symbols(file, hub, {text: 1}, "file")
            return symbol.fixed
        if symbol.product:
            raise file.error(
                f"holds the {symbol.kind} {quoted(text.upper())}. Name it, as in --contract 2027-Q3"
            )
    return None


def select_symbols(file: InputFile, hub: Hub, counts: Mapping[str, int], thing: str) -> list[str]:
    """The symbols of this hub's months, quarters, seasons and years. The others are reported by kind.

    `counts` gives how often each symbol occurs, and `thing` what is counted, such as `row` or `trade`.
    """
    symbols = {text: parse_symbol(text) for text in sorted(counts)}
    outrights = {text: s for text, s in symbols.items() if s.is_outright}
    roots = _own_roots(file, hub, list(outrights.values()))
    wanted = [text for text, symbol in outrights.items() if symbol.root in ("", *roots)]
    if not wanted:
        other = next((symbol.hub for symbol in outrights.values() if symbol.hub), None)
        advice = f". They are {MARKETS[other].label}'s: use `ttf add {other}`" if other else ""
        examples = listed(list(symbols), SYMBOLS_NAMED)
        raise file.error(f"holds no {MARKETS[hub].label} month contract among {examples}{advice}")
    dropped: Counter[str] = Counter()
    for text in symbols.keys() - wanted:
        dropped["other product" if text in outrights else symbols[text].kind] += counts[text]
    if unreadable := dropped.pop("unreadable", 0):
        examples = listed(
            [text for text, symbol in symbols.items() if symbol.kind == "unreadable"], SYMBOLS_NAMED
        )
        file.warn(
            f"Dropped {counted(unreadable, thing)} with symbols that name no known product: {examples}."
        )
    if vague := [
        text for text, symbol in symbols.items() if symbol.kind in _STRIP_KINDS and not symbol.product
    ]:
        examples = listed(vague, SYMBOLS_NAMED)
        file.warn(f"Dropped {examples}: which quarter, season or year that is, is not understood.")
    if dropped:
        kinds = ", ".join(f"{count:,} in {kind}s" for kind, count in sorted(dropped.items()))
        file.say(f"Dropped {counted(dropped.total(), thing)} of other kinds: {kinds}.")
    return wanted


def _own_roots(file: InputFile, hub: Hub, outrights: list[Symbol]) -> set[str]:
    """The symbol roots that stand for the hub: those known as its own, or else the one unknown root."""
    if known := {symbol.root for symbol in outrights if symbol.hub == hub}:
        return known
    roots = {symbol.root for symbol in outrights if symbol.hub is None and not symbol.product} - {""}
    roots = {root for root in roots if facts_in(root).fits(hub) and not facts_in(root)["instrument"]}
    label = MARKETS[hub].label
    if len(roots) > 1:
        raise file.error(f"mixes the products {listed(sorted(map(str.upper, roots)))}, and none is {label}")
    for root in roots:
        file.warn(f"Took the unknown symbol root {quoted(root.upper())} for {label}.")
    return roots


def with_contracts(frame: pl.DataFrame, hub: Hub) -> pl.DataFrame:
    """Add the `contract` that each row's `symbol` means on its `date`."""
    symbols = {text: parse_symbol(text) for text in frame["symbol"].unique()}
    fixed = {text: str(s.fixed) for text, s in symbols.items() if s.fixed}
    if len(fixed) == len(symbols):
        return frame.with_columns(contract=pl.col("symbol").replace_strict(fixed, return_dtype=pl.String))
    pairs = frame.select("symbol", "date").unique()
    contracts = pl.Series(
        [str(symbols[text].on(day, hub)) for text, day in pairs.iter_rows()], dtype=pl.String
    )
    return frame.join(pairs.with_columns(contract=contracts), on=["symbol", "date"], maintain_order="left")
