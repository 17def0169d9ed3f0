"""How good the forecasts have been: the track record, the benchmarks and the calibration."""

import polars as pl

from ttf_pipeline.evaluation.diagnostics import coverage_by_year, pit_histogram
from ttf_pipeline.forecasting.ledger import summarise
from ttf_pipeline.lake.tables.curve import BOOK_SERIES, TOTAL
from ttf_pipeline.lake.tables.results import WALK_FORWARD
from ttf_pipeline.report import wording
from ttf_pipeline.report.figures import (
    BLUE,
    DASHES,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    PRICE,
    VERMILION,
    band,
    bars,
    dots,
    figure,
    level,
    line,
    trading_day_axis,
)
from ttf_pipeline.report.names import dated_regime, series_name
from ttf_pipeline.report.parts import CHANGE, Chart, Grid, Reading, Section, grid
from ttf_pipeline.settings import OTHER, POOLED, Settings
from ttf_pipeline.targets.intraday import INTRADAY
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD
from ttf_pipeline.targets.registry import is_power_market, is_series_of
from ttf_pipeline.targets.storage import STORAGE

_NO_SCORES = "There are no scored forecasts yet. Add TTF prices, then run `ttf run`."
_ISSUED = pl.when("live").then(pl.lit("live")).otherwise(pl.lit("replayed"))
_PIT_BINS = 10
_FEWEST_DAYS_A_YEAR = 20


def track_record(reading: Reading) -> Section:
    record, title = reading["track_record"], "Track record"
    if record.is_empty():
        return Section(
            "record",
            title,
            missing="It starts once an issued forecast has an outcome: add the next price and run again.",
        )
    of_a_book = pl.col("series").str.starts_with(BOOK_SERIES)
    record, books = record.filter(~of_a_book), record.filter(of_a_book, horizon=1)
    summary = summarise(record).select(
        Series=pl.col("series").map_elements(series_name, pl.String),
        Model="model",
        Issued=_ISSUED,
        Forecasts="n",
        MAE="mae",
        CRPS="crps",
        **{"In the 90 % interval (%)": 100 * pl.col("coverage_90")},
    )
    caption = "A replayed forecast was issued after its outcome was public."
    if record.filter(is_series_of(STORAGE)).height:
        caption += " Storage is scored a week ahead, in points of fill."
    parts: list[Chart | Grid] = [grid("Next-day forecasts", summary, caption)] if summary.height else []
    if books.height:
        parts.append(_risk_record(books))
    gas = record.filter(series=MONTH_AHEAD, horizon=1)
    if (days := gas.filter(pl.col("model") == pl.first("model")).tail(250)).height > 1:
        missed = days.filter(~pl.col("covered_90"))
        traces = [
            *band(days["target_date"], days["q05"], days["q95"], "90 % interval"),
            dots(days["target_date"], days["actual"], "Outcome", INK, size=5),
            dots(missed["target_date"], missed["actual"], "Outside the interval", VERMILION, "x", 9),
        ]
        drawn = figure(traces, PRICE, xaxis=trading_day_axis(days["target_date"]))
        parts.insert(0, Chart(f"What {gas['model'][0]} said, and what happened", drawn))
    return Section(
        "record", title, "Forecasts as they were issued, from a ledger that is never rewritten.", parts
    )


def _risk_record(books: pl.DataFrame) -> Grid:
    name = pl.col("series").str.strip_prefix(BOOK_SERIES)
    shown = books.group_by(name.alias("Book"), _ISSUED.alias("Issued"), maintain_order=True).agg(
        pl.len().alias("Days"),
        (pl.col("actual") < pl.col("q05")).sum().alias("Losses past the 95 % value at risk"),
        (100 * pl.col("covered_90").mean()).alias("In the 90 % interval (%)"),
        pl.min("actual").alias("Worst day (EUR)"),
    )
    return grid(
        "The issued one-day risk, against what the held book then made",
        shown.sort(pl.col("Book") == TOTAL, maintain_order=True),
        "A loss should pass the 95 % value at risk on one day in twenty.",
        forms={"Worst day (EUR)": CHANGE},
    )


def benchmarks(reading: Reading) -> Section:
    # A power market's first horizon is only its first hour. Its own section scores whole days.
    live = reading["benchmarks"].filter(~is_power_market(), protocol=WALK_FORWARD)
    scores = wording.against_the_strongest(live)
    if scores.is_empty():
        return Section("benchmarks", "Benchmarks", missing=_NO_SCORES)
    order = [POOLED, *reading.settings.partition_keys[1:], OTHER]
    parts: list[Chart | Grid] = []
    for series in sorted(scores["series"].unique(), key=lambda name: (name != MONTH_AHEAD, name)):
        for regime in order:
            if (group := scores.filter(series=series, regime=regime, horizon=1)).height:
                title = f"{series_name(series)}: {dated_regime(regime, reading.settings)}"
                steps = "next hours" if series == INTRADAY.name else "days"
                parts.append(
                    score_grid(
                        f"{title} ({int(group['n'].to_numpy().max()):,} {steps})", group, folded=bool(parts)
                    )
                )
    main = scores.filter(pl.col("regime").is_in(order[1:-1]), series=MONTH_AHEAD, horizon=1)
    if main["model"].n_unique() > 1:
        parts.insert(1, _across_regimes(main, order, reading.settings))
    intro = (
        "Next-day forecasts, each made only from what was known at the time, and scored on traded prices. "
        "Lower is better. 'Better' and 'worse' mean a Diebold-Mariano test at 5 %, shared among the models."
    )
    return Section("benchmarks", "Benchmarks", intro, parts)


def _across_regimes(scores: pl.DataFrame, order: list[str], settings: Settings) -> Grid:
    rows = []
    for regime in order:
        if (group := scores.filter(regime=regime)).height:
            level_ = wording.significance_level(group)
            row: dict[str, object] = {"Regime": dated_regime(regime, settings), "Days": group["n"].max()}
            others = group.filter(pl.col("model") != pl.col("strongest_naive")).select(
                "model", "crps_ratio", "dm_crps_p_value"
            )
            for model, ratio, p_value in others.rows():
                judged = _judgement(ratio, p_value, level_)
                row[model] = judged.split(",")[0].removeprefix("unclear: ")
            rows.append(row)
    caption = "Negative is better than 'no change'. Only clear differences are named."
    return grid(f"CRPS against {scores['strongest_naive'][0]}, by regime", pl.DataFrame(rows), caption)


def score_grid(title: str, scores: pl.DataFrame, folded: bool = False) -> Grid:
    threshold = wording.significance_level(scores)

    def judged(ratio: str, test: str) -> pl.Series:
        return pl.Series([_judgement(r, p, threshold) for r, p in ranked.select(ratio, test).rows()])

    ranked = wording.ranked(wording.against_the_strongest(scores))
    rival = ranked["strongest_naive"][0]
    shown = ranked.select(
        pl.col("model").replace("naive", "naive (no change)").alias("Model"),
        *([pl.col("n").alias("Days")] if ranked["n"].n_unique() > 1 else []),
        judged("mae_ratio", "dm_p_value").alias(f"Price against {rival}"),
        judged("crps_ratio", "dm_crps_p_value").alias(f"Distribution against {rival}"),
        pl.col("mape").alias("MAPE (%)"),
        pl.col("mae").alias(f"MAE ({PRICE})"),
        pl.col("rmse").alias("RMSE"),
        pl.col("crps").alias("CRPS"),
        (100 * pl.col("coverage_90")).alias("90 % covers (%)"),
    )
    return grid(title, shown, folded=folded)


def _judgement(ratio: float | None, p_value: float | None, threshold: float) -> str:
    if ratio is None or p_value is None:
        return ""
    word = "unclear" if p_value >= threshold else "better" if ratio < 1 else "worse"
    return f"{word}: {100 * (ratio - 1):+.1f} %, p {'< 0.001' if p_value < 0.001 else f'= {p_value:.3f}'}"


def calibration(reading: Reading) -> Section:
    title = "Calibration"
    days = reading["forecasts"].filter(series=MONTH_AHEAD, protocol=WALK_FORWARD, horizon=1)
    if days.is_empty():
        return Section("calibration", title, missing=_NO_SCORES)
    first = next(
        name for name in (*reading["next_forecast"]["model"][:1], days["model"][0]) if name in days["model"]
    )
    shown = {name: colour for name, colour in ((first, BLUE), ("naive", ORANGE)) if name in days["model"]}
    own = days.filter(model=first)
    shared = days.join(own.select("target_date"), on="target_date")
    parts = [_coverage(shared, shown), _pit(own)]
    pooled = reading["benchmarks"].filter(series=MONTH_AHEAD, protocol=WALK_FORWARD, regime=POOLED)
    by_horizon = wording.against_the_strongest(pooled)
    if by_horizon["horizon"].n_unique() > 1:
        parts += _by_horizon(by_horizon)
    return Section("calibration", title, "An interval is useful only if it holds as often as it says.", parts)


def _coverage(days: pl.DataFrame, models: dict[str, str]) -> Chart:
    years = coverage_by_year(days.filter(pl.col("model").is_in(list(models))))
    years = years.filter(pl.col("n") >= _FEWEST_DAYS_A_YEAR)
    traces = [
        dots(own["year"], 100 * own["coverage_90"], model, colour, symbol, 11)
        for (model, colour), symbol in zip(models.items(), ("circle", "diamond"), strict=False)
        if (own := years.filter(model=model)).height
    ]
    drawn = figure(traces, "Days covered (%)", height=280, shapes=[level(90)], xaxis={"type": "category"})
    return Chart("The 90 % interval, year by year", drawn, "The dashed line is the aim.", half=True)


def _pit(days: pl.DataFrame) -> Chart:
    bins = pit_histogram(days, _PIT_BINS)
    centres, shares = 50 * (bins["lower"] + bins["upper"]), 100 * bins["share"]
    drawn = figure(
        [bars(centres, shares, "Days")],
        "Days (%)",
        "Forecast percentile of the outcome (%)",
        280,
        shapes=[level(100 / _PIT_BINS)],
        bargap=0.08,
    )
    return Chart(
        f"Where outcomes fell for {days['model'][0]} (PIT)",
        drawn,
        "Flat is calibrated; a U is too narrow.",
        half=True,
    )


def _by_horizon(scores: pl.DataFrame) -> list[Chart]:
    models = [own for own in scores.sort("horizon").partition_by("model") if own.height > 1]
    models.sort(key=lambda own: (own["model"][0] == "naive", own["model"][0] != "ensemble", own["model"][0]))

    def chart(title: str, column: str, unit: str, aim: float) -> Chart:
        traces = [
            line(
                own["horizon"],
                100 * own[column],
                own["model"][0],
                GREY if own["model"][0] == "naive" else PALETTE[n % len(PALETTE)],
                2.6 if n == 0 else 1.4,
                DASHES[n % len(DASHES)],
            )
            for n, own in enumerate(models)
        ]
        return Chart(
            title,
            figure(traces, unit, "Trading days ahead", 300, shapes=[level(aim)], xaxis={"dtick": 1}),
            half=True,
        )

    return [
        chart("The 90 % interval, by horizon", "coverage_90", "Days covered (%)", 90),
        chart(
            f"CRPS against {scores['strongest_naive'][0]}, by horizon", "crps_ratio", "Of its CRPS (%)", 100
        ),
    ]
