"""Improvement ratios in percent, on British data of 2004 to 2008: of RMSE, from Nguyen (2010), unless said.

Those of the forward models E1 to E6 are for electricity forwards, and stand beside German power alone.
"""

from collections.abc import Mapping

_GAS_SYSTEMS = (
    "plain_{}",
    "direct_{}",
    "multi_{}",
    "plain_{}_pf",
    "plain_{}_t",
    "multi_{}_pf",
    "multi_{}_t_pf",
)
_GAS = {
    "linear": (3.17, 2.32, 9.78, 4.47, 7.15, 10.65, 10.84),
    "garch": (3.77, 3.82, 9.41, 6.15, 4.15, 11.42, 12.11),
    "mlp": (2.97, 2.10, 8.85, 4.82, 8.72, 10.56, 10.93),
    "rbf": (2.15, 2.92, 8.08, 4.87, 6.58, 9.80, 10.09),
}
_GAS_2008 = {"plain": 14.8, "direct": 10.3, "multi": 19.5}
_DEMAND_SYSTEMS = ("plain_{}", "direct_{}", "multi_{}", "plain_{}_ekf", "multi_{}_ekf")
_DEMAND = {
    "linear": (44.49, 45.02, 46.32, 45.80),
    "garch": (45.72, 45.77, 46.05, 45.86),
    "mlp": (53.12, 50.35, 58.15, 56.14, 59.12),
    "rbf": (48.72, 47.64, 55.08, 49.72, 55.41),
}


def _by_name(systems: tuple[str, ...], table: Mapping[str, tuple[float, ...]]) -> dict[str, float]:
    return {
        system.format(learner): ratio
        for learner, ratios in table.items()
        for system, ratio in zip(systems, ratios, strict=False)
    }


GAS = _by_name(_GAS_SYSTEMS, _GAS)
GAS_NMSE = {f"{framing}_{learner}": ratio for framing, ratio in _GAS_2008.items() for learner in _GAS}
"""Improvements in normalised MSE on six sets of gas forwards (Nguyen and Nabney, 2008), by framing."""
DEMAND = _by_name(_DEMAND_SYSTEMS, _DEMAND)
POWER = {
    "forward_e1": 0.51,
    "forward_e2": -0.17,
    "forward_e3": -1.80,
    "forward_e4": -4.55,
    "forward_e6": 0.18,
}
"""The improvements with fixed parameters. E5 has no figure, and the best filtered model had 0.60."""
