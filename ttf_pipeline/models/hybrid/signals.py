"""The series that are decomposed: the price, and the drivers whose sources can join it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.features import anchor_changes
from ttf_pipeline.models.forecaster import CannotForecastError
from ttf_pipeline.models.history import History

PRICE = "price"
Selection = Literal["slowest", "slowest_two", "fastest", "fastest_two", "all"]
SELECTIONS: dict[Selection, slice] = {
    "slowest": slice(1),
    "slowest_two": slice(2),
    "fastest": slice(-1, None),
    "fastest_two": slice(-2, None),
    "all": slice(None),
}


@dataclass(frozen=True)
class ExogenousInput:
    """A driver that is decomposed like the price, and the sources of it that the network reads."""

    driver: str
    selection: Selection = "all"
    components: int | None = None
    """The number of modes; by default the price's."""


def read_signal(name: str, history: History) -> Floats:
    """The price, or a driver as known then, for each visible row; NaN where it was absent or stale."""
    if name == PRICE:
        return _price_signal(history)
    visible = history.visible
    aligned, feed = visible.driver(name), visible.feeds.get(name)
    if feed is None or np.isnan(aligned).all():
        raise CannotForecastError(f"there is no {name} series")
    if "anchor" not in feed.columns:
        return aligned
    # A rolled series is linked across its contracts in the way that the price is.
    if history.hindsight is None:
        returns = np.where(feed["spans_roll"] == 1, np.nan, np.log(feed["value"] / feed["anchor"]))
        linked = np.nancumsum(returns)
    else:
        gaps = np.nancumsum(feed["gap"])
        linked = feed["value"] + gaps[-1] - gaps
    newest = feed.known_at.searchsorted(visible.target.known_at, side="right") - 1
    return np.where(np.isnan(aligned), np.nan, linked[newest])


def _price_signal(history: History) -> Floats:
    """The regime's adjusted prices under `look_ahead`; else the cumulative changes within contracts.

    Unlike Panama levels, that sum stays as it was when later rolls come, so a day keeps its decomposition.
    An unknown change counts as zero, and no network is trained to forecast it.
    """
    if history.hindsight is not None:
        return history.hindsight.values
    return np.nancumsum(history.returns if history.positive else anchor_changes(history))
