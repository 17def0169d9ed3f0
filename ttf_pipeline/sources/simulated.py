"""A seeded, simulated market for the demo and the tests: trades in TTF and NBP, ECB rates and storage.

Its prices are a random walk with clustered volatility, so no model should beat 'no change' on the close.
"""

from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.market.calendar import MARKET_ZONE, Hub, front_contract, is_trading_day
from ttf_pipeline.market.contract import Contract
from ttf_pipeline.market.nbp import PENCE_PER_THERM_IN_A_POUND_PER_MWH

FIRST_DAY, LAST_DAY = date(2019, 1, 2), date(2023, 9, 29)

_VOLATILE = (date(2021, 9, 15), date(2023, 1, 2))
_DAILY_VOLATILITY = {False: 0.02, True: 0.055}
_MONTH_CODES = "FGHJKMNQUVXZ"
_ROOTS: dict[Hub, str] = {"ttf": "TFM", "nbp": "GWM"}
_OPEN_SECONDS, _SLOTS = 10 * 3600, 60
_TRADES_A_DAY = (70, 40, 10)
_CAPACITY_TWH = {"EU": 1100.0, "AT": 95.0, "DE": 245.0, "FR": 130.0, "IT": 195.0, "NL": 140.0}


def write_simulated_market(
    folder: Path, first_day: date = FIRST_DAY, last_day: date = LAST_DAY, seed: int = 0
) -> dict[str, Path]:
    """Write one file for each source, as a user would bring it, and return them by source."""
    random = np.random.default_rng(seed)
    days: list[date] = pl.date_range(first_day, last_day, eager=True).to_list()
    open_days = [day for day in days if is_trading_day(day)]
    log_ttf = np.log(22.0) + _intraday_walk(open_days, random)
    pounds = 0.87 * np.exp(np.cumsum(random.normal(0, 0.003, len(open_days))))
    basis = 0.04 * np.sin(np.cumsum(random.normal(0, 0.15, len(open_days))))
    log_nbp = log_ttf + (basis + np.log(pounds * PENCE_PER_THERM_IN_A_POUND_PER_MWH))[:, None]
    frames = {
        "ttf": _trades("ttf", open_days, log_ttf, random),
        "nbp": _trades("nbp", open_days, log_nbp, random),
        "fx": pl.DataFrame({"Date": open_days, "GBP": pounds.round(5)}),
        "storage": _storage(days, random),
    }
    files = {source: folder / f"simulated_{source}.csv" for source in frames}
    for source, frame in frames.items():
        frame.write_csv(files[source], datetime_format="%Y-%m-%dT%H:%M:%SZ")
    return files


def _intraday_walk(days: list[date], random: np.random.Generator) -> Floats:
    """Log prices, days by ten-minute slots."""
    steps, variance = np.empty((len(days), _SLOTS)), 1.0
    for number, day in enumerate(days):
        shocks = random.standard_t(5, _SLOTS) / np.sqrt(5 / 3 * _SLOTS)
        steps[number] = _DAILY_VOLATILITY[_VOLATILE[0] <= day <= _VOLATILE[1]] * np.sqrt(variance) * shocks
        variance = 0.04 + (0.1 * shocks.sum() ** 2 + 0.86) * variance
    return np.cumsum(steps).reshape(steps.shape)


def _trades(hub: Hub, days: list[date], log_prices: Floats, random: np.random.Generator) -> pl.DataFrame:
    parts: list[tuple[np.ndarray, Floats, str]] = []
    for day, path in zip(days, log_prices, strict=True):
        if not is_trading_day(day, hub):
            continue
        opening, front = np.datetime64(datetime.combine(day, time(8)), "ms"), front_contract(day)
        for ahead, count in enumerate(_TRADES_A_DAY):
            contract = front.shifted(ahead)
            seconds = random.choice(_OPEN_SECONDS, count, replace=False)
            winter = 0.05 * np.cos(2 * np.pi * (contract.month - 1) / 12)
            prices = np.exp(path[seconds * _SLOTS // _OPEN_SECONDS] + winter + random.normal(0, 5e-4, count))
            parts.append((opening + seconds.astype("timedelta64[s]"), prices, _symbol(hub, "M", contract)))
        # Exchange files hold quarters and spreads too.
        noon = np.array([opening + np.timedelta64(4, "h")])
        parts.append((noon, np.exp(path[:1]), _symbol(hub, "Q", Contract(day.year + 1, 1))))
        parts.append(
            (
                noon,
                np.array([-0.35]),
                f"{_symbol(hub, 'M', front)[:-1]}-{_symbol(hub, 'M', front.shifted(1))[:-1]}",
            )
        )
    stamps, prices_, symbols = zip(*parts, strict=True)
    local = pl.Series(np.concatenate(stamps)).dt.replace_time_zone(MARKET_ZONE)
    return pl.DataFrame(
        {
            "timestamp": local.dt.convert_time_zone("UTC"),
            "quantity": 5 * random.integers(1, 12, len(local)),
            "price": np.concatenate(prices_).round(3),
            "symbol": np.repeat(symbols, [len(part) for part in stamps]),
        }
    ).sort("timestamp", maintain_order=True)


def _symbol(hub: Hub, period: str, contract: Contract) -> str:
    return f"{_ROOTS[hub]} F{period}{_MONTH_CODES[contract.month - 1]}00{contract.year % 100:02d}!"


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
