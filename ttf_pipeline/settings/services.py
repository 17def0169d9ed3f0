"""Settings: the live services that `ttf fetch` calls."""

from ttf_pipeline.settings.section import Section


class Services(Section):
    """The live services that `ttf fetch` calls."""
