from datetime import date

import numpy as np
import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline.forecasting.storage_milestones import milestones
from ttf_pipeline.models.history import Observations
from ttf_pipeline.settings import Settings

SETTINGS = Settings().storage


def by_measure(origin, known, paths, settings=SETTINGS):
    days = np.datetime64(origin) + np.arange(1 - len(known), 1)
    rows = milestones(Observations(days, days, {"value": np.array(known, float)}), paths, settings)
    return {(row["measure"], row["target_date"]): row for row in rows.rows(named=True)}


def test_a_level_counts_on_any_day_and_a_fill_on_its_own():
    # Of four paths at 50 %, one touches 90 on 31 October, one on 2 November, and one dips on 1 April.
    paths = np.full((4, 365), 50.0)
    paths[0, 29], paths[1, 31], paths[2, 182], paths[:, 30] = 90, 95, 29, 70
    rows = by_measure(date(2023, 10, 1), [50], paths)
    assert rows["reaches", date(2023, 11, 1)]["probability"] == 0.25
    assert rows["falls_under", date(2024, 4, 1)]["probability"] == 0.25
    assert rows["fill", date(2023, 11, 1)]["q05"] == 70
    assert rows["winter_low", date(2024, 4, 30)]["q05"] == pytest.approx(29 + 0.15 * 21)


def test_known_days_count_within_their_season_only():
    paths = np.full((4, 365), 50.0)
    spring = by_measure(date(2024, 4, 1), [95, 22, 25], paths)
    assert spring["fill", date(2024, 4, 1)]["q95"] == 25
    assert spring["winter_low", date(2024, 4, 30)]["q95"] == 22
    assert spring["falls_under", date(2024, 4, 1)]["probability"] == 1
    assert spring["reaches", date(2024, 11, 1)]["probability"] == 0
    assert by_measure(date(2023, 11, 2), [95], paths)["reaches", date(2024, 11, 1)]["probability"] == 0


def test_the_days_and_levels_are_settings():
    text = '[storage]\ndates = ["02-01"]\nlevels = [{event = "falls_under", full_pct = 55, by = "02-01"}]'
    settings = Settings.from_toml(text.encode(), "settings.toml").storage
    rows = by_measure(date(2023, 2, 2), [60], np.full((4, 365), 50.0), settings)
    assert [measure for measure, day in rows if day == date(2024, 2, 1)] == ["fill", "falls_under"]
    with pytest.raises(InputError, match="'02-29' is no day of every year"):
        Settings.from_toml(text.replace("02-01", "02-29").encode(), "settings.toml")
