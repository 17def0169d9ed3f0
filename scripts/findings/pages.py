"""Writing figures: tables into the pages of docs/findings, and the prose's figures to the terminal."""

import re
from collections.abc import Iterable, Sequence
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock

from scripts.readme_table import CHECKOUT
from ttf_pipeline.errors import UserError

PAGES = CHECKOUT / "docs" / "findings"
_PAGES_LOCK = CHECKOUT / "build" / "findings.lock"


def write_table(name: str, rows: Iterable[Sequence[str]], pages: Path = PAGES) -> None:
    """Replace the rows of the table that follows `<!-- findings: NAME -->`. Its header stays."""
    marker, rows = f"<!-- findings: {name} -->", list(rows)
    table = re.compile(rf"{re.escape(marker)}\n\|.*\n(?P<rule>(?:\| --- )+\|)\n(?P<rows>(?:\|.*\n)*)")
    with FileLock(_PAGES_LOCK):
        found = [
            (page, match) for page in pages.glob("*.md") for match in table.finditer(page.read_text("utf-8"))
        ]
        if len(found) != 1:
            raise UserError(f"{len(found)} tables in {pages} follow {marker}, and one must.")
        page, match = found[0]
        columns, widths = match["rule"].count("---"), sorted({len(row) for row in rows})
        if widths != [columns]:
            raise UserError(
                f"The table {name} in {page.name} has {columns} columns, and its rows have {widths}."
            )
        lines = "".join("|" + "".join(f" {cell} |" if cell else " |" for cell in row) + "\n" for row in rows)
        before, after = match.string[: match.start("rows")], match.string[match.end("rows") :]
        page.write_text(before + lines + after, "utf-8", newline="\n")
    print(f"Wrote the table {name} in {page.name}.", flush=True)


def quote(label: str, *figures: object) -> None:
    """Print figures that the prose around a table quotes."""
    texts = (f"{figure:.4g}" if isinstance(figure, float) else str(figure) for figure in figures)
    print(f"  {label}: {', '.join(texts)}", flush=True)


def quote_days(label: str, days: pl.Series) -> None:
    quote(label, f"{days.n_unique():,} from {days.min()!s} to {days.max()!s}")


def one_row(frame: pl.DataFrame, **values: object) -> dict[str, Any]:
    """The row with these values. None or several are an error."""
    matches = pl.all_horizontal(pl.col(column) == pl.lit(value) for column, value in values.items())
    return frame.row(by_predicate=matches, named=True)


def fixed(value: float, decimals: int) -> str:
    """Rounded as by hand, so that a published 4.55 gives 4.6, and without the sign of a negative zero."""
    return str(Decimal(str(value)).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP) + 0)


def percent(share: float, decimals: int = 1) -> str:
    return f"{fixed(100 * share, decimals)} %"
