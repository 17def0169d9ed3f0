"""A point model gets its distribution from its own past errors, as far as they were known at each origin."""

from dataclasses import replace

import numpy as np

from ttf_pipeline.evaluation.walk_forward import Predictions
from ttf_pipeline.models.calibration import past_error_quantiles
from ttf_pipeline.targets.dataset import Dataset


def with_quantiles(given: Predictions, dataset: Dataset) -> Predictions:
    """Rows with too few earlier errors at their horizon are left out."""
    if given.values.shape[1] > 1 or not len(given.rows):
        return given
    plan, mean = dataset.plan[given.rows], given.values[:, 0]
    # Relative errors carry over between price levels; a series that can be zero has no such scale.
    scale = plan["anchor"].to_numpy() if dataset.positive else np.ones(len(mean))
    errors = (plan["actual"].to_numpy() - mean) / scale
    horizons, origins, known_at = (plan[c].to_numpy() for c in ("horizon", "origin_time", "actual_known_at"))
    first = int(given.rows.searchsorted(given.first_row))
    spread = past_error_quantiles(errors, horizons, origins, known_at, first)
    values = np.column_stack([mean[first:], mean[first:, None] + scale[first:, None] * spread])
    if dataset.bounds:
        lowest, highest = dataset.bounds
        values = values.clip(np.minimum(lowest, values[:, :1]), np.maximum(highest, values[:, :1]))
    kept = np.isfinite(values[:, 1])
    return replace(given, rows=given.rows[first:][kept], values=values[kept])
