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

AUDITED_ORIGINS = 26
"""The default length of the audit's window, which then holds a roll and a monthly refit."""

_MIN_WARM_UP = timedelta(days=730)


@dataclass(frozen=True, eq=False)
class Target:
    """A thing to forecast. The methods suit a single series, and a target of several overrides them."""

    name: str
    title: str
    """The name of the target in a sentence."""
    prices: tuple[str, ...]
    """The tables that hold the series itself."""
    build: Callable[["Target", str, Tables, Settings], Dataset]
    """The function that builds a series' dataset. Without the drivers' tables, the plan is the same."""
    outcomes: Callable[[Tables], pl.DataFrame]
    """Maps the `prices` to rows of `series`, `target_date`, `actual` and any `contract` or `target_time`."""
    models: tuple[str, ...]
    """The default models, the recommended one first. A model that lacks what it needs is left out."""
    drivers: tuple[str, ...] = ()
    """The further tables that its models may read."""
    benchmark: str = "naive"
    """The model that the others are scored against."""
    calendar: Calendar = "trading"
    horizons: int = 10
    scored_horizons: tuple[int, ...] | None = None
    """The horizons that `forecasts` keeps; by default all."""
    scored_from: date | None = None
    """A series with years of prices before this day only learns from those, and is forecast from here on."""
    unit: str = "EUR/MWh"
    takes: Callable[[str], bool] = lambda model: "day_ahead" not in model
    """Whether the target runs a model that the user has chosen, by its name."""
    variants: Mapping[str, str] = field(default_factory=dict)
    """Names that here stand for another model of the registry."""
    has_look_ahead: bool = False
    """Whether the thesis's models also run on it under `look_ahead`."""
    fewest_origins: int = 25
    """With fewer origins, not even the benchmark has a forecast before the audit's last cut."""
    audited_origins: int = AUDITED_ORIGINS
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
            f"{dataset.origin_unit} of {self.title} prices, and there are {origins}."
        )

    def series(self, tables: Tables) -> Sequence[str]:
        """The names of the series that these tables have prices of."""
        return [self.name] if self.has_prices(tables) else []

    def has_prices(self, tables: Tables) -> bool:
        return any(name in tables and tables[name].height for name in self.prices)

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
        """The first day to forecast, or None for as early as each model can."""
        start, days = self.scored_from, dataset.origins["origin_date"]
        return start if start and days[0] + _MIN_WARM_UP < start <= days[-1] else None

    def audit_settings(self, settings: Settings) -> Settings:
        """The settings that the audit's models are made with."""
        return settings

    def audit_caveat(self, series: str, tables: Tables, settings: Settings) -> str | None:
        return None
