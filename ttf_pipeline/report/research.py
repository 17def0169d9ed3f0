"""The report's sections on the exploration of the series, and on the studies that were run."""

import polars as pl

from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.tables.results import LOOK_AHEAD
from ttf_pipeline.report.figures import BLUE, EUR_MWH, GREEN, INK, ORANGE, bars, figure, hline, line
from ttf_pipeline.report.parts import Chart, HtmlTable, Part, ReportData, Section, html_table
from ttf_pipeline.settings import POOLED
from ttf_pipeline.studies.runner import STUDIES

_WEEKDAYS = {1: "Mon", 2: "Tue", 3: "Wed", 4: "Thu", 5: "Fri", 6: "Sat", 7: "Sun"}
_SERIES_NAMES = {
    "ttf_close": "TTF close",
    "ttf_vwap": "TTF VWAP",
    "nbp_close": "NBP close",
    "nbp_vwap": "NBP VWAP",
    "storage_eu": "EU storage",
}
_STUDY_COLUMNS = (
    *("series", "regime", "model", "n", "mae", "rmse", "crps", "metric", "ours", "published"),
    *("mape_std", "beyond_seeds", "mape_ratio", "published_ratio"),
    *("nmse_improvement_pct", "published_nmse_improvement_pct"),
    *("dm_p_value", "holm_p_value", "verdict", "best_on", "note"),
)
_MAX_STUDY_ROWS = 150


def exploration(data: ReportData) -> Section:
    def changes(table: str) -> pl.DataFrame:
        return data[f"exploration_{table}"].filter(regime=POOLED, transform="difference")

    title, statistics = "Exploration", data["exploration_statistics"].filter(regime=POOLED)
    if changes("histogram").filter(series="ttf_close").is_empty():
        return Section("exploration", title, missing="Add some months of TTF prices, then run `ttf run`.")
    shown = statistics.select(
        Series=pl.col("series").replace(_SERIES_NAMES),
        Of="transform",
        Days="n",
        Mean="mean",
        Median="median",
        Lowest="min",
        Highest="max",
        **{"Deviation": "std", "ADF p-value": "adf_p_value", "Student-t d.f.": "student_t_df"},
    )
    parts: list[Part] = [
        _histogram_chart(changes("histogram").filter(series="ttf_close")),
        _weekday_chart(changes("weekdays")),
        _acf_chart(changes("acf")),
        *_storage_acf_charts(data["exploration_acf"].filter(series="storage_eu_long")),
        html_table(
            "Statistics", shown, "Prices are adjusted and in EUR/MWh; storage is in TWh.", folded=True
        ),
    ]
    return Section("exploration", title, "Daily changes over all days.", parts)


def _histogram_chart(bins: pl.DataFrame) -> Chart:
    traces = [
        bars(bins["centre"], bins["density"], "TTF close"),
        line(bins["centre"], bins["normal_density"], "Normal", ORANGE, 2),
    ]
    drawn = figure(traces, "Density (per EUR/MWh)", f"Daily change ({EUR_MWH})", 290, bargap=0.05)
    return Chart("Changes against a normal distribution", drawn, half=True)


def _weekday_chart(days: pl.DataFrame) -> Chart:
    traces = [
        bars(rows["weekday"].replace_strict(_WEEKDAYS), rows["mean_absolute_deviation"], name, colour)
        for series, name, colour in (("ttf_close", "TTF", BLUE), ("nbp_close", "NBP", ORANGE))
        if (rows := days.filter(series=series).sort("weekday")).height
    ]
    return Chart("Mean absolute deviation by weekday", figure(traces, EUR_MWH, height=290), half=True)


def _acf_chart(lags: pl.DataFrame) -> Chart:
    colours = {"ttf_close": BLUE, "ttf_vwap": INK, "nbp_close": ORANGE, "storage_eu": GREEN}
    traces = [
        line(rows["lag"], rows["acf"], _SERIES_NAMES[series], colour)
        for series, colour in colours.items()
        if (rows := lags.filter(series=series).sort("lag")).height
    ]
    bounds = lags.filter(series="ttf_close")["bound_95"].head(1)
    shapes = [hline(sign * bound) for bound in bounds for sign in (1, -1)]
    drawn = figure(traces, "Correlation", "Lag (days)", 280, shapes=shapes)
    return Chart("Autocorrelation of changes", drawn, "Noise stays between the dashed lines, 19 times in 20.")


def _storage_acf_charts(lags: pl.DataFrame) -> list[Chart]:
    traces = [
        line(rows["lag"], rows["acf"], name, colour)
        for transform, name, colour in (("level", "Level", GREEN), ("difference", "Daily change", BLUE))
        if (rows := lags.filter(transform=transform).sort("lag")).height
    ]
    drawn = figure(traces, "Correlation", "Lag (calendar days)", 280, shapes=[hline(0)])
    caption = "A yearly cycle shows as a peak near 365 days. Lags reach to half of the days that there are."
    return [Chart("Autocorrelation of EU storage", drawn, caption)] if traces else []


def studies(data: ReportData) -> Section:
    parts = study_tables(data, look_ahead=False)
    not_run = [f"`ttf study {name}`" for name in STUDIES if data[f"study_{name}"].is_empty()]
    missing = f"Not run on this lake: {', '.join(not_run)}." if not_run else ""
    intro = (
        "Published experiments, run again on this lake's data. The papers had other data, so compare ratios."
    )
    return Section("studies", "Studies", intro if parts else "", parts, missing)


def study_tables(data: ReportData, look_ahead: bool) -> list[HtmlTable]:
    tables = []
    for name in STUDIES:
        table = table_named(f"study_{name}")
        rows = with_our_metric(data[table.name]).filter((pl.col("protocol") == LOOK_AHEAD) == look_ahead)
        for (experiment,), part in rows.group_by("experiment", maintain_order=True):
            columns = [c for c in _STUDY_COLUMNS if c in part.columns and part[c].count()]
            columns = [c for c in columns if c not in ("series", "regime") or part[c].n_unique() > 1]
            caption = table.description
            if part.height > _MAX_STUDY_ROWS:
                caption = f"The first {_MAX_STUDY_ROWS} rows; `ttf show {table.name} --csv` has all."
            title = f"{'Look-ahead: ' if look_ahead else ''}{name}, {experiment}"
            tables.append(html_table(title, part.select(columns).head(_MAX_STUDY_ROWS), caption, folded=True))
    return tables


def with_our_metric(study: pl.DataFrame) -> pl.DataFrame:
    """Add the column `ours`: each row's value of the metric that its `published` figure is in."""
    metrics = [name for name, dtype in study.schema.items() if dtype.is_float()]
    return study.with_columns(
        ours=pl.coalesce(pl.when(pl.col("metric") == m).then(pl.col(m)) for m in metrics)
    )
