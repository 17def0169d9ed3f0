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
    """In the order of `REGIMES`. It runs on as many regimes as there are figures."""
    note: str | None = None


_AS_WRITTEN = "On levels, as the thesis describes it."
_RESCALED = "On scaled changes, where the thesis has levels."
_CHOSEN = "Chosen on the validation days, where the thesis took the best test score."

NAIVE = Entry("main", "naive", (0.56, 3.90, 1.99))
ENTRIES = (
    NAIVE,
    Entry("main", "gru", (3.58, 27.4, 9.50), _RESCALED),
    Entry("main", HYBRID, (0.38, 1.40, 6.37), _RESCALED),
    Entry("as_written", "gru_levels", (3.58, 27.4, 9.50), _AS_WRITTEN),
    Entry("as_written", f"{HYBRID}_levels", (0.38, 1.40, 6.37), _AS_WRITTEN),
    Entry("decomposition", "emd_ica_gru"),
    Entry("decomposition", "eemd_ica_gru"),
    Entry("loss", HYBRID, (0.71, 4.18)),
    Entry("loss", f"{HYBRID}_mse", (1.05, 5.06)),
    Entry("loss", f"{HYBRID}_mape", (7.72, 22.9)),
    Entry("svr", f"{HYBRID}_svr_plain", (6.71, 23.41)),
    Entry("svr", f"{HYBRID}_svr_weighted", (3.19, 24.47)),
    Entry("svr", f"{HYBRID}_svr_mean", (1.46, 1.38)),
    Entry("svr", f"{HYBRID}_svr_mean_grid", (0.74, 1.42), _CHOSEN),
    Entry("storage", HYBRID, (0.52, 2.11)),
    Entry("storage", f"{HYBRID}_storage_both", (0.71, 3.90)),
    Entry("storage", f"{HYBRID}_storage_slow", (0.36, 2.96)),
    Entry("nbp", HYBRID, (0.66, 4.75)),
    Entry("nbp", f"{HYBRID}_nbp_best", (0.48, 3.29), _CHOSEN),
    *(Entry("nbp", f"{HYBRID}_nbp_{selection}") for selection in SELECTIONS),
)
RECONSTRUCTION = {
    "low_1": {3: 0.24, 5: 0.19, 8: 0.14, 10: 0.13},
    "high": {3: 2.38, 5: 1.71, 8: 1.15, 10: 0.69},
}
"""By regime and number of modes."""
