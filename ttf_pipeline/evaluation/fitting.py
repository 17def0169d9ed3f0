"""A forecaster's refit schedule on a dataset, and its fits, trained or loaded on demand."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import pairwise
from threading import Lock

import numpy as np

from ttf_pipeline._arrays import Ints
from ttf_pipeline.evaluation.fingerprint import model_key, origin_keys
from ttf_pipeline.evaluation.model_store import FOLDER, ModelStore, StoredFit
from ttf_pipeline.lake.keys import digest
from ttf_pipeline.lake.tables.results import LOOK_AHEAD
from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Refit
from ttf_pipeline.targets.dataset import Dataset

_PERIODS = {"yearly": "1y", "quarterly": "1q", "monthly": "1mo", "weekly": "1w", "daily": "1d"}


@dataclass(frozen=True)
class Span:
    """The origins to forecast from, by the first day that each targets."""

    start: date | None = None
    end: date | None = None
    refit: Refit | None = None
    """A refit schedule that overrides each model's own."""


class Fits:
    """One model's fits of a dataset, by their number. A stored fit is made again if its inputs changed."""

    def __init__(
        self, name: str, model: Forecaster, dataset: Dataset, span: Span, store: ModelStore | None = None
    ) -> None:
        self.name, self.model, self.span, self.store = name, model, span, store
        self._regime = dataset.regimes[0] if dataset.protocol == LOOK_AHEAD else None
        self.dataset = dataset.narrowed(model.drivers, model.decompositions(self._regime))
        regime = self._regime.name if self._regime else ""
        folders = (dataset.series, dataset.variant, dataset.protocol, regime, name)
        self.folder = "/".join(filter(None, folders))
        self._loaded: dict[int, StoredFit] = {}
        # A walk may ask for a fit that a thread is still training.
        self._locks: defaultdict[int, Lock] = defaultdict(Lock)

    @cached_property
    def blocks(self) -> list[range]:
        """For each fit, the origins that it serves. A fit is trained at the first of them."""
        days, span = self.dataset.origins["target_date"], self.span
        in_span = days.is_between(span.start or date.min, span.end or date.max).to_numpy()
        origins = np.flatnonzero(in_span & (self.dataset.rows_known >= self.model.min_history))
        if not len(origins):
            return []
        starts = origins[:1]
        if (refit := span.refit or self.model.refit) != "never":
            starts = origins[days[origins].dt.truncate(_PERIODS[refit]).is_first_distinct().to_numpy()]
            # A fit is known by its day, so of several origins on one day only the first gets one.
            starts = starts[self.dataset.origins["origin_date"][starts].is_first_distinct().to_numpy()]
        return [range(first, stop) for first, stop in pairwise([*starts.tolist(), origins[-1] + 1])]

    def versions(self, number: int, origins: range | Ints) -> Ints:
        """For each of these origins, a hash of a fit and of what it is given there."""
        return np.bitwise_xor(self._origin_keys[origins].view(np.int64), int(self._keys[number][:15], 16))

    def file(self, number: int) -> str:
        day = self.dataset.origins["origin_date"][self.blocks[number].start]
        return f"{FOLDER}/{self.folder}/{day}.safetensors"

    def stored(self, number: int) -> StoredFit | None:
        if number not in self._loaded and self.store:
            stored = self.store.load_fit(self.file(number))
            if stored and stored.key == self._keys[number]:
                self._loaded[number] = stored
        return self._loaded.get(number)

    def get(self, number: int) -> StoredFit:
        if stored := self.stored(number):
            return stored
        # A warm start leans on the last fit that succeeded, and that one on its own.
        first, previous = number, None
        while self.model.warm_start and first and not previous:
            if (earlier := self.stored(first - 1)) and earlier.fit:
                previous = earlier.fit
            else:
                first -= 1
        for each in range(first, number + 1):
            with self._locks[each]:
                self._loaded[each] = self.stored(each) or self._train(each, previous)
            previous = self._loaded[each].fit or previous
        return self._loaded[number]

    def _train(self, number: int, previous: Fit | None) -> StoredFit:
        key = self._keys[number]
        history = self.dataset.history(self.blocks[number].start)
        try:
            fit = self.model.fit(history, previous)
        except CannotForecastError as error:
            result = StoredFit(key, None, (f"no fit: {error}",))
        else:
            # In the layout that a stored fit has, so that both give the very same forecasts.
            arrays = {name: np.asarray(array, order="C") for name, array in fit.arrays.items()}
            absent = sorted(history.missed - history.feeds.keys())
            notes = (*fit.notes, *(f"fitted without {n}" for n in absent if n not in " ".join(fit.notes)))
            result = StoredFit(key, Fit(arrays, notes, fit.memo), notes)
        if self.store:
            self.store.save_fit(self.file(number), result)
        return result

    @cached_property
    def _origin_keys(self) -> np.ndarray:
        count = self.dataset.origins.height
        return origin_keys(self.dataset) if self.store else np.arange(count, dtype=np.uint64)

    @cached_property
    def _keys(self) -> list[str]:
        store, keys = self.store, list[str]()
        common = store and digest(model_key(self.model), self._regime, self.dataset.positive, store.compact)
        for block in self.blocks:
            previous = keys[-1:] if self.model.warm_start else []
            keys.append(digest(common, int(self._origin_keys[block.start]), previous))
        return keys
