"""The thesis's models: a decomposition, FastICA and a GRU, with their variations."""

from ttf_pipeline.models.hybrid.names import ComposedNames

MODELS = ComposedNames()
