"""What is forecast: each target's tables, calendar and dataset."""

from ttf_pipeline.targets.daily import daily_dataset, daily_target, series_target
from ttf_pipeline.targets.target import Target

__all__ = ["Target", "daily_dataset", "daily_target", "series_target"]
