import numpy as np
import polars as pl
import pytest

from ttf_pipeline.lake import Lake
from ttf_pipeline_tests.helpers import shown, ttf
from ttf_pipeline_tests.markets import trading_days

SETTINGS = """# my desk
timezone = "UTC"

[[regimes]]
name = "mine"
start = 2019-01-01

[hybrid]
epochs = 2  # quick
networks = 1
"""


@pytest.fixture
def lake(tmp_path):
    returns = np.random.default_rng(0).normal(size=280) * np.repeat([0.01, 0.07], 140)
    pl.DataFrame({"date": trading_days(280), "close": 30 * np.exp(returns.cumsum())}).write_csv(
        tmp_path / "ttf.csv"
    )
    ttf("add", "ttf", tmp_path / "ttf.csv", lake=tmp_path / "lake")
    (tmp_path / "lake" / "settings.toml").write_text(SETTINGS)
    return tmp_path / "lake"


def test_a_proposal_is_labelled_and_changes_nothing(lake):
    printed = ttf("regimes", "detect", lake=lake).stdout
    assert all(word in printed for word in ("calm_1", "volatile_1", "2019-07-", "HINDSIGHT"))
    assert (lake / "settings.toml").read_text() == SETTINGS


@pytest.mark.parametrize("before", [SETTINGS, "", 'regimes = []\ntimezone = "UTC"\n'])
def test_writing_replaces_the_regimes_alone_and_keeps_the_old_file(lake, before):
    (lake / "settings.toml").write_text(before)
    others = Lake(lake).settings().model_dump(exclude={"regimes"})
    ttf("regimes", "detect", "--write", lake=lake)
    assert "already holds" in ttf("regimes", "detect", "--write", lake=lake).stdout
    assert Lake(lake).settings().partition_keys == ["other", "calm_1", "volatile_1"]
    assert Lake(lake).settings().model_dump(exclude={"regimes"}) == others
    assert (lake / "settings.toml").read_text().count("#") == before.count("#")
    assert (lake / "settings.before-detect.toml").read_text() == before
    assert "volatile_1" in ttf("regimes", "list", lake=lake).stdout


def test_the_partitions_and_their_tables_follow(lake):
    ttf("regimes", "detect", "--write", lake=lake)
    ttf("run", "--models", "vmd_ica_gru", lake=lake)
    modes = shown("decompositions", lake).group_by("regime").agg(pl.col("component").max())
    assert dict(modes.rows()) == {"calm_1": 5, "volatile_1": 8}
    for name in ("look_ahead_premium", "reconstruction_error"):
        assert set(shown(name, lake)["regime"]) == {"calm_1", "volatile_1"}
    assert set(shown("exploration_statistics", lake)["regime"]) == {"all", "calm_1", "volatile_1"}
    assert shown("regime_probability", lake)["volatile_probability"].gather([100, 250]).round().to_list() == [
        0,
        1,
    ]


def test_mistakes_get_a_message(lake, tmp_path):
    assert "ttf add ttf" in ttf("regimes", "detect", lake=tmp_path / "none", status=2).stderr
    assert "need 400 daily returns" in ttf("regimes", "detect", "--min-days", 200, lake=lake, status=2).stderr
    assert "positive" in ttf("regimes", "detect", "--penalty", 0, lake=lake, status=2).stderr
