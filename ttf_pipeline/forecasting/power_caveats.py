"""What the next day's power forecast had to do without, as rows of `power_next_inputs` and in words."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.forecasting.task import SeriesTask
from ttf_pipeline.lake.tables.power import FUNDAMENTALS, POWER_NEXT_INPUTS
from ttf_pipeline.models.power.day_model import input_label
from ttf_pipeline.models.power.days import NEIGHBOUR, RENEWABLES
from ttf_pipeline.targets.power import POWER, late_renewables
from ttf_pipeline.targets.power_inputs import (
    NOT_ADDED,
    NOT_KNOWN,
    WEATHER_FORECASTS,
    feed_reasons,
    input_reasons,
)


def next_inputs(task: SeriesTask) -> pl.DataFrame:
    if task.dataset.plan.is_empty():
        raise MissingInputError(f"{task.series} has no whole day of prices.")
    day, feeds = task.dataset.plan["target_date"][-1], dict(feed_reasons(task.dataset))
    late = late_renewables(task.tables, task.series).filter(pl.col("date") >= day - timedelta(1))
    feeds |= {
        n: "published after the gate"
        for n in late["item"].unique().sort()
        if feeds.get(n, NOT_KNOWN) == NOT_KNOWN
    }
    rows = [(task.series, day, name, why is None, why) for name, why in input_reasons(feeds).items()]
    return pl.DataFrame(rows, POWER_NEXT_INPUTS.dtypes, orient="row")


def caveats(task: SeriesTask, inputs: pl.DataFrame) -> Iterator[str]:
    """From one market's rows of `power_next_inputs`."""
    name, forecast = pl.col("input"), f"The {task.series} forecast for {inputs['target_date'].first()!s}"
    minor = [input_label(f"{NEIGHBOUR}:{market}") for market in POWER.series(task.tables)]
    minor += RENEWABLES if WEATHER_FORECASTS in inputs.filter("used")["input"] else ()
    # Fuels and weather add so little that their absence is news only where the lake has them.
    news = (name.is_in(FUNDAMENTALS) | (pl.col("reason") != NOT_ADDED)) & ~name.is_in(minor)
    if lacking := ", ".join(inputs.filter(~pl.col("used") & news)["input"]):
        yield f"{forecast} is a reduced one, without {lacking}."
    if task.settings.power.renewables_before_gate and late_renewables(task.tables, task.series).height:
        yield (
            f"{forecast} may look ahead: `renewables_before_gate` lets it use wind and solar forecasts "
            "that came out after the gate."
        )
