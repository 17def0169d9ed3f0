from datetime import date
from itertools import product

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.curve.hedge import best_hedge
from ttf_pipeline.curve.risk import expected_shortfall
from ttf_pipeline.curve.stress import Stress
from ttf_pipeline.errors import UserError
from ttf_pipeline_tests.curves import beside_ttf, close, desk_of, front_months, model_of, settlements

MODEL = model_of(the_bars=beside_ttf(1.1, 0.002))
TODAY = MODEL.curves.origin


def stress(*rows, model=MODEL):
    desk = desk_of(model, *rows)
    return Stress(desk.books, desk.curves)


@pytest.mark.parametrize(
    ("text", "eve", "end"),
    [
        ("2019-09-02", date(2019, 8, 30), date(2019, 9, 2)),
        ("2019-08-31..2019-09-15", date(2019, 8, 30), date(2019, 9, 13)),
    ],
)
def test_a_replay_moves_each_tenor_as_it_moved_then(text, eve, end):
    made, notes = stress(("a", "Jun-20", 100), ("a", "M+6", -40)).replay(text)
    legs = ((100, "2020-06", "2019-10"), (-40, "2020-10", "2020-02"))
    wanted = sum(
        mwh * close(TODAY, now) * (close(end, then) / close(eve, then) - 1) for mwh, now, then in legs
    )
    assert (made[0], notes) == (pytest.approx(wanted), [])


def test_a_tenor_that_was_not_quoted_moves_as_the_nearest_and_says_so():
    bars = pl.concat([front_months(settlements()), settlements().filter(date=TODAY)]).unique()
    rows, (note,) = stress(("a", "M+6", 1), model=model_of(bars)).table(["2019-09-12"], [], False)
    move = close(date(2019, 9, 12), "2019-10") / close(date(2019, 9, 11), "2019-10") - 1
    assert rows["profit_eur"][0] == pytest.approx(close(TODAY, "2020-10") * move)
    assert "TTF M+6 had no price" in note


@pytest.mark.parametrize(
    ("text", "profit"),
    [
        ("+2", 2 * (2209 - 100)),
        ("the=-1.5", 150),
        ("2020-WIN=+3", 3 * 2209),
        ("Nov-20=3 and the:M+2=1", 3 * 720 - 100),
        ("Q3 20=50%", 0),
        ("Oct-20=-20%", -0.2 * 745 * close(TODAY, "2020-10")),
        ("Oct-20=-999", -745 * close(TODAY, "2020-10")),
    ],
)
def test_a_shift_reaches_the_hours_that_it_names(text, profit):
    assert stress(("a", "Q4 20", 2209), ("a", "M+2", -100, "the")).shift(text)[0] == pytest.approx(profit)


@pytest.mark.parametrize(
    ("replay", "shift", "cause"),
    [
        (["2019-09-14"], [], "no move of 2019-09-14"),
        (["2018-01-05"], [], "run from 2019-01-02 to 2020-04-01"),
        (["2020-03-30..2020-04-03"], [], "no move of"),
        (["2019-09-13..2019-09-12"], [], "is no day or stretch"),
        ([], ["3,5"], "is no shift"),
        ([], ["soon=3"], "is no product"),
        ([], ["nbq:M+1=3"], "Did you mean 'nbp'"),
    ],
)
def test_a_scenario_that_cannot_be_priced_is_refused(replay, shift, cause):
    with pytest.raises(UserError, match=cause):
        stress(("a", "M+2", 1)).table(replay, shift, True)


def test_a_book_that_the_products_can_close_is_closed():
    desk = desk_of(MODEL, *(("a", month, 7) for month in ("Jul-20", "Aug-20", "Sep-20")), unit="mw")
    lots = best_hedge(desk, ["Q+1", "the:Q+2"])
    assert lots.select("hub", "product", "quantity").rows() == [("ttf", "2020-Q3", -7), ("the", "2020-Q4", 0)]
    assert desk.with_trades(lots).risk.filter(book="total")["es_975_eur"].to_list() == [0, 0]


def test_no_other_whole_lots_leave_less_shortfall():
    desk = desk_of(MODEL, ("a", "M+2", 9000), ("b", "M+11", 5000, "the"))
    lots = best_hedge(desk, ["Q+1", "Q+3"])["quantity"].to_numpy()
    each = desk_of(MODEL, ("a", "Q+1", 1), ("b", "Q+3", 1), unit="lots").profits[1][:2]
    tried = expected_shortfall(desk.profits[1][-1] + np.array(list(product(range(-15, 10), repeat=2))) @ each)
    assert expected_shortfall(desk.profits[1][-1] + lots @ each) == pytest.approx(tried.min(), rel=0.01)
    with pytest.raises(UserError, match="TTF 2023 has no price"):
        best_hedge(desk, ["Cal23"])
