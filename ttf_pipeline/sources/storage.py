"""The source `storage`: gas in storage for each gas day, as GIE's AGSI+ publishes it."""

import re
from dataclasses import replace
from datetime import time

import polars as pl

from ttf_pipeline.errors import InputError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import published_at
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.measures import describe_measure, measure_of, named_unit
from ttf_pipeline.sources.reading.names import counted, listed, mentions, quoted, words
from ttf_pipeline.sources.reading.rows import require_daily, unique_by_key, without_blanks
from ttf_pipeline.sources.reading.sheet import Sheet
from ttf_pipeline.sources.reading.units import Unit
from ttf_pipeline.sources.services import agsi
from ttf_pipeline.sources.source import Source

_PUBLISHED = time(19, 30)
_STOCK = Unit("TWh", (0.5, 1200.0), {"GWh": 1e-3, "MWh": 1e-6})
_STOCK_NAMES = (
    *("gas in storage", "stored", "storage", "stock", "voorraad", "speicherstand", "gas im speicher", "库存"),
)
_FILL_NAMES = (
    *("full", "full pct", "percent full", "pct full", "fill", "fill pct", "fill level", "filling level"),
    *("vulgraad", "vullingsgraad", "fullstand", "fuellstand", "remplissage", "taux de remplissage"),
)
_FLOWS_AND_CAPACITY = {
    "injection_gwh": "injection",
    "withdrawal_gwh": "withdrawal",
    "capacity_twh": "working gas volume",
    "injection_capacity_gwh": "injection capacity",
    "withdrawal_capacity_gwh": "withdrawal capacity",
}
_MWH_PER_UNIT = {"MWh": 1.0, "GWh": 1e3, "TWh": 1e6}
_OTHER_QUANTITY_WORDS = (
    *("injection", "withdrawal", "capacity", "working", "trend", "change", "consumption", "cons", "target"),
)
_REGION_COLUMNS = (
    *("code", "country code", "region", "country", "scope", "area", "land", "pays", "国家", "name"),
)
_COUNTRIES = {
    "EU": ("europe", "european union", "europa", "eu27"),
    "AT": ("austria", "oostenrijk", "osterreich", "autriche", "aut"),
    "DE": ("germany", "duitsland", "deutschland", "allemagne", "deu"),
    "FR": ("france", "frankrijk", "frankreich", "fra"),
    "IT": ("italy", "italie", "italien", "italia", "ita"),
    "NL": ("netherlands", "the netherlands", "nederland", "niederlande", "pays bas", "nld"),
    "BE": ("belgium",),
    "BG": ("bulgaria",),
    "CZ": ("czechia", "czech republic"),
    "DK": ("denmark",),
    "ES": ("spain",),
    "GB": ("united kingdom",),
    "HR": ("croatia",),
    "HU": ("hungary",),
    "LV": ("latvia",),
    "PL": ("poland",),
    "PT": ("portugal",),
    "RO": ("romania",),
    "SE": ("sweden",),
    "SK": ("slovakia",),
    "UA": ("ukraine",),
}
_CODES = {name: code for code, names in _COUNTRIES.items() for name in (code.lower(), *names)}
_NON_EU_NAMES = ("ne", "non eu")
# A country holds at most 260 TWh, and the EU has not held less than 180.
_MAX_COUNTRY_TWH, _MIN_EU_PEAK_TWH = 300.0, 260.0
_MIN_DAYS_FOR_PEAK = 60
_MAX_FILL_AS_SHARE = 1.5
_MAX_STOCK_TWH, _MAX_FILL_PCT = 3000, 150
"""The bounds that settle whether a comma marks decimals or thousands."""
_FLOW_DECIMALS = 6
_LONGEST_COUNTRY_CODE = 3


def _read(file: InputFile) -> Tables:
    sheet, regions = _select_regions(Sheet.whole(file))
    stock, fill = _stock_and_fill_columns(sheet)
    rows = sheet.frame(date=sheet.days(), region=regions)
    require_daily(file, rows["date"])
    roles = ((sheet.date_column, "gas day"), (stock, "gas in storage"), (fill, "fill level in %"))
    file.say(f"Took {', '.join(f'{quoted(column)} as the {role}' for column, role in roles if column)}.")
    unit = _STOCK.name
    if stock:
        # --unit % is said of the fill level.
        options = replace(file.options, unit=None) if file.options.unit == "%" else file.options
        unit = _STOCK.detect(Sheet(replace(file, options=options), sheet.block), stock)
        stored = sheet.numbers(stock, _MAX_STOCK_TWH if unit == "TWh" else None)
        rows = rows.with_columns(stored_twh=_STOCK.convert(pl.lit(stored), unit))
    if fill:
        rows = rows.with_columns(full_pct=sheet.numbers(fill, at_most=_MAX_FILL_PCT))
    values = [name for name in ("stored_twh", "full_pct") if name in rows.columns]
    if status := sheet.find("status"):
        # Status N is "no data", whatever number stands beside it.
        rows = rows.with_columns(pl.when(pl.lit(sheet.text(status)).ne_missing("N")).then(pl.col(values)))
    rows = rows.with_columns(**_flows_and_capacity(sheet, unit))
    rows = unique_by_key(file, without_blanks(file, rows, *values), "date", "region")
    _warn_of_implausible_levels(file, rows)
    return {"storage": rows.with_columns(known_at=fill_published_at(pl.col("date")))}


def fill_published_at(gas_day: pl.Expr) -> pl.Expr:
    return published_at(gas_day, _PUBLISHED, days_later=1)


def _flows_and_capacity(sheet: Sheet, stock_unit: str) -> dict[str, pl.Series]:
    """The optional columns of flows and capacity. One that cannot be read is left out with a warning."""
    kept, taken = {}, []
    for name, label in _FLOWS_AND_CAPACITY.items():
        if not (column := sheet.find(label, f"{label} gwh per day", f"{label} gwh d", f"{label} gwh day")):
            continue
        wanted, assumed = ("TWh", stock_unit) if name.endswith("twh") else ("GWh", "GWh")
        unit = (named_unit(column) or assumed).removesuffix("/d")
        try:
            if unit not in _MWH_PER_UNIT:
                raise sheet.file.error(f"it is in {unit}")
            kept[name] = (sheet.numbers(column) * _MWH_PER_UNIT[unit] / _MWH_PER_UNIT[wanted]).round(
                _FLOW_DECIMALS
            )
            taken.append(f"{quoted(column)} ({unit})")
        except InputError as error:
            sheet.file.warn(
                f"Left out {quoted(column)}: {f'row {error.row}: ' if error.row else ''}{error.cause}."
            )
    if taken:
        sheet.file.say(f"Also kept {', '.join(taken)}.")
    return kept


def _stock_and_fill_columns(sheet: Sheet) -> tuple[str | None, str | None]:
    """The columns of the stock and the fill level. The unit decides: `storage (%)` is no stock."""
    file = sheet.file
    measured = {c: measure_of(c) for c in sheet.numeric_columns() if not mentions(c, *_OTHER_QUANTITY_WORDS)}
    named = [c for name in (*_STOCK_NAMES, *_FILL_NAMES) for c in sheet.matching(name)]
    named += [c for c, measure in measured.items() if measure and mentions(c, *_STOCK_NAMES, *_FILL_NAMES)]

    def is_fill(column: str) -> bool:
        measure = measure_of(column)
        return measure == "percentage" if measure else column in sheet.matching(*_FILL_NAMES)

    stock = next((column for column in named if not is_fill(column) and measure_of(column) != "power"), None)
    fill = next(filter(is_fill, named), None)
    if file.options.column:
        chosen = sheet.column_for_flag(file.options.column)
        if mentions(chosen, "injection", "withdrawal", "trend"):
            raise file.error(f"{quoted(chosen)} is a daily change, and neither the stock nor the fill level")
        if is_fill(chosen) or (file.options.unit == "%" and not measure_of(chosen)):
            return None if stock == chosen else stock, chosen
        if file.options.unit == "%":
            raise file.error(f"{quoted(chosen)} {describe_measure(chosen)}, so it cannot be the fill level")
        return chosen, fill
    if not stock and not fill:
        possible = [c for c, measure in measured.items() if measure in (None, "energy", "percentage")]
        advice = f"Choose with --column (and --unit % for a fill level) from {listed(possible)}"
        raise file.error(
            "has no column of gas in storage or of the fill level. "
            + (advice if possible else f"Its columns are {listed(sheet.columns)}")
        )
    return stock, fill


def _select_regions(sheet: Sheet) -> tuple[Sheet, pl.Series | pl.Expr]:
    """The rows of the wanted regions, and each one's country code or EU."""
    file = sheet.file
    wanted = file.options.region and _region_code(file.options.region)
    if file.options.region and not wanted:
        raise file.error(f"--region {quoted(file.options.region)} is no country. Write EU or a code like DE")
    column = sheet.find(*_REGION_COLUMNS)
    if column is None:
        region = wanted or _region_in_title(sheet.notes)
        if not region:
            # A name is too weak a sign: one country's rows would silently replace another's.
            guess = _region_in_name(file.name) or "DE"
            raise file.error(
                f"does not say which country or region it is for. Name it, as in --region {guess}"
            )
        file.say(
            f"The region is {region}" + ("." if wanted else ", going by its title; --region changes that.")
        )
        return sheet, pl.lit(region)
    texts = sheet.text(column)
    is_non_eu = texts.str.to_lowercase().str.replace_all(r"\W", " ").is_in(_NON_EU_NAMES).fill_null(False)
    known = {text: _region_code(text) for text in sheet.distinct(column)}
    codes = texts.replace_strict(known, default=None, return_dtype=pl.String)
    sheet.refuse(column, codes.is_null() & ~is_non_eu, "is no country")
    keep = ~is_non_eu & (codes == wanted if wanted else True)
    if not keep.any():
        raise file.error(f"has no rows for {wanted or 'the EU or a country'}, only for {listed(list(known))}")
    if not keep.all():
        file.say(f"Left out {counted(int((~keep).sum()), 'row')} of other regions.")
    file.say(f"Took {quoted(column)} as the region: {', '.join(codes.filter(keep).unique().sort())}.")
    return sheet.filter(keep), codes.filter(keep)


def _region_code(text: str) -> str | None:
    name = " ".join(words(re.sub(r"\(.*\)", "", text)))
    return _CODES.get(name) or (name.upper() if re.fullmatch("[a-z]{2}", name) else None)


def _region_in_title(lines: list[str]) -> str | None:
    """The one region that the lines above a table name."""
    # In running text `at`, `de` and `it` are words, and the publisher's own name has Europe in it.
    text = re.sub(r"(?i)gas infrastructure europe|gie\.eu|europe/", "", " ".join(lines))
    found = {
        code for name, code in _CODES.items() if len(name) > _LONGEST_COUNTRY_CODE and mentions(text, name)
    }
    found |= set(re.findall(r"\b[A-Z]{2}\b", text)) & set(agsi.REGIONS)
    return found.pop() if len(found) == 1 else None


def _region_in_name(name: str) -> str | None:
    found = {code for word, code in _CODES.items() if mentions(name, word)}
    return found.pop() if len(found) == 1 else None


def _is_implausible_peak(stock_twh: float, region: str, days: int) -> bool:
    if region == "EU":
        return stock_twh < _MIN_EU_PEAK_TWH and days > _MIN_DAYS_FOR_PEAK
    return stock_twh > _MAX_COUNTRY_TWH


def _warn_of_implausible_levels(file: InputFile, rows: pl.DataFrame) -> None:
    for (region,), part in rows.partition_by("region", as_dict=True).items():
        largest = part.select(pl.selectors.float().max()).row(0, named=True)
        stock, fill = largest.get("stored_twh"), largest.get("full_pct")
        if stock and _is_implausible_peak(stock, region, part.height):
            file.warn(f"A peak of {stock:g} TWh is implausible for {region}. Check --region and --unit.")
        if fill and fill <= _MAX_FILL_AS_SHARE:
            file.warn(
                f"A fill level of at most {fill:g} % is implausible for {region}: are these shares of 1?"
            )


SOURCES = (
    Source(
        "storage",
        "Gas in storage in the EU and its countries, from GIE AGSI+.",
        ("storage",),
        stale_after_days=4,
        read=_read,
        fetch=agsi.fetch_storage,
        always_fetched=True,
    ),
)
