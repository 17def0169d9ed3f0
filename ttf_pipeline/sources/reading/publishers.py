"""What the exports of a few publishers of futures prices mean, and do not say themselves."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from ttf_pipeline.sources.reading.block import Block
from ttf_pipeline.sources.reading.header import Header

_NO_FIXED_POINT_PRICE = 2**63 - 1
_SMALLEST_FIXED_POINT_PRICE = 1_000_000
"""A tick of 0.001, in billionths."""


class SkipRule(NamedTuple):
    """The rows to leave out of a file that has all of `columns`."""

    columns: set[str]
    condition: pl.Expr
    description: str


@dataclass(frozen=True)
class Publisher:
    name: str = ""
    signature: tuple[str, ...] = ()
    """Patterns that each match the name of a column, or a line above the table."""
    zone: str | None = None
    """The time zone of the publisher's naive times."""
    day_first: bool | None = None
    """Whether the day comes first, for dates that do not show it themselves."""
    prices: tuple[str, ...] = ()
    """The columns, in lower case, to which `clean_price` applies."""
    clean_price: Callable[[pl.Expr], pl.Expr] = lambda text: text
    skip_rules: tuple[SkipRule, ...] = ()
    names_file_by_symbol: bool = False
    one_contract: bool = False
    """Whether a file without a column of contracts holds a single one, and never a front-month series."""
    instrument: str | None = None
    """A column that tells contracts apart without naming them."""
    refusal: str = ""
    """Why this kind of export cannot be used, if it cannot."""
    closes_at_last_trade: bool | None = None
    """Whether a daily bar's close is its last trade and no settlement, whatever its column is called."""

    def clean(self, block: Block, say: Callable[[str], None], use: Callable[[Iterable[str]], None]) -> Block:
        """A block with plain prices, and without the rows of `skip_rules`."""
        named = {name.lower(): name for name in block.cells.columns}
        prices = pl.col([named[name] for name in self.prices if name in named]).cast(pl.String)
        block = replace(block, cells=block.cells.with_columns(self.clean_price(prices).name.keep()))
        for rule in self.skip_rules:
            if rule.columns <= named.keys():
                use(named[name] for name in rule.columns)
                cells = block.cells.select(
                    pl.col(named[name]).cast(pl.String).alias(name) for name in rule.columns
                )
                is_skipped = cells.select(rule.condition.fill_null(False)).to_series()
                if is_skipped.any():
                    say(f"Left out {rule.description}.")
                    block = block.filter(~is_skipped)
        return block


def _from_fixed_point(text: pl.Expr) -> pl.Expr:
    """Convert prices in whole billionths to decimals, and leave other cells as they are."""
    whole = text.str.strip_suffix(".0").cast(pl.Int64, strict=False)
    price = pl.when(whole != _NO_FIXED_POINT_PRICE).then((whole / 1e9).round(9)).cast(pl.String)
    return pl.when(whole.abs() >= _SMALLEST_FIXED_POINT_PRICE).then(price).otherwise(text)


_DATABENTO = ("ts.event", "instrument.id|publisher.id|rtype")
_PUBLISHERS = (
    Publisher(
        "Barchart",
        ("Time|Date Time", "Last|Latest", r"% ?(Chg|Change)"),
        zone="America/Chicago",
        day_first=False,
        prices=("last", "latest"),
        clean_price=lambda text: text.str.strip_suffix("s"),  # For settled.
        names_file_by_symbol=True,
        closes_at_last_trade=False,
    ),
    Publisher("Barchart", ("Date Time", r"Symbol: .*"), zone="America/Chicago", day_first=False),
    Publisher("ICE", (r"marketId \d+",), one_contract=True),
    Publisher(
        "ICE",
        ("marketStrip", "lastPrice"),
        refusal="its list of contracts, with last trades and no settlements. Save each contract's chart",
    ),
    Publisher("Databento", (*_DATABENTO, "stat_type"), refusal="its statistics. Ask it for trades or ohlcv"),
    Publisher(
        "Databento",
        _DATABENTO,
        zone="UTC",
        prices=("price", "open", "high", "low", "close"),
        clean_price=_from_fixed_point,
        skip_rules=(
            SkipRule(
                {"action"}, pl.col("action") != "T", "the changes to the order book, which are no trades"
            ),
            SkipRule(
                {"publisher_id"},
                pl.col("publisher_id").str.contains(r"^8[45](\.0)?$"),
                "ICE's off-market trades",
            ),
            SkipRule(
                {"price", "size"},
                pl.col("price").str.contains("(?i)^nan$").fill_null(True),
                "the legs of spreads that have no price of their own",
            ),
        ),
        closes_at_last_trade=True,
        instrument="instrument_id",
    ),
)


def publisher_of(header: Header) -> Publisher:
    texts = [*header.names, *header.notes]
    for publisher in _PUBLISHERS:
        if all(
            any(re.fullmatch(pattern, text, re.IGNORECASE) for text in texts)
            for pattern in publisher.signature
        ):
            return publisher
    return Publisher()
