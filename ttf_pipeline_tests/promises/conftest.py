"""Each folder of `releases` was written by that release's own code, through scripts/record_release.py.

Never edit one to make a test pass, unless the release's result was wrong and the changelog says so.
"""

import tarfile
from pathlib import Path

import pytest

RELEASES = sorted(Path(__file__).with_name("releases").glob("[0-9]*"))


@pytest.fixture(scope="session", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def old_lake(release, tmp_path):
    """The folder of a lake that the release wrote in two runs."""
    with tarfile.open(release / "lake.tar.xz") as archive:
        # Debian's Python 3.11.2 has no filters.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path / "data_lake")
    return tmp_path / "data_lake"
