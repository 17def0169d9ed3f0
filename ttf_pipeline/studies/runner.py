"""Running a study: each task's result is kept in the lake, so that work divides and resumes."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from importlib import import_module

import polars as pl

from ttf_pipeline._progress import reporting_to, track
from ttf_pipeline.errors import UserError, unknown_name
from ttf_pipeline.lake import Lake
from ttf_pipeline.lake.keys import code_key, digest, tables_key
from ttf_pipeline.lake.table import Tables
from ttf_pipeline.studies.study import Study

STUDIES = ("thesis", "tuning", "probabilistic", "wavelet", "power")


def load_study(name: str) -> Study:
    if name not in STUDIES:
        raise unknown_name("study", name, STUDIES)
    study: Study = import_module(f"ttf_pipeline.studies.{name}").STUDY
    return study


class StudyRun:
    """A study on the lake's tables as they stand."""

    def __init__(self, lake: Lake, name: str) -> None:
        self.lake, self.name, self.study = lake, name, load_study(name)
        self._folder = f"out/studies/{name}"
        tables, settings = lake.read_many(self.study.inputs), lake.settings()
        self.plan = self.study.plan(tables, settings)
        relevant_settings = settings.model_dump(exclude={"services", "daily", "cluster", "models"})
        self.key = digest(code_key(), tables_key(tables), relevant_settings)

    @cached_property
    def _files(self) -> dict[str, str]:
        return {task: f"{self._folder}/{digest(self.key, task)}.parquet" for task in self.plan.tasks}

    def work(self, shard: int = 0, shards: int = 1, processes: int = 1) -> int:
        """Run one share of the tasks, apart from those that are done. Returns how many ran."""
        done = set(self.lake.store.keys(self._folder))
        waiting = [task for task in list(self.plan.tasks)[shard::shards] if self._files[task] not in done]
        in_parallel = min(processes, len(waiting)) > 1
        finished = self._run_in_processes(waiting, processes) if in_parallel else map(self.run_task, waiting)
        return sum(1 for _ in track(finished, f"study {self.name}", len(waiting)))

    def run_task(self, task: str) -> None:
        from threadpoolctl import threadpool_limits

        with reporting_to(None), threadpool_limits(1):
            self.lake.write_frame(self._files[task], self.plan.tasks[task]())

    def assemble(self) -> Tables:
        """Build the study's tables, and delete the task results of other inputs or older code."""
        results: dict[str, pl.DataFrame] = {}
        for task, file in self._files.items():
            if (result := self.lake.read_frame(file)) is None:
                raise self._lake_changed_error()
            results[task] = result
        for file in set(self.lake.store.keys(self._folder)) - set(self._files.values()):
            self.lake.store.delete(file)
        return self.plan.assemble(results)

    def _run_in_processes(self, tasks: Sequence[str], processes: int) -> Iterator[None]:
        from joblib import Parallel, delayed, parallel_config

        calls = (delayed(_run_in_worker)(self.lake.address, self.name, self.key, task) for task in tasks)
        with parallel_config("loky", inner_max_num_threads=1):
            pool = Parallel(processes, return_as="generator_unordered", batch_size=1)
            finished: Iterator[None] = pool(calls)
        return finished

    def _lake_changed_error(self) -> UserError:
        return UserError(f"The lake changed while the study ran. Run `ttf study {self.name}` again.")


@lru_cache(maxsize=1)
def _worker_run(address: str, name: str, key: str) -> StudyRun:
    """Plan once in each worker process, and check that the lake is the one that its parent saw."""
    run = StudyRun(Lake(address), name)
    if run.key != key:
        raise run._lake_changed_error()
    return run


def _run_in_worker(address: str, name: str, key: str, task: str) -> None:
    _worker_run(address, name, key).run_task(task)
