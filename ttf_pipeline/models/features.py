"""The small steps that several families take: from a history to inputs, and into a fit's arrays."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ttf_pipeline._arrays import Bools, Floats, Ints, Times, kernel
from ttf_pipeline.models.history import History, Steps

Arrays = Mapping[str, np.ndarray]
NO_STEPS = Steps(np.empty(0, "datetime64[D]"), np.empty(0), np.empty(0, bool), np.empty(0, bool))


def tail(history: History, rows: int) -> History:
    """The last rows, so that a forecast costs the same however long the history is."""
    return replace(history, target=history.target.take(slice(-rows, None)))


def changes(history: History) -> Floats:
    """From each row's anchor: in logs, unless the series can be negative. NaN across a hole or a gap."""
    moves = np.log(history.values / history.anchors) if history.positive else history.values - history.anchors
    return np.where(history.spans_roll, np.nan, moves)


def weekdays(days: Times | Ints) -> Ints:
    """Monday is 0. Whole numbers count days since 1970, which began on a Thursday."""
    numbers: Ints = (days.astype("datetime64[D]").astype(np.int64) + 3) % 7
    return numbers


def with_constant(inputs: Floats) -> Floats:
    """With a column of ones in front, along the last axis."""
    return np.concatenate([np.ones((*inputs.shape[:-1], 1)), inputs], axis=-1)


def last_marked(marks: Bools) -> Ints:
    """For each place, the last marked place up to it; before the first mark, 0. It fills gaps forward."""
    return np.maximum.accumulate(np.arange(len(marks)) * marks)


def autocorrelations(values: Floats, lags: int) -> Floats:
    """For lags from 1. A missing value keeps its place, and its pairs count for nothing."""
    centred = np.nan_to_num(values - np.nanmean(values))
    products: Floats = np.array([(centred[lag:] * centred[:-lag]).sum() for lag in range(1, lags + 1)])
    return products / float(np.square(centred).sum())


@kernel()
def smoothed(values: Floats, memory: float) -> Floats:
    """An exponentially weighted mean up to each row. It skips NaN, and is NaN until the first value."""
    result, total, weight = np.empty(len(values)), 0.0, 0.0
    for t in range(len(values)):
        if not np.isnan(values[t]):
            total, weight = memory * total + values[t], memory * weight + 1
        result[t] = total / weight
    return result


def prefixed(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {prefix + name: array for name, array in arrays.items()}


def unprefixed(prefix: str, arrays: Arrays) -> Arrays:
    """Only the arrays whose names have the prefix, without it."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
