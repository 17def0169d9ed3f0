"""The sentences that the report, the terminal and the webhook share, all computed from the tables."""

from collections.abc import Iterable
from datetime import date
from zoneinfo import ZoneInfo

import polars as pl

from ttf_pipeline.lake.tables.results import WALK_FORWARD
from ttf_pipeline.market.calendar import MARKET_ZONE
from ttf_pipeline.market.session import HOUR
from ttf_pipeline.report.names import series_name, source_name
from ttf_pipeline.settings import POOLED
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD
from ttf_pipeline.targets.registry import is_series_of, target_of
from ttf_pipeline.targets.storage import STORAGE

SIGNIFICANCE = 0.05
NEXT_FORECAST_TABLES = (
    "next_forecast",
    "power_next_forecast",
    "power_next_quarter_hours",
    "power_next_base_peak",
    "curve_forecast",
)
"""The tables of forecasts for days to come, which go out of date."""
IS_RECOMMENDED = pl.col("model") == pl.first("model").over("series")
"""A table of forecasts lists each series' recommended model first."""
LOOK_AHEAD_LABEL = (
    "LOOK-AHEAD: these results see the future, as the published method does. They are on adjusted prices, "
    "and no live forecast can reach them."
)


def format_long_date(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"


def regime_name(volatile_probability: float) -> str:
    return "volatile" if volatile_probability >= 0.5 else "calm"


def overdue_phrase(day: date, today: date | None) -> str:
    """A phrase like `out of date by 2 days`, or nothing if the day has not passed or there is no `today`."""
    return f"out of date by {counted((today - day).days, 'day')}" if today and day < today else ""


def overdue_sentences(tables: Iterable[pl.DataFrame], today: date | None) -> list[str]:
    """A sentence for each past day on which forecasts in these tables begin, naming their series.

    Storage is left out, as each region's own sentence says whether it is out of date.
    """
    late: dict[date, dict[str, None]] = {}
    for forecasts in tables:
        is_curve = "series" not in forecasts.columns
        rows = forecasts if is_curve else forecasts.filter(~is_series_of(STORAGE))
        groups = rows.group_by("hub" if is_curve else "series", maintain_order=True)
        for name, day in groups.agg(pl.min("target_date")).rows():
            if overdue_phrase(day, today):
                title = f"the {source_name(name)} curve" if is_curve else series_name(name)
                late.setdefault(day, {})[title] = None
    return [
        f"The forecast for {day} is {overdue_phrase(day, today)}: {', '.join(names)}."
        for day, names in late.items()
    ]


def forecast_sentence(forecasts: pl.DataFrame, today: date | None = None) -> str:
    """The first row of `next_forecast` in words, which is a recommended model's next step."""
    row = forecasts.row(0, named=True)
    target = target_of(row["series"])
    product = " ".join(filter(None, (target.title_of(row["series"]), row["contract"])))
    late, when = overdue_phrase(row["target_date"], today), str(row["target_date"])
    if row["target_time"]:
        when += f", {(row['target_time'] + HOUR).astimezone(ZoneInfo(MARKET_ZONE)):%H:%M},"
    text = (
        f"{f'Last forecast, {late}' if late else 'Next forecast'}: {product} on {when} at "
        f"{row['mean']:.2f} {target.unit}, 90 % interval {row['q05']:.2f} to {row['q95']:.2f} "
        f"({row['model']}, from {row['origin_date']})."
    )
    if (probability := row["volatile_probability"]) is not None:
        state = f"{'was' if late else 'is'} {regime_name(probability)}"
        text += f" The market {state}: {100 * probability:.0f} % chance of a volatile regime."
    if row["spans_roll"]:
        text += " It is the first day of that contract, whose own price is not in the data yet."
    return text


def recommended_steps(forecasts: pl.DataFrame) -> list[pl.DataFrame]:
    """For each series, the rows of its recommended model, which the table lists first."""
    return forecasts.filter(IS_RECOMMENDED).partition_by("series", maintain_order=True)


def power_sentence(power: pl.DataFrame, today: date | None = None) -> str:
    sentences = []
    for hours in recommended_steps(power):
        peak = hours.sort("mean").row(-1, named=True)
        mean, clock = hours["mean"].to_numpy().mean(), peak["target_time"].astimezone(ZoneInfo(MARKET_ZONE))
        late = overdue_phrase(peak["target_date"], today)
        sentences.append(
            f"{series_name(peak['series'])} on {peak['target_date']}{late and f' ({late})'}: "
            f"{mean:.2f} EUR/MWh on average, highest at "
            f"{clock:%H:%M} with {peak['mean']:.2f} ({peak['model']})."
        )
    return " ".join(sentences)


def headline_scores(benchmarks: pl.DataFrame) -> pl.DataFrame:
    return benchmarks.filter(series=MONTH_AHEAD, protocol=WALK_FORWARD, regime=POOLED, horizon=1)


def against_strongest_naive(scores: pl.DataFrame) -> pl.DataFrame:
    """Replace the ratios and tests with those against the strongest naive model: for a VWAP, the close."""
    strongest = pl.col("strongest_naive")
    replaced = [
        pl.when(strongest != "naive").then(f"strongest_{name}").otherwise(name).alias(name)
        for name in ("mae_ratio", "crps_ratio", "dm_p_value", "dm_crps_p_value")
    ]
    return scores.with_columns(strongest.fill_null("naive"), *replaced)


def rank_models(scores: pl.DataFrame) -> pl.DataFrame:
    """Sort by CRPS. Models with fewer days come last, as their errors do not compare."""
    return scores.sort("n", "crps", descending=[True, False])


def significance_level(scores: pl.DataFrame) -> float:
    """The level of each model's test, with Bonferroni's correction for the number of models."""
    return SIGNIFICANCE / max(scores.height - 1, 1)


def verdict_sentence(scores: pl.DataFrame) -> str:
    """A sentence on whether any model beats 'no change', from one group of `benchmarks`."""
    if scores.height < 2:
        return "Only 'no change' was scored, so there is nothing to compare it with."
    scores = against_strongest_naive(scores)
    benchmark = "the last close" if scores["strongest_naive"][0] == "last_close" else "'no change'"
    level, days = significance_level(scores), f"{max(scores['n']):,} days"

    def best(ratio: str, test: str) -> tuple[str, float] | None:
        """The best model that is significantly better, and its gain in percent."""
        winners = scores.filter(pl.col(ratio) < 1, pl.col(test) < level).sort(ratio)
        return (winners["model"][0], 100 * (1 - winners[ratio][0])) if winners.height else None

    if winner := best("mae_ratio", "dm_p_value"):
        model, gain = winner
        return f"Over {days}, {model} beats {benchmark} on the price, with {gain:.1f} % less error."
    text = f"Over {days}, no model beats {benchmark} on the price by more than chance"
    if winner := best("crps_ratio", "dm_crps_p_value"):
        model, gain = winner
        return f"{text}, but {model} gives a better distribution, with {gain:.1f} % less CRPS."
    return f"{text}, and none gives a clearly better distribution."
