"""Nothing is lost: repeats, overlaps, removals, kills, full disks and commands at once."""

import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta

import pytest
from typer.testing import CliRunner

from ttf_pipeline.cli import app
from ttf_pipeline.errors import InputError, UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.raw import raw_files
from ttf_pipeline.sources.clean import clean_table, find_holes
from ttf_pipeline.sources.ingest import AddOptions, add_files, remove_file
from ttf_pipeline.sources.registry import source_named


@pytest.fixture
def lake(tmp_path):
    return Lake(tmp_path / "lake")


@pytest.fixture
def file(tmp_path):
    def write(name, prices):
        lines = (f"2024-03-{day:02},{price}\n" for day, price in prices.items())
        (tmp_path / name).write_text("date,close\n" + "".join(lines))
        return tmp_path / name

    return write


def closes(lake, until=None):
    return clean_table(lake, "ttf_bars", until)["close_eur_mwh"].to_list()


def contents(lake):
    return {key: lake.store.read(key) for key in lake.store.keys("")}


def test_the_later_file_wins_until_it_is_removed(lake, file):
    first = file("a.csv", {11: 25, 12: 26})
    add_files(lake, "ttf", [first])
    before = contents(lake)
    (report,) = add_files(lake, "ttf", [file("b.csv", {11: 25, 12: 27, 13: 28})])
    assert (report.new_rows, report.changed_rows) == (1, 1)
    assert "2024-03-12 2024-04: close_eur_mwh 26 -> 27" in str(report)
    assert closes(lake) == [25, 27, 28]
    assert closes(lake, until=date(2024, 3, 12)) == [25, 27]
    remove_file(lake, "ttf", "b.csv")
    assert contents(lake) == before
    assert lake.store.read(raw_files(lake)[0].key) == first.read_bytes()


def test_adding_a_file_again_changes_nothing_under_any_name(lake, file):
    add_files(lake, "ttf", [file("a.csv", {11: 25}), file("b.csv", {11: 26})])
    before = contents(lake)
    reports = add_files(lake, "ttf", [file("a.csv", {11: 25}), file("copy.csv", {11: 25})])
    assert not any(report.added for report in reports)
    assert contents(lake) == before


def test_new_flags_correct_the_earlier_reading(lake, file):
    add_files(lake, "ttf", [file("a.csv", {11: 25})])
    add_files(lake, "ttf", [file("a.csv", {11: 25})], AddOptions(contract="2024-09"))
    assert clean_table(lake, "ttf_bars")["contract"].to_list() == ["2024-09"]
    assert len(lake.store.keys("raw/ttf")) == 2


def test_a_new_version_under_an_old_name_keeps_the_old_rows_and_is_removed_first(lake, file):
    add_files(lake, "ttf", [file("a.csv", {11: 25})])
    add_files(lake, "ttf", [file("a.csv", {12: 26})])
    assert closes(lake) == [25, 26]
    remove_file(lake, "ttf", "a.csv")
    assert closes(lake) == [25]
    with pytest.raises(UserError, match=r"Did you mean 'a\.csv'"):
        remove_file(lake, "ttf", "aa.csv")


def test_a_later_files_blank_keeps_a_drivers_earlier_value(lake, tmp_path):
    (tmp_path / "a.csv").write_text("code,date,gasInStorage,full\nDE,2024-03-11,170,68\n")
    (tmp_path / "b.csv").write_text("code,date,full\nDE,2024-03-11,69\n")
    add_files(lake, "storage", [tmp_path / "a.csv", tmp_path / "b.csv"])
    assert clean_table(lake, "storage").select("stored_twh", "full_pct").rows() == [(170, 69)]


def test_one_bad_file_keeps_all_out_and_starts_no_lake(lake, file, tmp_path):
    good, bad = file("good.csv", {11: 25}), file("bad.csv", {12: "x"})
    for wrong in (bad, tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=wrong.name):
            add_files(lake, "ttf", [good, wrong])
    assert not (tmp_path / "lake").exists()
    assert clean_table(lake, "ttf_bars").is_empty()


def test_simulated_and_real_files_never_share_a_lake(lake, file):
    add_files(lake, "ttf", [file("a.csv", {11: 25})], simulated=True)
    with pytest.raises(UserError, match="simulated"):
        add_files(lake, "ttf", [file("b.csv", {12: 25})])


def test_a_hole_between_files_is_reported(lake, file):
    reports = add_files(lake, "ttf", [file("a.csv", {1: 25}), file("b.csv", {25: 26})])
    assert reports[1].warnings == ["ttf_bars has a hole: no rows between 2024-03-01 and 2024-03-25."]
    assert find_holes(clean_table(lake, "ttf_bars")) == [(date(2024, 3, 1), date(2024, 3, 25))]


@pytest.mark.parametrize(
    ("source", "days_ahead", "warns"),
    [("power", 2, False), ("power", 3, True), ("exaa", 6, False), ("exaa", 7, True)],
)
def test_only_exaa_can_price_six_days_ahead_without_a_warning(lake, tmp_path, source, days_ahead, warns):
    day = datetime.now(UTC).date() + timedelta(days=days_ahead)
    hours = "".join(f"{day}T{hour:02}:00:00Z,{50 + hour}\n" for hour in range(6, 18))
    (tmp_path / "a.csv").write_text(f"time,price_eur_mwh\n{hours}")
    (report,) = add_files(lake, source, [tmp_path / "a.csv"])
    assert (f"It runs to {day}, which is in the future." in report.warnings) == warns


def test_a_damaged_parsed_form_is_made_again_and_a_lost_original_is_named(lake, file):
    add_files(lake, "ttf", [file("a.csv", {11: 2.5})], AddOptions(unit="ct/kWh"))
    original, parsed = raw_files(lake)[0].keys
    lake.store.write(parsed, b"damaged")
    assert closes(lake) == [25]
    lake.store.delete(original)
    lake.store.delete(parsed)
    with pytest.raises(InputError, match="is missing or was changed"):
        closes(lake)
    add_files(lake, "ttf", [file("a.csv", {11: 2.5})], AddOptions(unit="ct/kWh"))
    assert lake.store.read(original) is not None


@pytest.mark.parametrize("writes", range(5))
def test_a_full_disk_at_any_write_leaves_the_lake_as_it_was(lake, file, monkeypatch, writes):
    add_files(lake, "ttf", [file("a.csv", {11: 25})])
    before, room = contents(lake), iter(range(writes))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(UserError, match="No space left"):
        add_files(lake, "ttf", [file("b.csv", {11: 26}), file("c.csv", {12: 27})])
    assert contents(lake) == before


KILLED_ADD = """
import os, signal, stat, sys
from ttf_pipeline.cli import main
room = iter(range(int(sys.argv.pop())))
is_file = lambda file: stat.S_ISREG(os.fstat(file).st_mode)
os.fsync = lambda file: is_file(file) and next(room, None) is None and os.kill(os.getpid(), signal.SIGKILL)
main()
"""


@pytest.mark.parametrize("writes", [0, 2, 3], ids=["in the original", "in the spare", "in the manifest"])
def test_a_kill_in_the_middle_of_a_write_leaves_the_lake_whole(lake, file, writes):
    add_files(lake, "ttf", [file("a.csv", {11: 25})])
    command = ["add", "ttf", file("b.csv", {11: 26}), "--lake", lake.address, str(writes)]
    assert subprocess.run([sys.executable, "-c", KILLED_ADD, *command]).returncode == -signal.SIGKILL
    assert closes(lake) == [25]
    add_files(lake, "ttf", [file("b.csv", {11: 26})])
    assert closes(lake) == [26]


def test_commands_at_once_all_count(lake, file):
    files = [file(f"{day}.csv", {day: day + 10}) for day in range(11, 16)]
    other = subprocess.Popen(
        [sys.executable, "-m", "ttf_pipeline", "add", "ttf", files[0], "--lake", lake.address]
    )
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda path: add_files(Lake(lake.address), "ttf", [path]), files[1:]))
    assert other.wait() == 0
    assert closes(lake) == [21, 22, 23, 24, 25]


def test_the_commands_say_what_they_did(lake, file):
    def run(*arguments):
        return (
            CliRunner()
            .invoke(app, [*map(str, arguments), "--lake", lake.address], catch_exceptions=False)
            .stdout
        )

    said = run("add", "ttf", file("a.csv", {11: 2.5}), "--unit", "ct/kWh", "--day-first")
    assert "1 row from 2024-03-11 to 2024-03-11" in said
    assert "'close' as the close" in said
    assert "ct/kWh, converted to EUR/MWh" in said
    checksum = run("files").split()[1]
    assert run("remove", "ttf", checksum).startswith("Removed a.csv")
    assert closes(lake) == []


def test_a_refused_file_exits_with_status_2_and_no_traceback(lake, file):
    bad = file("bad.csv", {11: 25, 12: "x"})
    command = [sys.executable, "-m", "ttf_pipeline", "add", "ttf", bad, "--lake", lake.address]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert (
        done.stderr == f"Error: {bad}, row 3: in column 'close', 'x' is not a number with a decimal point\n"
    )


def test_a_mistyped_source_gets_the_nearest():
    with pytest.raises(UserError, match="Did you mean 'storage'"):
        source_named("storge")
