"""Point-in-time prices. Where a service revised a price, the table keeps the original in `first_NAME`."""

import polars as pl

FIRST = "first_"
_LARGEST_REVISION_FACTOR = 2.5


def as_first_known(frame: pl.DataFrame) -> pl.DataFrame:
    """Each row as it was known at its `known_at`. Every walk-forward calculation starts from this."""
    revised = [name for name in frame.columns if FIRST + name in frame.columns]
    return frame.with_columns(pl.coalesce(FIRST + name, name).alias(name) for name in revised)


def is_plausible_revision(first: pl.Expr, revised: pl.Expr) -> pl.Expr:
    """Whether a revision is small enough to be genuine. The price guard checks only the first value."""
    return (revised / first).is_between(1 / _LARGEST_REVISION_FACTOR, _LARGEST_REVISION_FACTOR)
