"""A point model's quantiles, from its own past errors as far as they were known at each origin."""

from dataclasses import replace

import numpy as np

from ttf_pipeline.evaluation.walk_forward import Predictions
from ttf_pipeline.models.calibration import past_error_quantiles
from ttf_pipeline.targets.dataset import Dataset


def with_quantiles(predictions: Predictions, dataset: Dataset) -> Predictions:
    """Give a point model its quantiles, and drop the rows with too few earlier errors at their horizon."""
    if predictions.values.shape[1] > 1 or not len(predictions.rows):
        return predictions
    plan, mean = dataset.plan[predictions.rows], predictions.values[:, 0]
    # Relative errors carry over between price levels; a series that can be zero has no such scale.
    scale = plan["anchor"].to_numpy() if dataset.positive else np.ones(len(mean))
    errors = (plan["actual"].to_numpy() - mean) / scale
    horizons, origins, known_at = (plan[c].to_numpy() for c in ("horizon", "origin_time", "actual_known_at"))
    first = int(predictions.rows.searchsorted(predictions.first_row))
    error_quantiles = past_error_quantiles(errors, horizons, origins, known_at, first)
    values = np.column_stack([mean[first:], mean[first:, None] + scale[first:, None] * error_quantiles])
    if dataset.bounds:
        lowest, highest = dataset.bounds
        values = values.clip(np.minimum(lowest, values[:, :1]), np.maximum(highest, values[:, :1]))
    has_quantiles = np.isfinite(values[:, 1])
    return replace(predictions, rows=predictions.rows[first:][has_quantiles], values=values[has_quantiles])
