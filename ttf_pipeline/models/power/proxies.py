"""Proxies for the wind and solar forecasts that the grid operators publish only after the gate.

Best is the weather forecast, turned into power by curves that are learned from the operators' past figures.
Failing that, yesterday's figures tell how much of yesterday's price was the weather's doing.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ttf_pipeline._arrays import Floats
from ttf_pipeline.models.least_squares import solve_non_negative
from ttf_pipeline.models.power.days import (
    AIR_TEMPERATURE,
    HUB_WIND,
    PUBLISHED,
    SUNSHINE,
    WEATHER_FORECAST,
    WIND,
    Days,
    kind_of,
)

POWER_CURVE_DAYS = 365
"""The curves are fitted on every season once, as older days had a smaller fleet."""

_PROXIED_ITEM = {HUB_WIND: "wind", SUNSHINE: "solar"}
_PUBLISHED_ITEMS = {HUB_WIND: WIND, SUNSHINE: ("solar",)}
_RAMP_STARTS_M_S, _RAMP_M_S = np.array([3.0, 6.0, 9.0, 12.0]), 3.0
"""A place's power curve is a weighted sum of these ramps, and so never falls."""
_DEFAULT_CURVES = {HUB_WIND: np.array([0.15, 0.4, 0.35, 0.1]), SUNSHINE: np.ones(1)}
_FULL_SUN_W_M2 = 1000.0
_MIN_DAYS = 28
_RIDGE = 1e-4


def redundant_proxies(names: Collection[str], available: Collection[str]) -> set[str]:
    """The proxies among `names` for which something better is available."""
    redundant: set[str] = set()
    for kind, items in _PUBLISHED_ITEMS.items():
        forecasts = {*items, "wind_and_solar"}
        has_forecast = not forecasts.isdisjoint(available)
        if has_forecast:
            redundant |= {name for name in names if kind_of(name) == kind}
        if has_forecast or kind in map(kind_of, available):
            redundant |= {f"{PUBLISHED}:{item}" for item in forecasts} & set(names)
    return redundant


def fit_power_curves(days: Days, published: Days) -> dict[str, Floats]:
    """The weight of each place and ramp, for wind and for sun. Both `Days` end on the same day."""
    bases = {kind: _basis(days, kind) for kind in _PROXIED_ITEM if days.of_kind(kind)}
    curves = {}
    for kind, basis in bases.items():
        default = np.resize(_DEFAULT_CURVES[kind], basis.shape[2])
        targets, columns = _published_names(published, _PUBLISHED_ITEMS[kind]), [basis]
        if not targets:
            # A figure for wind and sun together is explained by both, and each keeps its own part.
            targets = _published_names(published, ("wind_and_solar",))
            columns += [other for other_kind, other in bases.items() if other_kind != kind]
        weights = _fit_weights(np.concatenate(columns, axis=2), days, published, targets)[: len(default)]
        curves[f"{kind}_curve"] = weights if weights.any() else default / default.sum()
    return curves


def with_proxies(days: Days, curves: Mapping[str, np.ndarray]) -> Days:
    """The days with each proxy under the name of what it replaces, and one temperature for all places."""
    inputs = {
        name.removeprefix(f"{PUBLISHED}:"): values
        for name, values in days.inputs.items()
        if kind_of(name) not in WEATHER_FORECAST
    }
    for kind, item in _PROXIED_ITEM.items():
        if f"{kind}_curve" in curves:
            inputs[item] = _basis(days, kind) @ curves[f"{kind}_curve"]
    if places := days.of_kind(AIR_TEMPERATURE):
        inputs[AIR_TEMPERATURE] = np.mean(places, axis=0)
    return replace(days, inputs=inputs)


def _published_names(published: Days, items: Collection[str]) -> list[str]:
    return [f"{PUBLISHED}:{item}" for item in items if f"{PUBLISHED}:{item}" in published.inputs]


def _basis(days: Days, kind: str) -> Floats:
    """A power curve's basis functions, which run from 0 to about 1, as days by hours by columns."""
    weather = np.stack(days.of_kind(kind), axis=2)
    if kind == SUNSHINE:
        return weather / _FULL_SUN_W_M2
    ramps: Floats = np.clip((weather[..., None] - _RAMP_STARTS_M_S) / _RAMP_M_S, 0, 1)
    return ramps.reshape(*weather.shape[:2], -1)


def _fit_weights(columns: Floats, days: Days, published: Days, targets: list[str]) -> Floats:
    """The non-negative least squares of the targets' sum on the columns; all zero with too few days."""
    # A day's row of `published` holds the figures of the day before.
    rows = np.arange(1 - min(len(days), len(published)), 0)
    rows = rows[days.complete[rows - 1] & published.only(targets).has_inputs[rows]]
    if not targets or len(rows) < _MIN_DAYS:
        return np.zeros(columns.shape[2])
    x = columns[rows - 1].reshape(-1, columns.shape[2])
    power = np.sum([published.inputs[name][rows] for name in targets], axis=0).ravel()
    return solve_non_negative(x.T @ x + _RIDGE * len(x) * np.eye(x.shape[1]), x.T @ power)
