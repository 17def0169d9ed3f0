"""Settings: the hourly power forecast."""

from ttf_pipeline.settings.section import Section


class PowerSettings(Section):
    """The hourly power forecast."""
