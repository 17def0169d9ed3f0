"""How a table's asset is declared. `assets/build.py` turns declarations into Dagster's objects."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from ttf_pipeline.assets.run import Run
from ttf_pipeline.evaluation.leaks import Audit

Facts = Mapping[str, str | int | float]


@dataclass(frozen=True, eq=False)
class Built:
    frame: pl.DataFrame
    facts: Facts = field(default_factory=dict)
    """Metadata for the UI. Numbers are plotted over time."""
    skipped: Mapping[str, str] = field(default_factory=dict)
    """For a table stored by regime: why a regime has no rows, or fewer."""


@dataclass(frozen=True, eq=False)
class Verdict:
    passed: bool
    description: str
    offending_rows: pl.DataFrame | None = None


@dataclass(frozen=True)
class Check:
    name: str
    description: str
    judge: Callable[[Run], Verdict]
    """Runs after the table is stored. With MissingInputError it passes, giving that as the reason."""
    blocking: bool = True


@dataclass(frozen=True)
class TableAsset:
    """A table's asset. Its description, column schema and blocking schema check come from the table."""

    table: str
    group: str
    inputs: Sequence[str]
    """The assets that it reads."""
    build: Callable[[Run], pl.DataFrame | Built]
    """For a table stored by regime, the rows of `run.regimes`. MissingInputError skips it, visibly."""
    checks: Sequence[Check] = ()
    chart: str | None = None
    """A column to draw against `date` in the UI."""


def audit_verdict(audits: Mapping[str, Audit]) -> Verdict:
    """The verdict on the look-ahead audits of some series."""
    leaks = [a.leaks.with_columns(series=pl.lit(series)) for series, a in audits.items() if a.leaks.height]
    if leaks:
        rows = pl.concat(leaks)
        models = ", ".join(rows["model"].unique(maintain_order=True))
        return Verdict(False, f"Look-ahead: forecasts of {models} moved when only later data changed.", rows)
    counts = [(f"{model} on {series}", n) for series, a in audits.items() for model, n in a.compared.items()]
    silent = [name for name, n in counts if not n]
    text = f"None of {sum(n for _, n in counts):,} forecasts moved when later data was scrambled or removed."
    return Verdict(True, text + (f" Gave no forecast to audit: {', '.join(silent)}." if silent else ""))
