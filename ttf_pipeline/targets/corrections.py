"""A service's revised closes, as they reach a rolled series."""

import polars as pl

from ttf_pipeline.market.revisions import is_plausible_revision
from ttf_pipeline.models.history import Observations
from ttf_pipeline.targets.dataset import observations

NEXT_CONTRACT = pl.col("contract").str.to_date("%Y-%m").dt.offset_by("1mo").dt.strftime("%Y-%m")


def corrections(rows: pl.DataFrame, revisions: pl.DataFrame | None, bars: str) -> Observations | None:
    """For each revision, the cells of these rows that hold its bar's close. All other cells are NaN."""
    if revisions is None or (closes := revisions.filter(table=bars, column="close_eur_mwh")).is_empty():
        return None
    day, held = pl.col("date"), pl.col("contract")
    source_bars = {
        ("close", "value"): (day, held),
        ("second_month_close", "second_month"): (day, NEXT_CONTRACT),
        ("anchor", "previous"): (day.shift(), pl.when("spans_roll").then(held.shift()).otherwise(held)),
    }
    cells = (
        rows.select("date", first=names[0], bar_date=bar_date, item=contract)
        .join(closes.select("item", "new_value", "known_at", bar_date="date"), on=["bar_date", "item"])
        .filter(is_plausible_revision(pl.col("first"), pl.col("new_value")))
        .select("date", "known_at", **dict.fromkeys(names, "new_value"))
        for names, (bar_date, contract) in source_bars.items()
    )
    return observations(pl.concat(cells, how="diagonal"))
