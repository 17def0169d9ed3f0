from ttf_pipeline.models.hybrid.forecaster import Hybrid
from ttf_pipeline.models.registry import Maker

MODELS: dict[str, Maker] = {
    "gru": lambda settings: Hybrid(None, settings=settings.hybrid),
    "vmd_ica_gru": lambda settings: Hybrid(settings=settings.hybrid),
}
