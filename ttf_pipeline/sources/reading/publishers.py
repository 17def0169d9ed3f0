"""What the exports of a few publishers of futures prices mean, and do not say themselves."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import polars as pl

from ttf_pipeline.sources.reading.block import Block
from ttf_pipeline.sources.reading.header import Header


@dataclass(frozen=True)
class Publisher:
    name: str = ""
    signs: tuple[str, ...] = ()
    """Patterns that each match the name of a column, or a line above the table."""
    zone: str | None = None
    """Of its bare times."""
    day_first: bool | None = None
    """Where the dates themselves do not tell."""
    prices: tuple[str, ...] = ()
    mend_price: Callable[[pl.Expr], pl.Expr] = lambda text: text
    skipped: tuple[tuple[set[str], pl.Expr, str], ...] = ()
    """For a file with these columns: which rows are not to be kept, and what they are."""
    names_file_by_symbol: bool = False
    one_contract: bool = False
    """A file without a column of contracts holds a single one, and never a front-month series."""
    instrument: str | None = None
    """A column that tells contracts apart without naming them."""
    refusal: str = ""
    closes_at_last_trade: bool | None = None
    """Whether a daily bar's close is its last trade and no settlement, whatever its column is called."""

    def mended(self, block: Block, say: Callable[[str], None], use: Callable[[Iterable[str]], None]) -> Block:
        named = {name.lower(): name for name in block.cells.columns}
        prices = pl.col([named[name] for name in self.prices if name in named])
        block = replace(
            block, cells=block.cells.with_columns(self.mend_price(prices.cast(pl.String)).name.keep())
        )
        for columns, is_skipped, what in self.skipped:
            if columns <= named.keys():
                use(named[name] for name in columns)
                cells = block.cells.select(**{name: pl.col(named[name]).cast(pl.String) for name in columns})
                if (skipped := cells.select(is_skipped.fill_null(False)).to_series()).any():
                    say(f"Left out {what}.")
                    block = block.filter(~skipped)
        return block


def _from_fixed_point(text: pl.Expr) -> pl.Expr:
    """Whole billionths, with the largest integer for no price. A tick of 0.001 is already a million."""
    whole = text.str.strip_suffix(".0").cast(pl.Int64, strict=False)
    price = pl.when(whole != 2**63 - 1).then((whole / 1e9).round(9)).cast(pl.String)
    return pl.when(whole.abs() >= 1_000_000).then(price).otherwise(text)


_DATABENTO = ("ts.event", "instrument.id|publisher.id|rtype")
_PUBLISHERS = (
    Publisher(
        "Barchart",
        ("Time|Date Time", "Last|Latest", r"% ?(Chg|Change)"),
        zone="America/Chicago",
        day_first=False,
        prices=("last", "latest"),
        mend_price=lambda text: text.str.strip_suffix("s"),  # For settled.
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
        mend_price=_from_fixed_point,
        skipped=(
            ({"action"}, pl.col("action") != "T", "the changes to the order book, which are no trades"),
            (
                {"publisher_id"},
                pl.col("publisher_id").str.contains(r"^8[45](\.0)?$"),
                "ICE's off-market trades",
            ),
            (
                {"price", "size"},
                pl.col("price").fill_null("NaN").str.to_lowercase() == "nan",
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
        if all(any(re.fullmatch(sign, text, re.IGNORECASE) for text in texts) for sign in publisher.signs):
            return publisher
    return Publisher()
