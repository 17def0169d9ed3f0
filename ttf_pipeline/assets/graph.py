"""Every asset, and what a lake's settings add to it: its regimes as partitions, and its code version."""

from collections.abc import Sequence

import dagster as dg

from ttf_pipeline.assets import (
    book,
    curve,
    exploration,
    forecasting,
    market,
    power,
    record,
    report,
    sources,
    storage,
)
from ttf_pipeline.assets.staleness import by_regime, code_version, needed_regimes
from ttf_pipeline.settings import Settings

_MODULES = (sources, market, forecasting, exploration, power, storage, curve, book, record, report)
ASSETS = [asset for asset in dg.load_assets_from_modules(_MODULES) if isinstance(asset, dg.AssetsDefinition)]
SPECS = {spec.key.path[-1]: spec for asset in ASSETS for spec in asset.specs}


def assets_for(settings: Settings, keys: Sequence[str]) -> list[dg.AssetsDefinition]:
    """`keys` are the regimes, in the order of the partitions."""
    regimes, version = dg.StaticPartitionsDefinition(keys), code_version(settings)

    def with_mapping(dep: dg.AssetDep) -> dg.AssetDep:
        if not by_regime(name := dep.asset_key.path[-1]):
            return dep
        readers = {
            key: {regime for regime in keys if key in needed_regimes(name, regime, settings)} for key in keys
        }
        return dg.AssetDep(name, partition_mapping=dg.StaticPartitionMapping(readers))

    def for_this_lake(spec: dg.AssetSpec) -> dg.AssetSpec:
        if not by_regime(spec.key.path[-1]):
            return spec.replace_attributes(code_version=version)
        deps = [*map(with_mapping, spec.deps)]
        return spec.replace_attributes(code_version=version, partitions_def=regimes, deps=deps)

    return [asset.map_asset_specs(for_this_lake) for asset in ASSETS]
