"""The lake's cache: a safetensors file for each fit, and other work that need not be done twice."""

import json
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import safetensors.numpy
from safetensors import SafetensorError

from ttf_pipeline.errors import InputError, UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.keys import code_key, digest
from ttf_pipeline.models.forecaster import Fit

FOLDER = "out/models"
_FIT_PREFIX = "fit/"


@dataclass(frozen=True, eq=False)
class StoredFit:
    key: str
    fit: Fit | None
    """The trained model, or None if training failed."""
    notes: tuple[str, ...]


@dataclass(frozen=True)
class ModelStore:
    """A cache in the lake. An absent or damaged file is computed again."""

    _lake: Lake
    compact: bool = False
    """Whether quantiles are rounded to seven digits, as the table `predictions` keeps them."""

    def save_fit(self, file: str, stored: StoredFit) -> None:
        fitted = stored.fit.arrays if stored.fit else {}
        arrays = {_FIT_PREFIX + name: array for name, array in fitted.items()}
        self.save(file, {"key": stored.key, "fitted": stored.fit is not None, "notes": stored.notes}, arrays)

    def load_fit(self, file: str) -> StoredFit | None:
        if (found := self.load(file)) is None:
            return None
        header, arrays = found
        notes = tuple(header["notes"])
        fit = Fit({name.removeprefix(_FIT_PREFIX): array for name, array in arrays.items()}, notes)
        return StoredFit(header["key"], fit if header["fitted"] else None, notes)

    def save_frame(self, name: str, frame: pl.DataFrame, key: object = "") -> None:
        self._lake.write_frame(f"{FOLDER}/{name}.parquet", frame, digest(code_key(), key))

    def load_frame(self, name: str, key: object = "") -> pl.DataFrame | None:
        """The stored frame, if this version of the code saved it with this key."""
        with suppress(InputError):
            return self._lake.read_frame(f"{FOLDER}/{name}.parquet", digest(code_key(), key))
        return None

    def cached(self, name: str, key: object, compute: Callable[[], pl.DataFrame]) -> pl.DataFrame:
        if (frame := self.load_frame(name, key)) is None:
            self.save_frame(name, frame := compute(), key)
        return frame

    def save(self, file: str, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        text = np.frombuffer(json.dumps(header).encode(), np.uint8)
        self._lake.store.write(file, safetensors.numpy.save({**arrays, "header": text}))

    def load(self, file: str) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
        try:
            arrays = safetensors.numpy.load(self._lake.store.read(file) or b"")
            return json.loads(arrays.pop("header").tobytes()), arrays
        except (SafetensorError, KeyError, ValueError):
            return None

    def files(self, folder: str = "") -> list[str]:
        return self._lake.store.keys(f"{FOLDER}/{folder}".rstrip("/"))

    def delete(self, files: Collection[str]) -> None:
        for file in files:
            self._lake.store.delete(file)


def load_fit(lake: Lake, file: str) -> Fit:
    """A stored model, by its `file` in the table `trained_models`, ready for its forecaster's `predict`."""
    stored = ModelStore(lake).load_fit(file)
    if stored is None or stored.fit is None:
        raise UserError(
            f"{lake.store.locate(file)} holds no trained model. `ttf run` builds those that are missing."
        )
    return stored.fit
