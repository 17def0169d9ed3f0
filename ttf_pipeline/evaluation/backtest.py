"""The public backtest: run models over a dataset, and lay out their forecasts as a table."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Bools
from ttf_pipeline._caller import warn_external_caller
from ttf_pipeline.evaluation.absent_drivers import absence_note
from ttf_pipeline.evaluation.fitting import Fits, Span
from ttf_pipeline.evaluation.model_store import ModelStore
from ttf_pipeline.evaluation.online import combine
from ttf_pipeline.evaluation.past_errors import with_quantiles
from ttf_pipeline.evaluation.walk_forward import FitRecord, Predictions, Walk, run_together
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables.results import FORECASTS, QUANTILE_COLUMNS
from ttf_pipeline.models.forecaster import Combination, Forecaster, Model, Refit, forecasters
from ttf_pipeline.targets.dataset import Dataset, regime_of


@dataclass(frozen=True, eq=False)
class Backtest:
    forecasts: pl.DataFrame
    """Rows with the columns of `forecasts`. `actual` is null where the outcome is not known."""
    fits: Mapping[str, list[FitRecord]]

    def notes(self, model: str) -> Counter[str]:
        """The notes of a model's fits and forecasts, counted."""
        return sum((fit.notes for fit in self.fits[model]), Counter())


def backtest(
    models: Mapping[str, Model],
    dataset: Dataset,
    *,
    start: date | None = None,
    end: date | None = None,
    refit: Refit | None = None,
    lake: Lake | None = None,
) -> Backtest:
    """Forecast from every origin whose next day lies from `start` to `end`, and has enough history.

    `refit` overrides the models' own schedules: with "never" and a `start` this is a hold-out test.
    With a lake, fits and forecasts are stored there and reused.
    """
    span, store = Span(start, end, refit), ModelStore(lake) if lake else None
    walks = {
        _member_key(member, fitted): Walk.whole(Fits(member, fitted, dataset, span, store))
        for name, model in models.items()
        for member, fitted in forecasters({name: model}).items()
    }
    run_together([*walks.values()])
    predicted = {key: with_quantiles(walk.predictions, dataset) for key, walk in walks.items()}
    members, results = dict[str, Predictions](), dict[str, Predictions]()
    for name, model in models.items():
        if isinstance(model, Combination):
            own = {member: predicted[_member_key(member, m)] for member, m in model.members.items()}
            members |= own
            results[name], _ = combine(model, own, dataset)
        else:
            results[name] = predicted[_member_key(name, model)]
    fits = {name: result.fits for name, result in (members | results).items()}
    warn_external_caller(lambda: _coverage_warnings(models, dataset, fits))
    return Backtest(forecast_rows(results, dataset), fits)


def _coverage_warnings(
    models: Mapping[str, Model], dataset: Dataset, fits: Mapping[str, list[FitRecord]]
) -> Iterator[str]:
    horizons = dataset.plan["horizon"].n_unique()
    for name, model in models.items():
        if model.max_horizon < horizons:
            yield f"{name} gives {model.max_horizon} of the dataset's {horizons} horizons."
    for name, own in fits.items():
        if note := absence_note((fit.origins, fit.counted_notes) for fit in own):
            yield f"{name} ran {note}."


def _member_key(name: str, model: Forecaster) -> str:
    """The key under which models share a member's fits. Two different members can have one name."""
    return f"{name} {model!r}"


def forecast_rows(
    results: Mapping[str, Predictions], dataset: Dataset, wanted: Bools | None = None
) -> pl.DataFrame:
    """Each model's rows of `forecasts`: all, or those of the plan's rows that are `wanted`."""
    selected = [(r, slice(None) if wanted is None else wanted[r.rows]) for r in results.values()]
    rows = [result.rows[own] for result, own in selected]
    if not sum(map(len, rows)):
        return FORECASTS.empty()
    values = np.asfortranarray(
        np.vstack([result.values[own] for result, own in selected if len(result.rows)])
    )
    return FORECASTS.conform(
        dataset.plan[np.concatenate(rows)]
        .with_columns(
            series=pl.lit(dataset.series),
            origin_price="anchor",
            regime=regime_of(pl.col("target_date"), dataset.regimes),
            protocol=pl.lit(dataset.protocol),
            model=pl.Series(list(results)).gather(np.repeat(np.arange(len(rows)), [*map(len, rows)])),
        )
        .hstack(pl.from_numpy(values, ["mean", *QUANTILE_COLUMNS], orient="row"))
    )
