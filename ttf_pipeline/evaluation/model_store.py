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
from ttf_pipeline.lake.keys import code_key
from ttf_pipeline.models.forecaster import Fit

FOLDER = "out/models"
_ARRAY = "fit/"


@dataclass(frozen=True, eq=False)
class StoredFit:
    key: str
    fit: Fit | None
    """None if the fit could not be made."""
    notes: tuple[str, ...]


@dataclass(frozen=True)
class ModelStore:
    """It only saves work: an absent or damaged file is made again."""

    _lake: Lake
    compact: bool = False
    """Quantiles are rounded to seven digits, as the table `predictions` keeps them."""

    def save_fit(self, file: str, stored: StoredFit) -> None:
        arrays = {_ARRAY + name: array for name, array in (stored.fit.arrays if stored.fit else {}).items()}
        self.save(file, {"key": stored.key, "fitted": stored.fit is not None, "notes": stored.notes}, arrays)

    def load_fit(self, file: str) -> StoredFit | None:
        if (found := self.load(file)) is None:
            return None
        header, notes = found[0], tuple(found[0]["notes"])
        own = {
            name.removeprefix(_ARRAY): array for name, array in found[1].items() if name.startswith(_ARRAY)
        }
        return StoredFit(header["key"], Fit(own, notes) if header["fitted"] else None, notes)

    def save_frame(self, name: str, frame: pl.DataFrame) -> None:
        self._lake.write_frame(f"{FOLDER}/{name}.parquet", frame.with_columns(code=pl.lit(code_key())))

    def load_frame(self, name: str) -> pl.DataFrame | None:
        """None unless today's code saved it."""
        with suppress(InputError):
            frame = self._lake.read_frame(f"{FOLDER}/{name}.parquet")
            if frame is not None and frame["code"].first() == code_key():
                return frame.drop("code")
        return None

    def cached(self, name: str, key: str, compute: Callable[[], pl.DataFrame]) -> pl.DataFrame:
        """The frame that was saved with this key, or else a new one."""
        frame = self.load_frame(name)
        if frame is None or frame["key"][0] != key:
            frame = compute().with_columns(key=pl.lit(key))
            self.save_frame(name, frame)
        return frame.drop("key")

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
