"""What the readers of futures files share: units, and turning symbols into contracts."""

import re
from collections import Counter
from collections.abc import Mapping

import polars as pl

from ttf_pipeline.market.calendar import Hub
from ttf_pipeline.market.products import Product
from ttf_pipeline.markets import MARKETS, MWH_IN_1000_THERMS
from ttf_pipeline.sources.futures.symbols import Symbol, contract_in_name, read_symbol
from ttf_pipeline.sources.reading.faults import NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.markets import MARKETS as NAMED_MARKETS
from ttf_pipeline.sources.reading.names import counted, listed, mentions, quoted
from ttf_pipeline.sources.reading.roles import columns_in_role
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.terms import facts_in
from ttf_pipeline.sources.reading.units import Unit

HIGHEST_PRICE = 5000.0
_CONVERTIBLE = {
    "EUR/MWh": {"ct/kWh": 10.0, "EUR/kWh": 1000.0},
    "p/therm": {"GBP/therm": 100.0, "p/kWh": MWH_IN_1000_THERMS},
}
UNITS = {
    hub: Unit(market.unit.text, market.usual_prices, _CONVERTIBLE.get(market.unit.text, {}))
    for hub, market in MARKETS.items()
}
PAIRED = {"ttf": "nbp", "nbp": "ttf"}
_LONGER = ("quarter", "season", "year")
_MONTH_NAMES = (
    *("contract symbol", "raw symbol", "contract", "contract month", "contract name", "contract code"),
    *("delivery month", "delivery period", "delivery", "delivery start", "strip", "maturity", "kontrakt"),
    *("liefermonat", "lieferperiode", "leveringsmaand", "contrat", "echeance", "合约", "symbol", "symbool"),
    "symbole",
)
# These others often hold a description of the whole file instead.
_CONTRACT_NAMES = (
    *_MONTH_NAMES,
    *("ticker", "ric", "instrument", "security", "product", "produkt", "produit", "code", "代码"),
)


def refuse_other_name(file: InputFile, hub: Hub) -> None:
    """Dates, contracts and prices look alike in every market, so the file's name may be the only sign."""
    named = facts_in(re.sub(r"(?<![a-zA-Z])(?:the|The|hh|ng)(?![a-zA-Z])", "", file.name))["market"]
    # A file that is named for TTF or NBP often compares the two, which gets a warning later.
    if named and hub not in named and not (hub in PAIRED and named & set(PAIRED)):
        raise file.error(
            f"its name says {NAMED_MARKETS[min(named)].label}. "
            f"If it holds {MARKETS[hub].label}'s prices, rename the file"
        )


def contract_column(sheet: Sheet) -> str | None:
    """By its name if its cells can be read as contracts, else by its cells alone."""
    named = [c for name in _CONTRACT_NAMES for c in sheet.matching(name)]
    # A bar has a start too, but mostly within a month.
    named += [c for c in columns_in_role(sheet, "start") if sheet.has_dates(c) and _starts_months(sheet, c)]
    named = [column for column in named if column != sheet.date_column]
    month = sheet.find("month", "period")
    if month and month != sheet.date_column and names_later_months(sheet, month):
        named.append(month)
    apart = (sheet.date_column, month, *columns_in_role(sheet, "end"))
    apart += (*columns_in_role(sheet, "snapshot"), *named)
    unnamed = [column for column in sheet.columns if column not in apart]

    def symbols(column: str) -> list[Symbol]:
        return [read_symbol(text) for text in sheet.peek(column).head(2000).drop_nulls().unique()]

    for column in named:
        if any(symbol.kind == "month" for symbol in symbols(column)):
            return column
    for column in (column for column in unnamed if column not in sheet.numeric_columns()):
        found = symbols(column)
        if any(s.kind == "month" or s.product for s in found) and all(s.kind != "unreadable" for s in found):
            return column
    for column in named:
        if any(symbol.kind != "unreadable" for symbol in symbols(column)):
            return column
    return _unreadable_contracts(sheet, named)


def _unreadable_contracts(sheet: Sheet, named: list[str]) -> str | None:
    """A column that is named as the contract's, and holds symbols that are not known here."""
    for column in (column for column in sheet.matching(*_MONTH_NAMES) if column in named):
        texts = sheet.peek(column).drop_nulls().unique().to_list()
        # A description of the whole series names no contract. Anything else is a damaged symbol.
        if len(texts) > 1 or (texts and not mentions(texts[0], "gas", "front", "month ahead")):
            return column
    for column in (column for column in sheet.matching("ric", "ticker", "instrument") if column in named):
        if sheet.peek(column).str.contains("[A-Za-z].*[0-9]").any():
            return column
    return None


def names_later_months(sheet: Sheet, column: str) -> bool:
    """A column of months can also be when the row was traded."""
    head = sheet.head(2000)
    rows = head.frame(date=head.wall_times().dt.date(), symbol=head.peek(column)).drop_nulls()
    symbols = [(day, read_symbol(text)) for _, day, text in rows.rows()]
    return any(symbol.kind == "month" and symbol.on(day).first.first_day > day for day, symbol in symbols)


def _starts_months(sheet: Sheet, column: str) -> bool:
    texts = sheet.peek(column).head(2000).drop_nulls().unique()
    return 2 * sum(read_symbol(text).kind == "month" for text in texts) > len(texts) or bool(
        columns_in_role(sheet, "end") and mentions(column, "delivery", "lieferbeginn", "levering")
    )


def stated_contract(sheet: Sheet, hub: Hub) -> Product | None:
    """For a file with no column of contracts: that of --contract, else of its title or its name."""
    file = sheet.file
    flag, publisher = file.options.contract, file.progress.publisher
    if publisher.instrument in sheet.columns and sheet.text(publisher.instrument).n_unique() > 1:
        raise file.error("holds several instruments and names none. Download it again with their symbols")
    if flag is None:
        # Barchart names a spliced series for its newest contract.
        if mentions(file.name, "nearby"):
            return None
        found = _own_symbol(sheet, hub) or contract_in_name(file.name)
        if found is None and publisher.one_contract:
            raise file.error("holds one contract and does not say which. Name it, as in --contract 2023-01")
        return found
    if flag.lower() == "front":
        return None
    if fixed := read_symbol(flag).fixed:
        return fixed
    raise file.error(
        f"--contract {quoted(flag)} is no delivery month, quarter, season or year. "
        "Write one like 2023-01 or 2023-Q3, or 'front'"
    )


def _own_symbol(sheet: Sheet, hub: Hub) -> Product | None:
    """The symbol that a publisher wrote above the table or into the file's name."""
    file = sheet.file
    texts = [found[1] for note in sheet.notes if (found := re.match(r"Symbol: (\S+)", note))]
    first_word = re.split(r"[\W_]", file.name)[0]
    if file.progress.publisher.names_file_by_symbol or read_symbol(first_word).hub:
        texts.append(first_word)
    for text in texts:
        if (symbol := read_symbol(text)).kind == "other product":
            raise NoRowsError(file.shown, f"it holds {quoted(text.upper())}, which is no futures contract")
        if symbol.fixed:
            if symbol.root and symbol.hub != hub and (symbol.hub or file.is_member):
                raise NoRowsError(
                    file.shown, f"it holds {quoted(text.upper())}, which is not {MARKETS[hub].label}"
                )
            wanted_symbols(file, hub, {text: 1}, "file")
            return symbol.fixed
        if symbol.product:
            raise file.error(
                f"holds the {symbol.kind} {quoted(text.upper())}. Name it, as in --contract 2027-Q3"
            )
    return None


def wanted_symbols(file: InputFile, hub: Hub, counts: Mapping[str, int], thing: str) -> list[str]:
    """The symbols of this hub's months, quarters, seasons and years. The others are counted by kind."""
    symbols = {text: read_symbol(text) for text in sorted(counts)}
    months = {text: s for text, s in symbols.items() if s.is_outright}
    roots = {symbol.root for symbol in months.values() if symbol.hub == hub}
    if not roots:
        roots = {s.root for s in months.values() if s.hub is None and not s.product} - {""}
        roots = {root for root in roots if facts_in(root).fits(hub) and not facts_in(root)["instrument"]}
        if len(roots) > 1:
            raise file.error(
                f"mixes the products {listed(sorted(map(str.upper, roots)))}, "
                f"and none is {MARKETS[hub].label}"
            )
        for root in roots:
            file.warn(f"Took the unknown symbol root {quoted(root.upper())} for {MARKETS[hub].label}.")
    wanted = [text for text, symbol in months.items() if symbol.root in ("", *roots)]
    if not wanted:
        other = next((symbol.hub for symbol in months.values() if symbol.hub), None)
        advice = f". They are {MARKETS[other].label}'s: use `ttf add {other}`" if other else ""
        raise file.error(
            f"holds no {MARKETS[hub].label} month contract among {listed(list(symbols), 4)}{advice}"
        )
    dropped: Counter[str] = Counter()
    for text in symbols.keys() - wanted:
        dropped["other product" if text in months else symbols[text].kind] += counts[text]
    if unreadable := dropped.pop("unreadable", 0):
        examples = listed([text for text, symbol in symbols.items() if symbol.kind == "unreadable"], 4)
        file.warn(
            f"Dropped {counted(unreadable, thing)} with symbols that name no known product: {examples}."
        )
    if vague := [text for text, symbol in symbols.items() if symbol.kind in _LONGER and not symbol.product]:
        file.warn(f"Dropped {listed(vague, 4)}: which quarter, season or year that is, is not understood.")
    if dropped:
        kinds = ", ".join(f"{count:,} in {kind}s" for kind, count in sorted(dropped.items()))
        file.say(f"Dropped {counted(dropped.total(), thing)} of other kinds: {kinds}.")
    return wanted


def with_contracts(frame: pl.DataFrame, hub: Hub) -> pl.DataFrame:
    """Adds the `contract` that each row's `symbol` means on its `date`."""
    symbols = {text: read_symbol(text) for text in frame["symbol"].unique()}
    fixed = {text: str(s.fixed) for text, s in symbols.items() if s.fixed}
    if len(fixed) == len(symbols):
        return frame.with_columns(contract=pl.col("symbol").replace_strict(fixed, return_dtype=pl.String))
    pairs = frame.select("symbol", "date").unique()
    contracts = pl.Series(
        [str(symbols[text].on(day, hub)) for text, day in pairs.iter_rows()], dtype=pl.String
    )
    return frame.join(pairs.with_columns(contract=contracts), on=["symbol", "date"], maintain_order="left")
