"""The state of a step's inputs: their status rows, and those that a partial run has left unbuilt."""

from collections.abc import Iterable

import dagster as dg

from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.staleness import Versions, by_regime
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.lake.stamps import StatusRow
from ttf_pipeline.lake.tables import all_tables
from ttf_pipeline.targets.from_bars import before_rolling


def step_regimes(context: dg.AssetExecutionContext) -> list[str]:
    """The regimes that a step builds; for a table without regimes, one empty name."""
    return list(context.partition_keys) if context.assets_def.partitions_def else [""]


def upstream_status(
    context: dg.AssetExecutionContext, versions: Versions, regimes: Iterable[str]
) -> list[StatusRow]:
    """The status rows of a step's inputs, which hold those of their own inputs."""
    stamps = (versions.stamp(*each) for each in _inputs(context, versions, regimes))
    return list(dict.fromkeys(row for stamp in stamps for row in stamp.status))


def input_versions(context: dg.AssetExecutionContext, versions: Versions, regime: str) -> dict[str, str]:
    """For a stamp's `inputs`."""
    return {
        f"{name}/{own}": versions.stamp(name, own).version if name in all_tables() else versions.of(name, own)
        for name, own in _inputs(context, versions, [regime])
    }


def unbuilt_inputs(context: dg.AssetExecutionContext, options: RunOptions) -> list[str]:
    """Warnings of inputs that are older than their files. A missing regime of a model's table is an error."""
    versions, files, warnings = Versions(options), raw_files(options.lake), []
    missing: dict[str, list[str]] = {}
    for name, regime in _inputs(context, versions, step_regimes(context)):
        built_at, source = versions.stamp(name, regime).built_at, before_rolling([name])[0]
        if not built_at and versions.of(name, regime):
            continue
        if by_regime(name) and files and not built_at:
            missing.setdefault(name, []).append(regime)
        own = (file for file in files if source in file.tables or (name == "revisions" and file.fetched))
        if any(file.added_at.timestamp() > built_at for file in own):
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


def _inputs(
    context: dg.AssetExecutionContext, versions: Versions, regimes: Iterable[str]
) -> list[tuple[str, str]]:
    specs, own = context.assets_def.specs, {key.path[-1] for key in context.assets_def.keys}
    every = (each for regime in regimes for spec in specs for each in versions.inputs(spec, regime))
    return [(name, regime) for name, regime in dict.fromkeys(every) if name not in own]
