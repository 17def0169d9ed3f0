import gzip
import io
import zipfile

import pytest

from ttf_pipeline.errors import InputError
from ttf_pipeline.sources.reading import limits
from ttf_pipeline_tests.sample_files import read_file, read_text

START = "date,close\n2024-03-11,25\n"


def zipped(*members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members:
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: START + "x" * (limits.LONGEST_LINE + 1), "row 3: the line is longer"),
        (lambda: "date" + ",a" * limits.MOST_COLUMNS, "more columns than the limit"),
        (lambda: zipped(("a.csv", "\n" * 25_000_000)), "expands past the limit"),
        (lambda: zipped(("xl/sheet.xml", "\n" * 25_000_000)), "expands past the limit"),
        (lambda: gzip.compress(b"\n" * 25_000_000), "expands past the limit"),
        (lambda: zipped(*((f"{n}.csv", "") for n in range(limits.MOST_MEMBERS + 1))), "2,001 data files"),
        (lambda: zipped(("a.zip", zipped(("a.csv", START)))), "an archive within an archive"),
        (lambda: "[" * 50_000, "nested too deeply"),
    ],
)
def test_input_past_a_limit_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text("ttf", tmp_path, content())


def test_a_file_past_the_size_limit_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_FILE", limits.MB)
    (path := tmp_path / "large.csv").write_bytes(bytes(limits.MB + 1))
    with pytest.raises(InputError, match="larger than the limit of 1 MB"):
        read_file("ttf", path)
