"""A seeded, simulated market for the demo and the tests: trades in TTF and NBP, ECB rates and storage.

Its prices are a random walk with clustered volatility, so no model should beat 'no change' on the close.
"""

from datetime import date, datetime
from pathlib import Path

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.market.calendar import MARKET_ZONE, SESSION_OPEN, Hub, front_contract, is_trading_day
from ttf_pipeline.market.contract import MONTH_CODES, Contract
from ttf_pipeline.market.nbp import PENCE_PER_THERM_IN_A_POUND_PER_MWH
from ttf_pipeline.market.products import Product

FIRST_DAY, LAST_DAY = date(2019, 1, 2), date(2023, 9, 29)

_VOLATILE_FROM, _VOLATILE_TO = date(2021, 9, 15), date(2023, 1, 2)
_CALM_VOLATILITY, _HIGH_VOLATILITY = 0.02, 0.055
_GARCH_OMEGA, _GARCH_ALPHA, _GARCH_BETA = 0.04, 0.1, 0.86
_DEGREES_OF_FREEDOM = 5
_QUOTE_NOISE = 5e-4
_LONG_RUN_PRICE, _MONTHS_QUOTED = 22.0, 25
# A delivery further off than the first reverts to the long-run price, with the second as its time constant.
_FRONT_DAYS, _REVERSION_DAYS = 120, 900
_ROOTS: dict[Hub, str] = {"ttf": "TFM", "nbp": "GWM"}
_SESSION_SECONDS, _SLOTS = 10 * 3600, 60
_LAST_TRADE = np.timedelta64(17 * 60 + 55, "m")
"""The time of day, 17:55, of the products that trade once a day."""
_TRADES_A_DAY = (70, 40, 10)
"""The trades in each of the first three months."""
_DESK_TRADES = (
    ("supply", "ttf", "Q+2", 20, 40),
    ("supply", "ttf", "Y+1", 10, 25),
    ("supply", "ttf", "M+0", 15, 30),
    ("supply", "ttf", "M+2", -15, 0),
    ("storage", "ttf", "S+2", 25, 12),
    ("storage", "ttf", "S+3", -25, 12),
    ("basis", "nbp", "M+2", 30, 5),
    ("basis", "ttf", "M+2", -30, 5),
)
"""Each trade's book, market, tenor as of the last day, MW, and age in trading days."""
DESK_LIMITS = """
[limits.supply]
var_99_eur = 300_000
net_mwh = 100_000

[limits.total]
var_99_eur = 350_000
stress_loss_eur = 2_500_000
"""
_CAPACITY_TWH = {"EU": 1100.0, "AT": 95.0, "DE": 245.0, "FR": 130.0, "IT": 195.0, "NL": 140.0}


def write_simulated_market(
    folder: Path, first_day: date = FIRST_DAY, last_day: date = LAST_DAY, seed: int = 0, desk: bool = False
) -> dict[str, Path]:
    """Write one file for each source, as a user would bring it, and return them by source.

    With `desk`, TTF has a close for every month to two years ahead, and there is a small list of trades.
    """
    random = np.random.default_rng(seed)
    days: list[date] = pl.date_range(first_day, last_day, eager=True).to_list()
    open_days = [day for day in days if is_trading_day(day)]
    log_ttf = np.log(_LONG_RUN_PRICE) + _intraday_walk(open_days, random)
    gbp_per_eur = 0.87 * np.exp(np.cumsum(random.normal(0, 0.003, len(open_days))))
    basis = 0.04 * np.sin(np.cumsum(random.normal(0, 0.15, len(open_days))))
    log_nbp = log_ttf + (basis + np.log(gbp_per_eur * PENCE_PER_THERM_IN_A_POUND_PER_MWH))[:, None]
    frames = {
        "ttf": _trades("ttf", open_days, log_ttf, random),
        "nbp": _trades("nbp", open_days, log_nbp, random),
        "fx": pl.DataFrame({"Date": open_days, "GBP": gbp_per_eur.round(5)}),
        "storage": _storage(days, random),
    }
    if desk:
        far = _far_closes(open_days, log_ttf[:, -1], random)
        frames["ttf"] = pl.concat([frames["ttf"], far]).sort("timestamp", maintain_order=True)
        frames["positions"] = _trade_list(frames, open_days)
    files = {source: folder / f"simulated_{source}.csv" for source in frames}
    for source, frame in frames.items():
        frame.write_csv(files[source], datetime_format="%Y-%m-%dT%H:%M:%SZ")
    return files


def _intraday_walk(days: list[date], random: np.random.Generator) -> Floats:
    """A GARCH(1,1) walk of log prices from 0 with Student-t shocks, as days by ten-minute slots."""
    steps, variance = np.empty((len(days), _SLOTS)), 1.0
    shock_scale = np.sqrt(_DEGREES_OF_FREEDOM / (_DEGREES_OF_FREEDOM - 2) * _SLOTS)
    for row, day in enumerate(days):
        shocks = random.standard_t(_DEGREES_OF_FREEDOM, _SLOTS) / shock_scale
        volatility = _HIGH_VOLATILITY if _VOLATILE_FROM <= day <= _VOLATILE_TO else _CALM_VOLATILITY
        steps[row] = volatility * np.sqrt(variance) * shocks
        variance = _GARCH_OMEGA + (_GARCH_ALPHA * shocks.sum() ** 2 + _GARCH_BETA) * variance
    return np.cumsum(steps).reshape(steps.shape)


def _trades(hub: Hub, days: list[date], log_prices: Floats, random: np.random.Generator) -> pl.DataFrame:
    parts: list[tuple[np.ndarray, Floats, str]] = []
    for day, path in zip(days, log_prices, strict=True):
        if not is_trading_day(day, hub):
            continue
        opening, front = np.datetime64(datetime.combine(day, SESSION_OPEN), "ms"), front_contract(day)
        for ahead, count in enumerate(_TRADES_A_DAY):
            contract = front.shifted(ahead)
            seconds = random.choice(_SESSION_SECONDS, count, replace=False)
            level = path[seconds * _SLOTS // _SESSION_SECONDS] + _seasonal_premium(contract.month)
            prices = np.exp(level + random.normal(0, _QUOTE_NOISE, count))
            parts.append((opening + seconds.astype("timedelta64[s]"), prices, _symbol(hub, "M", contract)))
        # Exchange files hold quarters and spreads too.
        late = np.array([np.datetime64(day, "ms") + _LAST_TRADE])
        quarter = Contract(day.year + 1, 1)
        middle = quarter.shifted(1)
        level = _forward_log_price(path[-1:], (middle.first_day - day).days) + _seasonal_premium(middle.month)
        parts.append((late, np.exp(level), _symbol(hub, "Q", quarter)))
        spread = "-".join(_symbol(hub, "M", leg).removesuffix("!") for leg in (front, front.shifted(1)))
        parts.append((late, np.array([-0.35]), spread))
    stamps, price_arrays, symbols = zip(*parts, strict=True)
    local = pl.Series(np.concatenate(stamps)).dt.replace_time_zone(MARKET_ZONE)
    return pl.DataFrame(
        {
            "timestamp": local.dt.convert_time_zone("UTC"),
            "quantity": 5 * random.integers(1, 12, len(local)),
            "price": np.concatenate(price_arrays).round(3),
            "symbol": np.repeat(symbols, [len(part) for part in stamps]),
        }
    ).sort("timestamp", maintain_order=True)


def _trade_list(exchanges: dict[str, pl.DataFrame], days: list[date]) -> pl.DataFrame:
    """The desk's trades, each priced at the mean of its months' last prices on its trade date."""
    rows = []
    for book, hub, tenor, mw, days_ago in _DESK_TRADES:
        product, day = Product.parse(tenor, days[-1]), days[max(len(days) - 1 - days_ago, 0)]
        symbols = [_symbol(hub, "M", month) for month in (product.months if product else ())]
        recent = exchanges[hub].filter(pl.col("timestamp").dt.date() <= day, pl.col("symbol").is_in(symbols))
        price = recent.group_by("symbol").agg(pl.last("price")).select(pl.mean("price").round(2)).item()
        rows.append((day, book, hub, str(product), mw, price))
    return pl.DataFrame(rows, ["trade_date", "book", "hub", "product", "mw", "price"], orient="row")


def _far_closes(days: list[date], log_closes: Floats, random: np.random.Generator) -> pl.DataFrame:
    """One late trade a day in each of the months after the three that trade all day."""
    ranks, fronts = np.arange(len(_TRADES_A_DAY), _MONTHS_QUOTED), [front_contract(day) for day in days]
    starts = np.array([front.first_day for front in fronts], "datetime64[M]")[:, None] + ranks
    midnights = np.array(days, "datetime64[D]")[:, None]
    slope = np.cumsum(random.normal(0, 0.004, midnights.shape), axis=0)
    log_prices = _forward_log_price(log_closes[:, None], (starts - midnights).astype(float), slope)
    log_prices += _seasonal_premium(starts.astype(int) % 12 + 1) + random.normal(
        0, _QUOTE_NOISE, starts.shape
    )
    months, which = np.unique(starts.ravel(), return_inverse=True)
    symbols = pl.Series([_symbol("ttf", "M", Contract.containing(month)) for month in months.tolist()])
    local = pl.Series(np.repeat(midnights + _LAST_TRADE, len(ranks)).astype("datetime64[ms]"))
    return pl.DataFrame(
        {
            "timestamp": local.dt.replace_time_zone(MARKET_ZONE).dt.convert_time_zone("UTC"),
            "quantity": np.full(starts.size, 5),
            "price": np.exp(log_prices).ravel().round(3),
            "symbol": symbols.gather(which),
        }
    )


def _forward_log_price(log_level: Floats, days_ahead: Floats | int, slope: Floats | float = 0.0) -> Floats:
    """The log price of a later delivery, which follows today's level less the further off it is."""
    spot_weight = np.exp(-np.maximum(days_ahead - _FRONT_DAYS, 0) / _REVERSION_DAYS)
    return np.asarray(spot_weight * log_level + (1 - spot_weight) * (np.log(_LONG_RUN_PRICE) + slope))


def _seasonal_premium(month: np.ndarray | int) -> Floats:
    return np.asarray(0.05 * np.cos(2 * np.pi * (month - 1) / 12))


def _symbol(hub: Hub, period: str, contract: Contract) -> str:
    return f"{_ROOTS[hub]} F{period}{MONTH_CODES[contract.month - 1]}00{contract.year % 100:02d}!"


def _storage(days: list[date], random: np.random.Generator) -> pl.DataFrame:
    season = np.cos(2 * np.pi * (np.array([day.timetuple().tm_yday for day in days]) - 290) / 365.25)
    parts = []
    for region, capacity in _CAPACITY_TWH.items():
        full = 64 + 26 * season + 8 * np.sin(np.cumsum(random.normal(0, 0.04, len(days))))
        stored = (capacity * full / 100).round(4)
        parts.append(
            pl.DataFrame({"gasDayStart": days, "code": region, "gasInStorage": stored, "full": full.round(2)})
        )
    return pl.concat(parts)
