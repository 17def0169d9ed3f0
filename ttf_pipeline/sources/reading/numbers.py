"""Numbers as people write them: either decimal mark, thousands marks, currency signs and `42.77K`."""

import re
from typing import Literal

import polars as pl

from ttf_pipeline.sources.reading.faults import refuse_cells

Mark = Literal["point", "comma"]

MISSING = (
    *("", "-", "--", "---", ".", "..", "\u2013", "\u2014", "n/a", "na", "n.a.", "n/e", "nan", "null", "none"),
    *("#n/a", "#n/a n/a", "#na", "#nv", "#n/b", "<na>", "n.v.t.", "nvt", "k.a.", "n.d.", "nd", "n/d"),
)
_UNIT_SIGNS = r"[€$£%]|\b(?:EUR|USD|GBP)\b|°C"
_GROUPING = "[ \u00a0\u202f\u2009'\u2019]"
_SUFFIX_EXPONENTS = {"K": "3", "k": "3", "M": "6", "B": "9", "万": "4", "亿": "8"}
_LOOKS_NUMERIC = re.compile(rf"[-+\u2212(]?\s?[.,]?\d(?:[\d.,]|{_GROUPING})*(?:[eE][-+]?\d+|[KkMB万亿)])?")


def looks_like_number(cell: str) -> bool:
    return bool(_LOOKS_NUMERIC.fullmatch(re.sub(_UNIT_SIGNS, "", cell).strip()))


def detect_decimal_mark(cells: pl.Series) -> Mark | None:
    """The decimal mark that most cells prove. `1,234` and `1.234` prove nothing."""
    text = cells.drop_nulls().unique().str.replace_all(_UNIT_SIGNS, "").str.strip_chars()
    text = text.str.replace_all(_GROUPING, " ")

    def votes(mark: str, other: str) -> int:
        not_three_decimals = rf"\d*[{mark}](?:\d\d?|\d{{4,}})"
        no_group_before = rf"(?:0?|\d{{4,}}|\d.*[{other} ]\d+)[{mark}]\d+"
        other_mark_twice = rf"\d{{1,3}}(?:[{other}]\d{{3}}){{2,}}"
        proof = rf"^[-+]?(?:(?:{not_three_decimals}|{no_group_before})\D*|{other_mark_twice})$"
        return int(text.str.contains(proof).sum())

    points, commas = votes(".", ","), votes(",", ".")
    return None if points == commas == 0 else "point" if points >= commas else "comma"


def plausible_mark(cells: pl.Series, at_most: float) -> Mark | None:
    """The mark that cannot be for thousands, because the values would then be too large."""
    marks: tuple[Mark, ...] = ("point", "comma")
    for mark, sign in zip(marks, ".,", strict=True):
        thousands = cells.str.extract(rf"(\d+)[{sign}]\d{{3}}").cast(pl.Float64)
        if (thousands * 1000 > at_most).any():
            return mark
    return None


def parse_numbers(cells: pl.Series, mark: Mark) -> pl.Series:
    """Parse text to floats, with null for a cell that says it has no value."""
    values = _parse_bare(cells, mark)
    if values is None:
        values = _parse_decorated(cells, mark)
    refuse_cells(cells, values.is_infinite(), "is not a finite number")
    return values.fill_nan(None)


def _parse_bare(cells: pl.Series, mark: Mark) -> pl.Series | None:
    """The fast path, for a column with nothing but digits, a sign and the decimal mark. Else None."""
    if mark == "comma":
        if not cells.str.contains("^-?[0-9]+(?:,[0-9]+)?$").all():
            return None
        cells = cells.str.replace(",", ".", literal=True)
    values = cells.cast(pl.Float64, strict=False)
    return values if values.null_count() == cells.null_count() else None


def _parse_decorated(cells: pl.Series, mark: Mark) -> pl.Series:
    decimal, thousands = ".," if mark == "point" else ",."
    text = cells.str.replace_all(_UNIT_SIGNS, "").str.strip_chars().str.replace("^[\u2212\u2013]", "-")
    # Accounts write a negative number in brackets, or with its sign last.
    text = text.str.replace(r"^\((.*)\)$|^([0-9].*[0-9]|[0-9])-$", "-$1$2")
    text = text.str.replace_all(rf"(\d){_GROUPING}(\d)", f"${{1}}{thousands}$2")
    parts = text.str.extract_groups(
        rf"^(?<digits>[-+]?(?:[1-9][0-9]{{0,2}}(?:[{thousands}][0-9]{{3}})+|[0-9]*)(?:[{decimal}][0-9]*)?)"
        r"(?:[eE](?<power>[-+]?[0-9]+)|\s?(?<suffix>[KkMB万亿]))?$"
    ).struct.unnest()
    # A suffix becomes an exponent, so that 42.77K is exactly 42770.
    power = pl.coalesce("power", pl.col("suffix").replace(_SUFFIX_EXPONENTS), pl.lit("0"))
    digits = pl.col("digits").str.replace_all(thousands, "", literal=True).str.replace(",", ".")
    values = parts.select((digits + "e" + power).cast(pl.Float64, strict=False)).to_series()
    missing = cells.str.strip_chars().str.to_lowercase().is_in(MISSING).fill_null(True)
    refuse_cells(cells, values.is_null() & ~missing, f"is not a number with a decimal {mark}")
    return values.alias(cells.name)
