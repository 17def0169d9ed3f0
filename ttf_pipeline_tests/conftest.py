import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

for name in ("TTF_LAKE", "DAGSTER_HOME", "AGSI_API_KEY"):
    os.environ.pop(name, None)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market data, which is other people's and not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real market data is not beside this checkout, in ../shared/data")
    return folder
