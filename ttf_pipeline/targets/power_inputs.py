"""Which inputs the next day's power forecast can use, and why not the others."""

from collections.abc import Mapping
from dataclasses import replace

from ttf_pipeline.lake.tables.power import FUNDAMENTALS
from ttf_pipeline.models.power.day_model import covered_inputs, input_label
from ttf_pipeline.models.power.days import (
    EXAA,
    FUELS,
    HUB_WIND,
    NEIGHBOUR,
    PUBLISHED,
    RENEWABLES,
    daily_layout,
    kind_of,
)
from ttf_pipeline.models.power.regressors import EXOGENOUS
from ttf_pipeline.targets.dataset import Dataset

Reasons = Mapping[str, str | None]
"""For each feed or input, why the forecast cannot use it; None if it can."""

NOT_ADDED, NOT_KNOWN = "not in the lake", "not known for this day"
WEATHER_FORECASTS = input_label(HUB_WIND)

_COVERAGE_DAYS = 1456


def feed_reasons(dataset: Dataset) -> Reasons:
    """Why each feed cannot be used on the last day. EXAA is left out, as its models cannot do without it."""
    history = dataset.history(dataset.origins.height - 1)
    days = daily_layout(history, _COVERAGE_DAYS, (*EXOGENOUS, NEIGHBOUR, PUBLISHED))
    reasons: dict[str, str | None] = {name: NOT_KNOWN for name in dataset.feeds if name != EXAA}
    for name in (name for name, present in days.present.items() if present[-1]):
        reasons[name] = None if covered_inputs(days, [name], days.priced) else "too short a history"
    return reasons


def input_reasons(feeds: Reasons) -> Reasons:
    """The feeds' reasons, grouped into the inputs that a user knows, such as the weather of all places."""
    reasons: dict[str, str | None] = dict.fromkeys(("load", "wind_and_solar", *FUELS, "weather"), NOT_ADDED)
    if set(feeds) & set(RENEWABLES):
        del reasons["wind_and_solar"]
    # One usable place is enough for the weather, so usable feeds have the last word.
    for name, reason in sorted(feeds.items(), key=lambda item: item[1] is None):
        if kind_of(name) != PUBLISHED:
            reasons[input_label(name)] = reason
    return reasons


def with_usable_inputs(dataset: Dataset) -> Dataset:
    """The dataset with only the feeds that its last day can use.

    A reduced forecast thus gets the wider intervals that its own past errors call for. Each set of the main
    inputs keeps its own stored fits.
    """
    feeds = feed_reasons(dataset)
    used = [name for name, reason in input_reasons(feeds).items() if reason is None]
    # However old, the published figures still teach the power curves.
    always_kept = [PUBLISHED] if WEATHER_FORECASTS in used else []
    usable = [name for name in feeds if feeds[name] is None or kind_of(name) in always_kept]
    variant = "+".join(name for name in used if name in (*FUNDAMENTALS, WEATHER_FORECASTS))
    return replace(dataset.narrowed([*usable, EXAA]), variant=variant or "prices")
