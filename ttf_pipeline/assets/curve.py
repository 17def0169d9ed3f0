"""The forward curves, their outlook, and the risk of the desk's positions on them."""

import polars as pl

from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result
from ttf_pipeline.assets.table_asset import table_asset
from ttf_pipeline.curve.audit import audit_model
from ttf_pipeline.curve.backtest import backtest
from ttf_pipeline.curve.breaches import breaches
from ttf_pipeline.curve.forecast import product_facts, product_rows, spread_rows
from ttf_pipeline.curve.model import CurveModel
from ttf_pipeline.curve.outlook import outlook_rows, score_rows
from ttf_pipeline.curve.paths import daily_paths
from ttf_pipeline.curve.risk import Desk
from ttf_pipeline.curve.stress import Stress
from ttf_pipeline.errors import MissingInputError, UserError
from ttf_pipeline.forecasting.auditing import FailedAuditError, audit_rows, refuse_failed
from ttf_pipeline.lake.tables import curve as tables
from ttf_pipeline.market import curves as market
from ttf_pipeline.markets import MARKETS

_BOOK, _PRICES = ("positions",), tuple(MARKETS)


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
    group="curve",
    needs=_BOOK,
    audits=(tables.RISK_BACKTEST.name, lambda inputs: inputs["risk_audit"]),
)
def risk(positions: pl.DataFrame, curve_history: pl.DataFrame, risk_audit: pl.DataFrame) -> list[Result]:
    desk = _desk(positions, _audited_model(curve_history, risk_audit))
    figures, past = desk.risk, backtest(desk.distinct_books, desk.model.in_single_precision())
    too_short = "A backtest needs three months of prices of every leg."
    return [
        Result(figures, {"total var_99_eur": figures.filter(horizon=1)["var_99_eur"][-1]}, desk.warnings),
        Result(desk.shares()),
        Result(Stress(desk.books, desk.curves).worst_days()),
        _or_why(past, too_short),
        _or_why(breaches(past), too_short),
    ]


@table_asset(tables.STRESS, group="curve", needs=_BOOK)
def stress(options: RunOptions, positions: pl.DataFrame, curve_history: pl.DataFrame) -> Result:
    desk, own = _desk(positions, CurveModel(market.Curves.of(curve_history))), options.settings.stress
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


def _desk(positions: pl.DataFrame, model: CurveModel) -> Desk:
    if positions.is_empty():
        raise MissingInputError("There are no positions. Add yours with `ttf add positions FILE`.")
    return Desk.of(positions, model)


def _or_why(rows: pl.DataFrame, reason: str) -> Result:
    return Result(rows, skipped="" if rows.height else reason)
