"""A real Redis over TLS and a real worker, with launchers and steps that die."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import tomllib
from contextlib import suppress
from importlib.metadata import requires

import pytest
import redis
from packaging.requirements import Requirement

from scripts.local_cluster import free_port
from ttf_pipeline.assets.sensors import failure_cause
from ttf_pipeline.lake import Lake
from ttf_pipeline_tests.end_to_end import small_jobs
from ttf_pipeline_tests.helpers import CHECKOUT, running, ttf, wait_until

QUEUE = "dagster*"


@pytest.fixture
def broker(tmp_path, monkeypatch):
    if not (shutil.which("redis-server") and shutil.which("openssl")):
        pytest.skip("redis-server or openssl is not installed")
    port, certificate, key = free_port(), tmp_path / "certificate.pem", tmp_path / "key.pem"
    make = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    serve = f"redis-server --bind 127.0.0.1 --port 0 --tls-port {port} --tls-auth-clients no".split()
    url = f"rediss://127.0.0.1:{port}/0?ssl_ca_certs={certificate}"
    for name, value in {"TTF_BROKER_URL": url, "DAGSTER_HOME": tmp_path, "MARKS": tmp_path}.items():
        monkeypatch.setenv(name, str(value))
    shutil.copy(CHECKOUT / "dagster.yaml", tmp_path)
    client = redis.from_url(url)

    def is_up():
        with suppress(redis.ConnectionError):
            return client.ping()

    serve += ["--tls-cert-file", certificate, "--tls-key-file", key]
    with running(serve, tmp_path / "redis.log", tmp_path):
        wait_until(is_up, 30, "Redis")
        yield client


def queued(broker):
    return sum(map(broker.llen, broker.keys(QUEUE)))


def test_an_ended_launchers_steps_are_dropped_and_a_deadly_step_is_given_up(broker, small_lake, tmp_path):
    def press_ctrl_c():
        wait_until(lambda: queued(broker), 60, "the first step")
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=press_ctrl_c, daemon=True).start()
    assert "Interrupted" in ttf("run", lake=small_lake, status=130).stderr

    with running([sys.executable, "-m", small_jobs.__name__, "orphan"], tmp_path / "launcher.log", CHECKOUT):
        wait_until(lambda: queued(broker) == 2, 120, (tmp_path / "launcher.log").read_text)

    worker = [sys.executable, "-m", "ttf_pipeline", "worker", "--lake", small_lake]
    with running(worker, tmp_path / "worker.log", CHECKOUT):
        result = small_jobs.run("deadly", "harmless")

    (failure,) = result.get_step_failure_events()
    assert ("deadly" in failure_cause(failure), "3 times" in failure_cause(failure)) == (True, True)
    assert [(tmp_path / name).read_text() for name in ("deadly", "harmless")] == ["xxx", "x"]
    assert ((tmp_path / "orphan").exists(), Lake(small_lake).store.keys("out"), queued(broker)) == (
        False,
        [],
        0,
    )


def test_a_broker_with_an_unknown_certificate_is_refused(broker, small_lake, monkeypatch):
    monkeypatch.setenv("TTF_BROKER_URL", os.environ["TTF_BROKER_URL"].partition("?")[0])
    said = ttf("run", lake=small_lake, status=1).stderr
    assert ("broker cannot be reached" in said, "CERTIFICATE_VERIFY_FAILED" in said) == (True, True)


def test_a_database_that_is_down_is_named_without_its_password(small_lake, monkeypatch):
    monkeypatch.setattr("dagster_postgres.utils.calculate_delay", lambda **_: 0)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("TTF_POSTGRES_URL", f"postgres://me:secret@127.0.0.1:{deaf.getsockname()[1]}/ttf")
        (line,) = ttf("run", lake=small_lake, status=2).stderr.splitlines()
    assert ("Connection refused" in line, "secret" in line) == (True, False)


def test_the_cluster_extra_admits_no_redis_that_kombu_refuses():
    extra = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["optional-dependencies"][
        "cluster"
    ]
    ours, kombus = (
        next(need.specifier for need in map(Requirement, needs) if need.name == "redis")
        for needs in (extra, requires("kombu"))
    )
    versions = [f"{major}.{minor}" for major in range(4, 12) for minor in range(10)]
    assert set(ours.filter(versions)) <= set(kombus.filter(versions))
