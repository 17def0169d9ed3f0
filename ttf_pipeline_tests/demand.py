"""Generated British demand and temperature for tests, as clean tables."""

from datetime import date, time, timedelta

import numpy as np
import polars as pl

from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.tables.wavelet import DEMAND_KNOWN_AT
from ttf_pipeline.market.calendar import published_at
from ttf_pipeline.markets import english_holidays


def demand_tables(count=330, start=date(2021, 1, 4), seed=0):
    """Demand falls at weekends and on holidays, and rises two days after the cold."""
    random = np.random.default_rng(seed)
    days = [start + timedelta(n) for n in range(count)]
    temperature = 10 - 7 * np.cos(2 * np.pi * np.arange(count) / 365) + 3 * random.standard_normal(count)
    idle = np.array([day.weekday() > 4 or day in english_holidays(day.year) for day in days])
    demand = 650e3 - 80e3 * idle + 9e3 * np.maximum(14 - np.roll(temperature, 2), 0)
    demand += 5e3 * random.standard_normal(count)
    last_hour = demand / 30 + 300 * random.standard_normal(count)
    frame = pl.DataFrame(
        {"date": days, "demand_mwh": demand, "last_hour_mw": last_hour, "mean_temperature_c": temperature}
    ).with_columns(hours=24)
    return {
        name: table_named(name).conform(frame.with_columns(known_at=published_at(pl.col("date"), at, 1)))
        for name, at in (("gb_demand", DEMAND_KNOWN_AT), ("temperature", time(12)))
    }
