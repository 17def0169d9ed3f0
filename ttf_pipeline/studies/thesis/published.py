"""The experiments of Vertregt (2023), each with our model for it and its published test MAPE in percent."""

from dataclasses import dataclass

from ttf_pipeline.models.hybrid.signals import SELECTIONS

REGIMES = ("low_1", "high", "entire")
HYBRID = "vmd_ica_gru"


@dataclass(frozen=True)
class Entry:
    experiment: str
    model: str
    figures: tuple[float | None, ...] = (None, None)
    """The published MAPE for each of `REGIMES` that the model runs on; None where there is none."""
    note: str | None = None


_AS_WRITTEN = "As the thesis describes it."
_LEVELS = "On levels like the thesis, but with the mean removed, and averaging networks that start from zero."
_RESCALED = "On scaled changes, where the thesis has levels."
_FUTURE_WORK = "The thesis names this input as future work."
_CHOSEN_ON_VALIDATION = "Chosen on the validation days, where the thesis took the best test score."

NAIVE = Entry("main", "naive", (0.56, 3.90, 1.99))
ALL_DAYS = "The published naive figure fits all days of this regime, so a ratio to it mixes two periods."
ENTRIES = (
    NAIVE,
    Entry("main", "gru", (3.58, 27.4, 9.50), _RESCALED),
    Entry("main", HYBRID, (0.38, 1.40, 6.37), _RESCALED),
    Entry("as_written", "gru_as_written", (3.58, 27.4, 9.50), _AS_WRITTEN),
    Entry("as_written", f"{HYBRID}_as_written", (0.38, 1.40, 6.37), _AS_WRITTEN),
    Entry("as_written", "gru_levels", (3.58, 27.4, 9.50), _LEVELS),
    Entry("as_written", f"{HYBRID}_levels", (0.38, 1.40, 6.37), _LEVELS),
    Entry("decomposition", "emd_ica_gru"),
    Entry("decomposition", "eemd_ica_gru"),
    Entry("loss", HYBRID, (0.71, 4.18)),
    Entry("loss", f"{HYBRID}_mse", (1.05, 5.06)),
    Entry("loss", f"{HYBRID}_mape", (7.72, 22.9)),
    Entry("svr", f"{HYBRID}_svr_plain", (6.71, 23.41)),
    Entry("svr", f"{HYBRID}_svr_weighted", (3.19, 24.47)),
    Entry("svr", f"{HYBRID}_svr_mean", (1.46, 1.38)),
    Entry("svr", f"{HYBRID}_svr_mean_grid", (0.74, 1.42), _CHOSEN_ON_VALIDATION),
    Entry("storage", HYBRID, (0.52, 2.11)),
    Entry("storage", f"{HYBRID}_storage_both", (0.71, 3.90)),
    Entry("storage", f"{HYBRID}_storage_slow", (0.36, 2.96)),
    Entry("nbp", HYBRID, (0.66, 4.75)),
    Entry("nbp", f"{HYBRID}_nbp_best", (0.48, 3.29), _CHOSEN_ON_VALIDATION),
    *(Entry("nbp", f"{HYBRID}_nbp_{selection}") for selection in SELECTIONS),
    Entry("trained", f"{HYBRID}_trained"),
    Entry("drivers", HYBRID),
    *(Entry("drivers", f"{HYBRID}_with_{driver}", note=_FUTURE_WORK) for driver in ("temperature", "power")),
)
RECONSTRUCTION = {
    "low_1": {3: 0.24, 5: 0.19, 8: 0.14, 10: 0.13},
    "high": {3: 2.38, 5: 1.71, 8: 1.15, 10: 0.69},
}
"""The MAPE of the modes' sum, by regime and number of modes."""

Tried = int | str | tuple[int, ...]
_SPLITS = ((50, 5, 45), (60, 10, 30), (70, 15, 15), (50, 30, 20), (80, 5, 15))
_STACKED = ("2x32", "3x32", "2x16", "3x16")
TUNING: dict[str, dict[str, dict[Tried, float | None]]] = {
    "low_1": {
        "seeds": {"unchanged": 0.49},
        "cells": {4: 2.75, 8: 2.30, 16: 0.55, 32: 0.38, 64: 0.64},
        "window": {1: 2.98, 2: 0.59, 3: 0.38, 7: 1.09, 10: 1.22, 12: 1.68, 20: 1.97},
        "layers": dict(zip(_STACKED, (0.50, 0.61, 1.00, 0.58), strict=True)),
        "split": dict(zip(_SPLITS, (9.49, 8.29, 0.74, 12.1, 0.89), strict=True)),
        "components": {3: None, 4: None, 5: 0.38},
        # The thesis's final runs end on 16 July.
        "bounds": {"start +7": None, "end -7": None, "end -4": 0.38, "end +7": None},
    },
    "high": {
        "seeds": {"unchanged": 2.02},
        "cells": {4: 28.9, 8: 29.0, 16: 5.51, 32: 1.40, 64: 4.24},
        "window": {10: 2.61, 15: 1.40, 20: 2.54, 25: 2.65, 30: 5.58},
        "layers": dict(zip(_STACKED, (6.88, 7.90, 6.69, 7.73), strict=True)),
        "split": dict(zip(_SPLITS, (11.7, 3.28, 19.3, 35.6, 4.12), strict=True)),
        "components": {8: 1.40, 9: None, 10: None},
        "bounds": {"start -7": None, "start +7": None, "end -7": None, "end +7": None},
    },
}
"""The MAPE by regime, experiment and value. `2x32` is layers by cells; a bound moves by calendar days."""
