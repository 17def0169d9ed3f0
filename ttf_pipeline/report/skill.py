"""The report's sections on forecast skill: the track record, the benchmarks and the calibration."""

import polars as pl

from ttf_pipeline.evaluation.diagnostics import coverage_by_year, pit_histogram
from ttf_pipeline.forecasting.ledger import summarise
from ttf_pipeline.lake.tables.curve import BOOK_SERIES, TOTAL
from ttf_pipeline.lake.tables.results import WALK_FORWARD
from ttf_pipeline.report import wording
from ttf_pipeline.report.figures import (
    BLUE,
    DASHES,
    EUR_MWH,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    VERMILION,
    band,
    bars,
    dots,
    figure,
    hline,
    line,
    trading_day_axis,
)
from ttf_pipeline.report.names import regime_with_dates, series_name
from ttf_pipeline.report.parts import CHANGE, Chart, HtmlTable, Part, ReportData, Section, html_table
from ttf_pipeline.settings import OTHER, POOLED, Settings
from ttf_pipeline.targets.intraday import INTRADAY
from ttf_pipeline.targets.month_ahead import MONTH_AHEAD
from ttf_pipeline.targets.registry import is_power_market, is_series_of
from ttf_pipeline.targets.storage import STORAGE

_NO_SCORES = "There are no scored forecasts yet. Add TTF prices, then run `ttf run`."
_LIVE_OR_REPLAYED = pl.when("live").then(pl.lit("live")).otherwise(pl.lit("replayed"))
_PIT_BINS = 10
_MIN_DAYS_PER_YEAR, _DAYS_DRAWN = 20, 250
_SMALLEST_P_SHOWN = 0.001


def track_record(data: ReportData) -> Section:
    record, title = data["track_record"], "Track record"
    if record.is_empty():
        missing = "It starts once an issued forecast has an outcome: add the next price and run again."
        return Section("record", title, missing=missing)
    is_book = pl.col("series").str.starts_with(BOOK_SERIES)
    record, books = record.filter(~is_book), record.filter(is_book, horizon=1)
    summary = summarise(record).select(
        Series=pl.col("series").map_elements(series_name, pl.String),
        Model="model",
        Issued=_LIVE_OR_REPLAYED,
        Forecasts="n",
        MAE="mae",
        CRPS="crps",
        **{"In the 90 % interval (%)": 100 * pl.col("coverage_90")},
    )
    caption = "A replayed forecast was issued after its outcome was public."
    if record.filter(is_series_of(STORAGE)).height:
        caption += " Storage is scored a week ahead, in points of fill."
    parts: list[Part] = [html_table("Next-day forecasts", summary, caption)] if summary.height else []
    if books.height:
        parts.append(_risk_record_table(books))
    gas = record.filter(series=MONTH_AHEAD, horizon=1)
    if (days := gas.filter(pl.col("model") == pl.first("model")).tail(_DAYS_DRAWN)).height > 1:
        missed = days.filter(~pl.col("covered_90"))
        traces = [
            *band(days["target_date"], days["q05"], days["q95"], "90 % interval"),
            dots(days["target_date"], days["actual"], "Outcome", INK, size=5),
            dots(missed["target_date"], missed["actual"], "Outside the interval", VERMILION, "x", 9),
        ]
        drawn = figure(traces, EUR_MWH, xaxis=trading_day_axis(days["target_date"]))
        parts.insert(0, Chart(f"What {gas['model'][0]} said, and what happened", drawn))
    intro = "Forecasts as they were issued, from a ledger that is never rewritten."
    return Section("record", title, intro, parts)


def _risk_record_table(books: pl.DataFrame) -> HtmlTable:
    name = pl.col("series").str.strip_prefix(BOOK_SERIES)
    shown = books.group_by(name.alias("Book"), _LIVE_OR_REPLAYED.alias("Issued"), maintain_order=True).agg(
        pl.len().alias("Days"),
        (pl.col("actual") < pl.col("q05")).sum().alias("Losses past the 95 % value at risk"),
        (100 * pl.col("covered_90").mean()).alias("In the 90 % interval (%)"),
        pl.min("actual").alias("Worst day (EUR)"),
    )
    return html_table(
        "The issued one-day risk, against what the held book then made",
        shown.sort(pl.col("Book") == TOTAL, maintain_order=True),
        "A loss should pass the 95 % value at risk on one day in twenty.",
        formats={"Worst day (EUR)": CHANGE},
    )


def benchmarks(data: ReportData) -> Section:
    # A power market's first horizon is only its first hour. Its own section scores whole days.
    live = data["benchmarks"].filter(~is_power_market(), protocol=WALK_FORWARD)
    scores = wording.against_strongest_naive(live)
    if scores.is_empty():
        return Section("benchmarks", "Benchmarks", missing=_NO_SCORES)
    named = [key for key in data.settings.partition_keys if key != OTHER]
    parts: list[Part] = []
    for series in sorted(scores["series"].unique(), key=lambda name: (name != MONTH_AHEAD, name)):
        unit = "next hours" if series == INTRADAY.name else "days"
        for regime in (POOLED, *named, OTHER):
            if (group := scores.filter(series=series, regime=regime, horizon=1)).height:
                subject = f"{series_name(series)}: {regime_with_dates(regime, data.settings)}"
                parts.append(
                    score_table(f"{subject} ({max(group['n']):,} {unit})", group, folded=bool(parts))
                )
    by_regime = scores.filter(pl.col("regime").is_in(named), series=MONTH_AHEAD, horizon=1)
    if by_regime["model"].n_unique() > 1:
        parts.insert(1, _regime_table(by_regime, named, data.settings))
    intro = (
        "Next-day forecasts, each made only from what was known at the time, and scored on traded prices. "
        "Lower is better. 'Better' and 'worse' mean a Diebold-Mariano test at 5 %, shared among the models."
    )
    return Section("benchmarks", "Benchmarks", intro, parts)


def _regime_table(scores: pl.DataFrame, regimes: list[str], settings: Settings) -> HtmlTable:
    rows = []
    for regime in regimes:
        if (group := scores.filter(regime=regime)).height:
            row: dict[str, object] = {"Regime": regime_with_dates(regime, settings), "Days": group["n"].max()}
            others = group.filter(pl.col("model") != pl.col("strongest_naive"))
            for model, ratio, p_value in others.select("model", "crps_ratio", "dm_crps_p_value").rows():
                row[model] = _comparison(ratio, p_value, wording.significance_level(group), brief=True)
            rows.append(row)
    caption = "Negative is better than 'no change'. Only clear differences are named."
    return html_table(f"CRPS against {scores['strongest_naive'][0]}, by regime", pl.DataFrame(rows), caption)


def score_table(title: str, scores: pl.DataFrame, folded: bool = False) -> HtmlTable:
    level = wording.significance_level(scores)
    ranked = wording.rank_models(wording.against_strongest_naive(scores))

    def comparisons(ratio: str, p_value: str) -> pl.Series:
        return pl.Series([_comparison(r, p, level) for r, p in ranked.select(ratio, p_value).rows()])

    benchmark = ranked["strongest_naive"][0]
    shown = ranked.select(
        pl.col("model").replace("naive", "naive (no change)").alias("Model"),
        *([pl.col("n").alias("Days")] if ranked["n"].n_unique() > 1 else []),
        comparisons("mae_ratio", "dm_p_value").alias(f"Price against {benchmark}"),
        comparisons("crps_ratio", "dm_crps_p_value").alias(f"Distribution against {benchmark}"),
        pl.col("mape").alias("MAPE (%)"),
        pl.col("mae").alias(f"MAE ({EUR_MWH})"),
        pl.col("rmse").alias("RMSE"),
        pl.col("crps").alias("CRPS"),
        (100 * pl.col("coverage_90")).alias("90 % covers (%)"),
    )
    return html_table(title, shown, folded=folded)


def _comparison(ratio: float | None, p_value: float | None, level: float, brief: bool = False) -> str:
    """A loss ratio and its test in words, like `better: -2.8 %, p = 0.004`. The page colours by that word."""
    if ratio is None or p_value is None:
        return ""
    word = "unclear" if p_value >= level else "better" if ratio < 1 else "worse"
    change = f"{100 * (ratio - 1):+.1f} %"
    if brief:
        return change if word == "unclear" else f"{word}: {change}"
    test = f"p < {_SMALLEST_P_SHOWN}" if p_value < _SMALLEST_P_SHOWN else f"p = {p_value:.3f}"
    return f"{word}: {change}, {test}"


def calibration(data: ReportData) -> Section:
    title = "Calibration"
    days = data["forecasts"].filter(series=MONTH_AHEAD, protocol=WALK_FORWARD, horizon=1)
    if days.is_empty():
        return Section("calibration", title, missing=_NO_SCORES)
    # The recommended model, if it has past forecasts.
    candidates = (*data["next_forecast"]["model"][:1], days["model"][0])
    model = next(name for name in candidates if name in days["model"])
    colours = {name: colour for name, colour in ((model, BLUE), ("naive", ORANGE)) if name in days["model"]}
    model_days = days.filter(model=model)
    charted = days.filter(pl.col("model").is_in(list(colours)))
    common_days = charted.join(model_days.select("target_date"), on="target_date")
    parts = [_coverage_chart(common_days, colours), _pit_chart(model_days)]
    pooled = data["benchmarks"].filter(series=MONTH_AHEAD, protocol=WALK_FORWARD, regime=POOLED)
    by_horizon = wording.against_strongest_naive(pooled)
    if by_horizon["horizon"].n_unique() > 1:
        parts += _horizon_charts(by_horizon)
    return Section("calibration", title, "An interval is useful only if it holds as often as it says.", parts)


def _coverage_chart(days: pl.DataFrame, colours: dict[str, str]) -> Chart:
    years = coverage_by_year(days).filter(pl.col("n") >= _MIN_DAYS_PER_YEAR)
    traces = [
        dots(rows["year"], 100 * rows["coverage_90"], model, colour, symbol, 11)
        for (model, colour), symbol in zip(colours.items(), ("circle", "diamond"), strict=False)
        if (rows := years.filter(model=model)).height
    ]
    drawn = figure(traces, "Days covered (%)", height=280, shapes=[hline(90)], xaxis={"type": "category"})
    return Chart("The 90 % interval, year by year", drawn, "The dashed line is the aim.", half=True)


def _pit_chart(days: pl.DataFrame) -> Chart:
    bins = pit_histogram(days, _PIT_BINS)
    centres, shares = 50 * (bins["lower"] + bins["upper"]), 100 * bins["share"]
    flat = hline(100 / _PIT_BINS)
    x_title = "Forecast percentile of the outcome (%)"
    drawn = figure([bars(centres, shares, "Days")], "Days (%)", x_title, 280, shapes=[flat], bargap=0.08)
    title = f"Where outcomes fell for {days['model'][0]} (PIT)"
    return Chart(title, drawn, "Flat is calibrated; a U is too narrow.", half=True)


def _horizon_charts(scores: pl.DataFrame) -> list[Chart]:
    by_model = {
        rows["model"][0]: rows for rows in scores.sort("horizon").partition_by("model") if rows.height > 1
    }
    models = sorted(by_model, key=lambda model: (model == "naive", model != "ensemble", model))

    def chart(title: str, column: str, unit: str, aim: float) -> Chart:
        traces = []
        for index, model in enumerate(models):
            colour = GREY if model == "naive" else PALETTE[index % len(PALETTE)]
            width, dash, rows = 1.4 if index else 2.6, DASHES[index % len(DASHES)], by_model[model]
            traces.append(line(rows["horizon"], 100 * rows[column], model, colour, width, dash))
        drawn = figure(traces, unit, "Trading days ahead", 300, shapes=[hline(aim)], xaxis={"dtick": 1})
        return Chart(title, drawn, half=True)

    benchmark = scores["strongest_naive"][0]
    return [
        chart("The 90 % interval, by horizon", "coverage_90", "Days covered (%)", 90),
        chart(f"CRPS against {benchmark}, by horizon", "crps_ratio", "Of its CRPS (%)", 100),
    ]
