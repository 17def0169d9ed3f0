"""The benchmarks of Berrisch and Ziel (2022): a point forecast, with errors of one fixed distribution."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.distributions import Distribution
from ttf_pipeline.models.features import with_constant
from ttf_pipeline.models.forecaster import CannotForecastError, Fit, Forecaster, Prediction
from ttf_pipeline.models.garch.fitted import NOT_CONVERGED
from ttf_pipeline.models.garch.likelihood import Likelihood, LinearMean
from ttf_pipeline.models.garch.processes import Constant
from ttf_pipeline.models.history import History, Steps

_TRAINING_ROWS = 250
_ROUNDING = 1e-9
_MAX_ARIMA_ITERATIONS = 200
_MIN_VAR_ROWS_PER_LAG = 5
_MIN_SAMPLES_SPLIT = 6


@dataclass(frozen=True)
class Baseline(Forecaster):
    distribution: Distribution

    drivers: ClassVar[tuple[str, ...]] = ()

    @property
    def min_history(self) -> int:
        return _TRAINING_ROWS

    @abstractmethod
    def fit_mean(self, history: History) -> tuple[Fit, Floats]:
        """The fitted point model, and its residuals."""

    @abstractmethod
    def next_price(self, fit: Fit, history: History, anchor: float) -> tuple[float, tuple[str, ...]]:
        """The next day's point forecast, and its notes."""

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        fit, residuals = self.fit_mean(history)
        estimate = Likelihood(LinearMean(residuals), Constant(), self.distribution).maximise()
        error_quantiles = np.sqrt(estimate.volatility[0]) * self.distribution.quantiles(estimate.shape)
        notes = fit.notes if estimate.converged else (*fit.notes, NOT_CONVERGED)
        return Fit({**fit.arrays, "spread": error_quantiles}, notes)

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        mean, notes = self.next_price(fit, history, float(steps.anchors[0]))
        return Prediction(np.array([mean]), mean + fit.arrays["spread"][None, :], notes)


@dataclass(frozen=True)
class Arima(Baseline):
    """ARIMA(2,1,2), differenced within a contract wherever both days' prices are known."""

    def fit_mean(self, history: History) -> tuple[Fit, Floats]:
        from statsmodels.tsa.arima.model import ARIMA

        changes = _known_changes(history)
        if not changes.any():
            raise CannotForecastError("the series never moves")
        if np.ptp(changes) <= _ROUNDING * np.abs(changes).max():
            raise CannotForecastError("the series moves by the same amount every day")
        model = ARIMA(changes / changes.std(), order=(2, 0, 2), trend="n", concentrate_scale=True)
        # statsmodels warns of poor starting values, which it mends, and of not converging, which we note.
        with warnings.catch_warnings(record=True):
            result = model.fit(
                cov_type="none", low_memory=True, method_kwargs={"maxiter": _MAX_ARIMA_ITERATIONS}
            )
        notes = () if result.mle_retvals["converged"] else (NOT_CONVERGED,)
        fit = Fit({"ar": result.polynomial_ar, "ma": result.polynomial_ma}, notes)
        return fit, self._residuals(fit, changes)

    def next_price(self, fit: Fit, history: History, anchor: float) -> tuple[float, tuple[str, ...]]:
        # Were the next change zero, its residual would be minus the forecast.
        return anchor - self._residuals(fit, np.append(_known_changes(history), 0.0))[-1], ()

    def _residuals(self, fit: Fit, changes: Floats) -> Floats:
        from scipy.signal import lfilter

        return np.asarray(lfilter(fit.arrays["ar"], fit.arrays["ma"], changes))


@dataclass(frozen=True)
class Var(Baseline):
    """A VAR on the changes of gas and oil, its order by AIC.

    The fit is plain least squares, as statsmodels' VAR can neither skip a hole nor go on with gas alone.
    """

    highest_order: int = 10
    refit = "monthly"
    drivers = ("brent",)

    def fit_mean(self, history: History) -> tuple[Fit, Floats]:
        changes = self._changes(history)
        complete = np.isfinite(sliding_window_view(changes, self.highest_order + 1, axis=0)).all(axis=(1, 2))
        oil = changes[:, 1]
        if np.isnan(oil[-1]) or complete.sum() < _TRAINING_ROWS // 2 or not np.nanstd(oil):
            return self.fit_changes(changes[:, :1], ("left out: brent (absent, stale or too few days)",))
        return self.fit_changes(changes)

    def next_price(self, fit: Fit, history: History, anchor: float) -> tuple[float, tuple[str, ...]]:
        order, series = fit.arrays["weights"].shape
        changes = self._changes(history)
        if len(changes) < order:
            raise CannotForecastError("too few days for its lags")
        if series == 2 and np.isnan(changes[len(changes) - max(order, 1) :, 1]).any():
            gas_only = self.fit_changes(changes[:, :1])[0]
            return self.next_price(gas_only, history, anchor)[0], ("left out: brent (stale)",)
        # A change across a hole in the prices is unknown, and so counts as zero.
        lags = changes[len(changes) - order :, :series]
        return anchor + float(fit.arrays["intercept"][0] + np.nansum(fit.arrays["weights"] * lags)), ()

    def _changes(self, history: History) -> Floats:
        oil = np.diff(history.driver("brent"), prepend=np.nan)
        return np.column_stack([history.values - history.anchors, oil])

    def fit_changes(self, changes: Floats, notes: tuple[str, ...] = ()) -> tuple[Fit, Floats]:
        """The first column's equation and residuals, from changes as days by series."""

        def regress(order: int, lags_needed: int) -> tuple[Floats, Floats]:
            windows = sliding_window_view(changes, lags_needed + 1, axis=0).transpose(0, 2, 1)
            windows = windows[np.isfinite(windows).all(axis=(1, 2))]
            if len(windows) < _MIN_VAR_ROWS_PER_LAG * self.highest_order:
                raise CannotForecastError("too few usable days")
            inputs = with_constant(windows[:, lags_needed - order : -1].reshape(len(windows), -1))
            weights = np.asarray(np.linalg.lstsq(inputs, windows[:, -1])[0], np.float64)
            return weights, windows[:, -1] - inputs @ weights

        def aic(order: int) -> float:
            weights, errors = regress(order, self.highest_order)
            log_determinant = float(np.linalg.slogdet(errors.T @ errors / len(errors))[1])
            return log_determinant + 2 * weights.size / len(errors)

        order = min(range(self.highest_order + 1), key=aic)
        weights, errors = regress(order, order)
        arrays = {"intercept": weights[:1, 0], "weights": weights[1:, 0].reshape(order, changes.shape[1])}
        return Fit(arrays, notes), errors[:, 0].copy()


@dataclass(frozen=True)
class Forest(Baseline):
    """A random forest on lagged changes. On prices it could not extrapolate beyond their old range.

    Its residuals are out of bag, as those in the bag are far too small.
    """

    trees: int = 500
    lags: int = 270
    features_per_split: int = 23
    refit = "yearly"

    @property
    def min_history(self) -> int:
        return self.lags + _TRAINING_ROWS

    def fit_mean(self, history: History) -> tuple[Fit, Floats]:
        from sklearn.ensemble import RandomForestRegressor

        changes = _known_changes(history)
        if len(changes) < self.lags + _TRAINING_ROWS // 2:
            raise CannotForecastError("too few usable days")
        windows = sliding_window_view(changes, self.lags + 1)
        forest = RandomForestRegressor(
            self.trees,
            max_features=self.features_per_split,
            min_samples_split=_MIN_SAMPLES_SPLIT,
            oob_score=True,
            random_state=0,
        ).fit(windows[:, :-1], windows[:, -1])
        # The trees are stored as one table of nodes, so that a fit needs no pickle.
        trees = [estimator.tree_ for estimator in forest.estimators_]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = [np.column_stack([tree.children_left, tree.children_right]) for tree in trees]
        numbered = [own + root for own, root in zip(children, roots, strict=True)]
        arrays = {
            "roots": roots,
            "children": np.vstack(numbered).astype(np.int32),
            "lag": np.concatenate([tree.feature for tree in trees]).astype(np.int16),
            "threshold": np.concatenate([tree.threshold for tree in trees]),
            "value": np.concatenate([tree.value.ravel() for tree in trees]),
        }
        return Fit(arrays), windows[:, -1] - forest.oob_prediction_

    def next_price(self, fit: Fit, history: History, anchor: float) -> tuple[float, tuple[str, ...]]:
        # scikit-learn's trees see single precision, and mark a leaf by a negative feature.
        lags, arrays = _known_changes(history)[-self.lags :].astype(np.float32), fit.arrays
        if len(lags) < self.lags:
            raise CannotForecastError("too few days for its lags")
        nodes = arrays["roots"].copy()
        while (is_split := arrays["lag"][nodes] >= 0).any():
            splits = nodes[is_split]
            goes_right = lags[arrays["lag"][splits]] > arrays["threshold"][splits]
            nodes[is_split] = arrays["children"][splits, goes_right.astype(int)]
        return anchor + float(arrays["value"][nodes].mean()), ()


def _known_changes(history: History) -> Floats:
    changes: Floats = history.values - history.anchors
    return changes[np.isfinite(changes)]
