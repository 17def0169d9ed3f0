"""Dagster's side of the pipeline: assets that call plain functions, with their checks and automation."""
