"""The dataset of one month contract, which never rolls."""

import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import Hub, last_trading_day
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.revisions import as_first_known
from ttf_pipeline.targets.daily import daily_dataset
from ttf_pipeline.targets.dataset import Dataset, Recipe
from ttf_pipeline.targets.month_ahead import TARGET_PRICE


def contract_series(contract: str, hub: Hub = "ttf") -> str:
    return f"{hub}_{contract.replace('-', '_')}"


def contract_dataset(bars: pl.DataFrame, contract: str, days: int, hub: Hub = "ttf") -> Dataset:
    """A contract's last days, with the price of the month after it as `second_month`."""
    last_days = bars.filter(contract=contract)["date"].sort().tail(days)
    if last_days.is_empty():
        raise MissingInputError(f"There are no prices of the contract {contract}.")
    month, table = Contract.from_text(contract), f"{hub}_bars"

    def build(tables: Tables) -> Dataset:
        second = tables[table].filter(contract=str(month.shifted(1)))
        rows = (
            tables[table]
            .filter(contract=contract)
            .join(second.select("date", "known_at", second=TARGET_PRICE), on="date", how="left")
            .select(
                "date",
                "known_at",
                value=TARGET_PRICE,
                second_month=pl.when(pl.col("known_at_right") <= pl.col("known_at")).then("second"),
                days_to_expiry=(pl.lit(last_trading_day(month, hub)) - pl.col("date")).dt.total_days(),
            )
        )
        return daily_dataset(contract_series(contract, hub), rows, horizons=1)

    return Recipe(build, {table: as_first_known(bars).filter(pl.col("date") >= last_days[0])}).dataset()
