"""Settings: the scenarios that the table `stress` has beside its default ones."""

from ttf_pipeline.settings.section import Section


class StressSettings(Section):
    """Your own stress scenarios, written as for `ttf stress`."""

    replay: tuple[str, ...] = ()
    """The past days or date ranges to replay, such as "2022-02-24" or "2022-08-29..2022-08-31"."""
    shift: tuple[str, ...] = ()
    """The price shifts to apply, such as "30%", "nbp=-5" or "2026-WIN=+3 and 2026-SUM=-1"."""
