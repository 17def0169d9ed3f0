"""Every target, in the order of the tables' rows."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache

import polars as pl

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.tables.drivers import OWN_NAME
from ttf_pipeline.models.registry import make_model, plugin_models
from ttf_pipeline.plugins import Plugins, plugins
from ttf_pipeline.targets.day_ahead import DAY_AHEAD
from ttf_pipeline.targets.demand import DEMAND
from ttf_pipeline.targets.from_bars import unrolled_tables
from ttf_pipeline.targets.intraday import INTRADAY
from ttf_pipeline.targets.month_ahead import NBP, TTF
from ttf_pipeline.targets.power import POWER
from ttf_pipeline.targets.storage import STORAGE
from ttf_pipeline.targets.target import Target

_BUILT_IN = (TTF, DAY_AHEAD, NBP, DEMAND, INTRADAY, POWER, STORAGE)


class _Targets:
    """The built-in targets and then the plug-ins', which import this package and so load on first use."""

    def __iter__(self) -> Iterator[Target]:
        yield from _BUILT_IN
        yield from plugin_targets()


TARGETS: Iterable[Target] = _Targets()


def plugin_targets() -> list[Target]:
    return _valid_targets(plugins())


def plugin_failures() -> dict[str, UserError]:
    """The error of each plug-in, model or target that is left out, once all are validated."""
    plugin_models()
    plugin_targets()
    return plugins().failures


@cache
def _valid_targets(loaded: Plugins) -> list[Target]:
    targets: list[Target] = []
    for plugin, module in loaded.modules.items():
        with loaded.isolating(f"{plugin}'s TARGETS"):
            given = getattr(module, "TARGETS", ())
            for number, target in enumerate(given.values() if isinstance(given, Mapping) else given, 1):
                with loaded.isolating(f"target {getattr(target, 'name', number)} of {plugin}"):
                    _validate_target(target, [*_BUILT_IN, *targets])
                    targets.append(target)
    return targets


def _validate_target(target: object, others: Iterable[Target]) -> None:
    """Refuse a target that would break the steps that all targets share."""
    if not isinstance(target, Target):
        raise UserError(f"TARGETS holds a {type(target).__name__}, and no Target.")
    is_taken = any(re.fullmatch(other.series_pattern, target.name) for other in others if other is not POWER)
    if is_taken or target.name == POWER.name or not re.fullmatch(OWN_NAME, target.name):
        raise UserError("its name is taken, or is not of small letters, digits and _.")
    empty = {name: table_named(name).empty() for name in target.tables}
    if results := [name for name in unrolled_tables(empty) if "known_at" not in table_named(name).dtypes]:
        raise UserError(f"it reads {results[0]}, which has no `known_at` for the audit.")
    target.series(empty)
    target.outcomes(empty).select("series", "target_date", "actual")
    if not target.models:
        raise UserError("it names no model.")
    for name in (*target.models, target.benchmark):
        make_model(target.variants.get(name, name))


def target_of(series: str) -> Target:
    """A power market can have any name, so every series that no other target claims is power's."""
    return next((target for target in TARGETS if re.fullmatch(target.series_pattern, series)), POWER)


def is_series_of(*targets: Target) -> pl.Expr:
    return pl.col("series").str.contains(f"^(?:{'|'.join(target.series_pattern for target in targets)})$")


def is_power_market() -> pl.Expr:
    """Whether a row's `series` is a power market."""
    return ~is_series_of(*(target for target in TARGETS if target is not POWER))


def is_power() -> pl.Expr:
    """Whether a row of forecasts is that of a day-ahead auction."""
    return pl.col("target_time").is_not_null() & is_power_market()
