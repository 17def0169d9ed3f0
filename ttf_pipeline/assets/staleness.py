"""What a table is built from, as its stamp records it, and so which assets a run has to build."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cache, cached_property, partial
from graphlib import TopologicalSorter

import dagster as dg

from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.errors import InputError
from ttf_pipeline.evaluation.fingerprint import model_key
from ttf_pipeline.forecasting.ledger import entry_files
from ttf_pipeline.forecasting.train import clear_other_fits
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.keys import code_key, digest
from ttf_pipeline.lake.lake import REPORT
from ttf_pipeline.lake.raw import RawFile
from ttf_pipeline.lake.stamps import files_version, read_stamp
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.models.registry import make_model, plugged_models, without_failed_plugins
from ttf_pipeline.plugins import plugins
from ttf_pipeline.settings import OTHER, Settings
from ttf_pipeline.sources.stored import current_files
from ttf_pipeline.targets.registry import plugin_failures

INTAKE = "intake"
NEEDS = "needs the sources"
"""The key of an asset's metadata that names the sources, if it is of no use without one of these."""
Specs = Mapping[str, dg.AssetSpec]

_READ_FROM_THE_START = ("causal_decompositions", "predictions")
_FIRST_TO_RUN_MODELS = ("audits", "decompositions", "causal_decompositions")
"""A change to a plug-in makes these stale, and with them only what follows from them."""


def code_version(settings: Settings) -> str:
    """A hash of the whole package, and of the settings that bear on results."""
    return digest(code_key(()), settings.model_dump(exclude={"services", "daily", "cluster"}))


def parents(spec: dg.AssetSpec) -> list[str]:
    return sorted(dep.asset_key.path[-1] for dep in spec.deps)


def by_regime(name: str) -> bool:
    return name in all_tables() and all_tables()[name].by_regime


def files_of(lake: Lake, name: str) -> list[RawFile]:
    """The files that `intake`, or one source's raw asset, stands for."""
    return [file for file in current_files(lake) if name in (INTAKE, f"raw_{file.source}")]


def needed_regimes(upstream: str, regime: str, settings: Settings) -> list[str]:
    """The partitions of an upstream table that building one regime reads.

    A live model learns from earlier days, and its intervals from earlier errors. A regime that spans others
    has look-ahead results only, which stand alone.
    """
    apart = sorted((r for r in settings.regimes if not r.spans_others), key=lambda r: r.start)
    last_days = {r.name: r.last_day for r in apart}
    # `other` holds the days before, between and after the named regimes.
    last_days[OTHER] = date.max
    for named in reversed(apart):
        if named.last_day == last_days[OTHER]:
            last_days[OTHER] = named.start - timedelta(days=1)
    if upstream not in _READ_FROM_THE_START or regime not in last_days:
        return [regime]
    earlier = {OTHER, *(r.name for r in apart if r.start <= last_days[regime])}
    return [name for name in settings.partition_keys if name in earlier]


class Versions:
    """The lake's versions and stamps. It remembers what it has read, so take a new one after a write."""

    def __init__(self, options: RunOptions) -> None:
        self.options, self.lake, self.settings = options, options.lake, options.settings
        self.of, self.stamp = cache(self._version), cache(partial(read_stamp, self.lake))
        models = options.models or without_failed_plugins(self.settings.models or ())
        ours = (name for name in models if name not in plugged_models())
        self._options = (options.until, [*models], [model_key(make_model(n, self.settings)) for n in ours])

    def regimes(self, name: str) -> Sequence[str]:
        return self.settings.partition_keys if by_regime(name) else [""]

    def inputs(self, spec: dg.AssetSpec, regime: str) -> list[tuple[str, str]]:
        """Each upstream asset and regime that one regime of an asset reads."""
        return [
            (name, own)
            for name in parents(spec)
            for own in (
                needed_regimes(name, regime, self.settings)
                if regime and by_regime(name)
                else self.regimes(name)
            )
        ]

    def built_from(self, spec: dg.AssetSpec, regime: str = "") -> str:
        """A hash of all that one regime of an asset would be built from now."""
        name, inputs = spec.key.path[-1], self.inputs(spec, regime)
        if _is_raw(name):
            return digest(code_version(self.settings), self.of(INTAKE, ""))
        # With the version that Dagster was told, whatever it shows as unsynced is stale here too.
        versions = [
            (self.of(*each), by_regime(each[0]) and self.stamp(*each).data_version) for each in inputs
        ]
        scored = self.options.scored_regimes if "forecasts" in parents(spec) else None
        today = self.options.today if name == REPORT else None
        entries = entry_files(self.lake) if name == "ledger" else None
        plugged = self._plugins if name in _FIRST_TO_RUN_MODELS else None
        return digest(code_version(self.settings), self._options, versions, scored, today, entries, plugged)

    @cached_property
    def _plugins(self) -> list[object]:
        keys: list[object] = [plugins().sources, sorted(plugin_failures())]
        for name in plugged_models():
            # A model that cannot be made is named by the audit.
            with suppress(Exception):
                keys.append((name, model_key(make_model(name, self.settings))))
        return keys

    def is_fresh(self, spec: dg.AssetSpec, regime: str) -> bool:
        name = spec.key.path[-1]
        stamp, now = self.stamp(name, regime), (self.built_from(spec, regime), self.of(name, regime))
        failed = any(row.failed and row.table == name for row in stamp.status)
        return (stamp.built_from, stamp.version) == now and not failed and self._has_its_files(name, regime)

    def _has_its_files(self, name: str, regime: str) -> bool:
        if name == "trained_models":
            return {*self.lake.read(name, [regime])["file"].drop_nulls()} <= self._stored_fits
        with suppress(InputError):
            if name in all_tables() and all_tables()[name].in_chunks:
                self.lake.chunks(name, [regime])
            return True
        return False

    @cached_property
    def _stored_fits(self) -> set[str]:
        return set(self.options.store.files())

    def _version(self, name: str, regime: str) -> str:
        if not _is_raw(name):
            return self.lake.version(name, regime)
        return files_version(files_of(self.lake, name))


def with_upstream(specs: Specs, names: Iterable[str]) -> list[str]:
    """These assets and all that they need, upstream first."""
    graph, wanted = {name: parents(spec) for name, spec in specs.items()}, {*names}
    order = [name for name in TopologicalSorter(graph).static_order() if name in specs]
    for name in reversed(order):
        wanted.update(graph[name] if name in wanted else ())
    return [name for name in order if name in wanted]


def fed_by(specs: Specs, sources: Collection[str]) -> set[str]:
    """The assets that files of these sources flow into."""
    found = {INTAKE, *(f"raw_{source}" for source in sources)} if sources else set()
    for name in with_upstream(specs, specs):
        needs = specs[name].metadata.get(NEEDS, sources)
        if not _is_raw(name) and found & {*parents(specs[name])} and {*needs} & {*sources}:
            found.add(name)
    return found


def stale_assets(
    options: RunOptions, specs: Specs, names: Iterable[str], regimes: Sequence[str] = ()
) -> list[str]:
    """Of these assets, upstream first, the stale ones and what follows them.

    A chain whose input was never added is left out. One that was built before is built again, and so emptied.
    """
    versions, stale = Versions(options), list[str]()
    fed = fed_by(specs, {file.source for file in files_of(options.lake, INTAKE)})
    for name in names:
        own = regimes if regimes and by_regime(name) else versions.regimes(name)
        was_built = versions.stamp(name, own[0]).built_at or (
            name in all_tables() and options.lake.is_built(name)
        )
        # The files' versions are known before the run, so they make nothing stale by being selected.
        follows = any(parent in stale and not _is_raw(parent) for parent in parents(specs[name]))
        fresh = not follows and all(versions.is_fresh(specs[name], regime) for regime in own)
        if (name in fed or was_built) and not fresh:
            stale.append(name)
    return stale


def tidy(options: RunOptions, specs: Specs) -> None:
    """Hold the run lock around this. A broken-off run's fits stay, as the next run goes on from them."""
    options.lake.tidy()
    if not stale_assets(options, specs, ["trained_models"]):
        clear_other_fits(options.lake.read("trained_models"), options.store, options.until is not None)


def _is_raw(name: str) -> bool:
    return name == INTAKE or name.startswith("raw_")
