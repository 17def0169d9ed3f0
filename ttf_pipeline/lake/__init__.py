"""Storage: declared tables, written atomically, under a format version."""

from ttf_pipeline.lake.lake import Lake

__all__ = ["Lake"]
