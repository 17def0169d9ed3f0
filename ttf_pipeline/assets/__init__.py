"""Dagster's side of the pipeline. Each module declares its tables in `ASSETS`, around plain functions."""
