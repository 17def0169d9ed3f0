"""The month-ahead gas prices: a rolled series, its coming contracts and its drivers."""

from datetime import date
from functools import cache, partial

import polars as pl

from ttf_pipeline._pandas import takes_pandas
from ttf_pipeline.errors import MissingInputError, UserError
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.market.calendar import Hub, last_trading_day
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.rolls import followed_contract
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets.corrections import NEXT_CONTRACT, corrections
from ttf_pipeline.targets.daily import coming_days
from ttf_pipeline.targets.dataset import Dataset, make_plan, observations
from ttf_pipeline.targets.drivers import DRIVER_TABLES, driver_frames, join_drivers
from ttf_pipeline.targets.from_bars import from_bars, unrolled_tables
from ttf_pipeline.targets.target import Target

MONTH_AHEAD, NBP_MONTH_AHEAD = "ttf_month_ahead", "nbp_month_ahead"
NO_PRICES = (
    "There are no TTF prices yet. Add yours with `ttf add ttf FILE`, get public ones with `ttf fetch`, "
    "or see a simulated market with `ttf demo`."
)
TARGET_PRICE = pl.coalesce("vwap_eur_mwh", "close_eur_mwh")
_SECOND_PRICE = pl.coalesce("second_vwap_eur_mwh", "second_close_eur_mwh")


@takes_pandas
def month_ahead_dataset(tables: Tables, settings: Settings | None = None) -> Dataset:
    """TTF month-ahead as a dataset, built from the bars so that the audit covers rolls and currency too."""
    if tables["ttf_bars"].is_empty():
        raise MissingInputError(NO_PRICES)
    settings = settings or Settings()
    given = {name: tables[name] for name in MONTH_AHEAD_TABLES if name in tables}
    return from_bars(lambda rolled: _build(TTF, MONTH_AHEAD, rolled, settings), given, settings)


def _build(target: Target, series: str, tables: Tables, settings: Settings) -> Dataset:
    if series not in tables or tables[series].is_empty():
        raise MissingInputError("No day has a price for its month-ahead contract. Add nearer contracts.")
    rows, drivers = _model_columns(tables[series]), driver_frames(tables)
    if NBP_MONTH_AHEAD in target.drivers and (nbp := tables.get(NBP_MONTH_AHEAD)) is not None and nbp.height:
        columns = ("date", "known_at", "value", "gap", "spans_roll")
        drivers["nbp"] = _model_columns(nbp).select(*columns, anchor="previous")
    joined, feeds = join_drivers(rows.drop("contract", "rolls_early"), drivers)
    revised = corrections(rows, tables.get("revisions"), unrolled_tables([series])[0])
    plan = _plan(target, rows)
    return Dataset(series, observations(joined), plan, feeds, regimes=settings.regimes, corrections=revised)


def _model_columns(series: pl.DataFrame) -> pl.DataFrame:
    """A rolled series under the column names that a `History` has."""
    if series["rolls_early"].has_nulls():
        raise UserError("An earlier release built the month-ahead table. Materialise it, or run `ttf run`.")
    same_contract = pl.coalesce("previous_vwap_eur_mwh", "previous_close_eur_mwh")
    if_adjacent = pl.when(~pl.col("after_hole"))
    expiries = {text: last_trading_day(Contract.from_text(text)) for text in series["contract"].unique()}
    return series.select(
        "date",
        "known_at",
        "contract",
        "rolls_early",
        "new_contract",
        "volume",
        *(pl.col(f"{name}_eur_mwh").alias(name) for name in ("gap", "close", "vwap", "open", "high", "low")),
        value=TARGET_PRICE,
        anchor=pl.coalesce("previous_close_eur_mwh", if_adjacent.then(pl.col("close_eur_mwh").shift())),
        previous=pl.coalesce(same_contract, if_adjacent.then(TARGET_PRICE.shift())),
        spans_roll=pl.col("new_contract") & same_contract.is_null(),
        second_month=_SECOND_PRICE,
        second_month_close="second_close_eur_mwh",
        days_to_expiry=(pl.col("contract").replace_strict(expiries) - pl.col("date")).dt.total_days(),
    )


def _plan(target: Target, rows: pl.DataFrame) -> pl.DataFrame:
    hub: Hub = "nbp" if target.calendar == "uk_trading" else "ttf"
    origins = rows.select(
        *("date", "value", "close", "second_month", "second_month_close", "rolls_early"),
        origin_time="known_at",
        held="contract",
    )
    steps = coming_days(rows["date"], target.horizons, target.calendar).join(origins, on="date")
    days = steps.select("target_date", "rolls_early").unique()
    followed = pl.Series([_followed_contract(day, early, hub) for day, early in days.rows()])
    rolled = pl.col("contract") != pl.col("held")
    previous_step = pl.when(horizon=1).then("held").otherwise(pl.col("contract").shift())
    outcomes = rows.select("contract", target_date="date", actual="value", actual_known_at="known_at")
    return make_plan(
        steps.join(days.with_columns(contract=followed), on=["target_date", "rolls_early"])
        .sort("date", "horizon")
        .with_columns(contract=pl.max_horizontal("contract", "held"))
        .with_columns(
            origin_date="date",
            anchor=pl.coalesce(pl.when(rolled).then(pl.col("second_month_close")), "close"),
            last_value=pl.coalesce(pl.when(rolled).then(pl.col("second_month")), "value"),
            spans_roll=rolled & pl.col("second_month").is_null(),
            new_contract=pl.col("contract") != previous_step,
        )
        .join(outcomes, on=["target_date", "contract"], how="left")
    )


@cache
def _followed_contract(day: date, early: bool, hub: Hub) -> str:
    return str(followed_contract(day, early, hub))


def _outcomes(series: str, tables: Tables) -> pl.DataFrame:
    """The prices of the held contract and the next: a forecast may have expected a roll that came later."""
    legs = (
        tables[series].select(series=pl.lit(series), target_date="date", contract=contract, actual=price)
        for contract, price in ((pl.col("contract"), TARGET_PRICE), (NEXT_CONTRACT, _SECOND_PRICE))
    )
    return pl.concat(legs).drop_nulls()


TTF = Target(
    MONTH_AHEAD,
    "TTF",
    (MONTH_AHEAD,),
    _build,
    partial(_outcomes, MONTH_AHEAD),
    models=(
        *("ensemble", "tgarch_sst", "tgarch_sst_log", "arch_gjr", "arch_gjr_calibrated"),
        *("vmd_ica_gru", "vmd_ica_gru_storage_slow", "vmd_ica_gru_nbp_all", "gru", "last_close", "naive"),
    ),
    drivers=(NBP_MONTH_AHEAD, *DRIVER_TABLES),
    has_look_ahead=True,
)
NBP = Target(
    NBP_MONTH_AHEAD,
    "NBP",
    (NBP_MONTH_AHEAD,),
    _build,
    partial(_outcomes, NBP_MONTH_AHEAD),
    models=("ensemble", "arch_gjr", "arch_gjr_calibrated", "last_close", "naive"),
    drivers=DRIVER_TABLES,
    calendar="uk_trading",
    scored_horizons=(1, 5, 10),
    # The ensemble's terms were chosen on the NBP prices before this day.
    scored_from=date(2020, 1, 1),
    takes=lambda model: "day_ahead" not in model and "nbp" not in model,
)
MONTH_AHEAD_TABLES = unrolled_tables(TTF.tables)
