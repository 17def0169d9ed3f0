"""NBP trades in pence per therm; the pipeline compares it with TTF in EUR/MWh."""

import polars as pl
import polars.selectors as cs

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.tables.futures import NBP_MONTH_AHEAD, NBP_ROLLS
from ttf_pipeline.market.rolls import GapDay, Rolled, roll

PENCE_PER_THERM_IN_A_POUND_PER_MWH = 2.93071


def roll_nbp(
    bars: pl.DataFrame, fx: pl.DataFrame, max_age_days: int, gap_day: GapDay = "day_before"
) -> Rolled:
    """The NBP series in euros. A day with no recent enough rate is left out, and counted."""
    priced = _with_last_rate(bars, fx, max_age_days)
    if priced.is_empty():
        raise MissingInputError(
            "NBP needs the pound's rate on its days. Add it with `ttf add fx FILE` or `ttf fetch fx`."
        )
    pence_per_euro = PENCE_PER_THERM_IN_A_POUND_PER_MWH * pl.col("gbp_per_eur")
    in_euros = (cs.ends_with("_p_therm") / pence_per_euro).name.map(lambda n: n.replace("p_therm", "eur_mwh"))
    rolled = roll(priced.with_columns(in_euros), "nbp", gap_day)
    as_traded = priced.select("date", "contract", "close_p_therm", "gbp_per_eur")
    series = rolled.series.join(as_traded, on=["date", "contract"], maintain_order="left")
    rolls = rolled.rolls.join(
        as_traded,
        left_on=["gap_date", "new_contract"],
        right_on=["date", "contract"],
        how="left",
        maintain_order="left",
    ).with_columns(gap_p_therm=pl.col("gap_eur_mwh") * pence_per_euro)
    return Rolled(
        NBP_MONTH_AHEAD.conform(series), NBP_ROLLS.conform(rolls), bars["date"].n_unique() - series.height
    )


def _with_last_rate(bars: pl.DataFrame, fx: pl.DataFrame, max_age_days: int) -> pl.DataFrame:
    rates = (
        fx.filter(pl.col("currency") == "GBP")
        .sort("known_at", "date")
        .filter(pl.col("date") == pl.col("date").cum_max())
        .select("known_at", rate_date="date", gbp_per_eur="rate_per_eur")
    )
    joined = bars.sort("known_at").join_asof(rates, on="known_at")
    return joined.filter((pl.col("date") - pl.col("rate_date")).dt.total_days() <= max_age_days)
