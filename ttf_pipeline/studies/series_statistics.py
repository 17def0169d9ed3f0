"""Statistics of one series. A daily run needs dozens of each, and the libraries' versions are too slow."""

import numpy as np
from scipy.special import digamma, gammaln, ndtr

from ttf_pipeline._arrays import Floats

_MIN_DEGREES, _MAX_DEGREES = 0.5, 200.0
_LOG_SCALE_BOUNDS = (-10, 10)
# The location, log scale and log degrees of freedom, for data standardised by its median and IQR.
_T_START, _T_TOLERANCE = (0.0, -0.4, 1.5), 1e-10
_PERFECT_FIT = 1e-20


def adf_p_value(values: Floats) -> float | None:
    """The p-value of statsmodels' `adfuller`, with a constant and lags by AIC; None for a perfect fit."""
    max_lags = min(int(np.ceil(12 * (len(values) / 100) ** 0.25)), len(values) // 2 - 2)
    # The last column of one QR factorisation gives the residual sum of squares for every number of lags.
    regression = _adf_regression(values, max_lags)
    rss = np.cumsum(_qr_triangle(regression)[::-1, -1] ** 2)[::-1][2:]
    if rss[-1] <= _PERFECT_FIT * np.square(regression[:, -1]).sum():
        return None
    lags = int(np.argmin(len(regression) * np.log(rss) + 2 * np.arange(len(rss))))
    regression = _adf_regression(values, lags)
    # With the level as the last regressor, its t-statistic stands in the factor's corner.
    corner = _qr_triangle(regression[:, [0, *range(2, lags + 2), 1, -1]])[-2:, -2:]
    statistic = np.sign(corner[0, 0]) * corner[0, 1] / abs(corner[1, 1]) * np.sqrt(len(regression) - lags - 2)
    return _mackinnon_p_value(statistic)


def student_t_degrees(values: Floats) -> float | None:
    """The degrees of freedom of a maximum-likelihood Student-t; None if the quartiles are equal."""
    from scipy.optimize import minimize

    q25, median, q75 = np.quantile(values, [0.25, 0.5, 0.75])
    if q75 == q25:
        return None
    x = (values - median) / (q75 - q25)

    def loss_and_gradient(parameters: Floats) -> tuple[float, Floats]:
        (location, log_scale, log_degrees), (scale, degrees) = parameters, np.exp(parameters[1:])
        z, exponent = (x - location) / scale, (degrees + 1) / 2
        log_kernel, score = np.log1p(z * z / degrees).mean(), 2 * exponent * z / (degrees + z * z)
        scale_score = (score * z).mean()
        loss = gammaln(degrees / 2) - gammaln(exponent) + log_degrees / 2 + log_scale + exponent * log_kernel
        by_degrees = degrees * (digamma(degrees / 2) - digamma(exponent) + log_kernel) + 1 - scale_score
        return loss, np.array([-score.mean() / scale, 1 - scale_score, by_degrees / 2])

    bounds = [(None, None), _LOG_SCALE_BOUNDS, np.log([_MIN_DEGREES, _MAX_DEGREES])]
    fit = minimize(loss_and_gradient, _T_START, jac=True, method="L-BFGS-B", bounds=bounds, tol=_T_TOLERANCE)
    return float(np.exp(fit.x[2]))


def _mackinnon_p_value(statistic: float) -> float:
    """MacKinnon's (1994) approximation for one series with a constant, without importing scipy.stats."""
    if not -18.83 <= statistic <= 2.74:
        return float(statistic > 0)
    terms = (0.038269, 1.4412, 2.1659) if statistic <= -1.61 else (-0.010368, -0.12745, 0.93202, 1.7339)
    return float(ndtr(np.polyval(terms, statistic)))


def _qr_triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _adf_regression(values: Floats, lags: int) -> Floats:
    """Stack the columns of a constant, the level, the lagged changes, and the change that they explain."""
    changes = np.lib.stride_tricks.sliding_window_view(np.diff(values), lags + 1)[:, ::-1]
    return np.column_stack([np.ones(len(changes)), values[lags:-1], changes[:, 1:], changes[:, 0]])
