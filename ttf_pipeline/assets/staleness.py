"""Which assets are stale: each one's stamp is compared with what it would be built from now."""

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
from ttf_pipeline.lake.stamps import Stamp, files_version, read_stamp, write_stamp
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.models.registry import make_model, plugin_models, without_failed_plugins
from ttf_pipeline.plugins import plugins
from ttf_pipeline.settings import OTHER, Settings
from ttf_pipeline.sources.stored import current_files
from ttf_pipeline.targets.registry import plugin_failures

INTAKE = "intake"
REQUIRED_SOURCES = "needs the sources"
"""The metadata key that lists the sources of which an asset needs at least one."""
UNPARTITIONED = ""
"""The partition key that stands for the whole of an asset that is not stored by regime."""
Specs = Mapping[str, dg.AssetSpec]

_CUMULATIVE_TABLES = ("causal_decompositions", "predictions")
"""A regime reads all earlier partitions of these tables too."""
_FIRST_TO_RUN_MODELS = ("audits", "decompositions", "causal_decompositions")
"""A change to a plug-in makes these stale, and with them only what follows from them."""


def code_version(settings: Settings) -> str:
    """A hash of the whole package, and of the settings that bear on results."""
    return digest(code_key(()), settings.model_dump(exclude={"services", "daily", "cluster"}))


def parents(spec: dg.AssetSpec) -> list[str]:
    return sorted(dep.asset_key.path[-1] for dep in spec.deps)


def is_partitioned(name: str) -> bool:
    """Whether an asset is partitioned by regime."""
    return name in all_tables() and all_tables()[name].by_regime


def raw_files_of(lake: Lake, name: str) -> list[RawFile]:
    """The files that `intake`, or one source's raw asset, stands for."""
    return [file for file in current_files(lake) if name in (INTAKE, f"raw_{file.source}")]


def upstream_regimes(upstream: str, regime: str, settings: Settings) -> list[str]:
    """The partitions of an upstream table that building one regime reads.

    A live model learns from earlier days, and its intervals from earlier errors. A regime that spans others
    has look-ahead results only, which stand alone.
    """
    disjoint = sorted((r for r in settings.regimes if not r.spans_others), key=lambda r: r.start)
    last_days = {r.name: r.last_day for r in disjoint}
    # `other` holds the days before, between and after the named regimes.
    last_days[OTHER] = date.max
    for named in reversed(disjoint):
        if named.last_day == last_days[OTHER]:
            last_days[OTHER] = named.start - timedelta(days=1)
    if upstream not in _CUMULATIVE_TABLES or regime not in last_days:
        return [regime]
    earlier = {OTHER, *(r.name for r in disjoint if r.start <= last_days[regime])}
    return [name for name in settings.partition_keys if name in earlier]


class LakeVersions:
    """A cached view of the lake's versions and stamps. Make a new one after a write."""

    def __init__(self, options: RunOptions) -> None:
        self.options, self.lake, self.settings = options, options.lake, options.settings
        self.version = cache(self._read_version)
        self.stamp = cache(partial(read_stamp, self.lake))
        models = options.models or without_failed_plugins(self.settings.models or ())
        model_keys = [model_key(make_model(n, self.settings)) for n in models if n not in plugin_models()]
        self._options_key = (options.until, [*models], model_keys)

    def partition_keys(self, name: str) -> Sequence[str]:
        return self.settings.partition_keys if is_partitioned(name) else [UNPARTITIONED]

    def upstream_partitions(self, spec: dg.AssetSpec, regime: str) -> list[tuple[str, str]]:
        """Each upstream asset and partition key that one partition of an asset reads."""
        inputs = []
        for name in parents(spec):
            is_mapped = regime != UNPARTITIONED and is_partitioned(name)
            keys = upstream_regimes(name, regime, self.settings) if is_mapped else self.partition_keys(name)
            inputs += [(name, key) for key in keys]
        return inputs

    def built_from(self, spec: dg.AssetSpec, regime: str = UNPARTITIONED) -> str:
        """A hash of the code, options and inputs that one partition of an asset would be built from now."""
        name = spec.key.path[-1]
        if _is_raw(name):
            return digest(code_version(self.settings), self.version(INTAKE, UNPARTITIONED))
        # Dagster's data version counts too, so that whatever its UI shows as unsynced is stale here.
        input_versions = [
            (self.version(parent, key), is_partitioned(parent) and self.stamp(parent, key).data_version)
            for parent, key in self.upstream_partitions(spec, regime)
        ]
        return digest(
            code_version(self.settings),
            self._options_key,
            input_versions,
            self.options.scored_regimes if "forecasts" in parents(spec) else None,
            self.options.today if name == REPORT else None,
            entry_files(self.lake) if name == "ledger" else None,
            self._plugins_key if name in _FIRST_TO_RUN_MODELS else None,
        )

    @cached_property
    def _plugins_key(self) -> list[object]:
        keys: list[object] = [plugins().source_hashes, sorted(plugin_failures())]
        for name in plugin_models():
            # A model that cannot be made is named by the audit.
            with suppress(Exception):
                keys.append((name, model_key(make_model(name, self.settings))))
        return keys

    def is_fresh(self, spec: dg.AssetSpec, regime: str) -> bool:
        """Whether a partition was built without failure from its present inputs, and is unchanged since."""
        name = spec.key.path[-1]
        stamp = self.stamp(name, regime)
        return (
            stamp.built_from == self.built_from(spec, regime)
            and stamp.version == self.version(name, regime)
            and not any(row.failed and row.table == name for row in stamp.status)
            and self._has_referenced_files(name, regime)
        )

    def _has_referenced_files(self, name: str, regime: str) -> bool:
        """Whether the fits or chunks that a table refers to are all there."""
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

    def _read_version(self, name: str, regime: str) -> str:
        if not _is_raw(name):
            return self.lake.version(name, regime)
        return files_version(raw_files_of(self.lake, name))


def stamp_file_asset(context: dg.AssetExecutionContext, options: RunOptions) -> str:
    """Stamp an asset that is files and no table, once they are in the lake. Return its data version."""
    versions, spec = LakeVersions(options), context.assets_def.get_asset_spec()
    name = spec.key.path[-1]
    version = versions.version(name, UNPARTITIONED)
    write_stamp(options.lake, name, UNPARTITIONED, Stamp(versions.built_from(spec), version, version))
    return version


def with_upstream(specs: Specs, names: Iterable[str]) -> list[str]:
    """The named assets and all their ancestors, in topological order."""
    graph, wanted = {name: parents(spec) for name, spec in specs.items()}, {*names}
    order = [name for name in TopologicalSorter(graph).static_order() if name in specs]
    for name in reversed(order):
        wanted.update(graph[name] if name in wanted else ())
    return [name for name in order if name in wanted]


def assets_fed_by(specs: Specs, sources: Collection[str]) -> set[str]:
    """The assets that are downstream of these sources' files and have a source that they require."""
    fed = {INTAKE, *(f"raw_{source}" for source in sources)} if sources else set()
    for name in with_upstream(specs, specs):
        has_source = set(specs[name].metadata.get(REQUIRED_SOURCES, sources)) & set(sources)
        if not _is_raw(name) and has_source and fed & set(parents(specs[name])):
            fed.add(name)
    return fed


def stale_assets(
    options: RunOptions, specs: Specs, names: Iterable[str], regimes: Sequence[str] = ()
) -> list[str]:
    """The stale assets among `names`, which must be in topological order, and those downstream of them.

    An asset whose source was never added is left out, unless it was built before and so must be emptied.
    """
    versions, stale = LakeVersions(options), list[str]()
    fed = assets_fed_by(specs, {file.source for file in raw_files_of(options.lake, INTAKE)})
    for name in names:
        keys = regimes if regimes and is_partitioned(name) else versions.partition_keys(name)
        is_stamped = versions.stamp(name, keys[0]).built_at
        was_built = is_stamped or (name in all_tables() and options.lake.is_built(name))
        # The files' versions are known before the run, so they make nothing stale by being selected.
        has_stale_parent = any(parent in stale and not _is_raw(parent) for parent in parents(specs[name]))
        is_fresh = not has_stale_parent and all(versions.is_fresh(specs[name], key) for key in keys)
        if (name in fed or was_built) and not is_fresh:
            stale.append(name)
    return stale


def collect_garbage(options: RunOptions, specs: Specs) -> None:
    """Delete half-written files and unused fits. The caller must hold the run lock.

    The fits of an interrupted run stay, as the next run resumes from them.
    """
    options.lake.tidy()
    if not stale_assets(options, specs, ["trained_models"]):
        clear_other_fits(options.lake.read("trained_models"), options.store, options.is_replay)


def _is_raw(name: str) -> bool:
    return name == INTAKE or name.startswith("raw_")
