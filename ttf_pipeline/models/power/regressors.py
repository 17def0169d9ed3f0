"""The regressors of Clausen and Olgaard (2024): calendar waves, weather components and fuel prices."""

import numpy as np

from ttf_pipeline._arrays import Bools, Floats
from ttf_pipeline.lake.tables.power import FUNDAMENTALS
from ttf_pipeline.market.delivery import HOURS
from ttf_pipeline.models.features import Arrays
from ttf_pipeline.models.power.day_model import fit_scaler, standardise
from ttf_pipeline.models.power.days import FUELS, WEATHER, WEATHER_FORECAST, WEEK, Days, kind_of

EXOGENOUS = (*FUNDAMENTALS, *FUELS, *WEATHER, *WEATHER_FORECAST)
_CALENDAR_COLUMNS = 6
_EXPLAINED_VARIANCE = 0.99
_FOLDS, _PENALTIES_TRIED, _MAX_LASSO_ITERATIONS = 5, 30, 10_000


def fit_regressors(days: Days, rows: np.ndarray) -> dict[str, Floats]:
    """A PCA for each kind of weather, and then a scaler, all from the training rows."""
    arrays = {}
    for kind, block in _weather_blocks(days).items():
        arrays[f"{kind}_axes"] = principal_axes(block[rows].reshape(-1, block.shape[2]))
    return arrays | fit_scaler(_unscaled(days, arrays)[rows])


def regressors(days: Days, arrays: Arrays) -> Floats:
    """Days by 24 hours by regressors. The calendar comes first, as three pairs of a sine and a cosine."""
    return standardise(_unscaled(days, arrays), arrays)


def principal_axes(columns: Floats) -> Floats:
    """The PCA loadings, as columns by the fewest components that explain 99 % of the variance."""
    centred = columns - columns.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred)
    explained = np.cumsum(variances[::-1])
    count = int(np.argmax(explained >= _EXPLAINED_VARIANCE * explained[-1])) + 1
    kept = axes[:, ::-1][:, :count]
    # An axis has no sign of its own, so one is fixed.
    signed: Floats = kept * np.sign(kept[np.abs(kept).argmax(axis=0), np.arange(kept.shape[1])])
    return signed


def select_by_lasso(inputs: Floats, prices: Floats) -> Bools:
    """The columns that a lasso keeps, with its penalty from five forward folds. A wave stays a pair."""
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import TimeSeriesSplit

    lasso = LassoCV(
        alphas=_PENALTIES_TRIED, cv=TimeSeriesSplit(_FOLDS), precompute=True, max_iter=_MAX_LASSO_ITERATIONS
    )
    kept: Bools = lasso.fit(inputs, prices).coef_ != 0
    kept[:_CALENDAR_COLUMNS] = np.repeat(kept[:_CALENDAR_COLUMNS].reshape(-1, 2).any(axis=1), 2)
    return kept


def _unscaled(days: Days, arrays: Arrays) -> Floats:
    months = days.numbers.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    phases = (np.arange(HOURS) / HOURS, days.weekdays[:, None] / WEEK, months[:, None] / 12)
    waves = [wave(2 * np.pi * phase) for phase in phases for wave in (np.sin, np.cos)]
    plain = [values for name, values in days.inputs.items() if kind_of(name) not in WEATHER]
    components = [block @ arrays[f"{kind}_axes"] for kind, block in _weather_blocks(days).items()]
    return np.concatenate([np.stack(np.broadcast_arrays(*waves, *plain), axis=2), *components], axis=2)


def _weather_blocks(days: Days) -> dict[str, Floats]:
    return {kind: np.stack(places, axis=2) for kind in WEATHER if (places := days.of_kind(kind))}
