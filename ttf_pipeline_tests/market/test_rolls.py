from datetime import date, time

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from ttf_pipeline.assets.market import with_coverage_warnings
from ttf_pipeline.errors import MissingInputError
from ttf_pipeline.lake.tables import table_named
from ttf_pipeline.lake.validation import violations
from ttf_pipeline.market import nbp
from ttf_pipeline.market.calendar import published_at
from ttf_pipeline.market.rolls import find_rolls
from ttf_pipeline_tests.markets import random_bars, rolled_series, table

# Day of February 2021, contract, close, VWAP, VWAP from 16:00 to 17:00. The roll is on the 24th.
FEBRUARY = [
    (22, "2021-03", 16.0, 16.1, 16.2),
    (22, "2021-04", 15.0, 15.3, 15.1),
    (23, "2021-03", 17.0, 17.1, 17.2),
    (23, "2021-04", 16.6, 16.8, 16.7),
    (24, "2021-03", 18.0, 18.1, 18.2),
    (24, "2021-04", 17.8, 17.9, 18.1),
    (25, "2021-04", 19.0, 19.1, 19.2),
]


def bars(rows, kind="trades"):
    days, contracts, close, vwap, window = map(list, zip(*rows, strict=True))
    return table(
        "ttf_bars",
        date=[date(2021, 2, day) for day in days],
        contract=contracts,
        kind=[kind] * len(rows),
        close_eur_mwh=close,
        vwap_eur_mwh=vwap,
        window_vwap_eur_mwh=window,
    )


def test_a_roll_by_hand():
    given = bars(FEBRUARY)
    series, rolls = rolled_series(given), find_rolls(given)
    assert rolls.select("roll_date", "old_contract", "new_contract", "gap_basis", "gap_date").rows() == [
        (date(2021, 2, 24), "2021-03", "2021-04", "window_vwap", date(2021, 2, 23))
    ]
    assert rolls["gap_eur_mwh"][0] == pytest.approx(-0.5)
    assert series["close_eur_mwh"].to_list() == [16.0, 17.0, 17.8, 19.0]
    assert series["adjusted_close_eur_mwh"].to_list() == pytest.approx([15.5, 16.5, 17.8, 19.0])
    assert series["adjusted_vwap_eur_mwh"].to_list() == pytest.approx([15.6, 16.6, 17.9, 19.1])
    assert series["previous_close_eur_mwh"].to_list() == [None, 16.0, 16.6, 17.8]


@pytest.mark.parametrize(
    ("rows", "gap_day", "basis", "gap"),
    [
        (FEBRUARY, "roll_date", "window_vwap", -0.1),
        (
            [(*row[:4], None) if row[:2] == (23, "2021-04") else row for row in FEBRUARY],
            "day_before",
            "day_vwap",
            -0.3,
        ),
        ([(*row[:3], None, None) for row in FEBRUARY], "day_before", "close", -0.4),
        ([row for row in FEBRUARY if row[:2] != (23, "2021-04")], "day_before", "earlier_day_vwap", -0.8),
        ([row for row in FEBRUARY if row[0] > 23 or row[1] == "2021-03"], "day_before", "unknown", None),
    ],
)
def test_each_way_of_measuring_a_gap(rows, gap_day, basis, gap):
    rolls = find_rolls(bars(rows), gap_day=gap_day)
    assert rolls.select("roll_date", "gap_basis", "gap_eur_mwh").rows() == [
        (date(2021, 2, 24), basis, pytest.approx(gap))
    ]


def test_a_front_month_series_changes_after_expiry_with_an_unknown_gap():
    given = random_bars(45, legs=1, start=date(2021, 1, 31))
    series, rolls = rolled_series(given), find_rolls(given)
    assert rolls.select("roll_date", "gap_eur_mwh", "gap_basis").row(0) == (
        date(2021, 2, 26),
        None,
        "unknown",
    )
    assert series.filter("new_contract")["previous_close_eur_mwh"].to_list() == [None, None]
    assert series.height == 45


def test_a_day_without_the_month_ahead_contract_is_counted_not_filled():
    given = bars(FEBRUARY[1:])
    series = rolled_series(given)
    assert with_coverage_warnings(series, given, "a price").metadata == {"days left out": 1}
    assert series["date"][0] == date(2021, 2, 23)


def test_nothing_links_across_a_hole():
    series = rolled_series(
        random_bars(200).filter(~pl.col("date").is_between(date(2019, 3, 5), date(2019, 6, 5)))
    )
    assert series.filter("after_hole").select("date", "previous_close_eur_mwh").rows() == [
        (date(2019, 6, 6), None)
    ]


@given(st.integers(0, 1000), st.integers(5, 110), st.sampled_from([1, 2]))
def test_later_days_change_nothing_but_the_adjustment(seed, kept, legs):
    every = random_bars(120, seed, legs)
    whole, early = rolled_series(every), rolled_series(every.head(kept * legs))
    assert_frame_equal(whole.head(kept).drop("^adjusted.*$"), early.drop("^adjusted.*$"))
    assert (
        np.ptp((whole.head(kept)["adjusted_close_eur_mwh"] - early["adjusted_close_eur_mwh"]).to_numpy())
        < 1e-9
    )


@given(st.integers(0, 1000))
def test_adjusted_changes_are_changes_of_one_contract(seed):
    series = rolled_series(random_bars(120, seed))
    own = (series["close_eur_mwh"] - series["previous_close_eur_mwh"])[1:]
    np.testing.assert_allclose(series["adjusted_close_eur_mwh"].diff()[1:], own, atol=1e-9)
    assert series["new_contract"].sum() >= 5


def test_rolled_tables_hold_their_schemas():
    given = random_bars(120)
    series, rolls = rolled_series(given), find_rolls(given)
    assert violations(table_named("ttf_month_ahead"), series) is None
    assert violations(table_named("ttf_rolls"), rolls) is None


def nbp_in_euros(days, rates, known=time(16)):
    pence = table(
        "nbp_bars",
        date=days,
        contract=["2021-05"] * len(days),
        kind=["front"] * len(days),
        close_p_therm=[58.6142] * len(days),
    )
    fx = table("fx", date=list(rates), currency=["GBP"] * len(rates), rate_per_eur=list(rates.values()))
    priced = nbp.in_euros(pence, fx.with_columns(known_at=published_at(pl.col("date"), known)), 6)
    return nbp.nbp_series(priced, nbp.find_nbp_rolls(priced))


def test_nbp_takes_the_last_rate_across_easter_but_no_stale_one():
    series = nbp_in_euros([date(2021, 4, 1), date(2021, 4, 6), date(2021, 4, 8)], {date(2021, 4, 1): 0.8})
    assert series["close_eur_mwh"].to_list() == pytest.approx([25.0, 25.0])


def test_nbp_never_takes_a_rate_published_after_its_close():
    series = nbp_in_euros([date(2021, 4, 7)], {date(2021, 4, 6): 0.8, date(2021, 4, 7): 0.5}, known=time(19))
    assert series["gbp_per_eur"].to_list() == [0.8]


def test_nbp_without_rates_says_what_to_add():
    with pytest.raises(MissingInputError, match="ttf add fx"):
        nbp_in_euros([date(2021, 4, 7)], {date(2020, 1, 6): 0.8})
