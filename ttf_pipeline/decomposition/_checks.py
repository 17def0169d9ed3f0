"""Validation of the decompositions' arguments."""

import numpy as np
from numpy.typing import ArrayLike

from ttf_pipeline._arrays import Floats
from ttf_pipeline._pandas import is_pandas


def as_finite_array(values: ArrayLike, name: str, dimensions: tuple[int, ...]) -> Floats:
    if np.iscomplexobj(values):
        raise ValueError(f"{name} must be real, not complex")
    array = np.asarray(values, dtype=np.float64)
    if is_pandas(values) and array.ndim == 2 and len(array) > array.shape[1]:
        # A DataFrame holds each signal in a column.
        array = np.ascontiguousarray(array.T)
    if array.ndim not in dimensions or array.shape[-1] < 2:
        allowed = " or ".join(f"{count}-D" for count in dimensions)
        raise ValueError(f"{name} must be {allowed} with two or more samples, not of shape {array.shape}")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        kind = "NaN" if np.isnan(array[tuple(index)]) else "infinite"
        raise ValueError(f"{name} must be finite, but {name}{index} is {kind}")
    return array


def validate_count(value: int, name: str) -> None:
    if not isinstance(value, int | np.integer) or value < 1:
        raise ValueError(f"{name} must be a whole number of 1 or more, not {value!r}")
