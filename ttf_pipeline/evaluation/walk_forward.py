"""The one loop that asks a fitted forecaster for a prediction at each origin."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats, Ints
from ttf_pipeline._progress import track
from ttf_pipeline.evaluation.fitting import Fits, Span
from ttf_pipeline.lake.table import UTC_TIME
from ttf_pipeline.models.forecaster import QUANTILE_LEVELS, CannotForecastError, Forecaster
from ttf_pipeline.targets.dataset import Dataset

_NO_FORECAST = np.empty((0, 1))
_TRAINING_THREADS = 2


class _OriginForecast(NamedTuple):
    values: Floats
    """For each step, the mean and any quantiles. Without a forecast there are no rows."""
    notes: Sequence[str]
    version: int = 0
    seed: bool = False


@dataclass(frozen=True)
class FitRecord:
    fitted_on: date
    regime: str
    rows: int
    origins: int
    """The number of origins that the fit gave a forecast for."""
    notes: Counter[str]
    file: str | None

    @property
    def counted_notes(self) -> str:
        return "; ".join(f"{note} ({n}x)" if n > 1 else note for note, n in sorted(self.notes.items()))


@dataclass(frozen=True, eq=False)
class Predictions:
    """One model's forecasts of a dataset, as arrays."""

    rows: Ints
    """Rows of the dataset's plan, ascending."""
    values: Floats
    """For each row, the mean and then the 99 quantiles, which a point model lacks."""
    first_row: int = 0
    """Rows before this one only seed the past errors."""
    fits: list[FitRecord] = field(default_factory=list)
    has_stopped: bool = False
    """Whether a model without rows here did forecast from earlier origins."""

    @classmethod
    def of(cls, frame: pl.DataFrame, dataset: Dataset) -> "Predictions":
        """Read one model's rows of `predictions`, without those of steps that the dataset lacks."""
        steps = dataset.plan.select("origin_time", "horizon").with_row_index("row")
        frame = frame.join(steps, on=["origin_time", "horizon"]).sort("row", "seed")
        frame = frame.filter(pl.col("row").is_first_distinct())
        first_row = frame.filter(~pl.col("seed"))["row"].first() or 0
        return cls(frame["row"].to_numpy().astype(np.int64), _as_array(frame), first_row)  # type: ignore[arg-type]


@dataclass(eq=False)
class Walk:
    """One model's pass over some origins. `run` fills `rows` and `records`."""

    fits: Fits
    origins: Mapping[int, Sequence[int]]
    """The origins to forecast from, by the number of the fit that serves them."""
    earlier: pl.DataFrame | None = None
    """Rows of `predictions` that need not be made again. Without any, the store keeps the walk's own."""
    has_begun: bool = False
    """Whether the model is known to have forecast before these origins."""
    rows: pl.DataFrame = field(init=False)
    """The forecasts: `origin_time`, `horizon`, `mean`, `quantiles`, `seed`, `notes` and `version`."""
    records: list[FitRecord] = field(init=False, default_factory=list)

    @classmethod
    def whole(cls, fits: Fits) -> "Walk":
        return cls(fits, dict(enumerate(fits.blocks)))

    @property
    def label(self) -> str:
        return f"{self.fits.name} ({self.fits.dataset.protocol})"

    def run(self) -> "Walk":
        fits, by_origin = self.fits, dict[int, _OriginForecast]()
        cache, cache_name = fits.store if self.earlier is None else None, f"{fits.folder}/predictions"
        reusable = _forecasts_by_version(cache.load_frame(cache_name) if cache else self.earlier)

        def predict(number: int, origins: Sequence[int], seed: bool = False) -> list[_OriginForecast]:
            versions = fits.versions(number, np.array(origins, np.int64)).tolist()
            for origin, version in zip(origins, versions, strict=True):
                forecast = reusable.get(version) or self._predict(number, origin)
                by_origin[origin] = forecast._replace(version=version, seed=seed)
            return [by_origin[origin] for origin in origins]

        has_begun = self.has_begun
        for number, origins in track(self.origins.items(), self.label, len(self.origins)):
            forecasts, start = predict(number, origins), fits.blocks[number].start
            self.records.append(self._fit_record(number, origins[0], forecasts))
            if not has_begun and (widths := [f.values.shape[1] for f in forecasts if len(f.values)]):
                has_begun = True
                # A point model's first intervals need errors, so it also predicts the origins before.
                if widths[0] == 1 and not self._has_forecast_before(min(by_origin)):
                    predict(number, range(max(start - fits.model.seed_origins, 0), start), seed=True)
            # A GARCH fit's scratch space is half a megabyte, and there are hundreds of fits.
            if fit := fits.get(number).fit:
                fit.memo.clear()
        issued = {origin: by_origin[origin] for origin in sorted(by_origin) if len(by_origin[origin].values)}
        self.rows = _prediction_rows(issued, fits.dataset)
        if cache:
            cache.save_frame(cache_name, self.rows)
        return self

    @property
    def predictions(self) -> Predictions:
        return replace(Predictions.of(self.rows, self.fits.dataset), fits=self.records)

    def _has_forecast_before(self, origin: int) -> bool:
        blocks = ((n, b) for n, b in enumerate(self.fits.blocks) if b.start < origin and self.fits.get(n).fit)
        return any(len(self._predict(n, o).values) for n, block in blocks for o in block if o < origin)

    def _predict(self, number: int, origin: int) -> _OriginForecast:
        model, dataset, store = self.fits.model, self.fits.dataset, self.fits.store
        if (fit := self.fits.get(number).fit) is None:
            return _OriginForecast(_NO_FORECAST, ())
        history, steps = dataset.history(origin), dataset.steps(origin, model.max_horizon)
        try:
            prediction = model.predict(fit, history, steps)
        except CannotForecastError as error:
            return _OriginForecast(_NO_FORECAST, (f"no forecast: {error}",))
        values, quantiles = np.array(prediction.mean, dtype=np.float64).reshape(-1, 1), prediction.quantiles
        shape = (len(steps), len(QUANTILE_LEVELS))
        if len(values) != len(steps) or (quantiles is not None and quantiles.shape != shape):
            name = self.fits.name
            raise ValueError(f"{name} must give a mean, and 99 quantiles or none, for {len(steps)} steps")
        if quantiles is not None:
            ordered = np.sort(quantiles, axis=1)
            # A quantile beyond single precision becomes infinite, and is refused below.
            with np.errstate(over="ignore"):
                rounded = ordered.astype(np.float32) if store and store.compact else ordered
            values = np.hstack([values, rounded])
        if not np.isfinite(values).all():
            return _OriginForecast(_NO_FORECAST, (*prediction.notes, "no forecast: it was not finite"))
        absent = (f"without {name}" for name in sorted(history.missed))
        return _OriginForecast(values, (*prediction.notes, *absent))

    def _fit_record(self, number: int, origin: int, forecasts: list[_OriginForecast]) -> FitRecord:
        fits, trained = self.fits, self.fits.get(number)
        origins, first = fits.dataset.origins, fits.blocks[number].start
        return FitRecord(
            origins["origin_date"][first],
            origins["regime"][origin],
            int(fits.dataset.rows_known[first]),
            sum(len(forecast.values) > 0 for forecast in forecasts),
            Counter(trained.notes) + Counter(note for forecast in forecasts for note in forecast.notes),
            fits.file(number) if fits.store and trained.fit else None,
        )


def walk(name: str, model: Forecaster, dataset: Dataset, span: Span) -> Predictions:
    return Walk.whole(Fits(name, model, dataset, span)).run().predictions


def run_together(walks: Sequence[Walk]) -> None:
    with training_ahead(walks) as run:
        run(walks)


@contextmanager
def training_ahead(walks: Iterable[Walk]) -> Iterator[Callable[[Sequence[Walk]], None]]:
    """Train the fits that allow it in threads, and yield a function that runs some of the walks here."""
    pool = ThreadPoolExecutor(_TRAINING_THREADS)
    # A fit that serves two regimes is in two walks.
    wanted = dict.fromkeys((w.fits, n) for w in walks if _trains_in_threads(w) for n in w.origins)

    def run(some: Sequence[Walk]) -> None:
        for walk in sorted(some, key=_trains_in_threads):
            pending = [training[walk.fits, n] for n in walk.origins if (walk.fits, n) in training]
            for fit in track(pending, f"training {walk.label}", len(pending)):
                fit.result()
            walk.run()

    try:
        training = {(fits, n): pool.submit(fits.get, n) for fits, n in wanted if not fits.stored(n)}
        yield run
    finally:
        pool.shutdown(cancel_futures=True)


def _trains_in_threads(walk: Walk) -> bool:
    return walk.fits.model.fits_in_a_thread and not walk.fits.model.warm_start


def _prediction_rows(forecasts: Mapping[int, _OriginForecast], dataset: Dataset) -> pl.DataFrame:
    values = np.vstack([forecast.values for forecast in forecasts.values()] or [_NO_FORECAST])
    origins = pl.DataFrame(
        [("\n".join(f.notes) or None, f.version, f.seed, len(f.values)) for f in forecasts.values()],
        {"notes": pl.String, "version": pl.Int64, "seed": pl.Boolean, "steps": pl.Int32},
        orient="row",
    ).with_columns(origin_time=pl.Series(dataset.origin_times[list(forecasts)]).cast(UTC_TIME))
    quantiles = pl.lit(pl.Series(values[:, 1:]).arr.to_list() if values.shape[1] > 1 else None)
    steps = [row for origin, f in forecasts.items() for row in dataset.plan_rows(origin, len(f.values))]
    return (
        origins[np.repeat(np.arange(origins.height), origins["steps"])]
        .with_columns(dataset.plan["horizon"].gather(steps))
        .with_columns(mean=pl.Series(values[:, 0]), quantiles=quantiles.cast(pl.List(pl.Float64)))
        .drop("steps")
    )


def _as_array(rows: pl.DataFrame) -> Floats:
    """Rows of `predictions` as an array: the mean, and then any quantiles."""
    columns = [rows["mean"].to_numpy()[:, None]]
    if "quantiles" in rows.columns and rows["quantiles"].count():
        columns.append(rows["quantiles"].list.to_array(len(QUANTILE_LEVELS)).to_numpy())
    return np.hstack(columns)


def _forecasts_by_version(rows: pl.DataFrame | None) -> dict[int, _OriginForecast]:
    """Earlier rows of `predictions`, by their version."""
    if rows is None or rows.is_empty():
        return {}
    firsts = np.flatnonzero(rows["horizon"] == rows["horizon"].min())
    labels, arrays = rows[firsts].select("version", "notes").rows(), np.split(_as_array(rows), firsts[1:])
    return {
        version: _OriginForecast(values, notes.split("\n") if notes else ())
        for (version, notes), values in zip(labels, arrays, strict=True)
    }
