"""NBP's rolls and month-ahead series, converted from pence per therm to EUR/MWh."""

import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.tables.futures import NBP_MONTH_AHEAD, NBP_ROLLS
from ttf_pipeline.market.currency import with_euro_prices
from ttf_pipeline.market.rolls import GapDay, find_rolls, month_ahead
from ttf_pipeline.markets import MARKETS

PENCE_PER_THERM_IN_A_POUND_PER_MWH = MARKETS["nbp"].unit.of_one_per_mwh

_P_THERM_PER_EUR_MWH = PENCE_PER_THERM_IN_A_POUND_PER_MWH * pl.col("gbp_per_eur")


def in_euros(bars: pl.DataFrame, fx: pl.DataFrame, max_age_days: int) -> pl.DataFrame:
    """NBP's bars with each price in EUR/MWh too. A day with no recent enough rate is left out."""
    priced = with_euro_prices(bars, "nbp", fx, max_age_days).rename({"rate_per_eur": "gbp_per_eur"})
    if priced.is_empty():
        raise MissingInputError(
            "NBP needs the pound's rate on its days. Add it with `ttf add fx FILE` or `ttf fetch fx`."
        )
    return priced


def find_nbp_rolls(priced: pl.DataFrame, gap_day: GapDay = "day_before") -> pl.DataFrame:
    rates = priced.select("gbp_per_eur", gap_date="date", new_contract="contract")
    rolls = find_rolls(priced, "nbp", gap_day).join(
        rates, on=["gap_date", "new_contract"], how="left", maintain_order="left"
    )
    return NBP_ROLLS.conform(rolls.with_columns(gap_p_therm=pl.col("gap_eur_mwh") * _P_THERM_PER_EUR_MWH))


def nbp_series(priced: pl.DataFrame, rolls: pl.DataFrame) -> pl.DataFrame:
    as_traded = priced.select("date", "contract", "close_p_therm", "gbp_per_eur")
    series = month_ahead(priced, rolls, "nbp")
    return NBP_MONTH_AHEAD.conform(series.join(as_traded, on=["date", "contract"], maintain_order="left"))
