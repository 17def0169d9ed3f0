"""Trained models in the lake: one safetensors file for each fit, with the forecasts that it has made."""

import json
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from ttf_pipeline._arrays import Floats
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.models.forecaster import Fit

_ARRAY = "fit/"


@dataclass(frozen=True, eq=False)
class Outcome:
    """One origin's forecast: steps by 1 for a point model, else steps by 100. No rows if it gave none."""

    values: Floats
    notes: tuple[str, ...] = ()


@dataclass(eq=False)
class Trained:
    key: str
    fit: Fit | None
    """None if the fit could not be made."""
    notes: tuple[str, ...]
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    """By origin key."""


def model_file(folder: str, fitted_on: date) -> str:
    return f"out/models/{folder}/{fitted_on}.safetensors"


def save(lake: Lake, file: str, trained: Trained) -> None:
    outcomes = trained.outcomes.values()
    header = {
        "key": trained.key,
        "fitted": trained.fit is not None,
        "notes": trained.notes,
        "outcomes": [(key, o.values.shape, o.notes) for key, o in trained.outcomes.items()],
    }
    arrays = {_ARRAY + name: array for name, array in (trained.fit.arrays if trained.fit else {}).items()}
    arrays["forecasts"] = np.concatenate([np.empty(0), *(outcome.values.ravel() for outcome in outcomes)])
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    lake.store.write(file, safetensors.numpy.save(arrays))


def load(lake: Lake, file: str) -> Trained | None:
    """None if the file is absent or damaged: either way the model is trained again."""
    try:
        arrays = safetensors.numpy.load(lake.store.read(file) or b"")
        header = json.loads(arrays["header"].tobytes())
    except (SafetensorError, KeyError, ValueError):
        return None
    outcomes, start = {}, 0
    for key, (steps, width), notes in header["outcomes"]:
        values = arrays["forecasts"][start : start + steps * width].reshape(steps, width)
        outcomes[key] = Outcome(values, tuple(notes))
        start += steps * width
    notes = tuple(header["notes"])
    own = {name.removeprefix(_ARRAY): array for name, array in arrays.items() if name.startswith(_ARRAY)}
    return Trained(header["key"], Fit(own, notes) if header["fitted"] else None, notes, outcomes)


def load_fit(lake: Lake, file: str) -> Fit:
    """A stored model, by its `file` in the table `trained_models`, ready for its forecaster's `predict`."""
    trained = load(lake, file)
    if trained is None or trained.fit is None:
        raise UserError(f"{lake.store.locate(file)} holds no trained model. `ttf run` builds them.")
    return trained.fit
