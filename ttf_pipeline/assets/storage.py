"""The storage assets: the outlook for the coming year, its milestones, and the backtest with its scores."""

from dataclasses import replace

import dagster as dg
import polars as pl

from ttf_pipeline.assets.forecasting import tasks_for_run
from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result, Rows, for_each_series
from ttf_pipeline.assets.table_asset import table_asset
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.forecasting.auditing import require_pass
from ttf_pipeline.forecasting.forecast import LiveForecasts
from ttf_pipeline.forecasting.storage import backtest_scores, weekly_backtest, year_ahead
from ttf_pipeline.forecasting.task import SeriesTask
from ttf_pipeline.lake.chunks import Chunk, scan_chunks
from ttf_pipeline.lake.tables.storage import STORAGE_BACKTEST, TABLES
from ttf_pipeline.targets.storage import NO_FILL_LEVELS, STORAGE


# One step gives all four tables, as they share each region's dataset.
@table_asset(*TABLES, group="storage", extra_ins=STORAGE.tables, required_sources=["storage"])
def storage_outlook(
    context: dg.AssetExecutionContext,
    options: RunOptions,
    predictions: list[Chunk],
    audits: pl.DataFrame,
    **tables: pl.DataFrame,
) -> list[Result]:
    if not STORAGE.series(tables):
        raise MissingInputError(f"The storage outlook forecasts the fill in %. {NO_FILL_LEVELS}")
    stored = options.lake.incremental(STORAGE_BACKTEST.name)

    def forecast(task: SeriesTask) -> tuple[Rows, ...]:
        require_pass(task, audits)
        chunks = weekly_backtest(LiveForecasts(task, predictions, options.store), stored)
        return *year_ahead(task, options.store), chunks

    tasks = tasks_for_run(tables, options)
    *outlook_results, backtest = for_each_series(context, options, TABLES[:-1], tasks, forecast)
    if not isinstance(backtest.rows, list):
        # The backtest failed, and so its scores are held back with the same errors.
        return [*outlook_results, backtest, backtest]
    scores = backtest_scores(scan_chunks(STORAGE_BACKTEST, backtest.rows))
    return [*outlook_results, backtest, replace(backtest, rows=scores)]
