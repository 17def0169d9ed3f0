"""The inputs that the next day's power forecast lacks, as rows of `power_next_inputs` and as warnings."""

from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.forecasting.task import SeriesTask
from ttf_pipeline.lake.tables.power import FUNDAMENTALS, POWER_NEXT_INPUTS
from ttf_pipeline.models.power.day_model import input_label
from ttf_pipeline.models.power.days import EXAA, NEIGHBOUR, RENEWABLES
from ttf_pipeline.targets.power import POWER, exaa_prices, known_at_the_gate, late_renewables
from ttf_pipeline.targets.power_inputs import (
    NOT_ADDED,
    NOT_KNOWN,
    WEATHER_FORECASTS,
    Reasons,
    feed_reasons,
    input_reasons,
)


def next_inputs(task: SeriesTask) -> pl.DataFrame:
    if task.dataset.plan.is_empty():
        raise MissingInputError(f"{task.series} has no whole day of prices.")
    day, feeds = task.dataset.plan["target_date"][-1], dict(feed_reasons(task.dataset))
    late = late_renewables(task.tables, task.series).filter(pl.col("date") >= day - timedelta(1))
    for name in late["item"].unique().sort():
        if feeds.get(name, NOT_KNOWN) == NOT_KNOWN:
            feeds[name] = "published after the gate"
    reasons = {**input_reasons(feeds), **_exaa_reason(task, day)}
    rows = [(task.series, day, name, why is None, why) for name, why in reasons.items()]
    return pl.DataFrame(rows, POWER_NEXT_INPUTS.dtypes, orient="row")


def _exaa_reason(task: SeriesTask, day: date) -> Reasons:
    """Why EXAA's prices of this day cannot be used. A market without any has no entry."""
    if (prices := exaa_prices(task.tables, task.series)).is_empty():
        return {}
    if (own := prices.filter(date=day)).is_empty():
        return {EXAA: NOT_KNOWN}
    if own.height < task.dataset.plan.filter(target_date=day).height:
        return {EXAA: "hours are missing"}
    is_in_time = known_at_the_gate(own, day - timedelta(1)).height == own.height
    return {EXAA: None if is_in_time else "came after the gate"}


def caveats(task: SeriesTask, inputs: pl.DataFrame) -> Iterator[str]:
    """The warnings that follow from one market's rows of `power_next_inputs`."""
    name, forecast = pl.col("input"), f"The {task.series} forecast for {inputs['target_date'].first()!s}"
    minor = [EXAA, *(input_label(f"{NEIGHBOUR}:{market}") for market in POWER.series(task.tables))]
    minor += RENEWABLES if WEATHER_FORECASTS in inputs.filter("used")["input"] else ()
    # Fuels and weather add so little that their absence is news only where the lake has them.
    is_notable = (name.is_in(FUNDAMENTALS) | (pl.col("reason") != NOT_ADDED)) & ~name.is_in(minor)
    if lacking := ", ".join(inputs.filter(~pl.col("used") & is_notable)["input"]):
        yield f"{forecast} is a reduced one, without {lacking}."
    if task.settings.power.renewables_before_gate and late_renewables(task.tables, task.series).height:
        yield (
            f"{forecast} may look ahead: `renewables_before_gate` lets it use wind and solar forecasts "
            "that came out after the gate."
        )
