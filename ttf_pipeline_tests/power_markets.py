"""A small generated power market, as the lake's clean tables."""

from datetime import date, time, timedelta

import numpy as np
import polars as pl
from scipy.signal import lfilter

from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.market.calendar import published_at
from ttf_pipeline.market.delivery import (
    PRICES_PUBLISHED,
    clock_hour,
    day_before_delivery_at,
    delivery_day,
    hours_of,
)
from ttf_pipeline.models import make_model
from ttf_pipeline.models.power import REGISTERED_AS
from ttf_pipeline.settings import Settings
from ttf_pipeline.settings.power import LstmSettings, PowerSettings

QUICK = PowerSettings(network_steps=60, lstm=LstmSettings(width=4, epochs=2))


def power_tables(days=120, start=date(2023, 1, 1), seed=0, market="dk1"):
    """Prices follow load, wind and gas, and are at times negative. Forecasts reach one day further."""
    random = np.random.default_rng(seed)
    dates = pl.DataFrame({"date": [start + timedelta(day) for day in range(days + 1)]})
    hours = dates.with_columns(time=hours_of(pl.col("date"))).explode("time")
    hour, size = pl.col("time"), hours.height

    def wander(memory):
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=size))

    clock = hours.select(clock_hour(hour))["time"].to_numpy()
    weekend = (hours["date"].dt.weekday() > 5).to_numpy()
    load = 2300 - 400 * np.cos(2 * np.pi * clock / 24) - 300 * weekend + 60 * wander(0.9)
    wind = 2500 / (1 + np.exp(-1.5 * wander(0.97)))
    gas = 30 + np.cumsum(random.normal(0, 0.3, days + 1))
    cost = gas[(hours["date"] - start).dt.total_days().to_numpy()]
    price = cost - 10 + 0.03 * (load - wind) + 4 * wander(0.8)
    hours = hours.with_columns(market=pl.lit(market), price_eur_mwh=price, load=load, wind=wind)
    past = hours.filter(pl.col("date") < start + timedelta(days))
    weather = [
        past.select(
            "time",
            place=pl.lit(place),
            temperature_c=8 + 5 * wander(0.99)[: past.height],
            wind_speed_m_s=pl.col("wind") / 200 + random.uniform(0, 1, past.height),
            wind_direction_deg=(90 * wander(0.95)[: past.height]) % 360,
            known_at=hour + pl.duration(hours=6),
        )
        for place in ("North", "South")
    ]
    forecasts = hours.unpivot(
        ["load", "wind"], index=["market", "time"], variable_name="item", value_name="forecast_mw"
    )
    closes = dates.with_columns(close_eur_mwh=gas, known_at=published_at(pl.col("date"), time(18)))
    tables = {
        "power_hourly": past.select(
            "market", "time", "price_eur_mwh", known_at=day_before_delivery_at(hour, PRICES_PUBLISHED)
        ),
        "power_fundamentals": forecasts.with_columns(known_at=day_before_delivery_at(hour, time(10))),
        "weather": pl.concat(weather),
    }
    clean = {
        name: table_named(name).conform(frame.with_columns(date=delivery_day(hour)))
        for name, frame in tables.items()
    }
    return clean | {"ttf_month_ahead": closes.filter(pl.col("date").dt.weekday() <= 5)}


def quarter_prices(hours):
    """Four around each hour's price: falling saw teeth by day, rising ones by night, and noise."""
    start = pl.col("time")
    rows = hours.with_columns(quarter=pl.int_ranges(4)).explode("quarter")
    noise = np.random.default_rng(1).normal(0, 4, (hours.height, 4))
    teeth = (pl.col("quarter") - 1.5) * pl.when(clock_hour(start).is_between(7, 20)).then(-6).otherwise(6)
    return table_named("power_quarter_hourly").conform(
        rows.with_columns(
            date=delivery_day(start),
            time=start + pl.duration(minutes=15 * pl.col("quarter")),
            price_eur_mwh=pl.col("price_eur_mwh") + teeth + (noise - noise.mean(1, keepdims=True)).ravel(),
            known_at=day_before_delivery_at(start, PRICES_PUBLISHED),
        )
    )


def after_the_gate(tables):
    """The wind forecasts come out at 18:00, as a grid operator's do."""
    late = pl.when(item="wind").then(day_before_delivery_at(pl.col("time"), time(18))).otherwise("known_at")
    return tables | {"power_fundamentals": tables["power_fundamentals"].with_columns(known_at=late)}


def weather_forecasts(tables):
    """Known at 08:00. The turbines stand on the coast, and the wind inland has nothing to do with them."""
    wind, random = tables["power_fundamentals"].filter(item="wind"), np.random.default_rng(2)
    coast = 3 + 10 * (wind["forecast_mw"].to_numpy() / 2500) ** 0.6 + random.normal(0, 0.3, wind.height)
    places = [
        wind.with_columns(
            place=pl.lit(place),
            wind_speed_m_s=speed,
            known_at=day_before_delivery_at(pl.col("time"), time(8)),
        )
        for place, speed in {"Coast": coast, "Inland": np.roll(coast, 500)}.items()
    ]
    return {"weather_forecasts": table_named("weather_forecasts").conform(pl.concat(places))}


def power_models(power=None):
    """By the names that the power tables show."""
    settings = Settings(power=power or PowerSettings())
    return {shown: make_model(name, settings) for shown, name in REGISTERED_AS.items()}


def exaa_prices(hours, markup=3.0):
    """An earlier auction, `markup` above the main one on average, and noisier for Sunday and Monday."""
    noise = np.random.default_rng(3).laplace(0, 1, hours.height)
    size = pl.when(pl.col("date").dt.weekday().is_in([1, 7])).then(4).otherwise(2)
    return hours.with_columns(
        pl.col("price_eur_mwh") + markup + size * pl.Series(noise),
        known_at=day_before_delivery_at(pl.col("time"), time(10, 45)),
    )
