"""The thesis's models: a decomposition, FastICA and a GRU, with their variations.

A hybrid's name lists its parts, as in `eemd_ica_gru_mse_svr_mean_storage_slow_nbp4_all`.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from ttf_pipeline.models.hybrid.forecaster import Hybrid, WithBestNbp
from ttf_pipeline.models.hybrid.integrator import SVR_GRID, QuantileRegression, Svr
from ttf_pipeline.models.hybrid.learner import OnChanges, OnLevels, OnQuantiles
from ttf_pipeline.models.hybrid.signals import SELECTIONS, ExogenousInput
from ttf_pipeline.settings import Settings

_Factory = Callable[[Settings], Hybrid]

# `(?(method)...)` admits a part only after a decomposition, and so not after a bare `gru`.
_NAME = re.compile(
    r"(?:(?P<method>vmd|emd|eemd)_ica_)?gru"
    r"(?:_(?P<quantile>quantile)|(?:_(?P<levels>levels|as_written))?(?:_(?P<loss>mse|mape))?"
    r"(?(method)(?:_svr_(?P<svr>plain|weighted|mean)(?P<grid>_grid)?|(?P<regression>_quantile_regression))?))"
    r"(?P<trained>_trained)?"
    r"(?(method)"
    r"(?:_storage(?:_(?P<region>at|de|fr|it|nl))?_(?P<storage>slow|both))?"
    rf"(?:_nbp(?P<count>[2-9])?_(?P<nbp>{'|'.join(SELECTIONS)})|(?P<best>_nbp_best))?"
    r"(?P<drivers>_with_[a-z][a-z0-9_]*)?"
    r")"
)
_VARIATIONS = (
    *("quantile", "quantile_regression", "levels", "as_written", "mse", "mape", "trained"),
    *("svr_plain", "svr_weighted", "svr_mean", "svr_mean_grid"),
    *("storage_slow", "storage_both", "with_temperature", "with_power"),
    *(f"nbp_{selection}" for selection in (*SELECTIONS, "best")),
)
_LISTED = (
    *("gru", "gru_levels", "gru_as_written", "vmd_ica_gru", "emd_ica_gru", "eemd_ica_gru"),
    *(f"vmd_ica_gru_{variation}" for variation in _VARIATIONS),
)
_STORAGE_COMPONENTS = 2


class ComposedNames(Mapping[str, _Factory]):
    """The hybrids by name. Iteration shows each part once, but any combination can be looked up."""

    def __getitem__(self, name: str) -> _Factory:
        if (parts := _NAME.fullmatch(name)) is None:
            raise KeyError(name)
        return partial(_compose, parts.groupdict())

    def __iter__(self) -> Iterator[str]:
        return iter(_LISTED)

    def __len__(self) -> int:
        return len(_LISTED)


def _compose(parts: Mapping[str, Any], settings: Settings) -> Hybrid:
    hybrid = settings.hybrid
    candidates = SVR_GRID if parts["grid"] else ((hybrid.svr_c, hybrid.svr_epsilon),)
    svr = Svr(parts["svr"], candidates) if parts["svr"] else None
    return (WithBestNbp if parts["best"] else Hybrid)(
        method=parts["method"],
        learner=OnLevels() if parts["levels"] else OnQuantiles() if parts["quantile"] else OnChanges(),
        loss="pinball" if parts["quantile"] else parts["loss"] or "rmse",
        integrator=QuantileRegression() if parts["regression"] else svr,
        exogenous=tuple(_exogenous_inputs(parts)),
        settings=hybrid,
        as_written=parts["levels"] == "as_written",
        always_trained=bool(parts["trained"]),
    )


def _exogenous_inputs(parts: Mapping[str, Any]) -> Iterator[ExogenousInput]:
    if parts["storage"]:
        driver = f"storage_{parts['region'] or 'eu'}"
        yield ExogenousInput(driver, "slowest" if parts["storage"] == "slow" else "all", _STORAGE_COMPONENTS)
    if parts["nbp"]:
        yield ExogenousInput("nbp", parts["nbp"], int(parts["count"]) if parts["count"] else None)
    yield from map(ExogenousInput, (parts["drivers"] or "").split("_with_")[1:])


MODELS = ComposedNames()
