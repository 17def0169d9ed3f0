"""The decompositions that a series' models share: made once as tables, and handed back to the models."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Ints
from ttf_pipeline._progress import track
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.evaluation.fingerprint import origin_keys
from ttf_pipeline.forecasting.task import SeriesTask
from ttf_pipeline.lake.chunks import Chunk, Incremental
from ttf_pipeline.lake.keys import code_key, digest
from ttf_pipeline.lake.tables.results import LOOK_AHEAD
from ttf_pipeline.lake.tables.thesis import CAUSAL_DECOMPOSITIONS, DECOMPOSITIONS, SOURCE_COLUMNS
from ttf_pipeline.models.forecaster import CannotForecastError, forecasters
from ttf_pipeline.models.history import Decomposition, History, Observations
from ttf_pipeline.models.hybrid.decomposer import Decomposer
from ttf_pipeline.models.hybrid.signals import PRICE, read_signal
from ttf_pipeline.models.hybrid.views import DIAGNOSTIC_COLUMNS, OriginViews
from ttf_pipeline.targets.dataset import Dataset

MIN_DECOMPOSED_DAYS = 30
_PER_ORIGIN_COLUMNS = ("unit", "size", *DIAGNOSTIC_COLUMNS)
_Versions = Mapping[Decomposition, pl.Series]
"""For each decomposition that the live models read, its version at every origin."""


def decompose_regime(task: SeriesTask, regime: str, decompositions: Incremental) -> list[Chunk]:
    """Rows of `decompositions`: the price as the thesis shows it, and the drivers that its models read."""
    if (bounds := task.regime(regime)) is None:
        return []
    try:
        dataset = task.hindsight(bounds, MIN_DECOMPOSED_DAYS)
    except MissingInputError:
        return []
    # The table holds each input's first decomposition, in the order of last use. A model makes any other.
    by_input = {PRICE: Decomposition(PRICE, "vmd", bounds.components)}
    read = (
        each for model in task.look_ahead_models(bounds).values() for each in model.decompositions(bounds)
    )
    for each in read:
        if each.method == "vmd":
            by_input[each.input] = by_input.pop(each.input, each)
    wanted = list(by_input.values())

    def compute(_: list[str]) -> pl.DataFrame:
        history = replace(dataset.whole, hindsight=dataset.whole)
        frames = (frame for each in wanted for frame in _unbroken_decompositions(task, history, each))
        labelled = (frame.with_columns(regime=pl.lit(regime), hindsight=True) for frame in frames)
        rows = pl.concat([DECOMPOSITIONS.empty(), *map(DECOMPOSITIONS.conform, labelled)])
        return rows.with_columns(period=pl.lit(LOOK_AHEAD))

    key = digest(code_key(), wanted, task.settings.hybrid, bounds, origin_keys(dataset)[-1])
    return decompositions.refresh_chunks(regime, task.series, {LOOK_AHEAD: key}, compute)


def _unbroken_decompositions(
    task: SeriesTask, history: History, wanted: Decomposition
) -> Iterator[pl.DataFrame]:
    """The rows of each unbroken run of days: a driver is decomposed anew after each hole."""
    k, views = wanted.components, _views(task, history, wanted, MIN_DECOMPOSED_DAYS)
    if views is None:
        return
    covered = views.covers(np.arange(len(history))).astype(int)
    for row in np.flatnonzero(np.diff(covered, prepend=0) > 0).tolist():
        days, decomposed = history.times[views.window(row)], views.at(row).decomposed
        columns = {
            "date": np.tile(days, k),
            "component": np.repeat(np.arange(1, k + 1), len(days)),
            "mode_eur_mwh": decomposed.ica.modes.ravel(),
            "source": decomposed.ica.sources.ravel(),
            "weight_eur_mwh": np.repeat(decomposed.ica.weights, len(days)),
            "series": _series_name(task, wanted.input),
        }
        yield pl.DataFrame(columns | dict(zip(DIAGNOSTIC_COLUMNS, decomposed.diagnostics, strict=True)))


def decompose_each_origin(
    task: SeriesTask, regimes: Sequence[str], decompositions: Incremental
) -> list[Chunk]:
    """Rows of `causal_decompositions`."""
    if not (versions := _versions(task)):
        return []
    origins = task.dataset.origins.with_columns(key=pl.DataFrame([*versions.values()]).hash_rows())
    chunks = []
    for regime in track(regimes, "causal decompositions", len(regimes)):

        def compute(periods: list[str], regime: str = regime) -> pl.DataFrame:
            wanted = np.flatnonzero((origins["regime"] == regime) & origins["period"].is_in(periods))
            earlier = decompositions.scan(regime, task.series, periods).collect()
            rows = decomposed_origins(task, wanted, versions, earlier)
            return rows.join(origins.select("origin_date", "period"), on="origin_date", maintain_order="left")

        sums = origins.filter(regime=regime).group_by("period", maintain_order=True).agg(pl.sum("key"))
        keys = {period: str(key) for period, key in sums.rows()}
        chunks += decompositions.refresh_chunks(regime, task.series, keys, compute)
    return chunks


def decomposed_origins(
    task: SeriesTask, origins: Ints, versions: _Versions | None = None, earlier: pl.DataFrame | None = None
) -> pl.DataFrame:
    """Rows of `causal_decompositions` for these origins, reusing the `earlier` rows that still hold."""
    dataset, frames = task.dataset, [CAUSAL_DECOMPOSITIONS.empty()]
    versions, earlier = versions or _versions(task), frames[0] if earlier is None else earlier
    for wanted in versions:
        if (views := _views(task, dataset.whole, wanted, len(SOURCE_COLUMNS))) is None:
            continue
        usable = origins[views.covers(dataset.rows_known[origins] - 1)]
        own = versions[wanted].gather(usable)
        reused = earlier.filter(pl.col("version").is_in(own.implode()))
        new = (~own.is_in(reused["version"].implode())).to_numpy()
        made = [_decompose_at(dataset, views, wanted, usable[new], own.filter(new))] if new.any() else []
        frames.append(pl.concat([reused, *made]).sort("origin_date", "component"))
    return pl.concat(frames)


def _versions(task: SeriesTask) -> _Versions:
    """The versions of the shared decompositions. The table is by day, so an hourly series has none."""
    if not any(model.decompositions() for model in forecasters(task.models).values()) or task.dataset.hourly:
        return {}
    wanted = [each for model in forecasters(task.runnable_models).values() for each in model.decompositions()]
    keys = {name: origin_keys(task.dataset.narrowed([name])) for name in {each.input for each in wanted}}
    versions = {}
    for each in dict.fromkeys(wanted):
        salt = int(digest(code_key(), each, task.settings.hybrid, task.settings.regimes)[:16], 16)
        versions[each] = pl.Series(str(each), keys[each.input] ^ np.uint64(salt)).cast(pl.String)
    return versions


def _decompose_at(
    dataset: Dataset, views: OriginViews, wanted: Decomposition, origins: Ints, versions: pl.Series
) -> pl.DataFrame:
    k, ends = wanted.components, views.ends(dataset.rows_known[origins] - 1)
    each = dataset.origins[origins].select("origin_date", "regime", version=versions)
    each = each.with_columns(pl.Series(name, ends[name]) for name in _PER_ORIGIN_COLUMNS)
    sources = pl.from_numpy(ends["sources"].reshape(len(origins) * k, -1), list(SOURCE_COLUMNS), orient="row")
    return CAUSAL_DECOMPOSITIONS.conform(
        each[np.repeat(np.arange(len(origins)), k)]
        .hstack(sources)
        .with_columns(
            *(pl.Series(name, ends[name].ravel()) for name in ("weight", "mode_mean")),
            *(pl.lit(value).alias(name) for name, value in wanted._asdict().items()),
            series=pl.lit(dataset.series),
            component=pl.Series(np.tile(np.arange(1, k + 1), len(origins))),
        )
    )


def with_causal_decompositions(dataset: Dataset, table: pl.DataFrame) -> Dataset:
    """The dataset with the rows of `causal_decompositions`, each known from its origin."""
    origins = dataset.origins.select("origin_date", "origin_time")
    rows = (
        table.filter(series=dataset.series).join(origins, on="origin_date").sort("origin_date", "component")
    )
    made = {}
    for key, own in rows.partition_by(Decomposition._fields, as_dict=True).items():
        name = Decomposition(*key)
        first, shape = own.filter(component=1), (-1, name.components)
        columns = {column: first[column].cast(pl.Float64).to_numpy() for column in _PER_ORIGIN_COLUMNS}
        columns |= {column: own[column].to_numpy().reshape(shape) for column in ("weight", "mode_mean")}
        sources = own.select(SOURCE_COLUMNS).to_numpy(order="c")
        columns["sources"] = sources.reshape(*shape, len(SOURCE_COLUMNS))
        made[name] = Observations(first["origin_date"].to_numpy(), first["origin_time"].to_numpy(), columns)
    return replace(dataset, decompositions=made)


def with_whole_decompositions(task: SeriesTask, hindsight: Dataset, table: pl.DataFrame) -> Dataset:
    """The dataset with the rows of `decompositions`, all known from the start: that is the look-ahead."""
    inputs: Mapping[str, str] = {_series_name(task, name): name for name in (PRICE, *hindsight.feeds)}
    rows = table.filter(pl.col("series").is_in(list(inputs)), regime=hindsight.regimes[0].name)
    made = {}
    for (series,), own in rows.sort("date", "component").partition_by("series", as_dict=True).items():
        first, k = own.filter(component=1), own["component"].n_unique()
        columns = {column: first[column].cast(pl.Float64).to_numpy() for column in DIAGNOSTIC_COLUMNS}
        columns["mode"] = own["mode_eur_mwh"].to_numpy().reshape(-1, k)
        columns["source"] = own["source"].to_numpy().reshape(-1, k)
        days, known_at = first["date"].to_numpy(), np.full(first.height, hindsight.target.known_at[0])
        made[Decomposition(inputs[series], "vmd", k)] = Observations(days, known_at, columns)
    return replace(hindsight, decompositions=made)


def _series_name(task: SeriesTask, name: str) -> str:
    return {PRICE: task.series, "nbp": "nbp_month_ahead"}.get(name, name)


def _views(task: SeriesTask, history: History, wanted: Decomposition, days: int) -> OriginViews | None:
    """The decomposer's views of an input, or None if that has no value on any day."""
    try:
        signal = read_signal(wanted.input, history)
    except CannotForecastError:
        return None
    return OriginViews(
        history, signal, Decomposer(wanted.method, task.settings.hybrid), wanted.components, days
    )
