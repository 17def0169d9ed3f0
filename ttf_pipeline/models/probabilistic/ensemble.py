"""The forecast that we recommend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.models.forecaster import Combination, Forecaster, OnlineRule
from ttf_pipeline.models.probabilistic.peer import ArchGjr


class _Average(OnlineRule):
    def combine(self, horizons: Ints, members: Floats, anchors: Floats) -> Floats:
        return members.mean(axis=1)

    def learn(self, horizons: Ints, members: Floats, anchors: Floats, issued: Floats, actual: Floats) -> None:
        pass


@dataclass(frozen=True)
class Ensemble(Combination):
    @property
    def members(self) -> Mapping[str, Forecaster]:
        return {"arch_gjr": ArchGjr()}

    def start(self, members: Sequence[str]) -> OnlineRule:
        return _Average()
