"""Settings: the decomposition models."""

from ttf_pipeline.settings.section import Section


class HybridSettings(Section):
    """The decomposition models."""
