"""The forward curves, their outlook, and the risk of the desk's positions on them."""

import polars as pl

from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result, Rows
from ttf_pipeline.assets.table_asset import table_asset
from ttf_pipeline.book.entries import last_held
from ttf_pipeline.book.profit import held_before
from ttf_pipeline.curve.audit import audit_model
from ttf_pipeline.curve.backtest import backtest_chunks
from ttf_pipeline.curve.breaches import breaches
from ttf_pipeline.curve.changes import change_rows
from ttf_pipeline.curve.forecast import product_facts, product_rows, spread_rows
from ttf_pipeline.curve.model import CurveModel
from ttf_pipeline.curve.outlook import outlook_rows, score_rows
from ttf_pipeline.curve.paths import daily_paths
from ttf_pipeline.curve.risk import Desk
from ttf_pipeline.curve.stress import Stress
from ttf_pipeline.errors import InputError, MissingInputError, UserError
from ttf_pipeline.forecasting.auditing import FailedAuditError, audit_rows, refuse_failed
from ttf_pipeline.lake.chunks import scan_chunks
from ttf_pipeline.lake.tables import curve as tables
from ttf_pipeline.lake.tables.book import RISK_CHANGES
from ttf_pipeline.market import curves as market
from ttf_pipeline.market.positions import traded_by
from ttf_pipeline.markets import MARKETS

BOOK, _PRICES = ("positions",), tuple(MARKETS)


@table_asset(tables.CURVE_HISTORY, group="curve", inputs=market.CURVE_TABLES, needs=_PRICES)
def curve_history(options: RunOptions, **prices: pl.DataFrame) -> Result:
    history = market.curve_history(prices, options.settings.fx_max_age_days)
    lacking = list(market.lacking_rates(prices, history).values())
    return Result(history, warnings=lacking, skipped="" if history.height else market.NO_PRICES)


@table_asset(tables.RISK_AUDIT, group="curve", inputs=market.CURVE_TABLES, needs=_PRICES)
def risk_audit(options: RunOptions, curve_history: pl.DataFrame, **prices: pl.DataFrame) -> pl.DataFrame:
    curves = market.Curves.of(curve_history)
    return audit_rows("risk", lambda: audit_model(curves, prices, options.settings.fx_max_age_days))


@table_asset(tables.CURVE_FORECAST, tables.CURVE_SPREADS, group="curve", needs=_PRICES)
def curve_forecast(
    curve_history: pl.DataFrame, risk_audit: pl.DataFrame, next_forecast: pl.DataFrame
) -> tuple[pl.DataFrame, Result]:
    model = _audited_model(curve_history, risk_audit)
    paths = daily_paths(model)
    facts = product_facts(model, paths)
    spreads = _or_why(spread_rows(facts, paths), "A spread needs the prices of two contracts.")
    return product_rows(facts, paths, next_forecast), spreads


@table_asset(tables.CURVE_OUTLOOK, tables.CURVE_OUTLOOK_SCORES, group="curve", needs=_PRICES)
def curve_outlook(curve_history: pl.DataFrame, risk_audit: pl.DataFrame) -> tuple[pl.DataFrame, Result]:
    model = _audited_model(curve_history, risk_audit)
    scores = score_rows(model, curve_history)
    return outlook_rows(model, scores), _or_why(scores, "Scores need over a year of several months' prices.")


@table_asset(
    *(tables.RISK, tables.RISK_SHARES, tables.RISK_WORST_DAYS, tables.RISK_BACKTEST, tables.RISK_BREACHES),
    RISK_CHANGES,
    group="curve",
    needs=BOOK,
    audits=(tables.RISK_BACKTEST.name, lambda inputs: inputs["risk_audit"]),
)
def risk(
    options: RunOptions,
    positions: pl.DataFrame,
    held_positions: pl.DataFrame,
    curve_history: pl.DataFrame,
    risk_audit: pl.DataFrame,
) -> list[Result]:
    desk = Desk.of(require_positions(positions), _audited_model(curve_history, risk_audit))
    figures, books, built = (
        desk.risk,
        desk.distinct_books,
        options.lake.incremental(tables.RISK_BACKTEST.name),
    )
    past = backtest_chunks(books, desk.model.in_single_precision(), curve_history, built)
    too_short = "A backtest needs three months of prices of every leg."
    return [
        Result(figures, {"total var_99_eur": figures.filter(horizon=1)["var_99_eur"][-1]}, desk.warnings),
        Result(desk.shares()),
        Result(Stress(desk.books, desk.curves).worst_days()),
        _or_why(past, too_short),
        _or_why(breaches(scan_chunks(tables.RISK_BACKTEST, past), list(books)), too_short),
        _changes(desk, positions, held_positions),
    ]


@table_asset(tables.STRESS, group="curve", needs=BOOK)
def stress(options: RunOptions, positions: pl.DataFrame, curve_history: pl.DataFrame) -> Result:
    desk, own = (
        Desk.of(require_positions(positions), CurveModel(market.Curves.of(curve_history))),
        options.settings.stress,
    )
    try:
        rows, notes = Stress(desk.books, desk.curves).table(own.replay, own.shift, with_defaults=True)
    except UserError as error:
        raise UserError(f"settings.toml, [stress]: {error}") from None
    return Result(rows, warnings=notes)


def _audited_model(curve_history: pl.DataFrame, risk_audit: pl.DataFrame) -> CurveModel:
    curves = market.Curves.of(curve_history)
    if risk_audit.is_empty():
        raise FailedAuditError("The curve has not been audited. Materialise `risk_audit`, or run `ttf run`.")
    refuse_failed(risk_audit)
    return CurveModel(curves)


def require_positions(positions: pl.DataFrame) -> pl.DataFrame:
    if positions.is_empty():
        raise MissingInputError("There are no positions. Add yours with `ttf add positions FILE`.")
    return positions


def _changes(desk: Desk, positions: pl.DataFrame, held: pl.DataFrame) -> Result:
    """Since the last day that was run. Before any, only a book with trade dates has a past."""
    recorded = last_held(held.filter(pl.col("date") < desk.curves.origin))
    day = recorded["date"][0] if recorded.height else desk.curves.days[-2].item()
    earlier = traded_by(held_before(positions, recorded), day).with_columns(file_name=pl.lit(""), file_row=0)
    if not recorded.height and not set(positions["book"]) <= set(positions.drop_nulls("trade_date")["book"]):
        return Result(RISK_CHANGES.empty(), skipped="It starts with the second day that is run.")
    try:
        return Result(change_rows(desk, earlier, day))
    except InputError as error:
        return Result(RISK_CHANGES.empty(), skipped=f"The book of {day} cannot be priced: {error.cause}")


def _or_why(rows: Rows, reason: str) -> Result:
    return Result(rows, skipped="" if Result(rows).height else reason)
