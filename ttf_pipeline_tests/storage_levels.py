"""Generated fill levels for tests, as the table `storage`."""

from datetime import date

import numpy as np
import polars as pl
from scipy.signal import lfilter

from ttf_pipeline.lake.tables.drivers import STORAGE
from ttf_pipeline.sources.storage import fill_published_at


def fill_levels(
    region, first=date(2019, 1, 1), last=date(2023, 6, 30), mean=60, swing=30, noise=0.03, seed=0
):
    """A yearly cycle that peaks in October, and flows whose surprises last for about a week."""
    days = pl.date_range(first, last, eager=True)
    shocks = np.random.default_rng([seed, *region.encode()]).normal(0, noise, len(days))
    anomaly = lfilter([1], [1, -0.99], lfilter([1], [1, -0.85], shocks))
    cycle = np.cos(2 * np.pi * (days.to_physical().to_numpy() - 295) / 365.25)
    rows = pl.DataFrame(
        {"date": days, "region": region, "full_pct": (mean + swing * cycle + anomaly).clip(0)}
    )
    return STORAGE.conform(rows.with_columns(known_at=fill_published_at(pl.col("date"))))


def write_levels(file, *regions):
    pl.concat(regions).select("date", "region", full=pl.col("full_pct").round(3)).write_csv(file)
    return file
