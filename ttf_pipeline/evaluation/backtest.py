"""Models in, a table of forecasts out."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Bools
from ttf_pipeline._caller import warn_a_user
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
    """The columns of `forecasts`. `actual` is null where the outcome is not known."""
    fits: Mapping[str, list[FitRecord]]

    def notes(self, model: str) -> Counter[str]:
        """What a model's fits and forecasts reported, counted."""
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
    fitted = (each for name, model in models.items() for each in forecasters({name: model}).items())
    walks = {
        _identity(name, model): Walk.whole(Fits(name, model, dataset, span, store)) for name, model in fitted
    }
    run_together([*walks.values()])
    walked = {identity: with_quantiles(walk.predictions, dataset) for identity, walk in walks.items()}
    members, results = dict[str, Predictions](), dict[str, Predictions]()
    for name, model in models.items():
        if isinstance(model, Combination):
            members |= (own := {member: walked[_identity(member, m)] for member, m in model.members.items()})
            results[name], _ = combine(model, own, dataset)
        else:
            results[name] = walked[_identity(name, model)]
    fits = {name: result.fits for name, result in (members | results).items()}
    warn_a_user(lambda: _shortfalls(models, dataset, fits))
    return Backtest(forecast_rows(results, dataset), fits)


def _shortfalls(
    models: Mapping[str, Model], dataset: Dataset, fits: Mapping[str, list[FitRecord]]
) -> Iterator[str]:
    asked = dataset.plan["horizon"].n_unique()
    for name, model in models.items():
        if model.max_horizon < asked:
            yield f"{name} gives {model.max_horizon} of the dataset's {asked} horizons."
    for name, own in fits.items():
        if note := absence_note((fit.origins, fit.counted_notes) for fit in own):
            yield f"{name} ran {note}."


def _identity(name: str, model: Forecaster) -> str:
    """Models that share a member share its fits, but two members can have one name."""
    return f"{name} {model!r}"


def forecast_rows(
    results: Mapping[str, Predictions], dataset: Dataset, wanted: Bools | None = None
) -> pl.DataFrame:
    """Each model's rows of `forecasts`: all, or those of the plan's rows that are `wanted`."""
    kept = [(r, slice(None) if wanted is None else wanted[r.rows]) for r in results.values()]
    rows = [result.rows[own] for result, own in kept]
    if not sum(map(len, rows)):
        return FORECASTS.empty()
    values = np.asfortranarray(np.vstack([result.values[own] for result, own in kept if len(result.rows)]))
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
