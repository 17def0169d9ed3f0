"""Choosing inputs and sizes from the training rows alone: rank candidates, then count on forward folds."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline.models.features import autocorrelations, with_constant
from ttf_pipeline.models.wavelet.learners.learner import Learner
from ttf_pipeline.models.wavelet.learners.linear import predict_anywhere, training_reach
from ttf_pipeline.models.wavelet.learners.mlp import Mlp

_FOLDS = 3
_LINEAR_COUNTS = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 26, 33)
_NETWORK_COUNTS = (2, 4, 8, 12, 18)
_ROWS_PER_INPUT = 8
_RELEVANCE_UNITS = 4
_NEW_INFORMATION = 1e-5


@dataclass(frozen=True, eq=False)
class Choice:
    columns: Ints
    size: int
    errors: Floats
    """On the later rows of the folds, joined."""

    @property
    def loss(self) -> float:
        return float(self.errors @ self.errors)


def forward_folds(rows: int, folds: int = _FOLDS) -> list[tuple[slice, slice]]:
    """Earlier and later rows. The later ones tile the second half, and each learns from all before it."""
    edges = np.linspace(rows // 2, rows, folds + 1).astype(int).tolist()
    return [(slice(start), slice(start, stop)) for start, stop in pairwise(edges)]


def rank_by_correlation(x: Floats, y: Floats) -> Ints:
    centred = x - x.mean(axis=0)
    return np.argsort(-np.abs(centred.T @ y / np.linalg.norm(centred, axis=0)).round(10), kind="stable")


def rank_own_lags(y: Floats, lags: int) -> Ints:
    """Lags from 1: those whose partial autocorrelation stands out, by its size; then by autocorrelation."""
    from scipy.linalg import solve_toeplitz

    acf = np.append(1.0, autocorrelations(y, lags))
    pacf = np.abs([solve_toeplitz(acf[:lag], acf[1 : lag + 1])[-1] for lag in range(1, lags + 1)])
    stands_out = pacf > 1.96 / np.sqrt(len(y))
    return 1 + np.argsort(-np.where(stands_out, 1 + pacf, np.abs(acf[1:])), kind="stable")


def rank_by_relevance(x: Floats, y: Floats) -> Ints:
    """Automatic relevance determination: inputs whose prior the evidence leaves loosest come first."""
    alphas = Mlp().fit(x, y, _RELEVANCE_UNITS, rough=True).extras["alphas"]
    return np.argsort(alphas[: x.shape[1]], kind="stable")


def choose_linear(x: Floats, y: Floats, rankings: list[Ints]) -> Choice:
    """The leading columns of each ranking, in the numbers that forecast the folds best."""
    basis = with_constant(x)
    folds = forward_folds(len(y))
    grams = np.array([basis[early].T @ basis[early] for early, _ in folds])
    # Wavelet components are sums of the series' own lags, so some sets of inputs are collinear.
    grams += 1e-8 * np.eye(basis.shape[1])
    moments = np.array([basis[early].T @ y[early] for early, _ in folds])
    counts = [sorted({min(count, len(ranking)) for count in _LINEAR_COUNTS}) for ranking in rankings]
    choices = []
    for taken in sorted(product(*counts), key=sum):
        if sum(taken) * _ROWS_PER_INPUT > len(y):
            break
        columns = np.concatenate([ranking[:count] for ranking, count in zip(rankings, taken, strict=True)])
        used = np.append(0, columns + 1)
        weights = np.zeros(moments.shape)
        weights[:, used] = np.linalg.solve(grams[:, used[:, None], used], moments[:, used, None])[..., 0]
        errors = [y[late] - basis[late] @ w for (_, late), w in zip(folds, weights, strict=True)]
        choices.append(Choice(columns, 0, np.concatenate(errors)))
    best = min(choices, key=lambda choice: choice.loss)
    return Choice(independent(x, best.columns), 0, best.errors)


def choose_network(learner: Learner, x: Floats, y: Floats, ranking: Ints) -> Choice:
    """First the number of inputs, at a middling size; then the size, for those inputs."""

    def tried(columns: Ints, size: int) -> Choice:
        errors = []
        for early, late in forward_folds(len(y)):
            seen = x[early, columns]
            learned = learner.fit(seen, y[early], size, rough=True)
            reach = training_reach(seen, y[early])
            errors.append(y[late] - predict_anywhere(learner, learned, reach, x[late, columns]))
        return Choice(columns, size, np.concatenate(errors))

    sizes = learner.sizes(len(y))
    middling = sizes[len(sizes) // 2]
    most = max(min(len(ranking), len(y) // _ROWS_PER_INPUT), 1)
    counts = sorted({min(count, most) for count in _NETWORK_COUNTS})
    best = min((tried(ranking[:count], middling) for count in counts), key=lambda choice: choice.loss)
    others = (tried(best.columns, size) for size in sizes if size != middling)
    return min([best, *others], key=lambda choice: choice.loss)


def independent(x: Floats, columns: Ints) -> Ints:
    """Without the columns that are linear in earlier ones."""
    spanned, kept = np.full((len(x), 1), len(x) ** -0.5), []
    for column in columns:
        rest = x[:, column] - spanned @ (spanned.T @ x[:, column])
        if (size := np.linalg.norm(rest)) > _NEW_INFORMATION * np.linalg.norm(x[:, column]):
            spanned = np.column_stack([spanned, rest / size])
            kept.append(column)
    return np.array(kept, dtype=np.int64)
