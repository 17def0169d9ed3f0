"""The whole forward curve, and the risk of the desk's positions on it."""

import polars as pl

from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result
from ttf_pipeline.assets.table_asset import table_asset
from ttf_pipeline.curve.audit import AUDITED_STRETCH, audit_risk
from ttf_pipeline.curve.backtest import backtest
from ttf_pipeline.curve.breaches import breaches
from ttf_pipeline.curve.forecast import product_rows, spread_rows
from ttf_pipeline.curve.joint import draw
from ttf_pipeline.curve.risk import Desk
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.forecasting.auditing import FailedAuditError, audit_rows, refuse_failed
from ttf_pipeline.lake.tables import curve as tables
from ttf_pipeline.market import curve as market

_BOOK = ("positions",)


@table_asset(tables.CURVE_HISTORY, group="curve", inputs=market.CURVE_TABLES)
def curve_history(options: RunOptions, **prices: pl.DataFrame) -> pl.DataFrame:
    return market.curve_history(prices, options.settings.fx_max_age_days)


@table_asset(tables.CURVE_FORECAST, tables.CURVE_SPREADS, group="curve")
def curve_forecast(curve_history: pl.DataFrame, next_forecast: pl.DataFrame) -> tuple[pl.DataFrame, Result]:
    curve = market.curve_of(curve_history)
    scenarios = draw(curve, next_forecast)
    spreads = spread_rows(curve, scenarios)
    return product_rows(curve, scenarios), _or_why(spreads, "A spread needs the prices of two contracts.")


@table_asset(tables.RISK_AUDIT, group="curve", inputs=market.CURVE_TABLES, needs=_BOOK)
def risk_audit(
    options: RunOptions, positions: pl.DataFrame, curve_history: pl.DataFrame, **prices: pl.DataFrame
) -> pl.DataFrame:
    recent = curve_history.filter(pl.col("date") >= pl.col("date").filter(hub="ttf").max() - AUDITED_STRETCH)
    desk = _desk(positions, recent)
    return audit_rows("risk", lambda: audit_risk(desk, prices, options.settings.fx_max_age_days))


@table_asset(
    *(tables.RISK, tables.RISK_SHARES, tables.RISK_WORST_DAYS, tables.RISK_BACKTEST, tables.RISK_BREACHES),
    group="curve",
    needs=_BOOK,
    audits=(tables.RISK_BACKTEST.name, lambda inputs: inputs["risk_audit"]),
)
def risk(positions: pl.DataFrame, curve_history: pl.DataFrame, risk_audit: pl.DataFrame) -> list[Result]:
    desk = _desk(positions, curve_history)
    figures, past = desk.risk, backtest(desk.distinct_books, desk.curve)
    if risk_audit.is_empty():
        raise FailedAuditError("The risk has not been audited. Materialise `risk_audit`, or run `ttf run`.")
    refuse_failed(risk_audit)
    too_short = "A backtest needs three months of prices, and days with every leg quoted."
    return [
        Result(figures, {"total var_99_eur": figures.filter(horizon=1)["var_99_eur"][-1]}, desk.notes),
        Result(desk.shares(figures)),
        Result(desk.worst_days()),
        _or_why(past, too_short),
        _or_why(breaches(past), too_short),
    ]


def _desk(positions: pl.DataFrame, curve_history: pl.DataFrame) -> Desk:
    if positions.is_empty():
        raise MissingInputError("There are no positions. Add yours with `ttf add positions FILE`.")
    return Desk.of(positions, market.curve_of(curve_history))


def _or_why(rows: pl.DataFrame, reason: str) -> Result:
    return Result(rows, skipped="" if rows.height else reason)
