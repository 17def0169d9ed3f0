"""How closely a whole regime's modes add up to its price, as the thesis shows it. This uses hindsight."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.forecasting.decompose import MIN_DECOMPOSED_DAYS
from ttf_pipeline.lake.tables.thesis import RECONSTRUCTION_ERROR
from ttf_pipeline.models.hybrid.decomposer import Decomposer
from ttf_pipeline.settings import Regime
from ttf_pipeline.settings.hybrid import HybridSettings
from ttf_pipeline.targets.month_ahead import TARGET_PRICE

COMPONENT_COUNTS = (3, 5, 8, 10)


def reconstruction_errors(
    series: pl.DataFrame, regimes: Sequence[Regime], settings: HybridSettings
) -> pl.DataFrame:
    """Build the table `reconstruction_error`. A regime with too few days has no rows."""
    rows = []
    for regime in regimes:
        prices = series.filter(pl.col("date").is_between(regime.start, regime.last_day))
        if prices.height < MIN_DECOMPOSED_DAYS:
            continue
        both = prices.select(pl.coalesce("adjusted_vwap_eur_mwh", "adjusted_close_eur_mwh"), TARGET_PRICE)
        adjusted, traded = (column.to_numpy() for column in both)
        for k in sorted({*COMPONENT_COUNTS, regime.components}):
            errors = 100 * np.abs(Decomposer("vmd", settings)(adjusted, k).ica.modes.sum(axis=0) - adjusted)
            adjusted_mape = np.mean(errors / adjusted) if adjusted.min() > 0 else None
            labels = {"regime": regime.name, "components": k, "n": prices.height, "hindsight": True}
            rows.append(labels | {"adjusted_mape": adjusted_mape, "traded_mape": np.mean(errors / traded)})
    if not rows:
        raise MissingInputError(f"No regime has the {MIN_DECOMPOSED_DAYS} days that a decomposition needs.")
    return pl.DataFrame(rows, schema=RECONSTRUCTION_ERROR.dtypes)
