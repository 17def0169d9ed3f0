from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import pytest

from ttf_pipeline.evaluation import audit, backtest
from ttf_pipeline.lake.tables.drivers import REVISIONS
from ttf_pipeline.models import Forecaster, Prediction, make_model
from ttf_pipeline.targets.registry import is_power_market, target_of
from ttf_pipeline.targets.storage import STORAGE, storage_dataset
from ttf_pipeline_tests.storage_levels import fill_levels

DAY = pl.col("date")
LEVELS = pl.concat([fill_levels("DE"), fill_levels("NL")])


def revised(levels, first, at):
    """As after a fetch at `at` that raises every fill from `first` on by a point."""
    old = levels.filter(first <= DAY, pl.col("known_at") < at)
    new = old.with_columns(pl.col("full_pct") + 1, known_at=pl.lit(at))
    changes = old.select(
        "date",
        table=pl.lit("storage"),
        item="region",
        column=pl.lit("full_pct"),
        old_value="full_pct",
        new_value=new["full_pct"],
        old_known_at="known_at",
        known_at=pl.lit(at),
    )
    return {"storage": levels.update(new, on=["date", "region"]), "revisions": REVISIONS.conform(changes)}


def test_origins_are_each_weeks_first_known_day_and_the_last_day():
    levels = fill_levels("DE", date(2023, 6, 5)).filter(date(2023, 6, 12) != DAY)
    dataset = storage_dataset({"storage": levels}, "DE")
    assert dataset.origins["origin_date"].dt.day().to_list() == [5, 13, 19, 26, 30]
    assert dataset.plan["target_date"][-6:].to_list() == [
        *(date(2023, 7, day) for day in (7, 14, 30)),
        *(date(2023, 8, 29), date(2023, 9, 28), date(2023, 12, 27)),
    ]


def test_a_revision_reaches_only_the_origins_after_its_fetch():
    before = storage_dataset({"storage": LEVELS}, "DE")
    after = storage_dataset(revised(LEVELS, date(2023, 1, 1), datetime(2023, 7, 2, tzinfo=UTC)), "DE")
    last = before.origins.height - 1
    assert after.plan[:-6].equals(before.plan[:-6])
    np.testing.assert_array_equal(after.history(last - 1).values, before.history(last - 1).values)
    assert after.history(last).target.latest()["value"][-1] == before.history(last).values[-1] + 1


def test_the_audit_passes_with_revisions_and_catches_a_neighbours_future():
    tables = revised(LEVELS, date(2023, 3, 1), datetime(2023, 5, 17, tzinfo=UTC))
    dataset = storage_dataset(tables, "DE")
    assert audit({"outlook": make_model("storage_outlook")}, dataset, origins=8).passed

    def early(given):
        moved = pl.col("known_at") - pl.duration(days=3 * (pl.col("region") == "NL"))
        return storage_dataset({"storage": given["storage"].with_columns(known_at=moved)}, "DE")

    leaky = type(dataset.recipe)(early, {"storage": LEVELS}).dataset()
    assert audit({"neighbour": Neighbour()}, leaky, origins=8).leaks.height


@dataclass(frozen=True)
class Neighbour(Forecaster):
    max_horizon = 6

    def predict(self, fit, history, steps):
        return Prediction(np.full(len(steps), history.feeds["storage:NL"]["value"][-1]))


def test_each_horizon_has_its_own_past_errors():
    steady = fill_levels("DE").with_columns(full_pct=10 + 0.01 * pl.int_range(pl.len()))
    made = backtest({"naive": make_model("naive")}, storage_dataset({"storage": steady}, "DE")).forecasts
    assert set(made["horizon"]) == {7, 14, 30, 60, 90, 180}
    for name in ("q01", "q99"):
        np.testing.assert_allclose(made[name] - made["mean"], 0.01 * made["horizon"])


@pytest.mark.parametrize(
    ("first", "donor_last", "reason"),
    [
        (date(2023, 6, 28), date(2023, 6, 30), "BE storage has too few days"),
        (date(2023, 6, 1), date(2023, 6, 30), None),
        (date(2023, 1, 1), date(2019, 6, 30), "needs 3 unbroken years"),
    ],
)
def test_a_region_needs_a_month_of_its_own_and_recent_years_of_any(first, donor_last, reason):
    levels = pl.concat([fill_levels("BE", first), fill_levels("DE", date(2015, 1, 1), donor_last)])
    shortage = STORAGE.shortage(storage_dataset({"storage": levels}, "BE"))
    assert reason in shortage if reason else shortage is None


def test_a_few_years_of_monthly_fills_are_too_few():
    monthly = fill_levels("DE").filter(DAY.dt.day() == 1)
    assert "DE storage has no outlook" in STORAGE.shortage(storage_dataset({"storage": monthly}, "DE"))


def test_its_series_are_told_from_power_markets():
    names = ["storage_de", "power_de", "storage_north"]
    assert [target_of(name).name for name in names] == ["storage", "power", "power"]
    assert pl.DataFrame({"series": names}).filter(is_power_market())["series"].to_list() == names[1:]
