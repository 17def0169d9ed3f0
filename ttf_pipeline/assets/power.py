"""Power's own views of the forecast: tomorrow's hours, and from them quarters of an hour, base and peak."""

from collections.abc import Callable

import dagster as dg
import polars as pl

from ttf_pipeline.assets.forecasting import tasks_of
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result, for_each_series
from ttf_pipeline.assets.sources import ISSUING
from ttf_pipeline.assets.table_asset import table_asset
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


def _markets(tables: Tables, options: RunOptions) -> list[SeriesTask]:
    # Without a whole day of prices this raises, and so gives the empty table its reason.
    power_markets(POWER.replayed(tables, options.until) if options.until else tables)
    return [task for task in tasks_of(tables, options) if task.target is POWER]


@table_asset(POWER_NEXT_INPUTS, group="power", inputs=POWER.tables, needs=POWER_SOURCES, op_tags=ISSUING)
def power_next_inputs(context: _Context, options: RunOptions, **tables: pl.DataFrame) -> list[Result]:
    return for_each_series(context, options, [POWER_NEXT_INPUTS], _markets(tables, options), next_inputs)


@table_asset(
    POWER_NEXT_FORECAST,
    group="power",
    inputs=POWER.tables,
    needs=POWER_SOURCES,
    audits=(POWER_NEXT_FORECAST.name, lambda inputs: inputs["audits"].filter(is_power_market())),
    op_tags=ISSUING,
)
def power_next_forecast(
    context: _Context,
    options: RunOptions,
    next_forecast: pl.DataFrame,
    power_next_inputs: pl.DataFrame,
    audits: pl.DataFrame,
    **tables: pl.DataFrame,
) -> list[Result]:
    def coming(task: SeriesTask) -> pl.DataFrame:
        require_pass(task, audits)
        if (hours := next_forecast.filter(is_power(), series=task.series)).is_empty():
            raise MissingInputError(f"No model could forecast {task.series}.")
        task.warnings.extend(caveats(task, power_next_inputs.filter(series=task.series)))
        return hours

    return for_each_series(context, options, [POWER_NEXT_FORECAST], _markets(tables, options), coming)


@table_asset(POWER_RECENT_FORECASTS, group="power", inputs=POWER.prices, needs=POWER_SOURCES)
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
        every = every_forecast(LiveForecasts(task, predictions, options.store))
        earlier = every.filter(pl.col("target_date") < issued["target_date"][0])
        # The models of EXAA keep their past while they wait for the day's prices.
        models = dict.fromkeys([*issued["model"], *EXAA_MODELS])
        return pl.concat(rows.filter(model=model) for model in models for rows in (earlier, issued))

    return for_each_series(context, options, [POWER_RECENT_FORECASTS], _markets(prices, options), recent)


def _from_hours(
    table: Table, derive: Callable[[pl.DataFrame, pl.DataFrame, pl.DataFrame], pl.DataFrame]
) -> dg.AssetsDefinition:
    """`derive` gets one market's recent hours, the quarters' prices known at its last gate, and EXAA's."""
    of_quarters = (POWER_QUARTER_HOURLY, EXAA_QUARTER_HOURLY)
    inputs = [own.name for own in of_quarters] if table is not POWER_NEXT_BASE_PEAK else []

    @table_asset(table, group="power", inputs=inputs, needs=POWER_SOURCES)
    def from_hours(
        context: _Context, options: RunOptions, power_recent_forecasts: pl.DataFrame, **prices: pl.DataFrame
    ) -> list[Result]:
        def of_market(task: SeriesTask) -> pl.DataFrame:
            hours = power_recent_forecasts.filter(series=task.series)
            main, exaa = (prices.get(own.name, own.empty()) for own in of_quarters)
            known = known_at_the_gate(main.filter(market=task.series), hours["origin_date"].sort()[-1])
            return derive(hours, known, exaa.filter(market=exaa_market(task.series, markets.to_list())))

        if (markets := power_recent_forecasts["series"].unique(maintain_order=True)).is_empty():
            raise MissingInputError("There is no hourly power forecast.")
        tasks = [SeriesTask(POWER, market, {}, options.settings) for market in markets]
        return for_each_series(context, options, [table], tasks, of_market)

    return from_hours


power_next_quarter_hours = _from_hours(POWER_NEXT_QUARTER_HOURS, next_quarter_hours)
power_next_base_peak = _from_hours(POWER_NEXT_BASE_PEAK, lambda hours, *_: next_base_and_peak(hours))
power_scores = _from_hours(POWER_SCORES, lambda hours, main, exaa: product_scores(hours, main, exaa=exaa))
