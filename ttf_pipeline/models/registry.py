"""Every model by name. Modules are imported in order, as far as the one that has the name."""

from collections.abc import Callable, Mapping
from importlib import import_module

from ttf_pipeline.errors import unknown_name
from ttf_pipeline.models.forecaster import Model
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


def fixed(models: Mapping[str, Model]) -> dict[str, Maker]:
    """For a module's `MODELS`, where no setting changes them."""

    def maker(model: Model) -> Maker:
        return lambda _: model

    return {name: maker(model) for name, model in models.items()}


def _makers(module: str) -> Mapping[str, Maker]:
    makers: Mapping[str, Maker] = import_module(module).MODELS
    return makers


def model_names() -> list[str]:
    return [name for module in _MODULES for name in _makers(module)]


def make_model(name: str, settings: Settings | None = None) -> Model:
    for module in _MODULES:
        if name in _makers(module):
            return _makers(module)[name](settings or Settings())
    raise unknown_name("model", name, model_names())
