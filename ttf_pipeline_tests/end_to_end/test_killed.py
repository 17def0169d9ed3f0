"""A run whose process dies."""

import sys

from ttf_pipeline.assets.instance import close_killed_runs, command_line_instance
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.running import killed_runs, marked_runs
from ttf_pipeline_tests.helpers import running, ttf, wait_until


def test_a_killed_run_is_told_apart_from_a_waiting_one_and_marked_as_failed(small_lake, tmp_path):
    lake, log = Lake(small_lake), tmp_path / "log"
    command = [sys.executable, "-m", "ttf_pipeline", "run", "--lake", lake.address]

    def statuses():
        with command_line_instance(lake) as instance:
            close_killed_runs(lake, instance)
            return [run.status.value for run in instance.get_runs()]

    with lake.store.lock("run"), running(command, log):
        wait_until(lambda: marked_runs(lake), 120, log.read_text)
        assert (statuses(), killed_runs(lake)) == (["STARTED"], {})
    assert statuses() == ["FAILURE"]
    assert "was killed" in " ".join(ttf("status", lake=small_lake).stdout.split())
    ttf("run", "--select", "ttf_rolls", lake=small_lake)
    assert (statuses(), marked_runs(lake)) == (["SUCCESS", "FAILURE"], [])
