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
from ttf_pipeline.targets.registry import is_series_of, target_of
from ttf_pipeline.targets.storage import STORAGE

SIGNIFICANCE = 0.05
COMING_TABLES = (
    "next_forecast",
    "power_next_forecast",
    "power_next_quarter_hours",
    "power_next_base_peak",
    "curve_forecast",
)
"""Those whose forecasts go out of date."""
LOOK_AHEAD_LABEL = (
    "LOOK-AHEAD: these results see the future, as the published method does. They are on adjusted prices, "
    "and no live forecast can reach them."
)


def day_name(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"


def regime_name(volatile_probability: float) -> str:
    return "volatile" if volatile_probability >= 0.5 else "calm"


def out_of_date(day: date, today: date | None) -> str:
    """Empty unless the day has passed. A simulated market has no `today`."""
    return f"out of date by {counted((today - day).days, 'day')}" if today and day < today else ""


def overdue_sentences(tables: Iterable[pl.DataFrame] | pl.DataFrame, today: date | None) -> list[str]:
    """One for each passed day on which forecasts in these tables of coming forecasts began.

    Storage has a series for each region, and says so in its own sentence.
    """
    late: dict[date, dict[str, None]] = {}
    for coming in [tables] if isinstance(tables, pl.DataFrame) else tables:
        series = next(name for name in ("series", "hub") if name in coming.columns)
        own = coming.filter(~is_series_of(STORAGE)) if series == "series" else coming
        for name, day in own.group_by(series, maintain_order=True).agg(pl.min("target_date")).rows():
            if out_of_date(day, today):
                title = series_name(name) if series == "series" else f"the {source_name(name)} curve"
                late.setdefault(day, {})[title] = None
    return [
        f"The forecast for {day} is {out_of_date(day, today)}: {', '.join(names)}."
        for day, names in late.items()
    ]


def forecast_sentence(coming: pl.DataFrame, today: date | None = None) -> str:
    """Of the first series. `next_forecast` starts each with the recommended model's next day."""
    row = coming.row(0, named=True)
    target = target_of(row["series"])
    product = " ".join(filter(None, (target.title_of(row["series"]), row["contract"])))
    late, when = out_of_date(row["target_date"], today), str(row["target_date"])
    if row["target_time"]:
        when += f", {(row['target_time'] + HOUR).astimezone(ZoneInfo(MARKET_ZONE)):%H:%M},"
    text = (
        f"{f'Last forecast, {late}' if late else 'Next forecast'}: {product} on {when} at "
        f"{row['mean']:.2f} {target.unit}, 90 % interval {row['q05']:.2f} to {row['q95']:.2f} "
        f"({row['model']}, from {row['origin_date']})."
    )
    if (chance := row["volatile_probability"]) is not None:
        state = f"{'was' if late else 'is'} {regime_name(chance)}"
        text += f" The market {state}: {100 * chance:.0f} % chance of a volatile regime."
    if row["spans_roll"]:
        text += " It is the first day of that contract, whose own price is not in the data yet."
    return text


def recommended(coming: pl.DataFrame) -> list[pl.DataFrame]:
    """For each series, the steps of its recommended model, which stands first."""
    return [own.filter(model=own["model"][0]) for own in coming.partition_by("series", maintain_order=True)]


def power_sentence(power: pl.DataFrame, today: date | None = None) -> str:
    sentences = []
    for hours in recommended(power):
        peak = (
            hours.sort("mean")
            .with_columns(pl.col("target_time").dt.convert_time_zone(MARKET_ZONE))
            .row(-1, named=True)
        )
        mean = hours["mean"].to_numpy().mean()
        late = out_of_date(peak["target_date"], today)
        sentences.append(
            f"{peak['series']} on {peak['target_date']}{late and f' ({late})'}: "
            f"{mean:.2f} EUR/MWh on average, highest at "
            f"{peak['target_time']:%H:%M} with {peak['mean']:.2f} ({peak['model']})."
        )
    return " ".join(sentences)


def headline_scores(benchmarks: pl.DataFrame) -> pl.DataFrame:
    return benchmarks.filter(series="ttf_month_ahead", protocol=WALK_FORWARD, regime=POOLED, horizon=1)


def against_the_strongest(scores: pl.DataFrame) -> pl.DataFrame:
    """With the ratios and tests against the strongest naive model, which for a VWAP is the last close."""
    named, compared = pl.col("strongest_naive"), ("mae_ratio", "crps_ratio", "dm_p_value", "dm_crps_p_value")
    return scores.with_columns(
        *(
            pl.when(named != "naive").then(f"strongest_{name}").otherwise(name).alias(name)
            for name in compared
        ),
        named.fill_null("naive"),
    )


def ranked(scores: pl.DataFrame) -> pl.DataFrame:
    """Best first. Models that a driver leaves fewer days come last, as their errors do not compare."""
    return scores.sort("n", "crps", descending=[True, False])


def significance_level(scores: pl.DataFrame) -> float:
    """Among several models one can win by chance, so they share the 5 % (Bonferroni)."""
    return SIGNIFICANCE / max(scores.height - 1, 1)


def verdict_sentence(scores: pl.DataFrame) -> str:
    """Whether any model beats 'no change', from one group of `benchmarks`."""
    if scores.height < 2:
        return "Only 'no change' was scored, so there is nothing to compare it with."
    scores = against_the_strongest(scores)
    rival = "the last close" if scores["strongest_naive"][0] == "last_close" else "'no change'"
    level, days = significance_level(scores), f"{int(scores['n'].to_numpy().max()):,} days"

    def best(ratio: str, test: str) -> tuple[str, float] | None:
        winners = scores.filter(pl.col(ratio) < 1, pl.col(test) < level).sort(ratio)
        return (winners["model"][0], 100 * (1 - winners[ratio][0])) if winners.height else None

    price, spread = best("mae_ratio", "dm_p_value"), best("crps_ratio", "dm_crps_p_value")
    if price is None:
        text = f"Over {days}, no model beats {rival} on the price by more than chance"
        if spread:
            return f"{text}, but {spread[0]} gives a better distribution, with {spread[1]:.1f} % less CRPS."
        return f"{text}, and none gives a clearly better distribution."
    return f"Over {days}, {price[0]} beats {rival} on the price, with {price[1]:.1f} % less error."
