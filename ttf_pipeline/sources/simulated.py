"""A seeded, simulated market for the demo and the tests: trades in TTF and NBP, ECB rates and storage.

Its prices are a random walk with clustered volatility, so no model should beat 'no change' on the close.
"""

from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import polars as pl

from ttf_pipeline._arrays import Floats
from ttf_pipeline.market.calendar import MARKET_ZONE, Hub, front_contract, is_trading_day
from ttf_pipeline.market.contract import MONTH_CODES, Contract
from ttf_pipeline.market.nbp import PENCE_PER_THERM_IN_A_POUND_PER_MWH
from ttf_pipeline.market.products import Product

FIRST_DAY, LAST_DAY = date(2019, 1, 2), date(2023, 9, 29)

_VOLATILE = (date(2021, 9, 15), date(2023, 1, 2))
_DAILY_VOLATILITY = {False: 0.02, True: 0.055}
_ROOTS: dict[Hub, str] = {"ttf": "TFM", "nbp": "GWM"}
_OPEN_SECONDS, _SLOTS = 10 * 3600, 60
_TRADES_A_DAY = (70, 40, 10)
_USUAL_PRICE, _MONTHS_QUOTED = 22.0, 25
_DESK = (
    ("supply", "ttf", "Q+2", 20, 40),
    ("supply", "ttf", "Y+1", 10, 25),
    ("supply", "ttf", "M+0", 15, 30),
    ("supply", "ttf", "M+2", -15, 0),
    ("storage", "ttf", "S+2", 25, 12),
    ("storage", "ttf", "S+3", -25, 12),
    ("basis", "nbp", "M+2", 30, 5),
    ("basis", "ttf", "M+2", -30, 5),
)
"""Each trade's book, market, product as of the last day and MW, and how many trading days ago it was done."""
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
    log_ttf = np.log(_USUAL_PRICE) + _intraday_walk(open_days, random)
    pounds = 0.87 * np.exp(np.cumsum(random.normal(0, 0.003, len(open_days))))
    basis = 0.04 * np.sin(np.cumsum(random.normal(0, 0.15, len(open_days))))
    log_nbp = log_ttf + (basis + np.log(pounds * PENCE_PER_THERM_IN_A_POUND_PER_MWH))[:, None]
    frames = {
        "ttf": _trades("ttf", open_days, log_ttf, random),
        "nbp": _trades("nbp", open_days, log_nbp, random),
        "fx": pl.DataFrame({"Date": open_days, "GBP": pounds.round(5)}),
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
            winter = _winter(contract.month)
            prices = np.exp(path[seconds * _SLOTS // _OPEN_SECONDS] + winter + random.normal(0, 5e-4, count))
            parts.append((opening + seconds.astype("timedelta64[s]"), prices, _symbol(hub, "M", contract)))
        # Exchange files hold quarters and spreads too.
        late = np.array([opening + np.timedelta64(595, "m")])
        quarter = Contract(day.year + 1, 1)
        price = _far_price(path[-1:], (quarter.shifted(1).first_day - day).days) + _winter(2)
        parts.append((late, np.exp(price), _symbol(hub, "Q", quarter)))
        parts.append(
            (
                late,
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


def _trade_list(exchanges: dict[str, pl.DataFrame], days: list[date]) -> pl.DataFrame:
    """Each trade is done at its months' mean price of that day."""
    rows = []
    for book, hub, tenor, mw, days_ago in _DESK:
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
    opening = np.array(days, "datetime64[D]")[:, None]
    slope = np.cumsum(random.normal(0, 0.004, opening.shape), axis=0)
    log_prices = _far_price(log_closes[:, None], (starts - opening).astype(float), slope)
    log_prices += _winter(starts.astype(int) % 12 + 1) + random.normal(0, 5e-4, starts.shape)
    months, which = np.unique(starts.ravel(), return_inverse=True)
    symbols = pl.Series([_symbol("ttf", "M", Contract.containing(month)) for month in months.tolist()])
    local = pl.Series(np.repeat(opening + np.timedelta64(1075, "m"), len(ranks)).astype("datetime64[ms]"))
    return pl.DataFrame(
        {
            "timestamp": local.dt.replace_time_zone(MARKET_ZONE).dt.convert_time_zone("UTC"),
            "quantity": np.full(starts.size, 5),
            "price": np.exp(log_prices).ravel().round(3),
            "symbol": symbols.gather(which),
        }
    )


def _far_price(log_level: Floats, days_ahead: Floats | int, slope: Floats | float = 0.0) -> Floats:
    """The farther the delivery, the less it follows today's level."""
    follows = np.exp(-np.maximum(days_ahead - 120, 0) / 900)
    return np.asarray(follows * log_level + (1 - follows) * (np.log(_USUAL_PRICE) + slope))


def _winter(month: np.ndarray | int) -> Floats:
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
