"""Models of hourly day-ahead power prices."""

from ttf_pipeline.models.power.catalogue import power_models

__all__ = ["power_models"]
