"""Each rule of the guard has a case on which it fires, and a near miss on which it does not."""

from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.market.delivery import delivery_day
from ttf_pipeline.sources.guard.limits import GUARDS
from ttf_pipeline.sources.guard.screening import screen
from ttf_pipeline_tests.markets import table, trading_days

START = date(2019, 9, 2)
CALM = [100, 101, 100, 101, 100]
SHAPE = [60 + hour for hour in range(24)]


def prices(name, values, days=None, file="a.csv", **columns):
    """A table's name and rows: one series, by default on consecutive trading days."""
    labels = {"contract": "2023-01", "kind": "contract", "region": "DE"}
    columns = labels | {GUARDS[name].prices[-1]: [float(value) for value in values]} | columns
    rows = table(name, date=days or trading_days(len(values), START), **columns)
    return name, rows.with_columns(file=pl.Series(file) if isinstance(file, list) else pl.lit(file))


def ttf(*closes, **columns):
    return prices("ttf_bars", [*CALM, *closes], **columns)


def brent_after(gaps):
    """A calm week, and then prices by their calendar days after it."""
    days = [START + timedelta(day) for day in (0, 1, 2, 3, 4, *(4 + gap for gap in gaps))]
    return prices("brent", [*CALM, *gaps.values()], days)


def contracts(*series):
    return "ttf_bars", pl.concat(
        prices("ttf_bars", closes, contract=f"2023-{month:02d}")[1] for month, closes in enumerate(series, 1)
    )


def curve(*last_closes):
    """Calm months at 100, 120, 140 and so on, and then one more close of each."""
    calm = ([close + 20 * month for close in CALM] for month in range(len(last_closes)))
    return contracts(*([*closes, last] for closes, last in zip(calm, last_closes, strict=True)))


def september_2022(name, day, close):
    """The 17th is a Saturday, and the 19th a holiday in England alone."""
    return prices(name, [101, 100, close], [date(2022, 9, each) for each in (15, 16, day)])


def last_bar(kind="contract", **cells):
    bar = {f"{column}_eur_mwh": [None] * 4 + [float(value)] for column, value in cells.items()}
    return ttf(kind=kind, **bar)


def power_day(last_day):
    """Four days of the usual shape, and then this one."""
    values = [price + day / 100 for day in range(4) for price in SHAPE] + last_day
    times = [datetime(2019, 9, 1, 22, tzinfo=UTC) + timedelta(hours=hour) for hour in range(len(values))]
    days = pl.select(delivery_day(pl.lit(pl.Series(times)))).to_series().to_list()
    return prices("dk1", values, days, time=times, market="dk1")


def power_hours(*values):
    return power_day([*SHAPE[:10], *values, *SHAPE[10 + len(values) :]])


def daily_power(*values):
    return prices("power", values, price_eur_mwh=[float(value) for value in values], peak_eur_mwh=None)


TWO_FILES = ["a.csv"] * 5 + ["b.csv"] * 2
SEVENFOLD = [7 * price for price in SHAPE]
VANISHED = [0, *(price / 300 for price in SHAPE[1:])]

# A rule's name, then the case on which it fires, then the near miss. Each has its suspect values by cause.
# A series without a large move never reaches the rules of jumps, so some end in 9999.
RULES = {
    "is_exchange_shut": (
        (september_2022("nbp_bars", 17, 102), {"closed_day": [102]}),
        (september_2022("nbp_bars", 19, 102), {}),
    ),
    "repeats_on_closed_day": (
        (september_2022("nbp_bars", 19, 100), {"closed_day": [100]}),
        (september_2022("nbp_bars", 20, 100), {}),
    ),
    "is_frozen": ((ttf(100, 100, 100), {"frozen": [100]}), (ttf(100, 100), {})),
    "may_rest: at the ceiling": (
        (prices("storage", [98] + [100] * 7), {}),
        (prices("storage", [98] + [99] * 7), {"frozen": [99]}),
    ),
    "may_rest: below the floor": (
        (prices("eua", [0.95] + [0.9] * 7), {}),
        (prices("eua", [0.95] + [1] * 7), {"frozen": [1]}),
    ),
    "has_never_moved": (
        (prices("brent", [50] * 7), {}),
        (prices("brent", [51] + [50] * 7), {"frozen": [50]}),
    ),
    "is_within_limit: in a calm market": ((ttf(159), {"unusual": [159]}), (ttf(162), {"unconfirmed": [162]})),
    "is_within_limit: in a volatile market": (
        (prices("ttf_bars", [100, 105, 100, 105, 100, 190, 9999]), {"far_off": [9999]}),
        (prices("ttf_bars", [100, 104, 100, 104, 100, 190, 9999]), {"unconfirmed": [190], "far_off": [9999]}),
    ),
    "is_within_limit: after a gap": (
        (brent_after({20: 300}), {}),
        (brent_after({20: 310}), {"unconfirmed": [310]}),
    ),
    "is_within_limit: of a first price": (
        (prices("ttf_bars", [200, *CALM]), {}),
        (prices("ttf_bars", [204, *CALM]), {"unconfirmed": [204]}),
    ),
    "is_within_limit: of a new contract": (
        (contracts(CALM, [215]), {}),
        (contracts(CALM, [225]), {"unconfirmed": [225]}),
    ),
    "continues_suspect_run": (
        (brent_after({20: 410, 40: 411}), {"far_off": [410, 411]}),
        (brent_after({20: 900, 40: 411}), {"far_off": [900]}),
    ),
    "is_unusual": ((ttf(126), {"unusual": [126]}), (ttf(124, 9999), {"far_off": [9999]})),
    "is_reversal": (
        (ttf(150, 63), {"unusual": [150]}),
        (ttf(150, 62), {"unusual": [150], "unconfirmed": [62]}),
    ),
    "starts_below_floor": (
        (prices("eua", [0.99, 0.98, 0.99, 3]), {}),
        (prices("eua", [1.01, 1.02, 1.01, 3]), {"unconfirmed": [3]}),
    ),
    "is_far_off": ((ttf(405, 406), {"far_off": [405, 406]}), (ttf(395, 396), {"unusual": [395]})),
    "curve_doubles": (
        (curve(225, 270), {"unconfirmed": [225, 270]}),
        (curve(215, 258), {"unusual": [215, 258]}),
    ),
    "curve_moves_along": ((curve(180, 147), {"unusual": [180]}), (curve(180, 145), {"unconfirmed": [180]})),
    "is_filled_in": (
        (curve(180, 120, 140, 160, 180, 200, 220, 240), {"unusual": [180]}),
        (curve(180, 120, 140, 160, 180, 200, 220), {"unconfirmed": [180]}),
    ),
    "has_twin_move": (
        (curve(180, 228, 140, 160), {"unusual": [180, 228]}),
        (curve(180, 232, 140, 160), {"unconfirmed": [180, 232]}),
    ),
    "next_price_stays": ((ttf(190, 191), {"unusual": [190]}), (ttf(190, 190), {"unconfirmed": [190, 190]})),
    "opens_file_by_doubling": (
        (ttf(225, 226, file=TWO_FILES), {"unconfirmed": [225, 226]}),
        (ttf(215, 216, file=TWO_FILES), {"unusual": [215]}),
    ),
    "is_outside_bar: far from the closes": (
        (last_bar(high=142), {"outside_bar": [142]}),
        (last_bar(high=141), {}),
    ),
    "is_outside_bar: beyond its close": (
        (last_bar(low=111), {"outside_bar": [111]}),
        (last_bar(low=109), {}),
    ),
    "has_stray_trade": (
        (last_bar("trades", high=150, vwap=103), {"outside_bar": [150], "stray_trade": [103]}),
        (last_bar("contract", high=150, vwap=103), {"outside_bar": [150]}),
    ),
    "is_impossible: a placeholder": ((daily_power(999), {"far_off": [999]}), (daily_power(998), {})),
    "is_impossible: beyond the limits": ((daily_power(-601), {"far_off": [-601]}), (daily_power(-600), {})),
    "is_frozen_day: flat": ((power_day([70] * 24), {"frozen": [70] * 24}), (power_day([70] * 23 + [71]), {})),
    "is_frozen_day: daily means": (
        (daily_power(50, 60, 60, 60, 60), {"frozen": [60]}),
        (daily_power(50, 60, 60, 60), {}),
    ),
    "has_vanished": (
        (power_day(VANISHED), {"far_off": VANISHED}),
        (power_day([1.3 * price for price in VANISHED]), {}),
    ),
    "is_rescaled": ((power_day(SEVENFOLD), {"far_off": SEVENFOLD}), (power_day([300, *SEVENFOLD[1:]]), {})),
    "is_spike": ((power_hours(290), {"far_off": [290]}), (power_hours(280), {})),
    "is_surge": ((power_hours(1250, 1251), {"far_off": [1250, 1251]}), (power_hours(1240, 1241), {})),
}


@pytest.mark.parametrize("case", [0, 1], ids=["fires", "near miss"])
@pytest.mark.parametrize("rule", RULES)
def test_rule(rule, case):
    (name, rows), expected = RULES[rule][case]
    suspects = screen(table_named(name), rows).suspects
    assert dict(suspects.group_by("cause").agg("value").rows()) == expected
