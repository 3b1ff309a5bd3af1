"""HTTPS_PROXY, where it is the only way out. The host's name resolves at the proxy alone."""

import select
import socket
import socketserver
import threading
from contextlib import suppress

import pytest

from tests.support.commands import cli_json, run_cli
from tests.support.world import rsa_key
from token_exchange_tools.common.web import proxy_for
from token_exchange_tools.local.simulator.key_host import KEY_PATH


class Tunnels(socketserver.ThreadingTCPServer):
    """Connects to one port on this machine, whatever it is asked for."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.asked_for, self._port = [], port

    def finish_request(self, client, _address):
        self.asked_for.append(client.recv(4096).split()[1].decode())
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._port)) as server:
            client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            while data := (source := select.select([client, server], [], [])[0][0]).recv(65536):
                (server if source is client else client).sendall(data)


@pytest.fixture
def proxy(world, monkeypatch):
    for name in ("no_proxy", "NO_PROXY", "https_proxy", "http_proxy", "HTTP_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with Tunnels(world.key_host.port) as tunnels:
        monkeypatch.setenv("HTTPS_PROXY", f"http://127.0.0.1:{tunnels.server_address[1]}")
        threading.Thread(target=tunnels.serve_forever, args=(0.02,), daemon=True).start()
        yield tunnels
        tunnels.shutdown()


@pytest.fixture
def env(env):
    return {name: value for name, value in env.items() if not name.lower().endswith("_proxy")}


def test_doctor_goes_through_it_and_says_so(proxy, env):
    said = run_cli("doctor", "https://service.invalid", env=env).stderr

    assert proxy.asked_for == ["service.invalid:443"]
    assert "through the proxy http://127.0.0.1" in said


def test_a_command_downloads_a_key_through_it_and_the_function_does_not(proxy, world, env):
    jku = world.key_host.publish(rsa_key().public_key(), "/other")
    assert world.start().event("install", jku=jku).verdict == "201"
    assert proxy.asked_for == []

    [key] = cli_json("keys", "add", world.key_host.origin + KEY_PATH, env=env)["keys"]

    assert (key["state"], proxy.asked_for) == ("fresh", [world.key_host.origin[8:]])


def test_no_proxy_and_the_local_stack_go_around_it(proxy, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", "http://proxy.invalid")
    monkeypatch.setenv("NO_PROXY", ".inside.invalid")

    assert proxy_for("https://a.inside.invalid") is None
    assert proxy_for("http://127.0.0.1:3000/health") is None
    assert proxy_for("https://outside.invalid")
