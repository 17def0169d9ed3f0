"""Helpers that several families share, to build features from a history and to name a fit's arrays."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints, Times, kernel
from ttf_pipeline.models.history import History, Steps

Arrays = Mapping[str, np.ndarray]
NO_STEPS = Steps(np.empty(0, "datetime64[D]"), np.empty(0), np.empty(0, bool), np.empty(0, bool))


def tail(history: History, rows: int) -> History:
    """The history's last rows, so that a forecast costs the same however long the history is."""
    return replace(history, target=history.target.take(slice(-rows, None)))


def anchor_changes(history: History) -> Floats:
    """Each row's change from its anchor, in logs for a positive series. NaN across a hole or a roll gap."""
    moves = np.log(history.values / history.anchors) if history.positive else history.values - history.anchors
    return np.where(history.spans_roll, np.nan, moves)


def weekdays(days: Times | Ints) -> Ints:
    """Each day's weekday, with Monday as 0. Integers count days since 1970, which began on a Thursday."""
    numbers: Ints = (days.astype("datetime64[D]").astype(np.int64) + 3) % 7
    return numbers


def with_constant(inputs: Floats) -> Floats:
    """The inputs with a column of ones in front, along the last axis."""
    return np.concatenate([np.ones((*inputs.shape[:-1], 1)), inputs], axis=-1)


def forward_fill_indices(marks: Bools) -> Ints:
    """The indices of a forward fill: for each position the last True one up to it, or 0 if there is none."""
    return np.maximum.accumulate(np.arange(len(marks)) * marks)


def autocorrelations(values: Floats, lags: int) -> Floats:
    """The sample autocorrelations at lags 1 to `lags`. A pair with a missing value adds nothing."""
    centred = np.nan_to_num(values - np.nanmean(values))
    products: Floats = np.array([(centred[lag:] * centred[:-lag]).sum() for lag in range(1, lags + 1)])
    return products / float(np.square(centred).sum())


@kernel()
def ewma(values: Floats, decay: float) -> Floats:
    """The EWMA up to each row, with this decay factor. NaN is skipped; before any value the mean is NaN."""
    result, total, weight = np.empty(len(values)), 0.0, 0.0
    for t in range(len(values)):
        if not np.isnan(values[t]):
            total, weight = decay * total + values[t], decay * weight + 1
        result[t] = total / weight
    return result


def prefixed(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {prefix + name: array for name, array in arrays.items()}


def unprefixed(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays whose names have the prefix, with the prefix removed."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
