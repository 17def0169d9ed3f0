"""The asset graph, and what a lake's settings add to it: regimes as partitions, and a code version."""

from collections.abc import Sequence

import dagster as dg

from ttf_pipeline.assets import (
    book,
    curve,
    exploration,
    forecasting,
    ledger,
    market,
    power,
    report,
    sources,
    storage,
)
from ttf_pipeline.assets.staleness import code_version, is_partitioned, upstream_regimes
from ttf_pipeline.settings import Settings

_MODULES = (sources, market, forecasting, exploration, power, storage, curve, book, ledger, report)
ASSETS = [asset for asset in dg.load_assets_from_modules(_MODULES) if isinstance(asset, dg.AssetsDefinition)]
SPECS = {spec.key.path[-1]: spec for asset in ASSETS for spec in asset.specs}


def assets_for(settings: Settings, regimes: Sequence[str]) -> list[dg.AssetsDefinition]:
    """Every asset with its code version and, if it is stored by regime, with `regimes` as its partitions."""
    partitions_def, version = dg.StaticPartitionsDefinition(regimes), code_version(settings)

    def with_partition_mapping(dep: dg.AssetDep) -> dg.AssetDep:
        if not is_partitioned(name := dep.asset_key.path[-1]):
            return dep
        downstream_keys = {
            upstream: {regime for regime in regimes if upstream in upstream_regimes(name, regime, settings)}
            for upstream in regimes
        }
        return dg.AssetDep(name, partition_mapping=dg.StaticPartitionMapping(downstream_keys))

    def with_settings(spec: dg.AssetSpec) -> dg.AssetSpec:
        if not is_partitioned(spec.key.path[-1]):
            return spec.replace_attributes(code_version=version)
        deps = [with_partition_mapping(dep) for dep in spec.deps]
        return spec.replace_attributes(code_version=version, partitions_def=partitions_def, deps=deps)

    return [asset.map_asset_specs(with_settings) for asset in ASSETS]
