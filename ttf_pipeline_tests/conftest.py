import gc
import os
import shutil
import sys
from functools import cache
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

# Otherwise each of the many subprocesses would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# The `ttf` command sets these two for itself, but here it comes after the imports.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)
# Idle threads must not spin on a core that another worker needs.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")


@pytest.fixture(scope="module", autouse=True)
def _without_scanning_the_libraries():
    """Each collection would scan millions of imported objects, and statsmodels often asks for one."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _without_repeated_set_ups():
    import httpx
    from alembic.script import ScriptDirectory
    from sqlalchemy.pool import QueuePool

    with pytest.MonkeyPatch.context() as patch:
        # Dagster imports all its migrations again for each database, and connects again for each event.
        patch.setattr(ScriptDirectory, "from_config", cache(ScriptDirectory.from_config))
        patch.setattr("dagster._core.storage.event_log.in_memory.NullPool", QueuePool)
        # httpx reads the certificates again for each client, even for plain HTTP.
        patch.setattr("httpx._transports.default.create_ssl_context", cache(httpx.create_ssl_context))
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market data, which is other people's and not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real market data is not beside this checkout, in ../shared/data")
    return folder


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("no Chromium is installed")
    from playwright.sync_api import sync_playwright

    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)
