"""Standardising inputs on the training days."""

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.power.day_model import Arrays

_CONSTANT = 1e-9


def standardiser(values: Floats) -> dict[str, Floats]:
    """The mean and spread along the last axis. A column that never varied will always read 0."""
    columns = values.reshape(-1, values.shape[-1])
    spread = columns.std(axis=0)
    return {"input_mean": columns.mean(axis=0), "input_spread": np.where(spread > _CONSTANT, spread, np.inf)}


def standardised(values: Floats, arrays: Arrays) -> Floats:
    scaled: Floats = (values - arrays["input_mean"]) / arrays["input_spread"]
    return scaled
