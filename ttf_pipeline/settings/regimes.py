"""Settings: regimes, which are named date ranges, each with its own decomposition settings."""

from datetime import date
from itertools import pairwise
from typing import Self

from pydantic import Field, model_validator

from ttf_pipeline.settings.section import Section

OTHER = "other"
"""The partition of the days that no named regime holds."""
POOLED = "all"
"""The label of scores over all days, each counted once."""


class Regime(Section):
    # The name becomes a file name and a partition key.
    name: str = Field(pattern=r"^\w[\w -]{0,59}$")
    """The regime's name in tables and in `--regimes`."""
    start: date
    """The regime's first day."""
    end: date | None = None
    """The regime's last day. Without one, the regime is open-ended."""
    components: int = Field(5, ge=2, le=16)
    """The number of modes in a decomposition."""
    window: int = Field(3, ge=1, le=60)
    """The number of past days that the GRU reads."""
    spans_others: bool = False
    """Whether the regime may overlap others. It then stays out of pooled scores."""
    detected: bool = False
    """Whether the regime's bounds came from `ttf regimes detect`, with hindsight."""

    @property
    def last_day(self) -> date:
        return self.end or date.max

    def overlaps(self, other: "Regime") -> bool:
        return self.start <= other.last_day and other.start <= self.last_day

    @model_validator(mode="after")
    def _validate(self) -> Self:
        if self.name.lower() in (OTHER, POOLED):
            raise ValueError(f"the regime name '{self.name}' is reserved")
        if self.last_day < self.start:
            raise ValueError(f"regime '{self.name}' ends before it starts")
        return self


DEFAULT_REGIMES = (
    Regime(name="low_1", start=date(2020, 1, 2), end=date(2021, 7, 20)),
    Regime(name="intermediary_1", start=date(2021, 7, 21), end=date(2021, 9, 14)),
    Regime(name="high", start=date(2021, 9, 15), end=date(2022, 9, 19), components=8, window=15),
    Regime(name="intermediary_2", start=date(2022, 9, 20), end=date(2023, 1, 2), components=8, window=15),
    Regime(name="low_2", start=date(2023, 1, 3), end=date(2023, 3, 21)),
    Regime(name="recent", start=date(2023, 3, 22)),
    Regime(name="entire", start=date(2020, 1, 2), end=date(2023, 3, 21), spans_others=True),
)


def check_disjoint(regimes: tuple[Regime, ...]) -> tuple[Regime, ...]:
    names = [regime.name.lower() for regime in regimes]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"two regimes are named '{min(repeated)}'")
    in_order = sorted((regime for regime in regimes if not regime.spans_others), key=lambda r: r.start)
    for earlier, later in pairwise(in_order):
        if earlier.overlaps(later):
            raise ValueError(
                f"regimes '{earlier.name}' and '{later.name}' overlap; move a bound or set spans_others"
            )
    return regimes
