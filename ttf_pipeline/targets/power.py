"""The hourly dataset of a power market: an origin at each gate closure, and the next day's hours as steps."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
from dateutil.relativedelta import relativedelta

from ttf_pipeline.errors import MissingInputError, unknown_name
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.market.calendar import MARKET_ZONE, published_at
from ttf_pipeline.market.delivery import (
    GATE_CLOSURE,
    HOURS,
    LOAD_FORECAST_DUE,
    RENEWABLES_FORECAST_DUE,
    clock_slot,
    day_before_delivery_at,
    delivery_day,
    exaa_market,
    hours_of,
)
from ttf_pipeline.models.history import Observations
from ttf_pipeline.models.power import REGISTERED_AS
from ttf_pipeline.models.power.after_exaa import EXAA_MODELS
from ttf_pipeline.models.power.days import EXAA, NEIGHBOUR, PUBLISHED, WEATHER_FORECAST
from ttf_pipeline.settings import Settings
from ttf_pipeline.settings.power import PowerSettings
from ttf_pipeline.targets.dataset import Dataset, Recipe, make_plan, observations
from ttf_pipeline.targets.power_inputs import with_usable_inputs
from ttf_pipeline.targets.target import Target

PRICE_TABLES = ("dk1", "power_hourly")
FUNDAMENTAL_TABLES = ("dk1_fundamentals", "power_fundamentals")
_SHARED_TABLES = ("weather", "ttf_month_ahead", "brent")
POWER_TABLES = (*PRICE_TABLES, *FUNDAMENTAL_TABLES, "weather_forecasts", EXAA, *_SHARED_TABLES)

_FUELS = {"ttf": ("ttf_month_ahead", "close_eur_mwh"), "brent": ("brent", "close_usd_bbl")}
_WEATHER_COLUMNS = dict(
    zip(WEATHER_FORECAST, ("wind_speed_m_s", "radiation_w_m2", "temperature_c"), strict=True)
)
_IS_RENEWABLE = pl.col("item") != "load"
_MIN_HOURS = 20
"""A day with fewer prices is no base for a forecast of the next."""
_WARM_UP_MONTHS = 2
_AUDITED_NETWORK_STEPS = 20


def hourly_prices(tables: Tables) -> pl.DataFrame:
    """The prices of all markets."""
    return _concat_tables(tables, PRICE_TABLES)


def power_markets(tables: Tables) -> list[str]:
    """The markets that have a whole day of prices."""
    days = hourly_prices(tables).group_by("market", "date").len().filter(pl.col("len") >= _MIN_HOURS)
    markets: list[str] = days["market"].unique().sort().to_list()
    if not markets:
        raise MissingInputError(
            "There is no whole day of hourly power prices. Add some with `ttf fetch dk1`, "
            "`ttf add dk1 FILE` or `ttf add power FILE`."
        )
    return markets


def power_dataset(tables: Tables, market: str, renewables_before_gate: bool = False) -> Dataset:
    """A market's dataset, which needs only prices. Its last origin is the gate of the first unpriced day.

    `renewables_before_gate` takes wind and solar forecasts as known at 10:00, whenever they were published.
    """
    prices = hourly_prices(tables).filter(market=market)
    if prices.is_empty():
        raise MissingInputError(f"There are no hourly power prices for the market '{market}'.")
    fundamentals = _concat_tables(tables, FUNDAMENTAL_TABLES).filter(market=market)
    if renewables_before_gate:
        early = pl.when(_IS_RENEWABLE).then(day_before_delivery_at(pl.col("time"), LOAD_FORECAST_DUE))
        fundamentals = fundamentals.with_columns(known_at=pl.min_horizontal("known_at", early))
    own = {name: tables[name] for name in _SHARED_TABLES if name in tables} | {
        "prices": prices,
        "neighbours": hourly_prices(tables).filter(pl.col("market") != market),
        "fundamentals": fundamentals,
        "weather_forecasts": _concat_tables(tables, ("weather_forecasts",)).filter(market=market),
        EXAA: exaa_prices(tables, market),
    }
    return Recipe(lambda given: _build(given, market), own).dataset()


def exaa_prices(tables: Tables, market: str) -> pl.DataFrame:
    markets = set(hourly_prices(tables)["market"].unique())
    return _concat_tables(tables, (EXAA,)).filter(market=exaa_market(market, markets))


def known_at_the_gate(frame: pl.DataFrame, day: date) -> pl.DataFrame:
    gate = datetime.combine(day, GATE_CLOSURE, ZoneInfo(MARKET_ZONE)).astimezone(UTC)
    return frame.filter(pl.col("known_at") <= gate)


def late_renewables(tables: Tables, market: str) -> pl.DataFrame:
    """The wind and solar forecasts that came out after their day's gate."""
    late = pl.col("known_at") > day_before_delivery_at(pl.col("time"), GATE_CLOSURE)
    return _concat_tables(tables, FUNDAMENTAL_TABLES).filter(_IS_RENEWABLE, late, market=market)


def _concat_tables(tables: Tables, names: tuple[str, ...]) -> pl.DataFrame:
    return pl.concat([table_named(names[0]).empty(), *(tables[name] for name in names if name in tables)])


def _build(tables: Tables, market: str) -> Dataset:
    prices = _hourly(tables["prices"], value=pl.col("price_eur_mwh"))
    plan = _plan(prices)
    anchors = plan.select("anchor", time="target_time")
    target = observations(prices.join(anchors, on="time", how="left"), "time")
    return Dataset(market, target, plan, _feeds(tables), positive=False)


def _hourly(frame: pl.DataFrame, **columns: pl.Expr) -> pl.DataFrame:
    return frame.select("time", "known_at", slot=clock_slot(pl.col("time")), **columns).sort("time")


def _plan(prices: pl.DataFrame) -> pl.DataFrame:
    days = prices.group_by(origin_date=delivery_day(pl.col("time"))).len()
    # Yesterday's price at the same clock hour; where it has none, the hour before stands in.
    yesterday = prices.group_by("slot").agg(anchor=pl.col("value").mean(), priced=pl.col("known_at").max())
    yesterday = yesterday.with_columns(pl.col("slot") + HOURS).sort("slot")
    outcomes = prices.select(target_time="time", actual="value", actual_known_at="known_at")
    steps = (
        days.filter(pl.col("len") >= _MIN_HOURS)
        .with_columns(
            origin_time=published_at(pl.col("origin_date"), GATE_CLOSURE),
            target_date=pl.col("origin_date") + pl.duration(days=1),
        )
        .with_columns(target_time=hours_of(pl.col("target_date")))
        .explode("target_time")
        .sort("target_time")
        .with_columns(
            horizon=pl.int_range(1, pl.len() + 1).over("origin_date"), slot=clock_slot(pl.col("target_time"))
        )
        .join_asof(yesterday, on="slot")
        .with_columns(pl.col("anchor").backward_fill().over("origin_date"))
        .filter((pl.col("priced") <= pl.col("origin_time")).all().over("origin_date"))
        .join(outcomes, on="target_time", how="left")
    )
    return make_plan(steps)


def _feeds(tables: Tables) -> dict[str, Observations]:
    feeds = {}
    for (item,), rows in sorted(tables["fundamentals"].partition_by("item", as_dict=True).items()):
        hours = _hourly(rows, value=pl.col("forecast_mw"))
        feeds[item] = observations(hours, "time")
        if item != "load":
            published = pl.max_horizontal(
                "known_at", day_before_delivery_at(pl.col("time"), RENEWABLES_FORECAST_DUE)
            )
            feeds[f"{PUBLISHED}:{item}"] = observations(hours.with_columns(known_at=published), "time")
    feeds[EXAA] = observations(_hourly(_whole_days(tables[EXAA]), value=pl.col("price_eur_mwh")), "time")
    feeds |= _feeds_by("market", tables["neighbours"], {NEIGHBOUR: pl.col("price_eur_mwh")})
    forecast = {kind: pl.col(column) for kind, column in _WEATHER_COLUMNS.items()}
    feeds |= _feeds_by("place", tables["weather_forecasts"], forecast)
    for fuel, (table, column) in _FUELS.items():
        if table in tables:
            feeds[fuel] = observations(tables[table].select("date", "known_at", value=column).drop_nulls())
    if "weather" in tables:
        feeds |= _weather_feeds(tables["weather"])
    return {name: feed for name, feed in feeds.items() if len(feed)}


def _whole_days(hours: pl.DataFrame) -> pl.DataFrame:
    """The days that have all their hours, each known when its last price is."""
    whole = pl.len().over("date") == hours_of(pl.col("date")).list.len()
    return hours.filter(whole).with_columns(pl.col("known_at").max().over("date"))


def _weather_feeds(weather: pl.DataFrame) -> dict[str, Observations]:
    # As a sine and a cosine, 0 and 360 degrees are the same direction.
    angle = pl.col("wind_direction_deg").radians()
    quantities = {
        "temperature": pl.col("temperature_c"),
        "wind_speed": pl.col("wind_speed_m_s"),
        "wind_direction:sin": angle.sin(),
        "wind_direction:cos": angle.cos(),
    }
    return _feeds_by("place", weather, quantities)


def _feeds_by(column: str, frame: pl.DataFrame, quantities: dict[str, pl.Expr]) -> dict[str, Observations]:
    """One feed for each quantity and each place or market, as `temperature:Aarhus`."""
    feeds = {}
    for (label,), rows in sorted(frame.partition_by(column, as_dict=True).items()):
        hours = _hourly(rows, **quantities)
        for name in quantities:
            known = hours.select("time", "known_at", "slot", value=name).drop_nulls()
            feeds[f"{name}:{label}"] = observations(known, "time")
    return feeds


def _outcomes(tables: Tables) -> pl.DataFrame:
    return hourly_prices(tables).select(
        series="market", target_date="date", actual="price_eur_mwh", target_time="time"
    )


def _build_market(target: Target, market: str, tables: Tables, settings: Settings) -> Dataset:
    return power_dataset(tables, market, settings.power.renewables_before_gate)


class _PowerTarget(Target):
    """A target with one series for each market, forecast at the gate."""

    def series(self, tables: Tables) -> Sequence[str]:
        with suppress(MissingInputError):
            return power_markets(tables)
        return []

    def replayed(self, tables: Tables, until: date) -> Tables:
        # The next day's late forecasts stay, as `renewables_before_gate` may yet move them before the gate.
        next_day = pl.col("date") <= until + timedelta(1)
        return {
            name: frame.filter(next_day) if name in FUNDAMENTAL_TABLES else known_at_the_gate(frame, until)
            for name, frame in tables.items()
        }

    def model_names(self, chosen: Sequence[str], settings: Settings) -> Sequence[str]:
        """The models of the power settings, whatever was chosen for gas, and those of EXAA."""
        offered = (*REGISTERED_AS, *EXAA_MODELS, "chronos_2")
        for name in settings.power.models:
            if name not in offered:
                raise unknown_name("power model", name, offered)
        return list(dict.fromkeys([*settings.power.models, *EXAA_MODELS]))

    def with_usable_inputs(self, dataset: Dataset) -> Dataset:
        return with_usable_inputs(dataset)

    def first_target_day(self, dataset: Dataset) -> date:
        """The start moves only once a month, so that the next day's run finds its past stored."""
        last: date = dataset.plan["target_date"][-1]
        return last.replace(day=1) - relativedelta(months=_WARM_UP_MONTHS)

    def audit_settings(self, settings: Settings) -> Settings:
        """The audit trains networks briefly: what one may read does not depend on how long it trains."""
        steps = min(settings.power.network_steps, _AUDITED_NETWORK_STEPS)
        power = settings.power.model_copy(update={"network_steps": steps})
        return settings.model_copy(update={"power": power})

    def audit_caveat(self, series: str, tables: Tables, settings: Settings) -> str | None:
        treatment = (
            "Not tested, as `renewables_before_gate` takes them as known"
            if settings.power.renewables_before_gate
            else "Also changed, as they came out after the gate"
        )
        late = late_renewables(tables, series).height
        caveats = [f"{treatment}: each day's own wind and solar forecasts of {series}."] if late else []
        if exaa_prices(tables, series).height:
            caveats.append(
                f"Also changed: EXAA's prices of {series}, which only `after_exaa` and `exaa` may read."
            )
        return " ".join(caveats) or None


POWER = _PowerTarget(
    "power",
    "Power",
    PRICE_TABLES,
    _build_market,
    _outcomes,
    models=PowerSettings().models,
    drivers=POWER_TABLES[len(PRICE_TABLES) :],
    reserved=(EXAA,),
    calendar="every_day",
    horizons=25,
    variants={"ensemble": "power_ensemble", "naive_week": "power_naive_week"},
    # Six weeks to train on, and then enough forecasts to measure their errors.
    fewest_origins=60,
    # By the last cut the ensemble has then learned its own intervals.
    audited_origins=18,
)
