"""The commands that keep running: `dev` and `worker`."""

import os
import signal
import subprocess
import sys
from typing import Annotated

import typer

from ttf_pipeline.cli.common import LakeOption, open_lake, print_err
from ttf_pipeline.errors import UserError


def dev(
    port: Annotated[int, typer.Option(help="The port on this machine.")] = 3000, lake: LakeOption = None
) -> None:
    """Open the Dagster UI, with the schedule and the inbox."""
    from ttf_pipeline.assets.instance import dagster_home, repair_history
    from ttf_pipeline.sources.inbox import make_inbox

    opened = open_lake(lake)
    make_inbox(opened)
    repair_history(opened)
    home = dagster_home(opened).absolute()
    environment = os.environ | {"DAGSTER_HOME": str(home), "TTF_LAKE": opened.address}
    arguments = ["dev", "--module-name", "ttf_pipeline.definitions", "--host", "127.0.0.1"]
    print_err(f"Once it is up, the gas assets are at http://127.0.0.1:{port}/asset-groups~group:gas/")
    # Dagster warns of a dagster.yaml in the current folder, unless that is its home.
    os.chdir(home)
    command = [sys.executable, "-m", "dagster", *arguments, "--port", str(port)]
    if sys.platform == "win32":
        # Windows has no exec. Ctrl-C reaches both processes, and this one ends when Dagster does.
        signal.signal(signal.SIGINT, lambda *_: None)
        raise typer.Exit(subprocess.call(command, env=environment))
    os.execve(sys.executable, command, environment)


def worker(
    name: Annotated[str | None, typer.Option(help="A name that no other worker has.")] = None,
    processes: Annotated[int, typer.Option(min=1, help="The steps that it runs at once.")] = 1,
    lake: LakeOption = None,
) -> None:
    """Take steps from the cluster's broker."""
    from ttf_pipeline.assets.cluster import broker_url, celery_app
    from ttf_pipeline.assets.instance import dagster_home

    opened = open_lake(lake)
    settings = opened.settings()
    if broker_url(settings) is None:
        raise UserError("No cluster is set. Give cluster.broker_url in the settings, or TTF_BROKER_URL.")
    dagster_home(opened)
    os.environ["TTF_LAKE"] = opened.address
    node_name = f"{name or os.getpid()}@%h"
    celery_app(settings).worker_main(
        [
            "worker",
            "-n",
            node_name,
            "-c",
            str(processes),
            "-l",
            "INFO",
            "--without-gossip",
            "--without-mingle",
        ]
    )


COMMANDS = {"dev": dev, "worker": worker}
