"""The dataset of one month contract, which never rolls."""

import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import Hub, last_trading_day
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.revisions import as_first_known
from ttf_pipeline.targets.daily import daily_dataset
from ttf_pipeline.targets.dataset import Dataset, Recipe

_VALUE = pl.coalesce("vwap_eur_mwh", "close_eur_mwh")


def contract_series(contract: str, hub: Hub = "ttf") -> str:
    return f"{hub}_{contract.replace('-', '_')}"


def contract_dataset(bars: pl.DataFrame, contract: str, days: int, hub: Hub = "ttf") -> Dataset:
    """A contract's last days, with the price of the month after it as `second_month`."""
    own = bars.filter(contract=contract)["date"].sort().tail(days)
    if own.is_empty():
        raise MissingInputError(f"There are no prices of the contract {contract}.")
    month, table = Contract.from_text(contract), f"{hub}_bars"

    def build(given: Tables) -> Dataset:
        second = given[table].filter(contract=str(month.shifted(1)))
        rows = (
            given[table]
            .filter(contract=contract)
            .join(second.select("date", "known_at", second=_VALUE), on="date", how="left")
            .select(
                "date",
                "known_at",
                value=_VALUE,
                second_month=pl.when(pl.col("known_at_right") <= pl.col("known_at")).then("second"),
                days_to_expiry=(pl.lit(last_trading_day(month, hub)) - pl.col("date")).dt.total_days(),
            )
        )
        return daily_dataset(contract_series(contract, hub), rows, horizons=1)

    return Recipe(build, {table: as_first_known(bars).filter(pl.col("date") >= own[0])}).dataset()
