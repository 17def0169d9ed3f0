"""What is forecast, as a value. Training, forecasting, scoring, the audit and the ledger loop over these."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Literal

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets.dataset import Dataset

Calendar = Literal["trading", "uk_trading", "every_day"]

_LONG_BEFORE = timedelta(days=730)


@dataclass(frozen=True, eq=False)
class Target:
    """Its methods suit one series of its own name. A target of several, such as power, overrides them."""

    name: str
    title: str
    """What a sentence calls it."""
    prices: tuple[str, ...]
    """The tables that hold the series itself."""
    build: Callable[["Target", str, Tables, Settings], Dataset]
    """One of its series as a dataset. Given no drivers' tables, it has the same plan."""
    outcomes: Callable[[Tables], pl.DataFrame]
    """From `prices`: each `series`, `target_date` and `actual`, and any `contract` or `target_time`."""
    models: tuple[str, ...]
    """Those that run by default, the recommended one first. One that lacks what it needs is left out."""
    drivers: tuple[str, ...] = ()
    """The further tables that its models may read."""
    benchmark: str = "naive"
    """The model that the others are scored against."""
    calendar: Calendar = "trading"
    horizons: int = 10
    scored_horizons: tuple[int, ...] | None = None
    """Those that `forecasts` keeps; by default all."""
    scored_from: date | None = None
    """A series with years of prices before this day only learns from those, and is forecast from here on."""
    unit: str = "EUR/MWh"
    takes: Callable[[str], bool] = lambda model: "day_ahead" not in model
    """Whether it runs a model that the user has chosen."""
    variants: Mapping[str, str] = field(default_factory=dict)
    """Names that here stand for another model of the registry."""
    has_look_ahead: bool = False
    """Whether the thesis's models also run on it under `look_ahead`."""
    fewest_origins: int = 25
    """With fewer, not even the benchmark has a forecast before the audit's last cut."""
    audited_origins: int = 26
    """Enough to hold a roll and a monthly refit."""
    reserved: tuple[str, ...] = ()
    """The drivers that only a model that `needs` them may read. The audit checks that."""

    @property
    def tables(self) -> tuple[str, ...]:
        return (*self.prices, *self.drivers)

    @property
    def series_pattern(self) -> str:
        """A regular expression for the names of its series."""
        return re.escape(self.name)

    def title_of(self, series: str) -> str:
        return self.title

    def shortage(self, dataset: Dataset) -> str | None:
        """Why a series has too little history for a forecast, if it has."""
        if (origins := dataset.origins.height) >= self.fewest_origins:
            return None
        return (
            f"{dataset.series} has too few days. A forecast needs about {self.fewest_origins} "
            f"{dataset.origins_are} of {self.title} prices, and there are {origins}."
        )

    def series(self, tables: Tables) -> Sequence[str]:
        """The names of those that these tables have prices of."""
        return [self.name] if any(name in tables and tables[name].height for name in self.prices) else []

    def replayed(self, tables: Tables, until: date) -> Tables:
        """The tables at its last origin of a day, given them as they stood at that day's end."""
        return tables

    def model_names(self, chosen: Sequence[str], settings: Settings) -> Sequence[str]:
        """The models that run, given the user's choice. The benchmark always takes part."""
        return [*(filter(self.takes, chosen) if chosen else self.models), self.benchmark]

    def with_usable_inputs(self, dataset: Dataset) -> Dataset:
        """The dataset that the live models get."""
        return dataset

    def first_target_day(self, dataset: Dataset) -> date | None:
        """The day from which it is forecast; None is as early as each model can."""
        start, days = self.scored_from, dataset.origins["origin_date"]
        return start if start and days[0] + _LONG_BEFORE < start <= days[-1] else None

    def audit_settings(self, settings: Settings) -> Settings:
        """The settings that the audit's models are made with."""
        return settings

    def audit_caveat(self, series: str, tables: Tables, settings: Settings) -> str | None:
        return None
