"""Print the tables of docs/findings/curve.md from the real files: python -m scripts.curve_findings"""

from datetime import date
from tempfile import TemporaryDirectory

import polars as pl

from scripts.readme_table import DATA
from ttf_pipeline.curve.backtest import backtest
from ttf_pipeline.curve.model import CurveModel
from ttf_pipeline.curve.outlook import past_outlooks
from ttf_pipeline.curve.risk import Desk
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.tables.curve import BACKTEST_LEVELS, SCENARIOS
from ttf_pipeline.market.curves import CURVE_TABLES, Curves, curve_history
from ttf_pipeline.sources.clean import clean_table
from ttf_pipeline.sources.ingest import add_files

FILES = {
    "ttf": "prices/ttf_contracts_settlements.csv",
    "nbp": "prices/nbp_front_daily_refinitiv.csv",
    "the": "prices/the_front_daily_refinitiv.csv",
    "henry_hub": "prices/henry_hub_settlements.csv",
    "de_power": "prices/de_power_futures_eex/*.csv",
    "fx": "drivers/ecb_eurofxref_hist.zip",
}
SEVEN_BOOKS = {
    "M+2": {"M+2": 1},
    "M+4": {"M+4": 1},
    "M+2 to M+7": {f"M+{ahead}": 1 / 6 for ahead in range(2, 8)},
    "M+2 less M+3": {"M+2": 1, "M+3": -1},
    "M+2 less M+6": {"M+2": 1, "M+6": -1},
    "M+3 less M+9": {"M+3": 1, "M+9": -1},
    "M+2 and M+4 less twice M+3": {"M+2": 1, "M+3": -2, "M+4": 1},
}
ACROSS_MARKETS = {
    "German power less twice TTF, M+2": {"de_power:M+2": 1, "M+2": -2},
    "German power less twice TTF, Q+2": {"de_power:Q+2": 1, "Q+2": -2},
    "NBP less TTF, M+1": {"nbp:M+1": 1, "M+1": -1},
    "THE less TTF, M+1": {"the:M+1": 1, "M+1": -1},
}
FIRST_SCORED, ALL_MARKETS_QUOTED = date(2020, 1, 1), date(2024, 8, 15)
OUTLOOK_FROM = {"ttf": date(2019, 1, 1), "henry_hub": date.min}

_PEER = pl.col("model") != SCENARIOS


def risk_scores(history: pl.DataFrame, books: dict[str, dict[str, float]]) -> pl.DataFrame:
    rows = [
        (book, "", 0, text.rpartition(":")[0] or "ttf", text.rpartition(":")[2], float(mwh), "mwh")
        for book, legs in books.items()
        for text, mwh in legs.items()
    ]
    names = ("book", "file_name", "file_row", "hub", "product", "quantity", "unit")
    desk = Desk.of(
        pl.DataFrame(rows, names, orient="row").with_columns(trade_date=None), CurveModel(Curves.of(history))
    )
    past = backtest({book: desk.books[book] for book in books}, desk.model)
    profit = pl.col("profit_eur")
    losses = ((profit - pl.col(q)) * (level - (profit < pl.col(q))) for q, level in BACKTEST_LEVELS.items())
    scores = (
        past.filter(pl.col("origin_date") >= FIRST_SCORED)
        .group_by("horizon", "book", "model", maintain_order=True)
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
    own = scores.with_columns(over_best_peer=pl.col("pinball") / best_peer).filter(~_PEER).drop("model")
    return own.sort("horizon", maintain_order=True)


def outlook_scores(history: pl.DataFrame, hub: str) -> pl.DataFrame:
    past = past_outlooks(CurveModel(Curves.of(history.filter(hub=hub))))
    crps, held, ours = pl.col("crps"), 100 * pl.col("held"), ~_PEER
    return (
        past.filter(pl.col("origin_date") >= OUTLOOK_FROM[hub])
        .group_by("hub", "horizon", "model", maintain_order=True)
        .agg(crps.mean(), held.mean().alias("held"), weeks=pl.len())
        .group_by("hub", "horizon", maintain_order=True)
        .agg(
            pl.first("weeks"),
            over_best_peer=crps.filter(ours).first() / crps.filter(_PEER).min(),
            covers=pl.col("held").filter(ours).first(),
            riskmetrics_covers=pl.col("held").filter(model="riskmetrics").first(),
        )
    )


def main() -> None:
    with TemporaryDirectory() as folder:
        lake = Lake(folder)
        for source, pattern in FILES.items():
            add_files(lake, source, sorted(DATA.glob(pattern)))
        tables = {name: clean_table(lake, name) for name in CURVE_TABLES}
        history = curve_history(tables, lake.settings().fx_max_age_days)
    seven = risk_scores(history.filter(hub="ttf"), SEVEN_BOOKS)
    pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, fmt_str_lengths=60, float_precision=3)
    print(seven, seven.group_by("horizon", maintain_order=True).agg(pl.mean("over_best_peer")))
    print(risk_scores(history.filter(pl.col("date") <= ALL_MARKETS_QUOTED), ACROSS_MARKETS))
    print(pl.concat(outlook_scores(history, hub) for hub in OUTLOOK_FROM))


if __name__ == "__main__":
    main()
