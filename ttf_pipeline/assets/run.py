"""What an asset gets to work with: the lake, and the options of the run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from datetime import date
from typing import Any, TypeVar

import dagster as dg
from pydantic import Field, PrivateAttr
from threadpoolctl import threadpool_limits

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.settings import Settings

_Value = TypeVar("_Value")


class Pipeline(dg.ConfigurableResource["Pipeline"]):
    """The options of a run, as the launchpad shows them."""

    until: str = Field(default="", description="Use nothing known after this day, written as 2023-03-21.")
    models: list[str] = Field(
        default=[], description="The models to run; `ttf models` lists them. Empty is those of the settings."
    )
    scored_regimes: list[str] = Field(
        default=[], description="The regimes that `benchmarks` scores. Empty is all that are built."
    )
    scheduled: bool = Field(
        default=False,
        description="Run as the schedule does: fetch first, and tell the webhook if nothing is new.",
    )
    lake: dg.ResourceDependency[Lake]
    exclusive: dg.ResourceDependency[bool]

    _shared: dict[str, Any] = PrivateAttr(default_factory=dict)

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator["Pipeline"]:
        # Two runs at once would leave tables of both. On a cluster, Dagster's run queue keeps them apart.
        self._shared = {}
        with self.lake.store.lock("run") if self.exclusive else nullcontext(), threadpool_limits(1, "blas"):
            yield self

    def start(self, log: Any, regimes: tuple[str, ...] = ()) -> "Run":
        until = parse_day(self.until) if self.until else None
        return Run(self.lake, self.lake.settings(), until, regimes, self, log.warning, self._shared)


@dataclass(frozen=True)
class Run:
    lake: Lake
    settings: Settings
    until: date | None
    regimes: tuple[str, ...]
    """The partitions to build; empty for a table that has none."""
    options: Pipeline
    warn: Callable[[str], None]
    _shared: dict[str, Any]

    def shared(self, name: str, make: Callable[[], _Value]) -> _Value:
        """Something costly that several assets use, made once in each process of a run."""
        if name not in self._shared:
            self._shared[name] = make()
        value: _Value = self._shared[name]
        return value


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise UserError(f"'{text}' is no date. Write it as 2023-03-21.") from None
