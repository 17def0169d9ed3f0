"""Wavelet, adaptive and Student-t forecasters (Nguyen 2010), and the forward-price models E1 to E6."""

from ttf_pipeline.models.registry import constant_makers
from ttf_pipeline.models.wavelet.forward import all_forward_models
from ttf_pipeline.models.wavelet.inputs import DEMAND_INPUTS
from ttf_pipeline.models.wavelet.system import all_systems

MODELS = constant_makers(
    {**all_systems(), **all_forward_models(), "demand_linear": all_systems(DEMAND_INPUTS)["direct_linear"]}
)
