"""Start a whole cluster on this machine: Redis, PostgreSQL, moto's S3 server and two workers.

    .venv/bin/python scripts/local_cluster.py

It prints the variables that point `ttf` at the cluster, and runs until Ctrl-C. Everything listens on
loopback, and its data is thrown away at the end. It needs Debian's redis-server and postgresql.
"""

import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

HOST = "127.0.0.1"
_START_SECONDS = 90


def missing_programs() -> list[str]:
    found = {"redis-server": shutil.which("redis-server"), "postgresql": _postgres_folder()}
    return [name for name, place in found.items() if not place]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.redis, self.postgres, self.s3 = free_port(), free_port(), free_port()
        self.environment = {
            "TTF_LAKE": "s3://ttf-lake/lake",
            "TTF_BROKER_URL": f"redis://{HOST}:{self.redis}/0",
            "TTF_POSTGRES_URL": f"postgresql+psycopg2://postgres@{HOST}:{self.postgres}/postgres",
            "AWS_ENDPOINT_URL": f"http://{HOST}:{self.s3}",
            "AWS_ACCESS_KEY_ID": "local",
            "AWS_SECRET_ACCESS_KEY": "local",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def start_services(self) -> None:
        import boto3

        self._start("redis", ["redis-server", "--bind", HOST, "--port", str(self.redis), "--save", ""])
        self._start("s3", [sys.executable, "-m", "moto.server", "--host", HOST, "--port", str(self.s3)])
        # PostgreSQL refuses to run as root.
        user = "postgres" if os.geteuid() == 0 else None
        data, programs = self.folder / "database", _postgres_folder()
        data.mkdir()
        if user:
            self.folder.chmod(0o711)
            shutil.chown(data, user)
        create = [
            f"{programs}/initdb",
            "-D",
            data,
            "-U",
            "postgres",
            "--auth=trust",
            "--no-sync",
            "-E",
            "UTF8",
        ]
        subprocess.run(create, user=user, cwd=data, check=True, capture_output=True)
        serve = [
            f"{programs}/postgres",
            "-D",
            str(data),
            "-h",
            HOST,
            "-p",
            str(self.postgres),
            "-k",
            "",
            "-F",
        ]
        self._start("postgres", serve, user)
        for name, port in (("redis", self.redis), ("s3", self.s3), ("postgres", self.postgres)):
            self._wait_for(name, port)
        keys = {"aws_access_key_id": "local", "aws_secret_access_key": "local", "region_name": "us-east-1"}
        boto3.client("s3", endpoint_url=self.environment["AWS_ENDPOINT_URL"], **keys).create_bucket(
            Bucket="ttf-lake"
        )

    def start_worker(self, name: str) -> None:
        """Each worker has a folder of its own, so they share nothing but the services."""
        self._start(name, [sys.executable, "-m", "ttf_pipeline", "worker", "--name", name])

    def kill(self, name: str, how: signal.Signals = signal.SIGKILL) -> None:
        process = self.processes.pop(name)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, how)
        process.wait()

    def log(self, name: str) -> str:
        return (self.folder / name / "log").read_text(errors="replace")

    def _start(self, name: str, command: list[str], user: str | None = None) -> None:
        home = self.folder / name
        home.mkdir()
        with (home / "log").open("wb") as log:
            self.processes[name] = subprocess.Popen(
                command,
                cwd=home,
                env=os.environ | self.environment,
                user=user,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def _wait_for(self, name: str, port: int) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline and self.processes[name].poll() is None:
            with suppress(OSError), socket.create_connection((HOST, port), timeout=1):
                return
            time.sleep(0.1)
        raise RuntimeError(f"{name} did not start:\n{self.log(name)}")


@contextmanager
def local_cluster(workers: int = 2) -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory(prefix="ttf-cluster-") as folder:
        cluster = Cluster(Path(folder))
        try:
            cluster.start_services()
            for number in range(workers):
                cluster.start_worker(f"worker{number + 1}")
            yield cluster
        finally:
            for name in reversed(list(cluster.processes)):
                # SIGQUIT lets PostgreSQL end its children and free its shared memory.
                cluster.kill(name, signal.SIGQUIT if name == "postgres" else signal.SIGKILL)


def _postgres_folder() -> Path | None:
    found = shutil.which("initdb") or max(
        map(str, Path("/usr/lib/postgresql").glob("*/bin/initdb")), default=None
    )
    return Path(found).parent if found else None


def main() -> None:
    if missing := missing_programs():
        sys.exit(f"Install these first: apt-get install {' '.join(missing)}")
    if not all(map(find_spec, ("boto3", "celery", "flask", "moto"))):
        sys.exit("Install these first: pip install '.[cluster,s3]' 'moto[server]'")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), local_cluster() as cluster:
        for name, value in cluster.environment.items():
            print(f"export {name}={shlex.quote(value)}")
        print(f"# Paste these into another shell. Logs are in {cluster.folder}. Ctrl-C stops it.", flush=True)
        signal.pause()


if __name__ == "__main__":
    main()
