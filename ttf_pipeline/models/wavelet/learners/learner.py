"""The learners' interface, and the linear algebra that they share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ttf_pipeline._arrays import Floats

MIN_VARIANCE = 1e-12
INITIAL_ALPHA, MAX_ALPHA = 0.01, 1e8
"""Alpha is the precision of the prior on a weight. At the maximum, the weight is switched off."""


@dataclass(frozen=True, eq=False)
class Estimate:
    weights: Floats
    squared_scale: float
    """The square of the noise's scale: its variance, if it is Gaussian."""
    nu: float = np.inf
    """The noise's degrees of freedom."""
    extras: Mapping[str, Floats] = field(default_factory=dict)
    converged: bool = True


class Learner(ABC):
    def sizes(self, rows: int) -> tuple[int, ...]:
        """The numbers of hidden units to choose from, smallest first. A linear learner has none."""
        return ()

    @abstractmethod
    def fit(self, x: Floats, y: Floats, size: int = 0, rough: bool = False) -> Estimate:
        """Fit under Gaussian noise. A `rough` fit may stop early: it only serves to compare candidates."""

    @abstractmethod
    def fit_student(self, x: Floats, y: Floats, gaussian: Estimate) -> Estimate:
        """Fit under Student-t noise, starting from the Gaussian fit."""

    @abstractmethod
    def predict(self, estimate: Estimate, x: Floats) -> Floats:
        """Predict each row, the same to the last bit whatever rows come with it."""

    def squared_scales(self, estimate: Estimate, errors: Floats) -> Floats:
        """The noise's squared scale for each error after the training rows, as known before that error."""
        return np.full(len(errors), estimate.squared_scale)


def row_products(rows: Floats, weights: Floats) -> Floats:
    """Compute `rows @ weights` without BLAS, whose rounding depends on the number of rows."""
    products: Floats = np.multiply(rows, weights, order="C").sum(axis=-1)
    return products


def symmetric_inverse(matrix: Floats) -> Floats:
    """Invert a symmetric matrix that is positive definite, or would be but for rounding."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    factor, failed = dpotrf(matrix, lower=True)
    if failed:
        return np.asarray(np.linalg.pinv(matrix, hermitian=True))
    root = dtrtri(factor, lower=True, overwrite_c=True)[0]
    return np.asarray(root.T @ root)
