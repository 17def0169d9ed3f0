"""Settings: a book's risk limits."""

from pydantic import Field

from ttf_pipeline.settings.section import Section


class Limits(Section):
    var_99_eur: float | None = Field(None, gt=0, allow_inf_nan=False)
    """The one-day 99 % value at risk."""
    stress_loss_eur: float | None = Field(None, gt=0, allow_inf_nan=False)
    """The loss in the worst scenario of the table `stress`."""
    net_mwh: float | None = Field(None, gt=0, allow_inf_nan=False)
    """The net volume that still trades, long or short. Gas and power are netted apart, and then added."""
