"""The models by family, for people to choose from."""

import re

from ttf_pipeline.models.registry import model_names, plugin_models

# A name belongs to the first family whose pattern it matches.
_FAMILIES = {
    "naive.*|last_close": "No change. Every model has to beat these.",
    "(intraday_)?ensemble.*|range_regression|calendar_garch": "The one to use for gas, and its members.",
    "arch_.*": "Its peer: the arch package's GJR-GARCH, plain and with the ensemble's corrections.",
    "chronos.*": "A pretrained peer for any target. It needs the extra `chronos`.",
    "tgarch_.*": "Threshold GARCH with a skewed t, after Berrisch and Ziel.",
    "(arima|var|forest)_.*": "Their benchmarks, with normal or Student-t errors.",
    "(.*emd_ica_|vmd_ica_)?gru.*": "A decomposition, ICA and a GRU, after Vertregt. A name lists its parts.",
    "(power|rank|unranked)_.*|sarimax?|lstm|lear.*|arx|.*_network": "Hourly power, chosen by power.models.",
    "(after_)?exaa": "Hourly power after EXAA's auction, and its raw price. They run wherever that is added.",
    "storage_outlook|five_year_pace|straight_line": "Gas storage. They run on any lake with fill levels.",
    "(plain|direct|multi|demand)_.*": "Wavelet systems after Nguyen, as FRAMING_LEARNER[_t][_ekf or _pf].",
    "forward_.*": "Forward-price models E1 to E6, from Nguyen's thesis.",
    ".*": "Others.",
}
_PLUG_INS = "From your plug-ins."


def families() -> dict[str, list[str]]:
    """The models' names, under the line that describes their family."""
    grouped: dict[str, list[str]] = {line: [] for line in (*_FAMILIES.values(), _PLUG_INS)}
    for name in model_names():
        matches = (line for pattern, line in _FAMILIES.items() if re.fullmatch(pattern, name))
        grouped[_PLUG_INS if name in plugin_models() else next(matches)].append(name)
    return {line: names for line, names in grouped.items() if names}
