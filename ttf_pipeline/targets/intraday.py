"""The month-ahead price at the end of each hour, forecast up to the day's close."""

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables.futures import TTF_INTRADAY
from ttf_pipeline.market.calendar import LONGEST_STEP_DAYS, MARKET_CLOSE, SESSION_OPEN, published_at
from ttf_pipeline.market.rolls import followed_contract
from ttf_pipeline.market.session import HOUR, SESSION_HOURS
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets.daily import coming_days
from ttf_pipeline.targets.dataset import Dataset, make_plan, observations
from ttf_pipeline.targets.target import Target


def _build(target: Target, series: str, tables: Tables, settings: Settings) -> Dataset:
    hours, close, previous = tables[series], pl.col("close_eur_mwh"), pl.col("previous_close_eur_mwh")
    is_adjacent = pl.col("date").diff().dt.total_days() <= LONGEST_STEP_DAYS
    new_contract = (pl.col("contract") != pl.col("contract").shift()).fill_null(False)
    rows = hours.select(
        "time",
        "known_at",
        value=close,
        close=close,
        high="high_eur_mwh",
        low="low_eur_mwh",
        anchor=pl.coalesce(previous, pl.when(is_adjacent).then(close.shift())),
        new_contract=new_contract,
        spans_roll=new_contract & previous.is_null(),
        gap=pl.when(new_contract).then(previous - close.shift()),
    )
    return Dataset(series, observations(rows, "time"), _plan(hours), regimes=settings.regimes)


def _plan(hours: pl.DataFrame) -> pl.DataFrame:
    """The steps from each hour are the rest of its day, and from the last hour the next trading day."""
    days = coming_days(hours["date"].unique(), 1).select("date", next_day="target_date")
    followed = {
        name: pl.Series([str(followed_contract(day, early)) for day in days["next_day"]])
        for name, early in (("early", True), ("at_expiry", False))
    }
    is_closed, second = (
        pl.col("known_at") >= published_at(pl.col("date"), MARKET_CLOSE),
        "second_close_eur_mwh",
    )
    next_contract = pl.when(pl.col(second).is_not_null()).then("early").otherwise("at_expiry")
    rolls = is_closed & (next_contract > pl.col("contract"))
    target_date = pl.when(is_closed).then("next_day").otherwise("date")
    steps = (
        hours.join(days.with_columns(**followed), on="date")
        .join(pl.DataFrame({"horizon": range(1, SESSION_HOURS + 1)}), how="cross")
        .select(
            "horizon",
            origin_time="known_at",
            origin_date="date",
            target_date=target_date,
            target_time=pl.max_horizontal("known_at", published_at(target_date, SESSION_OPEN))
            + pl.duration(hours=pl.col("horizon") - 1),
            contract=pl.when(rolls).then(next_contract).otherwise("contract"),
            anchor=pl.coalesce(pl.when(rolls).then(second), "close_eur_mwh"),
            new_contract=rolls & (pl.col("horizon") == 1),
            spans_roll=rolls & pl.col(second).is_null(),
        )
        .filter(pl.col("target_time") + HOUR <= published_at(pl.col("target_date"), MARKET_CLOSE))
    )
    outcomes = hours.select(
        "contract", target_time="time", actual="close_eur_mwh", actual_known_at="known_at"
    )
    return make_plan(steps.join(outcomes, on=["target_time", "contract"], how="left"))


def _outcomes(tables: Tables) -> pl.DataFrame:
    named = {"target_date": "date", "target_time": "time", "actual": "close_eur_mwh"}
    return tables[TTF_INTRADAY.name].select("contract", series=pl.lit(TTF_INTRADAY.name), **named)


INTRADAY = Target(
    TTF_INTRADAY.name,
    "Intraday TTF",
    (TTF_INTRADAY.name,),
    _build,
    _outcomes,
    models=("ensemble", "vmd_ica_gru", "naive"),
    horizons=SESSION_HOURS,
    # The hybrids count rows and not days, so those that read no driver serve hours as well.
    takes=lambda model: (
        model == "ensemble" or ("gru" in model and "storage" not in model and "nbp" not in model)
    ),
    variants={"ensemble": "intraday_ensemble"},
    has_look_ahead=True,
)
