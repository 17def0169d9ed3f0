"""The assets that turn bars into series: rolls, month-ahead and hourly prices, and the regime filter."""

import polars as pl

from ttf_pipeline.assets.options import RunOptions
from ttf_pipeline.assets.results import Result
from ttf_pipeline.assets.table_asset import GAS, table_asset
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.tables import futures, thesis
from ttf_pipeline.market.nbp import find_nbp_rolls, in_euros, nbp_series
from ttf_pipeline.market.regimes import log_returns, volatile_probability
from ttf_pipeline.market.rolls import find_rolls, month_ahead
from ttf_pipeline.market.session import hourly_prices
from ttf_pipeline.report.notices import DAYS_LEFT_OUT, hole_sentences
from ttf_pipeline.settings import Settings
from ttf_pipeline.targets.month_ahead import NO_PRICES


@table_asset(futures.TTF_ROLLS, group=GAS)
def ttf_rolls(ttf_bars: pl.DataFrame, options: RunOptions) -> Result:
    return _with_gap_counts(find_rolls(require_prices(ttf_bars), "ttf", options.settings.gap_day))


@table_asset(futures.TTF_MONTH_AHEAD, group=GAS)
def ttf_month_ahead(ttf_bars: pl.DataFrame, ttf_rolls: pl.DataFrame) -> Result:
    series = month_ahead(require_prices(ttf_bars), ttf_rolls)
    return with_coverage_warnings(series, ttf_bars, "a price of the month-ahead contract")


@table_asset(futures.TTF_INTRADAY, group="intraday")
def ttf_intraday(ttf_intraday_bars: pl.DataFrame, options: RunOptions) -> pl.DataFrame:
    if not options.settings.intraday:
        raise MissingInputError("It is off. Write `intraday = true` in settings.toml.")
    # The hour in which the bars stop is incomplete.
    is_complete = pl.col("known_at") <= ttf_intraday_bars["known_at"].max()
    hours = hourly_prices(ttf_intraday_bars).filter(is_complete) if ttf_intraday_bars.height else None
    if hours is None or hours.is_empty():
        raise MissingInputError(
            "It needs trades of the month-ahead contract, or bars of at most an hour: `ttf add ttf FILE`."
        )
    return hours


@table_asset(futures.NBP_ROLLS, group="nbp", required_sources=["nbp"])
def nbp_rolls(nbp_bars: pl.DataFrame, fx: pl.DataFrame, options: RunOptions) -> Result:
    bars = _nbp_bars_in_euros(nbp_bars, fx, options.settings)
    return _with_gap_counts(find_nbp_rolls(bars, options.settings.gap_day))


@table_asset(futures.NBP_MONTH_AHEAD, group="nbp", required_sources=["nbp"])
def nbp_month_ahead(
    nbp_bars: pl.DataFrame, fx: pl.DataFrame, nbp_rolls: pl.DataFrame, options: RunOptions
) -> Result:
    series = nbp_series(_nbp_bars_in_euros(nbp_bars, fx, options.settings), nbp_rolls)
    return with_coverage_warnings(
        series, nbp_bars, "a recent ECB rate or a price of the month-ahead contract"
    )


@table_asset(thesis.REGIME_PROBABILITY, group="exploration")
def regime_probability(ttf_month_ahead: pl.DataFrame) -> Result:
    probabilities = volatile_probability(log_returns(require_prices(ttf_month_ahead)))
    rows = ttf_month_ahead.select("date", volatile_probability=pl.Series(probabilities))
    return Result(rows, {"latest": float(probabilities[-1])})


def require_prices(prices: pl.DataFrame) -> pl.DataFrame:
    if prices.is_empty():
        raise MissingInputError(NO_PRICES)
    return prices


def _nbp_bars_in_euros(bars: pl.DataFrame, fx: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    if bars.is_empty():
        raise MissingInputError("There are no NBP prices. Add them with `ttf add nbp FILE`.")
    return in_euros(bars, fx, settings.fx_max_age_days)


def _with_gap_counts(rolls: pl.DataFrame) -> Result:
    return Result(rolls, {f"gaps: {basis}": n for basis, n in rolls["gap_basis"].value_counts().rows()})


def with_coverage_warnings(series: pl.DataFrame, bars: pl.DataFrame, lacking: str) -> Result:
    """A series with warnings of its last holes, and of the days of `bars` that it drops for `lacking`."""
    if series.is_empty():
        raise MissingInputError("No day has a price for its month-ahead contract. Add nearer contracts.")
    warnings = [f"{sentence}; no return spans it." for sentence in hole_sentences(series)]
    left_out = bars["date"].n_unique() - series.height
    if left_out:
        warnings.append(f"{DAYS_LEFT_OUT} {lacking}: {left_out}.")
    return Result(series, {"days left out": left_out}, warnings)
