"""A desk's risk limits and the outlook months ahead, for curve.md."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import polars as pl

from scripts.findings.pages import fixed, one_row, percent, quote, write_table
from scripts.findings.workspace import FX, NBP, SETTLEMENTS, Addition, Workspace
from ttf_pipeline.curve.backtest import backtest
from ttf_pipeline.curve.model import CurveModel
from ttf_pipeline.curve.outlook import past_outlooks
from ttf_pipeline.curve.risk import Desk
from ttf_pipeline.lake.tables.curve import BACKTEST_LEVELS, SCENARIOS
from ttf_pipeline.market.curves import Curves

Books = Mapping[str, Mapping[str, float]]
"""For each book, the MWh of each product."""

THE = ("the", "prices/the_front_daily_refinitiv.csv")
HENRY_HUB = ("henry_hub", "prices/henry_hub_settlements.csv")
GERMAN_POWER = [
    ("de_power", f"prices/de_power_futures_eex/EEX_POWER_FUT_DE_BASE_{tenor}_2021-2024.csv")
    for tenor in "MQY"
]
TTF_BOOKS = {
    "M+2": {"M+2": 1},
    "M+4": {"M+4": 1},
    "the mean of M+2 to M+7": {f"M+{ahead}": 1 / 6 for ahead in range(2, 8)},
    "M+2 less M+3": {"M+2": 1, "M+3": -1},
    "M+2 less M+6": {"M+2": 1, "M+6": -1},
    "M+3 less M+9": {"M+3": 1, "M+9": -1},
    "M+2 and M+4 less twice M+3": {"M+2": 1, "M+3": -2, "M+4": 1},
}
SPARK_SPREADS = {
    "German power less twice TTF, M+2": {"de_power:M+2": 1, "M+2": -2},
    "the same, Q+2": {"de_power:Q+2": 1, "Q+2": -2},
}
ACROSS_MARKETS = {
    **SPARK_SPREADS,
    "NBP less TTF, M+1": {"nbp:M+1": 1, "M+1": -1},
    "THE less TTF, M+1": {"the:M+1": 1, "M+1": -1},
}
RISK_HORIZONS = (1, 10)
FIRST_SCORED, ALL_MARKETS_QUOTED = date(2020, 1, 1), date(2024, 8, 15)
OUTLOOK_FROM = {"ttf": date(2019, 1, 1), "henry_hub": date.min}

_PEER = pl.col("model") != SCENARIOS


def risk(folder: Path) -> None:
    workspace, history = _curve_history(folder, [SETTLEMENTS, NBP, THE, *GERMAN_POWER, FX])
    scores, rows = _risk_scores(workspace, history.filter(hub="ttf"), TTF_BOOKS), []
    for book in TTF_BOOKS:
        day, ten_days = (one_row(scores, book=book, horizon=horizon) for horizon in RISK_HORIZONS)
        breaches = (fixed(day[name], 1) for name in ("under_1", "under_5", "over_95", "over_99"))
        later = ", ".join(fixed(ten_days[name], 1) for name in ("under_1", "over_99"))
        rows.append([book, fixed(day["ratio"], 3), fixed(ten_days["ratio"], 3), *breaches, later])
    means = (fixed(scores.filter(horizon=horizon)["ratio"].mean(), 3) for horizon in RISK_HORIZONS)
    write_table("risk.ttf", [*rows, ["mean", *means, *[""] * 5]])
    quote("days", *scores.filter(horizon=1)["days"].unique())

    scores, rows = (
        _risk_scores(workspace, history.filter(pl.col("date") <= ALL_MARKETS_QUOTED), ACROSS_MARKETS),
        [],
    )
    for book in ACROSS_MARKETS:
        day, ten_days = (one_row(scores, book=book, horizon=horizon) for horizon in RISK_HORIZONS)
        breaches = (fixed(day[name], 1) for name in ("under_1", "over_99"))
        rows.append(
            [book, f"{day['days']:,}", fixed(day["ratio"], 3), fixed(ten_days["ratio"], 3), *breaches]
        )
    write_table("risk.markets", rows)
    for horizon in RISK_HORIZONS:
        spreads = (one_row(scores, book=book, horizon=horizon) for book in SPARK_SPREADS)
        covered = (percent(1 - (own["under_5"] + own["over_95"]) / 100) for own in spreads)
        quote(f"the spark spreads' 90 % coverage at horizon {horizon}", *covered)


def outlook(folder: Path) -> None:
    workspace, history = _curve_history(folder, [SETTLEMENTS, HENRY_HUB, FX])
    scores = {hub: _outlook_scores(workspace, history, hub) for hub in OUTLOOK_FROM}
    rows = []
    for horizon in scores["ttf"]["horizon"].unique().sort():
        row = [str(horizon)]
        for own in scores.values():
            ours, riskmetrics = (
                one_row(own, horizon=horizon, model=model) for model in (SCENARIOS, "riskmetrics")
            )
            row += [fixed(ours["ratio"], 3), f"{fixed(ours['covers'], 0)}, {fixed(riskmetrics['covers'], 0)}"]
        rows.append(row)
    write_table("outlook.scores", rows)


def _curve_history(folder: Path, files: Sequence[Addition]) -> tuple[Workspace, pl.DataFrame]:
    workspace = Workspace.build(folder / "curves", files, ["curve_history"])
    return workspace, workspace.lake.read("curve_history")


def _risk_backtest(history: pl.DataFrame, books: Books) -> pl.DataFrame:
    rows = [
        (book, "", 0, text.rpartition(":")[0] or "ttf", text.rpartition(":")[2], float(mwh), "mwh")
        for book, legs in books.items()
        for text, mwh in legs.items()
    ]
    names = ("book", "file_name", "file_row", "hub", "product", "quantity", "unit")
    positions = pl.DataFrame(rows, names, orient="row").with_columns(trade_date=None)
    desk = Desk.of(positions, CurveModel(Curves.of(history)))
    return backtest({book: desk.books[book] for book in books}, desk.model)


def _risk_scores(workspace: Workspace, history: pl.DataFrame, books: Books) -> pl.DataFrame:
    """Our pinball loss as a `ratio` to the best peer's, and our breaches in percent of the days."""
    past = workspace.cached((books, history.height), lambda: _risk_backtest(history, books))
    profit = pl.col("profit_eur")
    losses = ((profit - pl.col(q)) * (level - (profit < pl.col(q))) for q, level in BACKTEST_LEVELS.items())
    scores = (
        past.filter(pl.col("origin_date") >= FIRST_SCORED)
        .group_by("horizon", "book", "model")
        .agg(
            days=pl.len(),
            pinball=pl.mean_horizontal(losses).mean(),
            under_1=100 * (profit < pl.col("q01")).mean(),
            under_5=100 * (profit < pl.col("q05")).mean(),
            over_95=100 * (profit > pl.col("q95")).mean(),
            over_99=100 * (profit > pl.col("q99")).mean(),
        )
    )
    best_peer = pl.col("pinball").filter(_PEER).min().over("horizon", "book")
    return scores.with_columns(ratio=pl.col("pinball") / best_peer).filter(~_PEER)


def _outlook_scores(workspace: Workspace, history: pl.DataFrame, hub: str) -> pl.DataFrame:
    """Each model's CRPS as a `ratio` to the best peer's, and its coverage in percent."""
    past = workspace.cached(hub, lambda: past_outlooks(CurveModel(Curves.of(history.filter(hub=hub)))))
    return (
        past.filter(pl.col("origin_date") >= OUTLOOK_FROM[hub])
        .group_by("horizon", "model")
        .agg(pl.mean("crps"), covers=100 * pl.mean("held"))
        .with_columns(ratio=pl.col("crps") / pl.col("crps").filter(_PEER).min().over("horizon"))
    )
