"""The state of a step's upstream assets: their status rows, their versions, and whether they are built."""

from collections.abc import Iterable
from itertools import chain

import dagster as dg

from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.staleness import UNPARTITIONED, LakeVersions, is_partitioned
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import StatusRow
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.targets.from_bars import unrolled_tables


def step_regimes(context: dg.AssetExecutionContext) -> list[str]:
    """The step's partition keys, which are regimes, or `[UNPARTITIONED]`."""
    return list(context.partition_keys) if context.assets_def.partitions_def else [UNPARTITIONED]


def upstream_status(
    context: dg.AssetExecutionContext, versions: LakeVersions, regimes: Iterable[str]
) -> list[StatusRow]:
    """The status rows of a step's inputs, which include those of everything further upstream."""
    stamps = (versions.stamp(name, regime) for name, regime in _step_inputs(context, versions, regimes))
    return list(dict.fromkeys(row for stamp in stamps for row in stamp.status))


def input_versions(context: dg.AssetExecutionContext, versions: LakeVersions, regime: str) -> dict[str, str]:
    """The version of each input of one partition, keyed like `forecasts/high`, for `Stamp.inputs`."""
    inputs = {}
    for name, key in _step_inputs(context, versions, [regime]):
        version = versions.stamp(name, key).version if name in all_tables() else versions.version(name, key)
        inputs[f"{name}/{key}"] = version
    return inputs


def validate_inputs(context: dg.AssetExecutionContext, options: RunOptions) -> list[str]:
    """Return a warning for each input that is older than its files. Raise if a partition is missing."""
    versions, files, warnings = LakeVersions(options), raw_files(options.lake), []
    missing: dict[str, list[str]] = {}
    for name, regime in _step_inputs(context, versions, step_regimes(context)):
        built_at = versions.stamp(name, regime).built_at
        # A stored table without a stamp has no known age.
        if not built_at and versions.version(name, regime):
            continue
        if is_partitioned(name) and files and not built_at:
            missing.setdefault(name, []).append(regime)
        clean_table = unrolled_tables([name])[0]
        feeding = (f for f in files if clean_table in f.tables or (name == "revisions" and f.fetched))
        if any(file.added_at.timestamp() > built_at for file in feeding):
            warnings.append(f"{name} lacks its newest files. Materialise it too, or run `ttf run`.")
    if unscored := ",".join(r for r in missing.pop("forecasts", ()) if r in options.scored_regimes):
        warnings.append(f"Not scored, as their forecasts are not built: run `ttf run --regimes {unscored}`.")
    if missing:
        name, regimes = missing.popitem()
        raise UserError(
            f"{context.op_def.name} needs the partitions {', '.join(regimes)} of {name}, which are not "
            f"built. Materialise them, or run `ttf run --select {name} --regimes {','.join(regimes)}`."
        )
    return warnings


def _step_inputs(
    context: dg.AssetExecutionContext, versions: LakeVersions, regimes: Iterable[str]
) -> list[tuple[str, str]]:
    """Each asset and partition key that these partitions of a step read from other steps."""
    specs, outputs = context.assets_def.specs, {key.path[-1] for key in context.assets_def.keys}
    inputs = chain(*(versions.upstream_partitions(spec, regime) for regime in regimes for spec in specs))
    return [(name, regime) for name, regime in dict.fromkeys(inputs) if name not in outputs]
