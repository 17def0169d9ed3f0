"""A radial basis function network of thin-plate splines."""

import warnings
from dataclasses import dataclass

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.features import with_constant
from ttf_pipeline.models.wavelet.learners.learner import Estimate, Learner, row_products
from ttf_pipeline.models.wavelet.learners.linear import least_squares
from ttf_pipeline.models.wavelet.learners.student import variational_fit

_SIZES = (5, 10, 20, 40, 80)
_ROWS_PER_CENTRE = 4
_KMEANS_ITERATIONS = 10


@dataclass(frozen=True)
class Rbf(Learner):
    def sizes(self, rows: int) -> tuple[int, ...]:
        return tuple(size for size in _SIZES if size * _ROWS_PER_CENTRE <= rows) or _SIZES[:1]

    def fit(self, x: Floats, y: Floats, size: int = 0, rough: bool = False) -> Estimate:
        return self.fit_at(cluster_means(x, size), x, y)

    def fit_at(self, centres: Floats, x: Floats, y: Floats) -> Estimate:
        return Estimate(*least_squares(thin_plate_basis(x, centres), y), extras={"centres": centres})

    def fit_student(self, x: Floats, y: Floats, gaussian: Estimate) -> Estimate:
        return variational_fit(thin_plate_basis(x, gaussian.extras["centres"]), y, gaussian)

    def predict(self, estimate: Estimate, x: Floats) -> Floats:
        return row_products(thin_plate_basis(x, estimate.extras["centres"]), estimate.weights)


def thin_plate_basis(x: Floats, centres: Floats) -> Floats:
    """The design matrix: a constant, and r^2 ln r for the distance r to each centre."""
    from scipy.spatial.distance import cdist

    squared = cdist(x, centres, "sqeuclidean")
    return with_constant(squared * np.log(np.where(squared > 0, squared, 1.0)) / 2)


def cluster_means(x: Floats, count: int) -> Floats:
    """Run k-means from rows spread evenly in time, so nothing is random. An empty cluster stays put."""
    from scipy.cluster.vq import kmeans2

    initial = x[np.linspace(0, len(x) - 1, count).astype(int)]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return np.asarray(kmeans2(x, initial, _KMEANS_ITERATIONS, minit="matrix")[0])
