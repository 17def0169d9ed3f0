"""Turning `predictions` into the tables of past forecasts with their outcomes, and of the next ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Bools
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.absent_drivers import required_drivers
from ttf_pipeline.evaluation.backtest import forecast_rows
from ttf_pipeline.evaluation.model_store import FOLDER, ModelStore
from ttf_pipeline.evaluation.online import State, combine
from ttf_pipeline.evaluation.past_errors import with_quantiles
from ttf_pipeline.evaluation.scores import losses
from ttf_pipeline.evaluation.walk_forward import Predictions
from ttf_pipeline.forecasting.task import SeriesTask
from ttf_pipeline.lake.chunks import Chunk, Incremental, scan_chunks
from ttf_pipeline.lake.keys import digest, tables_key
from ttf_pipeline.lake.tables.results import (
    FORECASTS,
    LOOK_AHEAD,
    NEXT_FORECAST,
    PREDICTIONS,
    QUANTILE_COLUMNS,
    WALK_FORWARD,
)
from ttf_pipeline.market.regimes import volatile_probability
from ttf_pipeline.models.forecaster import Combination, forecasters
from ttf_pipeline.targets.dataset import Dataset, regime_of
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD

_STEP_COLUMNS = ("model", "origin_time", "horizon", "mean", "is_point", "seed")


@dataclass(frozen=True, eq=False)
class LiveForecasts:
    """One series' walk-forward forecasts, calibrated and combined.

    The combinations' state at the start of the last scored period is kept in the store, so that a new day
    replays one period. Without it they replay from the first origin, to the same result.
    """

    task: SeriesTask
    predictions: Sequence[Chunk]
    store: ModelStore

    def since(self, period: str = "") -> dict[str, Predictions]:
        """Each model's forecasts, at least for the days from this period on."""
        dataset, models = self.task.dataset, self.task.models
        resumed_at, states = self._stored_states(period)
        fitted = self._member_forecasts(resumed_at)
        scored = dataset.plan.drop_nulls("actual").select(dataset.period_of("target_date").max()).item() or ""
        pause_at = max((m for m in self.keys if resumed_at < m <= min(scored, self._last_period)), default="")
        results, paused = dict[str, Predictions](), dict[str, State]()
        for name, model in models.items():
            if not isinstance(model, Combination):
                results |= {name: fitted[name]} if name in fitted else {}
            elif members := {member: fitted[member] for member in model.members if member in fitted}:
                pause_row = self._first_row(pause_at) if pause_at else None
                results[name], state = combine(model, members, dataset, states.get(name), pause_row)
                paused |= {name: state} if state else {}
        if paused:
            arrays = {f"{name}/{part}": paused[name][part] for name in paused for part in paused[name]}
            self.store.save(self._state_file, {"month": pause_at, "key": self._state_key(pause_at)}, arrays)
        return results

    @cached_property
    def keys(self) -> dict[str, str]:
        """For each period, a hash of all that the forecasts for the days up to its end depend on."""
        dataset = self.task.dataset
        steps = dataset.origins.select("period", key=pl.Series(dataset.step_keys))
        outcome = pl.struct("origin_time", "horizon", "actual", "actual_known_at").hash()
        scored = dataset.plan.drop_nulls("actual")
        outcomes = scored.select(period=dataset.period_of("target_date"), key=outcome)
        plan_keys = pl.concat([steps, outcomes]).group_by("period").agg(pl.sum("key")).sort("period")
        # A member that has never forecast is left out of its ensemble on every day.
        combined = {n: model for n, model in self.task.models.items() if isinstance(model, Combination)}
        active = [name for name in forecasters(combined) if self._has_forecast(name)]
        models = self.task.models_version, self.task.plugin_versions
        key, keys = digest(models, active, dataset.positive), {}
        for period, plan_key in plan_keys.rows():
            versions = sorted(chunk.version for chunk in self._chunks if chunk.period in (period, ""))
            key = keys[period] = digest(key, plan_key, versions)
        return keys

    @cached_property
    def _chunks(self) -> list[Chunk]:
        return [c for c in self.predictions if c.series == self.task.series and c.period != LOOK_AHEAD]

    @property
    def _last_period(self) -> str:
        return max((chunk.period for chunk in self._chunks), default="")

    @cached_property
    def _mean_rows(self) -> dict[str, pl.DataFrame]:
        rows = scan_chunks(PREDICTIONS, self._chunks).filter(protocol=WALK_FORWARD)
        return _by_model(rows.select(_STEP_COLUMNS).collect())

    def _has_forecast(self, name: str) -> bool:
        """Whether a model has ever forecast. A point model has not until it has enough past errors."""
        if (rows := self._mean_rows.get(name)) is None:
            return False
        dataset = self.task.dataset
        return not rows["is_point"][0] or len(with_quantiles(Predictions.of(rows, dataset), dataset).rows) > 0

    def _member_forecasts(self, period: str) -> dict[str, Predictions]:
        """Each fitted model's forecasts, from the first origin that targets a day of this period."""
        dataset, start = self.task.dataset, date.fromisoformat(f"{period}-01") if period else date.min
        first_row = int((dataset.plan["target_date"] >= start).arg_max() or 0)
        origin = dataset.origins.filter(pl.col("first_row") <= first_row).row(-1, named=True)
        chunks = [chunk for chunk in self._chunks if chunk.period >= origin["period"] or not chunk.period]
        rows, fitted = scan_chunks(PREDICTIONS, chunks).filter(protocol=WALK_FORWARD), {}
        for name, means in self._mean_rows.items():
            # A point model's quantiles come of all its earlier errors, so it is read from its first origin.
            own = rows.filter(model=name).select(*_STEP_COLUMNS, "quantiles")
            stored = Predictions.of(means if means["is_point"][0] else own.collect(), dataset)
            stored = replace(stored, first_row=max(stored.first_row, origin["first_row"]))
            tail = with_quantiles(stored, dataset)
            has_stopped = bool(period) and not len(tail.rows) and self._has_forecast(name)
            fitted[name] = replace(tail, has_stopped=has_stopped)
        return fitted

    @property
    def _state_file(self) -> str:
        return f"{FOLDER}/{self.task.series}/combinations.safetensors"

    def _state_key(self, period: str) -> str:
        before = [key for earlier, key in self.keys.items() if earlier < period]
        return digest(before[-1:], self._first_row(period))

    def _first_row(self, period: str) -> int | None:
        origins = self.task.dataset.origins.filter(pl.col("period") >= period)
        return int(origins["first_row"][0]) if origins.height else None

    def _stored_states(self, period: str) -> tuple[str, dict[str, State]]:
        """The period that the combinations can go on from, which is at most this one, and their states."""
        if not any(isinstance(model, Combination) for model in self.task.models.values()):
            return period, {}
        header, arrays = self.store.load(self._state_file) or ({}, {})
        if not header or header["month"] > period or header["key"] != self._state_key(header["month"]):
            return "", {}
        states: dict[str, State] = {}
        for path, array in arrays.items():
            name, _, part = path.rpartition("/")
            states.setdefault(name, {})[part] = array
        return header["month"], states


def past_forecasts(live: LiveForecasts, regimes: Sequence[str], forecasts: Incremental) -> list[Chunk]:
    """The forecasts for these regimes' days whose outcome is known, under both protocols."""
    task, dataset = live.task, live.task.dataset
    scored = pl.col("actual").is_not_null()
    if task.target.scored_horizons is not None:
        scored &= pl.col("horizon").is_in(task.target.scored_horizons)
    if start := task.target.first_target_day(dataset):
        scored &= pl.col("target_date") >= start
    steps = dataset.plan.select(
        regime=regime_of(pl.col("target_date"), dataset.regimes),
        period=dataset.period_of("target_date"),
        scored=scored,
    )
    keys: dict[str, dict[str, str]] = {regime: {} for regime in regimes}
    periods = steps.filter("scored", pl.col("regime").is_in(regimes)).unique().sort("period")
    for regime, period, _ in periods.rows():
        keys[regime][period] = digest(live.keys[period], task.settings.regimes)
    changed = [p for regime in regimes for p in forecasts.changed_periods(regime, task.series, keys[regime])]
    results, chunks = live.since(min(changed)) if changed else {}, []
    for regime in regimes:

        def compute(periods: list[str], regime: str = regime) -> pl.DataFrame:
            wanted = steps["scored"] & (steps["regime"] == regime) & steps["period"].is_in(periods)
            rows = _rounded_rows(results, dataset, wanted.to_numpy())
            return rows.with_columns(period=dataset.period_of("target_date"))

        chunks += forecasts.refresh_chunks(regime, task.series, keys[regime], compute)
        chunks += _look_ahead_forecasts(live, regime, forecasts)
    return chunks


def _look_ahead_forecasts(live: LiveForecasts, regime: str, forecasts: Incremental) -> list[Chunk]:
    task, named = live.task, live.task.regime(regime)
    chunks = [c for c in live.predictions if (c.regime, c.series) == (regime, task.series)]
    chunks = [chunk for chunk in chunks if chunk.period in (LOOK_AHEAD, "")]
    if named is None or not chunks:
        return []
    try:
        hindsight = task.hindsight(named)
    except MissingInputError:
        return []

    def compute(_: list[str]) -> pl.DataFrame:
        rows = _by_model(scan_chunks(PREDICTIONS, chunks).filter(protocol=LOOK_AHEAD).collect())
        results = {name: with_quantiles(Predictions.of(rows[name], hindsight), hindsight) for name in rows}
        return _rounded_rows(results, hindsight).with_columns(period=pl.lit(LOOK_AHEAD))

    key = digest(task.models_version, [c.version for c in chunks], tables_key({"plan": hindsight.plan}))
    return forecasts.refresh_chunks(regime, task.series, {LOOK_AHEAD: key}, compute)


def losses_of_chunks(forecasts: Sequence[Chunk], store: ModelStore) -> pl.DataFrame:
    """The losses of `forecasts`. The store keeps each chunk's, so that only new quantiles are read."""
    stored, versions = store.load_frame("losses"), [chunk.version for chunk in forecasts]
    reused = [] if stored is None else [stored.filter(pl.col("chunk").is_in(versions))]
    stored_versions = {version for rows in reused for version in rows["chunk"].unique()}
    new = [chunk for chunk in forecasts if chunk.version not in stored_versions]
    chunk_of_row = np.repeat(np.arange(len(new)), [chunk.height for chunk in new])
    labels = pl.Series("chunk", [chunk.version for chunk in new], pl.String).gather(chunk_of_row)
    computed = losses(scan_chunks(FORECASTS, new).with_columns(labels))
    all_losses = pl.concat([*reused, computed.drop("mean", "q05", "q95", "contract", "origin_price")])
    store.save_frame("losses", all_losses)
    return all_losses


def every_forecast(live: LiveForecasts) -> pl.DataFrame:
    """Every model's forecasts from every origin, whether or not the outcome is known."""
    return _rounded_rows(live.since(), live.task.dataset).drop("origin_price")


def next_forecast_rows(live: LiveForecasts, trained_models: pl.DataFrame) -> pl.DataFrame:
    """Rows of `next_forecast`: every model's forecast from the last origin."""
    task, dataset = live.task, live.task.dataset
    last = (dataset.plan["origin_time"] == dataset.origins["origin_time"][-1]).to_numpy()
    results = live.since(dataset.origins["period"][-1])
    if (coming := _rounded_rows(results, dataset, last)).is_empty():
        day = dataset.origins["target_date"][-1]
        raise MissingInputError(
            f"No model could forecast {task.series} for {day}: `ttf show trained_models`."
        )
    _warn_of_missing_models(task, coming, set(trained_models.filter(series=task.series)["model"]))
    probability = volatile_probability(dataset.whole.returns)[-1] if task.series == MONTH_AHEAD else None
    steps = dataset.plan.filter(last).select("horizon", "spans_roll", no_change="last_value")
    return NEXT_FORECAST.conform(
        coming.join(steps, on="horizon", maintain_order="left").with_columns(
            volatile_probability=pl.lit(probability, pl.Float64).fill_nan(None)
        )
    )


def _warn_of_missing_models(task: SeriesTask, coming: pl.DataFrame, fitted_names: set[str]) -> None:
    rows = len(task.dataset.target)
    too_short, failed = [], []
    for name, model in task.models.items():
        members, needs = forecasters({name: model}), required_drivers(model)
        # A model of a reserved driver waits for it each day, which is no fault.
        if name in coming["model"] or needs & set(task.target.reserved):
            continue
        was_trained = bool(fitted_names & members.keys())
        min_history = max(member.min_history for member in members.values())
        if min_history > rows and (was_trained or not needs):
            too_short.append(f"{name} ({min_history})")
        elif was_trained:
            failed.append(name)
    if too_short:
        has = f"{task.series} has {rows} {task.dataset.row_unit}"
        task.warnings.append(f"{has}, and these need more: {', '.join(too_short)}.")
    if failed:
        text = f"No forecast of {task.series} from {', '.join(failed)}"
        task.warnings.append(f"{text}: `ttf show trained_models` says why.")


def _by_model(rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    return {name: own for (name,), own in rows.partition_by("model", as_dict=True).items()}


def _rounded_rows(
    results: Mapping[str, Predictions], dataset: Dataset, wanted: Bools | None = None
) -> pl.DataFrame:
    """Rows of `forecasts`, rounded as stored, so that a forecast is the same number in every table."""
    rounded = pl.col(QUANTILE_COLUMNS).cast(pl.Float32).cast(pl.Float64)
    return forecast_rows(results, dataset, wanted).with_columns(rounded)
