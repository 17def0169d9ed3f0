"""The exploration of the series, and the studies that were run."""

import polars as pl

from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.tables.results import LOOK_AHEAD
from ttf_pipeline.report.figures import BLUE, GREEN, INK, ORANGE, PRICE, bars, figure, level, line
from ttf_pipeline.report.parts import Chart, Grid, Reading, Section, grid
from ttf_pipeline.settings import POOLED
from ttf_pipeline.studies.runner import STUDIES

_WEEKDAYS = {1: "Mon", 2: "Tue", 3: "Wed", 4: "Thu", 5: "Fri", 6: "Sat", 7: "Sun"}
_SERIES = {
    "ttf_close": "TTF close",
    "ttf_vwap": "TTF VWAP",
    "nbp_close": "NBP close",
    "nbp_vwap": "NBP VWAP",
    "storage_eu": "EU storage",
}
_STUDY_COLUMNS = ("series", "regime", "model", "n", "mae", "rmse", "crps", "metric", "ours", "published")
_STUDY_EXTRAS = (
    "mape_std",
    "beyond_seeds",
    "mape_ratio",
    "published_ratio",
    "nmse_improvement_pct",
    "published_nmse_improvement_pct",
    "dm_p_value",
    "holm_p_value",
    "verdict",
    "best_on",
    "note",
)
_MOST_STUDY_ROWS = 150


def exploration(reading: Reading) -> Section:
    def changes(table: str) -> pl.DataFrame:
        return reading[f"exploration_{table}"].filter(regime=POOLED, transform="difference")

    title, statistics = "Exploration", reading["exploration_statistics"].filter(regime=POOLED)
    if changes("histogram").filter(series="ttf_close").is_empty():
        return Section("exploration", title, missing="Add some months of TTF prices, then run `ttf run`.")
    shown = statistics.select(
        Series=pl.col("series").replace(_SERIES),
        Of="transform",
        Days="n",
        Mean="mean",
        Median="median",
        Lowest="min",
        Highest="max",
        **{"Deviation": "std", "ADF p-value": "adf_p_value", "Student-t d.f.": "student_t_df"},
    )
    parts: list[Chart | Grid] = [
        _histogram(changes("histogram").filter(series="ttf_close")),
        _weekdays(changes("weekdays")),
        _autocorrelation(changes("acf")),
        *_storage_cycle(reading["exploration_acf"].filter(series="storage_eu_long")),
        grid("Statistics", shown, "Prices are adjusted and in EUR/MWh; storage is in TWh.", folded=True),
    ]
    return Section("exploration", title, "Daily changes over all days.", parts)


def _histogram(bins: pl.DataFrame) -> Chart:
    traces = [
        bars(bins["centre"], bins["density"], "TTF close"),
        line(bins["centre"], bins["normal_density"], "Normal", ORANGE, 2),
    ]
    drawn = figure(traces, "Density (per EUR/MWh)", f"Daily change ({PRICE})", 290, bargap=0.05)
    return Chart("Changes against a normal distribution", drawn, half=True)


def _weekdays(days: pl.DataFrame) -> Chart:
    traces = [
        bars(own["weekday"].replace_strict(_WEEKDAYS), own["mean_absolute_deviation"], name, colour)
        for series, name, colour in (("ttf_close", "TTF", BLUE), ("nbp_close", "NBP", ORANGE))
        if (own := days.filter(series=series).sort("weekday")).height
    ]
    return Chart("Mean absolute deviation by weekday", figure(traces, PRICE, height=290), half=True)


def _autocorrelation(lags: pl.DataFrame) -> Chart:
    colours = {"ttf_close": BLUE, "ttf_vwap": INK, "nbp_close": ORANGE, "storage_eu": GREEN}
    traces = [
        line(own["lag"], own["acf"], _SERIES[series], colour)
        for series, colour in colours.items()
        if (own := lags.filter(series=series).sort("lag")).height
    ]
    bound = lags.filter(series="ttf_close")["bound_95"].to_list()[:1]
    drawn = figure(
        traces, "Correlation", "Lag (days)", 280, shapes=[level(sign * b) for b in bound for sign in (1, -1)]
    )
    return Chart("Autocorrelation of changes", drawn, "Noise stays between the dashed lines, 19 times in 20.")


def _storage_cycle(lags: pl.DataFrame) -> list[Chart]:
    traces = [
        line(own["lag"], own["acf"], name, colour)
        for transform, name, colour in (("level", "Level", GREEN), ("difference", "Daily change", BLUE))
        if (own := lags.filter(transform=transform).sort("lag")).height
    ]
    drawn = figure(traces, "Correlation", "Lag (calendar days)", 280, shapes=[level(0)])
    caption = "A yearly cycle shows as a peak near 365 days. Lags reach to half of the days that there are."
    return [Chart("Autocorrelation of EU storage", drawn, caption)] if traces else []


def studies(reading: Reading) -> Section:
    parts = study_grids(reading, look_ahead=False)
    not_run = [f"`ttf study {name}`" for name in STUDIES if reading[f"study_{name}"].is_empty()]
    missing = f"Not run on this lake: {', '.join(not_run)}." if not_run else ""
    intro = (
        "Published experiments, run again on this lake's data. The papers had other data, so compare ratios."
    )
    return Section("studies", "Studies", intro if parts else "", parts, missing)


def study_grids(reading: Reading, look_ahead: bool) -> list[Grid]:
    grids = []
    for name in STUDIES:
        rows = with_our_figure(reading[f"study_{name}"]).filter(
            (pl.col("protocol") == LOOK_AHEAD) == look_ahead
        )
        for (experiment,), part in rows.group_by("experiment", maintain_order=True):
            columns = [c for c in (*_STUDY_COLUMNS, *_STUDY_EXTRAS) if c in part.columns and part[c].count()]
            columns = [c for c in columns if c not in ("series", "regime") or part[c].n_unique() > 1]
            cut = part.height > _MOST_STUDY_ROWS
            caption = (
                f"The first {_MOST_STUDY_ROWS} rows; `ttf show study_{name} --csv` has all." if cut else ""
            )
            title = f"{'Look-ahead: ' if look_ahead else ''}{name}, {experiment}"
            caption = caption or table_named(f"study_{name}").description
            grids.append(grid(title, part.select(columns).head(_MOST_STUDY_ROWS), caption, folded=True))
    return grids


def with_our_figure(study: pl.DataFrame) -> pl.DataFrame:
    """`ours` is the figure to read beside `published`."""
    numbers = [name for name, dtype in study.schema.items() if dtype.is_float()]
    return study.with_columns(
        ours=pl.coalesce(pl.when(pl.col("metric") == n).then(pl.col(n)) for n in numbers)
    )
