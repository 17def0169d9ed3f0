"""Wavelet, adaptive and Student-t forecasters (Nguyen 2010), and the forward-price models E1 to E6."""

from ttf_pipeline.models.adaptive.forward import all_forward_models
from ttf_pipeline.models.adaptive.system import all_systems
from ttf_pipeline.models.forecaster import Forecaster
from ttf_pipeline.models.registry import Maker


def _maker(model: Forecaster) -> Maker:
    return lambda _: model


MODELS: dict[str, Maker] = {
    name: _maker(model) for name, model in (*all_systems().items(), *all_forward_models().items())
}
