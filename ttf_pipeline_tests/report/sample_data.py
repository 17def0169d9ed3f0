"""A morning with something in every section, typed or drawn at random, so that no pipeline has to run."""

from datetime import UTC, date, datetime, timedelta
from functools import cache
from statistics import NormalDist

import numpy as np
import polars as pl

from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.tables.results import QUANTILE_COLUMNS
from ttf_pipeline.report.notices import Notices
from ttf_pipeline.report.page import REPORT_TABLES
from ttf_pipeline.report.parts import ReportData
from ttf_pipeline.settings import Settings
from ttf_pipeline.sources.freshness import Freshness
from ttf_pipeline_tests.markets import random_bars, rolled_series

SERIES = rolled_series(random_bars(60, start=date(2023, 12, 29)))
DAYS = SERIES["date"].to_list()
ORIGIN, NEXT_DAY = date(2024, 3, 25), date(2024, 3, 26)
BOOKS = ["Industrial customers, north", "<img src=x>", "total"]
TTF, NBP = "ttf_month_ahead", "nbp_month_ahead"

_DEFAULTS = {"origin_date": ORIGIN, "target_date": NEXT_DAY, "series": TTF, "hub": "ttf", "model": "ensemble"}
_DEFAULTS |= {"regime": "all", "protocol": "walk_forward", "stale": False, "priced_from": "quote"}
_BY_TYPE = {pl.String: "x", pl.Date: ORIGIN, pl.Boolean: True, pl.Datetime: datetime(2024, 3, 25, tzinfo=UTC)}


def rows(name, *axes, spread=1.0, **columns):
    """Each combination of the axes, which are dicts of lists. Other required columns are filled in."""
    table, frame = table_named(name), pl.DataFrame({"_": [0]})
    for axis in axes:
        frame = frame.join(pl.DataFrame(axis), how="cross", maintain_order="left_right")
    frame = frame.with_columns(**{n: pl.lit(v) if isinstance(v, str) else v for n, v in columns.items()})
    centre = pl.col("mean") if "mean" in frame.columns else pl.lit(0.0)
    fills = {q: centre + spread * NormalDist().inv_cdf(int(q[1:]) / 100) for q in QUANTILE_COLUMNS}
    fills |= {n: pl.lit(value) for n, value in _DEFAULTS.items()}
    return table.conform(
        frame.with_columns(
            fills.get(c.name, pl.lit(_BY_TYPE.get(c.dtype.base_type(), 1))).alias(c.name)
            for c in table.columns
            if c.name not in frame.columns and (c.name in fills or not c.nullable)
        )
    )


def noise(count, size=1.0):
    return np.random.default_rng(count).normal(0, size, count).tolist()


def _book():
    books, changes = {"book": BOOKS}, {"positions_eur": 7e3, "roll_eur": -1e3, "market_eur": 4e3}
    parts = {"market_eur": -1_300_000.0, "new_trades_eur": 60_000.0, "other_eur": 5_433.0}
    limits = {
        "book": [BOOKS[0], "total", "total"],
        "measure": ["net_mwh", "var_99_eur", "stress_loss_eur"],
        "value": [560_000.0, 2_500_000.0, 9e6],
        "limit": [500_000.0, 5e6, 2e7],
        "used_pct": [112.0, 50.0, 45.0],
    }
    # The two trades in April nearly cancel, so summer is the largest contributor.
    held = {
        "file_row": [2, 3, 4],
        "product": ["2024-04", "2024-04", "2024-SUM"],
        "mwh": [9e5, -8e5, 4e5],
        "es_975_eur": [9e6, -8e6, 3e6],
        "share": [2.25, -2.0, 0.75],
    }
    stresses = {"scenario": ["shift +20%", "replay 2022-08-26..2022-09-02"], "profit_eur": [4e6, -9e6]}
    methods = {"model": ["scenarios", "riskmetrics"]}
    return [
        ("pnl", books, {"date": DAYS[-20:]}, parts | {"pnl_eur": -1_234_567.0, "value_eur": 12_345_678.0}),
        ("risk", books, {"horizon": [1, 10]}, {"var_99_eur": 2.5e6, "var_95_eur": 1.8e6, "es_975_eur": 4e6}),
        ("risk_limits", limits, {}),
        (
            "risk_changes",
            books,
            changes | {"previous_date": DAYS[-2], "previous_var_99_eur": 2.49e6, "var_99_eur": 2.5e6},
        ),
        ("risk_shares", books, held, {}),
        ("stress", books, stresses, {}),
        ("risk_worst_days", books, {"loss_eur": 3e6}),
        (
            "risk_backtest",
            {"book": ["total"]},
            methods,
            {"target_date": DAYS, "profit_eur": noise(60, 1e6)},
            {"spread": 8e5},
        ),
        ("risk_breaches", books, methods, {"quantile": "q01", "n": 900, "traffic_light": "green"}),
    ]


def _curve():
    products = {
        "product": [
            "2024-04",
            "2024-05",
            "2024-06",
            "2024-Q2",
            "2024-Q3",
            "2024-SUM",
            "2024-WIN",
            "2025-SUM",
            "2025",
        ],
        "tenor": ["M+1", "M+2", "M+3", "Q+1", "Q+2", "S+1", "S+2", "S+3", "Y+1"],
        "mean": np.arange(25.0, 34.0),
        "stale": [False] * 8 + [True],
    }
    earlier = {f"price_{span}_ago": pl.col("mean") - 1 for span in ("day", "week", "month")}
    ends = {"target_date": [date(2024, 3, 31), date(2024, 4, 30)]}
    return [
        ("curve_forecast", products, {"horizon": [1, 10]}, earlier | {"last_price": pl.col("mean")}),
        ("curve_spreads", {"spread": ["German power 2024-SUM less TTF 2024-WIN"]}, {"horizon": [1, 10]}, {}),
        ("curve_outlook", {"product": ["2024-SUM", "2024-WIN"]}, ends, {"mean": 30.0, "last_price": 30.0}),
        ("curve_outlook_scores", {"model": ["scenarios", "riskmetrics"]}, {}),
    ]


def _forecasts():
    coming = {
        "series": [TTF, NBP, "ttf_day_ahead"],
        "origin_date": [ORIGIN, DAYS[-11], ORIGIN],
        "target_date": [NEXT_DAY, DAYS[-10], NEXT_DAY],
    }
    past = {"target_date": DAYS, "actual": np.add(25, noise(60))}
    models = {"model": ["ensemble", "naive"]}
    scores = dict.fromkeys(("mape", "mae", "rmse", "crps", "coverage_90", "mae_ratio", "crps_ratio"), 0.9)
    scores |= {"n": 60, "dm_p_value": 0.4, "dm_crps_p_value": 0.001}
    hours = {
        "horizon": range(1, 25),
        "target_time": [datetime(2024, 3, 25, 23, tzinfo=UTC) + timedelta(hours=h) for h in range(24)],
        "mean": np.add(80, noise(24, 10)),
    }
    levels = [ORIGIN + timedelta(days=day) for day in range(-100, 271)]
    changes = {"series": "ttf_close", "transform": "difference"}
    return [
        ("next_forecast", coming, {"mean": 25.25, "no_change": 25.0, "contract": "2024-04"}),
        ("forecasts", models, past, {"mean": 25.0}),
        ("benchmarks", models, {"regime": ["all", "high", "recent"]}, {"horizon": [1, 2]}, scores),
        ("track_record", {"series": [TTF, "dk1", "book:total"]}, past, {"mean": 25.0, "crps": 0.5}),
        ("ttf_day_ahead", {"date": DAYS, "close_eur_mwh": past["actual"]}, {}),
        ("power_next_forecast", hours, {"series": "dk1"}),
        ("power_next_base_peak", {"product": ["base", "peak"]}, {"series": "dk1", "mean": 80.0}),
        ("power_scores", {"product": ["hours", "base"]}, scores | {"series": "dk1"}),
        ("storage", {"date": levels, "full_pct": np.linspace(50, 87, 371)}, {"region": "EU"}),
        ("exploration_histogram", {"centre": [-0.5, 0.5]}, changes),
        ("exploration_weekdays", {"weekday": [1, 2]}, changes),
        ("exploration_acf", {"lag": [1, 2]}, changes),
        ("exploration_statistics", changes),
        ("study_thesis", models, scores | {"experiment": "table", "metric": "mape", "published": 1.0}),
        (
            "look_ahead_premium",
            {"regime": "high", "look_ahead_mape": 1.0, "live_mape": 2.0, "naive_mape": 2.0},
        ),
    ]


def empty_tables():
    return {name: table_named(name).empty() for name in REPORT_TABLES}


@cache
def full_data():
    made = {name: rows(name, *axes, **columns) for name, *axes, columns in _book() + _curve() + _forecasts()}
    inputs = [Freshness("ttf", ORIGIN, stale_from=date(2024, 3, 27)), Freshness("eua", None)]
    notices = Notices(["TTF prices: The close is provisional."], ["TTF prices: Set aside 282 older prices."])
    tables = empty_tables() | made | {TTF: SERIES, NBP: SERIES}
    return ReportData(tables, Settings(), NEXT_DAY, False, inputs, notices=notices)
