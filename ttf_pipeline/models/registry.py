"""Every model by name. Modules are imported in order, as far as the one that has the name.

The plug-ins come last.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib import import_module

from ttf_pipeline.errors import UserError, unknown_name
from ttf_pipeline.lake.tables.drivers import OWN_NAME
from ttf_pipeline.models.calibration import Calibrated
from ttf_pipeline.models.forecaster import Model
from ttf_pipeline.plugins import Plugins, plugins
from ttf_pipeline.settings import Settings

Maker = Callable[[Settings], Model]

# Each of these modules names its models in `MODELS: Mapping[str, Maker]`.
_MODULES = (
    "ttf_pipeline.models.naive",
    "ttf_pipeline.models.garch",
    "ttf_pipeline.models.storage",
    "ttf_pipeline.models.hybrid",
    "ttf_pipeline.models.power",
    "ttf_pipeline.models.wavelet",
    "ttf_pipeline.models.chronos",
)


def constant_makers(models: Mapping[str, Model]) -> dict[str, Maker]:
    """The entries of a module's `MODELS` for models that no setting changes."""

    def maker(model: Model) -> Maker:
        return lambda _: model

    return {name: maker(model) for name, model in models.items()}


def _makers(module: str) -> Mapping[str, Maker]:
    makers: Mapping[str, Maker] = import_module(module).MODELS
    return makers


def _is_built_in(name: str) -> bool:
    return any(name in _makers(module) for module in _MODULES)


def model_names() -> list[str]:
    return [*(name for module in _MODULES for name in _makers(module)), *plugin_models()]


def make_model(name: str, settings: Settings | None = None) -> Model:
    for module in _MODULES:
        if name in _makers(module):
            return _makers(module)[name](settings or Settings())
    if name in plugin_models():
        return _with_own_member_name(name, plugin_models()[name](settings or Settings()))
    unknown = unknown_name("model", name, model_names())
    raise UserError(" ".join(map(str, (unknown, *plugins().failures.values()))))


def plugin_models() -> dict[str, Maker]:
    return _validate_plugin_models(plugins())


def without_failed_plugins(names: Sequence[str]) -> Sequence[str]:
    """The names without the unknown ones, if a plug-in has failed: its models must hold back no other."""
    usable = [name for name in names if _is_built_in(name) or name in plugin_models()]
    if len(usable) == len(names) or not plugins().failures:
        return names
    return usable or ["naive"]


@cache
def _validate_plugin_models(found: Plugins) -> dict[str, Maker]:
    makers: dict[str, Maker] = {}
    for plugin, module in found.modules.items():
        with found.isolating(f"{plugin}'s MODELS"):
            given = getattr(module, "MODELS", {})
            if not isinstance(given, Mapping):
                raise UserError("MODELS must map names to models.")
            for name, model in given.items():
                with found.isolating(f"model {name} of {plugin}"):
                    if name in makers or _is_built_in(name):
                        raise UserError("another model has its name.")
                    makers[name] = _validate_maker(name, model)
    return makers


def _validate_maker(name: str, given: Model | Maker) -> Maker:
    if not re.fullmatch(OWN_NAME, name):
        raise UserError("a name takes up to 40 small letters, digits and _.")
    maker = constant_makers({name: given})[name] if isinstance(given, Model) else given
    if isinstance(maker, type) or not callable(maker) or not isinstance(maker(Settings()), Model):
        raise UserError("give an instance of a Forecaster, or a function from the settings to one.")
    return maker


def _with_own_member_name(name: str, model: Model) -> Model:
    """The model with its calibrated member named after it. Fits are stored by name, so names must differ."""
    if not isinstance(model, Calibrated):
        return model
    return replace(model, model=_with_own_member_name(name, model.model), name=f"{name}_uncalibrated")
