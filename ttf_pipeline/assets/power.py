"""The power assets: tomorrow's hourly forecast, and from it quarters of an hour, base and peak."""

from collections.abc import Callable

import dagster as dg
import polars as pl

from ttf_pipeline.assets.forecasting import tasks_for_run
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result, for_each_series
from ttf_pipeline.assets.sources import ISSUING_PRIORITY
from ttf_pipeline.assets.table_asset import AuditCheck, table_asset
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.forecasting.auditing import require_pass
from ttf_pipeline.forecasting.forecast import LiveForecasts, every_forecast
from ttf_pipeline.forecasting.power_caveats import caveats, next_inputs
from ttf_pipeline.forecasting.power_products import next_base_and_peak, next_quarter_hours, product_scores
from ttf_pipeline.forecasting.task import SeriesTask
from ttf_pipeline.lake.chunks import Chunk
from ttf_pipeline.lake.table import Table, Tables
from ttf_pipeline.lake.tables.power import (
    EXAA_QUARTER_HOURLY,
    POWER_NEXT_FORECAST,
    POWER_NEXT_INPUTS,
    POWER_QUARTER_HOURLY,
)
from ttf_pipeline.lake.tables.power_results import (
    POWER_NEXT_BASE_PEAK,
    POWER_NEXT_QUARTER_HOURS,
    POWER_RECENT_FORECASTS,
    POWER_SCORES,
)
from ttf_pipeline.market.delivery import exaa_market
from ttf_pipeline.models.power.after_exaa import EXAA_MODELS
from ttf_pipeline.targets.power import POWER, known_at_the_gate, power_markets
from ttf_pipeline.targets.registry import is_power, is_power_market

POWER_SOURCES = ("power", "dk1")
_Context = dg.AssetExecutionContext


def _power_tasks(tables: Tables, options: RunOptions) -> list[SeriesTask]:
    # Without a whole day of prices this raises, and so gives the empty table its reason.
    power_markets(POWER.replayed(tables, options.until) if options.until else tables)
    return [task for task in tasks_for_run(tables, options) if task.target is POWER]


@table_asset(
    POWER_NEXT_INPUTS,
    group="power",
    extra_ins=POWER.tables,
    required_sources=POWER_SOURCES,
    op_tags=ISSUING_PRIORITY,
)
def power_next_inputs(context: _Context, options: RunOptions, **tables: pl.DataFrame) -> list[Result]:
    return for_each_series(context, options, [POWER_NEXT_INPUTS], _power_tasks(tables, options), next_inputs)


@table_asset(
    POWER_NEXT_FORECAST,
    group="power",
    extra_ins=POWER.tables,
    required_sources=POWER_SOURCES,
    audit_check=AuditCheck(
        POWER_NEXT_FORECAST.name, lambda inputs: inputs["audits"].filter(is_power_market())
    ),
    op_tags=ISSUING_PRIORITY,
)
def power_next_forecast(
    context: _Context,
    options: RunOptions,
    next_forecast: pl.DataFrame,
    power_next_inputs: pl.DataFrame,
    audits: pl.DataFrame,
    **tables: pl.DataFrame,
) -> list[Result]:
    def forecast(task: SeriesTask) -> pl.DataFrame:
        require_pass(task, audits)
        if (hours := next_forecast.filter(is_power(), series=task.series)).is_empty():
            raise MissingInputError(f"No model could forecast {task.series}.")
        task.warnings.extend(caveats(task, power_next_inputs.filter(series=task.series)))
        return hours

    return for_each_series(context, options, [POWER_NEXT_FORECAST], _power_tasks(tables, options), forecast)


@table_asset(POWER_RECENT_FORECASTS, group="power", extra_ins=POWER.prices, required_sources=POWER_SOURCES)
def power_recent_forecasts(
    context: _Context,
    options: RunOptions,
    predictions: list[Chunk],
    power_next_forecast: pl.DataFrame,
    **prices: pl.DataFrame,
) -> list[Result]:
    def recent(task: SeriesTask) -> pl.DataFrame:
        if (issued := power_next_forecast.filter(series=task.series)).is_empty():
            raise MissingInputError(f"There is no hourly forecast of {task.series}.")
        all_days = every_forecast(LiveForecasts(task, predictions, options.store))
        earlier = all_days.filter(pl.col("target_date") < issued["target_date"][0])
        # The models of EXAA keep their past while they wait for the day's prices.
        models = dict.fromkeys([*issued["model"], *EXAA_MODELS])
        return pl.concat(rows.filter(model=model) for model in models for rows in (earlier, issued))

    return for_each_series(context, options, [POWER_RECENT_FORECASTS], _power_tasks(prices, options), recent)


def _derived_asset(
    table: Table, derive: Callable[[pl.DataFrame, pl.DataFrame, pl.DataFrame], pl.DataFrame]
) -> dg.AssetsDefinition:
    """Build the asset of a table that is derived from each market's hourly forecasts.

    `derive` takes those forecasts, the quarter-hourly prices known at the last gate closure, and EXAA's.
    """
    quarter_tables = (POWER_QUARTER_HOURLY, EXAA_QUARTER_HOURLY)
    inputs = [quarters.name for quarters in quarter_tables] if table is not POWER_NEXT_BASE_PEAK else []

    @table_asset(table, group="power", extra_ins=inputs, required_sources=POWER_SOURCES)
    def derived(
        context: _Context, options: RunOptions, power_recent_forecasts: pl.DataFrame, **prices: pl.DataFrame
    ) -> list[Result]:
        def derive_market(task: SeriesTask) -> pl.DataFrame:
            hours = power_recent_forecasts.filter(series=task.series)
            main, exaa = (prices.get(quarters.name, quarters.empty()) for quarters in quarter_tables)
            known = known_at_the_gate(main.filter(market=task.series), hours["origin_date"].sort()[-1])
            return derive(hours, known, exaa.filter(market=exaa_market(task.series, markets.to_list())))

        if (markets := power_recent_forecasts["series"].unique(maintain_order=True)).is_empty():
            raise MissingInputError("There is no hourly power forecast.")
        tasks = [SeriesTask(POWER, market, {}, options.settings) for market in markets]
        return for_each_series(context, options, [table], tasks, derive_market)

    return derived


power_next_quarter_hours = _derived_asset(POWER_NEXT_QUARTER_HOURS, next_quarter_hours)
power_next_base_peak = _derived_asset(POWER_NEXT_BASE_PEAK, lambda hours, *_: next_base_and_peak(hours))
power_scores = _derived_asset(POWER_SCORES, lambda hours, main, exaa: product_scores(hours, main, exaa=exaa))
