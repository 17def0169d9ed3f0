"""Reading bars of minutes or hours, which are kept and also merged into daily bars."""

from datetime import timedelta

import polars as pl

from ttf_pipeline.market.calendar import MARKET_ZONE, Hub, is_trading_day
from ttf_pipeline.sources.futures.bars import daily_bars, warn_of_outliers
from ttf_pipeline.sources.futures.daily import drop_untradable_days, read_prices
from ttf_pipeline.sources.futures.hubs import HIGHEST_PRICE, UNITS, contract_column
from ttf_pipeline.sources.reading import names
from ttf_pipeline.sources.reading.faults import BadRowsError, NoRowsError
from ttf_pipeline.sources.reading.file import InputFile
from ttf_pipeline.sources.reading.names import counted
from ttf_pipeline.sources.reading.rows import unique_by_key, without_zeros
from ttf_pipeline.sources.reading.sheet import Sheet

_PRICES = pl.selectors.by_name("open", "high", "low", "close", require_all=False)
_ROWS_FOR_THE_LAYOUT = 5000
_FEWEST_BARS_A_DAY = 1.5
_LONGEST_BAR_SECONDS = 12 * 3600
_COMMON_STEP_SHARE = 0.1


def holds_intraday_bars(sheet: Sheet) -> bool:
    """Whether a sheet that holds no trades has several times a day for each contract."""
    head = sheet.head(_ROWS_FOR_THE_LAYOUT)
    rows = head.frame(time=head.wall_times(), symbol=pl.lit(""))
    if rows["time"].n_unique() == rows["time"].dt.date().n_unique():
        return False
    if column := contract_column(sheet):
        rows = rows.with_columns(symbol=head.text(column))
    contract_days = rows.n_unique([pl.col("time").dt.date(), "symbol"])
    return rows.n_unique(["time", "symbol"]) > _FEWEST_BARS_A_DAY * contract_days


def read_intraday(sheet: Sheet, hub: Hub) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The daily bars, and the file's own bars without those in which nothing traded."""
    file = sheet.file
    times = sheet.frame(time=sheet.instants())
    minutes = _bar_minutes(file, times["time"])
    length, are_ends = timedelta(minutes=minutes), file.options.stamps == "end"
    file.say(
        f"Its rows are bars of {minutes} minutes, each stamped at its {'end' if are_ends else 'start'}; "
        "--stamps changes that."
    )
    start = pl.col("time") - length * are_ends
    bars = read_prices(sheet, hub)[0].join(times, on="row", maintain_order="left")
    bars = bars.with_columns(time=start, date=start.dt.convert_time_zone(MARKET_ZONE).dt.date())
    bars = without_zeros(file, _drop_filler_bars(sheet, bars, hub), "close")
    bars = unique_by_key(file, drop_untradable_days(file, bars, hub), "time", "contract")
    _validate_bars(file, bars)
    UNITS[hub].check_level(sheet, bars["close"])

    def optional(name: str) -> pl.Expr:
        return pl.col(name) if name in bars.columns else pl.lit(None, pl.Float64)

    bars = bars.with_columns(
        open=optional("open"),
        high=pl.max_horizontal(_PRICES),
        low=pl.min_horizontal(_PRICES),
        minutes=minutes,
        known_at=pl.col("time") + length,
    )
    typical_price = pl.coalesce(optional("vwap"), pl.mean_horizontal("high", "low", "close"))
    days = daily_bars(
        bars.with_columns(turnover=typical_price * pl.col("volume"), first_at="time", last_at="known_at")
    )
    if minutes > 60:
        # Such a bar reaches beyond the window's one hour.
        days = days.with_columns(window_vwap=pl.lit(None, pl.Float64), window_volume=0.0)
    if days["vwap"].count() and "vwap" not in bars.columns:
        file.say("A day's VWAP weighs the mean of each bar's high, low and close by its volume.")
    warn_of_outliers(file, days)
    return days, bars.drop("kind", "vwap", strict=False).with_columns(open=pl.coalesce("open", "close"))


def _validate_bars(file: InputFile, bars: pl.DataFrame) -> None:
    """Refuse impossible prices and volumes before the bars are merged, while each still has its row."""
    is_price = pl.all_horizontal(_PRICES.is_between(0, HIGHEST_PRICE, closed="right").fill_null(True))
    if rows := bars.filter(~is_price | (pl.col("volume") < 0))["row"].to_list():
        cause = f"a price is not above 0 and up to {HIGHEST_PRICE:g}, or the volume is negative"
        raise BadRowsError(file.shown, dict.fromkeys(rows, cause))


def _bar_minutes(file: InputFile, times: pl.Series) -> int:
    """The length of a bar: the shortest step that is common, as quiet bars are often left out."""
    steps = times.unique().sort().diff().dt.total_seconds().rename("seconds")
    counts = steps.filter(steps <= _LONGEST_BAR_SECONDS).value_counts(normalize=True).sort("seconds")
    seconds = next(iter(counts.filter(pl.col("proportion") >= _COMMON_STEP_SHARE)["seconds"]), None)
    if not seconds or seconds % 60:
        raise file.error(
            "has several prices a day, but they are no bars of whole minutes, "
            "and trades need a quantity and no close or high"
        )
    return int(seconds // 60)


def _drop_filler_bars(sheet: Sheet, bars: pl.DataFrame, hub: Hub) -> pl.DataFrame:
    """Drop the bars with which exports fill idle times and holidays: the last price again, or a blank."""
    closed = [day for day in bars["date"].unique() if not is_trading_day(day, hub)]
    traded = pl.col("close").is_not_null() & ~pl.col("date").is_in(closed)
    if "volume" in bars.columns and bars["volume"].count():
        traded &= pl.col("volume").is_not_null()
    else:
        sheet.file.say("It has no volumes, so its days have no VWAP.")
        bars = bars.with_columns(volume=pl.lit(None, pl.Float64))
        if sheet.find(*names.HIGH_NAMES):
            before = pl.col("close").forward_fill().shift().over("contract", order_by="time")
            traded &= pl.any_horizontal(_PRICES.ne_missing(before))
    kept = bars.filter(traded)
    if kept.is_empty():
        raise NoRowsError(sheet.file.shown, "nothing traded in any of its bars")
    if kept.height < bars.height:
        sheet.file.say(f"Left out {counted(bars.height - kept.height, 'bar')} in which nothing traded.")
    return kept
