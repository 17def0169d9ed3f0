"""The assets of the forward curves: their forecast and outlook, and the risk of the desk's positions."""

import polars as pl

from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result, skipped_if_empty
from ttf_pipeline.assets.table_asset import AuditCheck, table_asset
from ttf_pipeline.book.entries import last_recorded_positions
from ttf_pipeline.book.profit import earlier_positions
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
from ttf_pipeline.forecasting.auditing import FailedAuditError, audit_rows, raise_if_audit_failed
from ttf_pipeline.lake.chunks import scan_chunks
from ttf_pipeline.lake.tables import curve as tables
from ttf_pipeline.lake.tables.book import RISK_CHANGES
from ttf_pipeline.market import curves as market
from ttf_pipeline.market.positions import traded_by
from ttf_pipeline.markets import MARKETS

BOOK_SOURCES, _PRICE_SOURCES = ("positions",), tuple(MARKETS)


@table_asset(
    tables.CURVE_HISTORY, group="curve", extra_ins=market.CURVE_TABLES, required_sources=_PRICE_SOURCES
)
def curve_history(options: RunOptions, **prices: pl.DataFrame) -> Result:
    history = market.curve_history(prices, options.settings.fx_max_age_days)
    warnings = list(market.lacking_rates(prices, history).values())
    return skipped_if_empty(history, market.NO_PRICES, warnings)


@table_asset(tables.RISK_AUDIT, group="curve", extra_ins=market.CURVE_TABLES, required_sources=_PRICE_SOURCES)
def risk_audit(options: RunOptions, curve_history: pl.DataFrame, **prices: pl.DataFrame) -> pl.DataFrame:
    curves = market.Curves.of(curve_history)
    return audit_rows("risk", lambda: audit_model(curves, prices, options.settings.fx_max_age_days))


@table_asset(tables.CURVE_FORECAST, tables.CURVE_SPREADS, group="curve", required_sources=_PRICE_SOURCES)
def curve_forecast(
    curve_history: pl.DataFrame, risk_audit: pl.DataFrame, next_forecast: pl.DataFrame
) -> tuple[pl.DataFrame, Result]:
    model = _audited_model(curve_history, risk_audit)
    paths = daily_paths(model)
    facts = product_facts(model, paths)
    spreads = skipped_if_empty(spread_rows(facts, paths), "A spread needs the prices of two contracts.")
    return product_rows(facts, paths, next_forecast), spreads


@table_asset(
    tables.CURVE_OUTLOOK, tables.CURVE_OUTLOOK_SCORES, group="curve", required_sources=_PRICE_SOURCES
)
def curve_outlook(curve_history: pl.DataFrame, risk_audit: pl.DataFrame) -> tuple[pl.DataFrame, Result]:
    model = _audited_model(curve_history, risk_audit)
    scores = score_rows(model, curve_history)
    too_short = "Scores need over a year of several months' prices."
    return outlook_rows(model, scores), skipped_if_empty(scores, too_short)


@table_asset(
    *(tables.RISK, tables.RISK_SHARES, tables.RISK_WORST_DAYS, tables.RISK_BACKTEST, tables.RISK_BREACHES),
    RISK_CHANGES,
    group="curve",
    required_sources=BOOK_SOURCES,
    audit_check=AuditCheck(tables.RISK_BACKTEST.name, lambda inputs: inputs["risk_audit"]),
)
def risk(
    options: RunOptions,
    positions: pl.DataFrame,
    held_positions: pl.DataFrame,
    curve_history: pl.DataFrame,
    risk_audit: pl.DataFrame,
) -> list[Result]:
    desk = Desk.of(require_positions(positions), _audited_model(curve_history, risk_audit))
    books, total_var = desk.distinct_books, desk.risk.filter(horizon=1)["var_99_eur"][-1]
    stored_chunks = options.lake.incremental(tables.RISK_BACKTEST.name)
    backtest = backtest_chunks(books, desk.model.in_single_precision(), curve_history, stored_chunks)
    too_short = "A backtest needs three months of prices of every leg."
    return [
        Result(desk.risk, {"total var_99_eur": total_var}, desk.warnings),
        Result(desk.shares()),
        Result(Stress(desk.books, desk.curves).worst_days()),
        skipped_if_empty(backtest, too_short),
        skipped_if_empty(breaches(scan_chunks(tables.RISK_BACKTEST, backtest), list(books)), too_short),
        _risk_changes(desk, positions, held_positions),
    ]


@table_asset(tables.STRESS, group="curve", required_sources=BOOK_SOURCES)
def stress(options: RunOptions, positions: pl.DataFrame, curve_history: pl.DataFrame) -> Result:
    desk = Desk.of(require_positions(positions), CurveModel(market.Curves.of(curve_history)))
    shocks, scenarios = Stress(desk.books, desk.curves), options.settings.stress
    try:
        rows, notes = shocks.table(scenarios.replay, scenarios.shift, with_defaults=True)
    except UserError as error:
        raise UserError(f"settings.toml, [stress]: {error}") from None
    return Result(rows, warnings=notes)


def _audited_model(curve_history: pl.DataFrame, risk_audit: pl.DataFrame) -> CurveModel:
    curves = market.Curves.of(curve_history)
    if risk_audit.is_empty():
        raise FailedAuditError("The curve has not been audited. Materialise `risk_audit`, or run `ttf run`.")
    raise_if_audit_failed(risk_audit)
    return CurveModel(curves)


def require_positions(positions: pl.DataFrame) -> pl.DataFrame:
    if positions.is_empty():
        raise MissingInputError("There are no positions. Add yours with `ttf add positions FILE`.")
    return positions


def _risk_changes(desk: Desk, positions: pl.DataFrame, held_positions: pl.DataFrame) -> Result:
    """Attribute the change in value at risk since the last day that was run."""
    recorded = last_recorded_positions(held_positions.filter(pl.col("date") < desk.curves.origin))
    day = recorded["date"][0] if recorded.height else desk.curves.days[-2].item()
    earlier = traded_by(earlier_positions(positions, recorded), day).with_columns(
        file_name=pl.lit(""), file_row=0
    )
    # Without a recorded day, only trade dates can tell what a book held.
    undated_books = set(positions["book"]) - set(positions.drop_nulls("trade_date")["book"])
    if recorded.is_empty() and undated_books:
        return Result(RISK_CHANGES.empty(), skip_reason="It starts with the second day that is run.")
    try:
        return Result(change_rows(desk, earlier, day))
    except InputError as error:
        return Result(RISK_CHANGES.empty(), skip_reason=f"The book of {day} cannot be priced: {error.cause}")
