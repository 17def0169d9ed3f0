"""The webhook and both of the fetch's clients follow the environment's proxy alike."""

import os
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from ttf_pipeline.assets.notify import notify
from ttf_pipeline.errors import UserError
from ttf_pipeline.lake import Lake
from ttf_pipeline.settings.services import Services
from ttf_pipeline.sources.services.client import Client


class Recorder(BaseHTTPRequestHandler):
    """It forwards nothing, and so refuses a tunnel."""

    def do_GET(self):
        self.rfile.read(int(self.headers.get("content-length", 0)))
        self.server.asked.append(self.path)
        self.send_response(502 if self.command == "CONNECT" else 200)
        self.end_headers()

    do_POST = do_CONNECT = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def servers(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with (
        ThreadingHTTPServer(("127.0.0.1", 0), Recorder) as one,
        ThreadingHTTPServer(("127.0.0.1", 0), Recorder) as two,
    ):
        for server in (one, two):
            server.asked, server.place = [], f"127.0.0.1:{server.server_port}"
            threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        yield one, two
        one.shutdown()
        two.shutdown()


def post(url, folder):
    (folder / "settings.toml").write_text(f'[daily]\nwebhook_url = "{url}"')
    return notify(Lake(folder), "forecast", "text")


def call_each_way(url, folder):
    post(url, folder)
    with closing(Client(Services(attempts=1))) as client:
        for as_browser in (False, True):
            with suppress(UserError):
                client.get(url, as_browser=as_browser)


@pytest.mark.parametrize(
    ("variable", "scheme"), [("HTTPS_PROXY", "https"), ("HTTP_PROXY", "http"), ("all_proxy", "https")]
)
def test_every_call_goes_through_the_proxy(servers, monkeypatch, tmp_path, variable, scheme):
    proxy, service = servers
    monkeypatch.setenv(variable, f"http://{proxy.place}")
    monkeypatch.setenv("NO_PROXY", "example.org,10.0.0.0/8,fd00::/8")
    call_each_way(f"{scheme}://{service.place}/hook", tmp_path)
    assert ([service.place in asked for asked in proxy.asked], service.asked) == ([True] * 3, [])


@pytest.mark.parametrize("exempt", ["127.0.0.1", "example.org, 127.0.0.0/8", "*", "{place}"])
def test_no_proxy_exempts_a_host(servers, monkeypatch, tmp_path, exempt):
    proxy, service = servers
    monkeypatch.setenv("http_proxy", proxy.place)
    monkeypatch.setenv("NO_PROXY", exempt.format(place=service.place))
    call_each_way(f"http://{service.place}/hook", tmp_path)
    assert (proxy.asked, service.asked) == ([], ["/hook"] * 3)


def test_a_proxy_that_cannot_be_used_is_a_warning_without_its_password(servers, monkeypatch, tmp_path):
    proxy, service = servers
    monkeypatch.setenv("HTTP_PROXY", f"gopher://me:secret@{proxy.place}")
    trouble = post(f"http://{service.place}/hook", tmp_path)
    assert ("proxy cannot be used" in trouble, "secret" in trouble, service.asked) == (True, False, [])
