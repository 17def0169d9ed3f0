"""Which drivers a model asked for and did not get, from the notes of its fits."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import polars as pl

from ttf_pipeline.errors import UserError
from ttf_pipeline.models.forecaster import forecasters
from ttf_pipeline.models.registry import make_model
from ttf_pipeline.settings import POOLED
from ttf_pipeline.targets.registry import target_of

_NOTE = re.compile(r"(?:^|; )(fitted )?without (\w+)(?: \((\d+)x\))?(?=;|$)")


def absence_note(fits: Iterable[tuple[int, str]]) -> str | None:
    """From each fit's number of forecasts and its notes, as `trained_models` has them."""
    days, total = Counter[str](), 0
    for forecasts, notes in fits:
        total += forecasts
        lacking = Counter[str]()
        for in_the_fit, name, count in _NOTE.findall(notes):
            lacking |= {name: forecasts if in_the_fit else int(count or 1)}
        days += lacking
    shares = (
        name if count >= total else f"{name} on {min(max(100 * count / total, 1), 99):.0f} % of its days"
        for name, count in sorted(days.items())
    )
    return f"without {', '.join(shares)}" if days else None


def with_absence_notes(scores: pl.DataFrame, trained_models: pl.DataFrame) -> pl.DataFrame:
    """Rows of `benchmarks` with their `note`. A combination has those of its members."""
    noted = trained_models.filter(pl.col("notes").str.contains("without ").any().over("series", "model"))
    fits = noted.with_columns(pl.col("notes").fill_null("")).partition_by("series", "protocol", as_dict=True)
    key = ["series", "protocol", "regime", "model"]
    groups = scores.select(key).unique().join(noted, on=key[:2], how="semi")
    notes = pl.Series([_note(fits, *group) for group in groups.rows()], dtype=pl.String)
    return scores.drop("note").join(
        groups.with_columns(note=notes), on=key, how="left", maintain_order="left"
    )


def _note(
    fits: Mapping[tuple[object, ...], pl.DataFrame], series: str, protocol: str, regime: str, model: str
) -> str | None:
    try:
        members = forecasters({model: make_model(target_of(series).variants.get(model, model))})
    except UserError:
        members = {}
    rows = fits[series, protocol].select("regime", "model", "forecast_days", "notes").rows()
    own = [row for row in rows if row[1] in (model, *members)]
    is_pooled = regime == POOLED or all(row[0] != regime for row in own)
    return absence_note(row[2:] for row in own if is_pooled or row[0] == regime)
