"""What every benchmark shares: a timer and the figure that it reports."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Figure:
    work: str
    ours: float
    peer_name: str = ""
    peer: float | None = None
    speedup_target: float | None = None
    """The peer's figure over ours should be at least this."""
    limit: float | None = None
    """Ours should be at most this."""
    unit: str = "s"

    @property
    def met(self) -> bool:
        fast_enough = self.speedup_target is None or (self.peer or 0) / self.ours >= self.speedup_target
        return fast_enough and (self.limit is None or self.ours <= self.limit)


def best_time(work: Callable[[], _Result], repeats: int = 3) -> tuple[float, _Result]:
    """The shortest wall time of some runs, and the result, so that it can be checked against the peer's."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result
