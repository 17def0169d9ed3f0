"""Jobs on the product's executor whose steps leave a mark in the folder MARKS. As a program it runs one."""

import os
import signal
import sys
from contextlib import nullcontext
from pathlib import Path

import dagster as dg

from ttf_pipeline.assets.cluster import executor
from ttf_pipeline.settings import Settings


@dg.op(out={})
def mark(context):
    with Path(os.environ["MARKS"], context.op.name).open("a") as marks:
        marks.write("x")
    if context.op.name == "deadly":
        os.kill(os.getpid(), signal.SIGKILL)


def job_of(*steps):
    @dg.job(executor_def=executor(Settings(), lambda *_: nullcontext()))
    def small():
        for step in steps:
            mark.alias(step)()

    return small


def run(*steps):
    module, checkout = "ttf_pipeline_tests.end_to_end.small_jobs", str(Path(__file__).parents[2])
    job = dg.build_reconstructable_job(module, "job_of", steps, None, checkout)
    with dg.DagsterInstance.get() as instance:
        return dg.execute_job(job, instance)


if __name__ == "__main__":
    run(*sys.argv[1:])
