"""The drivers that a model needs, and the `note` on those that it asked for and did not get.

Stored fits are not run again, so a note's source is the column `notes` of `trained_models`. Models write
there too: "without brent (20x)" counts forecasts, and "fitted without brent" covers all those of the fit.
"""

import re
from collections import Counter
from collections.abc import Iterable

import polars as pl

from ttf_pipeline.errors import UserError
from ttf_pipeline.models.forecaster import Model, forecasters
from ttf_pipeline.models.registry import make_model
from ttf_pipeline.settings import POOLED
from ttf_pipeline.targets.registry import target_of

_NOTE = re.compile(r"(?:^|; )(fitted )?without (\w+)(?: \((\d+)x\))?(?=;|$)")
_KEY = ["series", "protocol", "regime", "model"]


def required_drivers(model: Model) -> set[str]:
    """The drivers that a model, or any of its members, cannot do without."""
    return {driver for member in forecasters({"": model}).values() for driver in member.needs}


def absence_note(fits: Iterable[tuple[int, str]]) -> str | None:
    """The note of these fits, each given as its number of forecast days and its notes."""
    absent_days, total = Counter[str](), 0
    for days, notes in fits:
        total += days
        of_fit = Counter[str]()
        for is_whole_fit, driver, count in _NOTE.findall(notes):
            of_fit[driver] = max(of_fit[driver], days if is_whole_fit else int(count or 1))
        absent_days += of_fit
    parts = (
        driver if days >= total else f"{driver} on {min(max(100 * days / total, 1), 99):.0f} % of its days"
        for driver, days in sorted(absent_days.items())
    )
    return f"without {', '.join(parts)}" if absent_days else None


def with_absence_notes(scores: pl.DataFrame, trained_models: pl.DataFrame) -> pl.DataFrame:
    """Rows of `benchmarks` with their `note`. A combination has the notes of its members."""
    noted = trained_models.filter(pl.col("notes").str.contains("without ").any().over("series", "model"))
    fits = noted.select(*_KEY, "forecast_days", pl.col("notes").fill_null("")).rows_by_key(_KEY[:2])
    groups, notes = scores.select(_KEY).unique().join(noted, on=_KEY[:2], how="semi"), []
    for series, protocol, regime, model in groups.rows():
        names = _fitted_names(series, model)
        own = [(of, days, text) for of, name, days, text in fits[series, protocol] if name in names]
        is_pooled = regime == POOLED or all(of != regime for of, _, _ in own)
        notes.append(absence_note((days, text) for of, days, text in own if is_pooled or of == regime))
    groups = groups.with_columns(note=pl.Series(notes, dtype=pl.String))
    return scores.drop("note").join(groups, on=_KEY, how="left", maintain_order="left")


def _fitted_names(series: str, model: str) -> set[str]:
    try:
        return {model, *forecasters({model: make_model(target_of(series).variants.get(model, model))})}
    except UserError:
        return {model}
