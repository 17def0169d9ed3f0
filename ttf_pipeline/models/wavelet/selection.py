"""Choosing inputs and sizes from the training rows alone: rank candidates, then count on forward folds."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.models.features import autocorrelations, with_constant
from ttf_pipeline.models.wavelet.learners.learner import Learner
from ttf_pipeline.models.wavelet.learners.linear import extrapolation_table, predict_or_extrapolate
from ttf_pipeline.models.wavelet.learners.mlp import Mlp

_FOLDS = 3
_LINEAR_COUNTS = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 26, 33)
_NETWORK_COUNTS = (2, 4, 8, 12, 18)
_ROWS_PER_INPUT = 8
_RELEVANCE_UNITS = 4
_COLLINEARITY_TOLERANCE = 1e-5
_RIDGE = 1e-8
_Z_95 = 1.96
# Rounding makes correlations that differ by floating-point error tie, and keep their order.
_CORRELATION_DECIMALS = 10


@dataclass(frozen=True, eq=False)
class Choice:
    columns: Ints
    size: int
    """The number of hidden units; 0 for a linear learner."""
    errors: Floats
    """The errors on the validation rows of all folds, in time order."""

    @property
    def loss(self) -> float:
        return float(self.errors @ self.errors)


def forward_folds(rows: int, folds: int = _FOLDS) -> list[tuple[slice, slice]]:
    """Training and validation rows of an expanding window. The validation rows tile the second half."""
    edges = np.linspace(rows // 2, rows, folds + 1).astype(int).tolist()
    return [(slice(start), slice(start, stop)) for start, stop in pairwise(edges)]


def rank_by_correlation(x: Floats, y: Floats) -> Ints:
    centred = x - x.mean(axis=0)
    strength = np.abs(centred.T @ y / np.linalg.norm(centred, axis=0))
    return np.argsort(-strength.round(_CORRELATION_DECIMALS), kind="stable")


def rank_own_lags(y: Floats, lags: int) -> Ints:
    """Rank lags from 1: first those with a significant PACF, by its size, and then the rest by ACF."""
    from scipy.linalg import solve_toeplitz

    acf = np.append(1.0, autocorrelations(y, lags))
    pacf = np.abs([solve_toeplitz(acf[:lag], acf[1 : lag + 1])[-1] for lag in range(1, lags + 1)])
    is_significant = pacf > _Z_95 / np.sqrt(len(y))
    return 1 + np.argsort(-np.where(is_significant, 1 + pacf, np.abs(acf[1:])), kind="stable")


def rank_by_relevance(x: Floats, y: Floats) -> Ints:
    """Rank inputs by automatic relevance determination: the smallest prior precision comes first."""
    alphas = Mlp().fit(x, y, _RELEVANCE_UNITS, rough=True).extras["alphas"]
    return np.argsort(alphas[: x.shape[1]], kind="stable")


def choose_linear(x: Floats, y: Floats, rankings: list[Ints]) -> Choice:
    """Choose how many leading columns to take from each ranking, by least squares on forward folds."""
    basis = with_constant(x)
    folds = forward_folds(len(y))
    grams = np.array([basis[train].T @ basis[train] for train, _ in folds])
    # Wavelet components are sums of the series' own lags, so some sets of inputs are collinear.
    grams += _RIDGE * np.eye(basis.shape[1])
    moments = np.array([basis[train].T @ y[train] for train, _ in folds])
    counts = [sorted({min(count, len(ranking)) for count in _LINEAR_COUNTS}) for ranking in rankings]
    choices = []
    for combination in sorted(product(*counts), key=sum):
        if sum(combination) * _ROWS_PER_INPUT > len(y):
            break
        columns = np.concatenate(
            [ranking[:count] for ranking, count in zip(rankings, combination, strict=True)]
        )
        used = np.append(0, columns + 1)
        weights = np.zeros(moments.shape)
        weights[:, used] = np.linalg.solve(grams[:, used[:, None], used], moments[:, used, None])[..., 0]
        errors = [
            y[validation] - basis[validation] @ w for (_, validation), w in zip(folds, weights, strict=True)
        ]
        choices.append(Choice(columns, 0, np.concatenate(errors)))
    best = min(choices, key=lambda choice: choice.loss)
    return Choice(drop_collinear(x, best.columns), 0, best.errors)


def choose_network(learner: Learner, x: Floats, y: Floats, ranking: Ints) -> Choice:
    """Choose the number of inputs at the median size, and then the size for those inputs."""

    def cross_validate(columns: Ints, size: int) -> Choice:
        errors = []
        for train, validation in forward_folds(len(y)):
            x_train = x[train, columns]
            estimate = learner.fit(x_train, y[train], size, rough=True)
            extrapolation = extrapolation_table(x_train, y[train])
            predicted = predict_or_extrapolate(learner, estimate, extrapolation, x[validation, columns])
            errors.append(y[validation] - predicted)
        return Choice(columns, size, np.concatenate(errors))

    sizes = learner.sizes(len(y))
    median_size = sizes[len(sizes) // 2]
    max_inputs = max(min(len(ranking), len(y) // _ROWS_PER_INPUT), 1)
    counts = sorted({min(count, max_inputs) for count in _NETWORK_COUNTS})
    best = min(
        (cross_validate(ranking[:count], median_size) for count in counts), key=lambda choice: choice.loss
    )
    others = (cross_validate(best.columns, size) for size in sizes if size != median_size)
    return min([best, *others], key=lambda choice: choice.loss)


def drop_collinear(x: Floats, columns: Ints) -> Ints:
    """Drop the columns that are linear in a constant and the earlier ones, by Gram-Schmidt."""
    orthonormal, kept = np.full((len(x), 1), len(x) ** -0.5), []
    for column in columns:
        residual = x[:, column] - orthonormal @ (orthonormal.T @ x[:, column])
        norm = np.linalg.norm(residual)
        if norm > _COLLINEARITY_TOLERANCE * np.linalg.norm(x[:, column]):
            orthonormal = np.column_stack([orthonormal, residual / norm])
            kept.append(column)
    return np.array(kept, dtype=np.int64)
