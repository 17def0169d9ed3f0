"""Folders in the inbox stand for flags."""

from datetime import date

import pytest

from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.sources import inbox
from ttf_pipeline.sources.clean import clean_table

STORAGE = "Gas Day,Gas in storage\n2024-03-13,170\n"
PRICES = "date,close\n03/04/2024,3\n"


@pytest.fixture
def take(tmp_path, monkeypatch):
    monkeypatch.setattr(inbox, "SETTLING_SECONDS", -5)

    def taking(folder, text):
        (tmp_path / "inbox" / folder).mkdir(parents=True)
        (tmp_path / "inbox" / folder / "export.csv").write_text(text)
        return inbox.take_inbox(Lake(tmp_path))

    return taking


def test_a_good_file_waits_while_the_lake_is_damaged(tmp_path, take):
    take("storage/DE", STORAGE)
    for manifest in tmp_path.glob("raw/manifest*.json"):
        manifest.write_text("")
    with pytest.raises(UserError, match="manifest"):
        take("storage/NL", STORAGE)
    assert (tmp_path / "inbox/storage/NL/export.csv").exists()


def test_a_folder_names_the_country(tmp_path, take):
    assert take("storage/DE", STORAGE)[0].ok
    assert clean_table(Lake(tmp_path), "storage")["date", "region", "stored_twh"].rows() == [
        (date(2024, 3, 13), "DE", 170)
    ]


@pytest.mark.parametrize(
    ("folder", "flags"),
    [
        ("ttf/2024-06/day-first", {"contract": "2024-06", "day_first": True}),
        ("ttf/2024/month-first/unit=ct/kWh", {"unit": "ct/kWh", "day_first": False}),
        ("ttf/timezone=Europe/London/day-first/old", {"timezone": "Europe/London", "day_first": True}),
        ("brent/shift-days=-1/day-first", {"shift_days": -1, "day_first": True}),
    ],
)
def test_any_flag_can_be_a_folder(tmp_path, take, folder, flags):
    assert take(folder, PRICES)[0].ok
    assert raw_files(Lake(tmp_path))[0].options == flags


@pytest.mark.parametrize(
    ("folder", "cause"),
    [
        ("storage", "a flag is a folder"),
        ("storage/regoin=DE", "Did you mean 'region'"),
        ("ttf/curve=x", "curve"),
    ],
)
def test_a_missing_or_wrong_flag_is_explained(take, folder, cause):
    (outcome,) = take(folder, STORAGE)
    assert not outcome.ok
    assert cause in outcome.message


def test_other_folders_are_left_alone(take):
    assert take("photos/2024", STORAGE) == []
