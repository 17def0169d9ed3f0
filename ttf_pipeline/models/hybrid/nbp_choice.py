"""The thesis's search over NBP inputs, decided by each fit's validation days."""

from dataclasses import dataclass, replace

import numpy as np

from ttf_pipeline.market.regimes import CALM_SETTINGS
from ttf_pipeline.models.forecaster import Fit, Prediction
from ttf_pipeline.models.history import History, Steps
from ttf_pipeline.models.hybrid.forecaster import Hybrid, components_and_window
from ttf_pipeline.models.hybrid.signals import SELECTIONS, ExtraInput

_CALM_COUNTS, _VOLATILE_COUNTS = (3, 4, 5), (7, 8, 9)


@dataclass(frozen=True)
class WithBestNbp(Hybrid):
    """Tries every selection of NBP's sources at three component counts."""

    @property
    def drivers(self) -> tuple[str, ...]:
        return (*super().drivers, "nbp")

    def fit(self, history: History, previous: Fit | None = None) -> Fit:
        counts = _CALM_COUNTS if components_and_window(history)[0] <= CALM_SETTINGS[0] else _VOLATILE_COUNTS
        choices = [(count, selection) for count in counts for selection in range(len(SELECTIONS))]
        fits = {choice: Hybrid.fit(self._with(*choice), history) for choice in choices}
        best = min(choices, key=lambda choice: fits[choice].arrays["validation_mae"][0])
        note = f"chose nbp{best[0]}_{list(SELECTIONS)[best[1]]}"
        return Fit({**fits[best].arrays, "nbp_choice": np.array(best)}, (*fits[best].notes, note))

    def predict(self, fit: Fit, history: History, steps: Steps) -> Prediction:
        return Hybrid.predict(self._with(*fit.arrays["nbp_choice"].tolist()), fit, history, steps)

    def _with(self, count: int, selection: int) -> Hybrid:
        return replace(self, extras=(*self.extras, ExtraInput("nbp", list(SELECTIONS)[selection], count)))
