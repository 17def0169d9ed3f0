"""A study is a declared grid of tasks over the evaluator, and a way to turn their results into tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import polars as pl

from ttf_pipeline.lake.table import Tables
from ttf_pipeline.settings import Settings


@dataclass(frozen=True)
class Plan:
    tasks: Mapping[str, Callable[[], pl.DataFrame]]
    """By name, slowest first. Each runs alone, on one core of any worker, and its result is kept."""
    assemble: Callable[[Mapping[str, pl.DataFrame]], Tables]
    """From every task's result to the study's tables."""


@dataclass(frozen=True)
class Study:
    inputs: tuple[str, ...]
    """The tables that it reads."""
    outputs: tuple[str, ...]
    """The tables that it writes, `study_NAME` first."""
    plan: Callable[[Tables, Settings], Plan]
    """Quick and repeatable, as every worker plans for itself. May raise MissingInputError."""
