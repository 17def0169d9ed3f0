import pytest

from ttf_pipeline_tests.helpers import ttf, write_prices
from ttf_pipeline_tests.markets import random_bars

REGIMES = """
[[regimes]]
name = "early"
start = 2019-03-01
end = 2019-09-30

[[regimes]]
name = "late"
start = 2019-10-01
"""


@pytest.fixture
def small_lake(tmp_path):
    """A lake with 300 days of prices in two regimes, on which only naive runs by default."""
    lake = tmp_path / "lake"
    ttf("add", "ttf", write_prices(tmp_path / "prices.csv", random_bars(300)), lake=lake)
    (lake / "settings.toml").write_text(f'models = ["naive"]\n{REGIMES}')
    return lake
