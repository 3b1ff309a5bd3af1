"""Tests how TokenVerifier downloads the keys: proxies, certificates and servers that misbehave."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.patience import real_time_limits
from tests.tokens.test_verifier import Served, forged
from token_exchange.backend import Outage, TokenVerifier
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.simulator.key_host import server_tls
from token_exchange_tools.local.web_server import WebServer

KEYS = "/.well-known/jwks.json"


@pytest.fixture
def served(world):
    with Served(world) as server:
        yield server


@pytest.fixture(autouse=True)
def no_proxy_variables(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


def failure_at(jwks_url):
    with pytest.raises(Outage) as outage:
        TokenVerifier("http://localhost", "plugin-backend", jwks_url).verify(forged("any"))
    return outage.value.description


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "LOCALHOST"])
def test_loopback_is_never_proxied(served, monkeypatch, host):
    verifier = TokenVerifier(served.url, "plugin-backend", f"http://{host}:{served.port}{KEYS}")

    with WebServer(lambda _: WebResponse(502)) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        assert verifier.verify(served.header()).claims["iss"] == served.url


def test_another_host_is_reached_through_the_proxy(served, monkeypatch):
    jwks, targets = WebResponse.of_json(served.function.jwks()), []
    verifier = TokenVerifier(served.url, "plugin-backend", f"http://keys.invalid{KEYS}")

    with WebServer(lambda request: targets.append(request.target) or jwks) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        verifier.verify(served.header())

    assert targets == [f"http://keys.invalid{KEYS}"]


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("prefix", ["", "http://", "http://user:secret@"])
def test_a_failure_names_the_proxy_but_not_its_password(monkeypatch, scheme, prefix):
    with WebServer(lambda _: WebResponse(502)) as proxy:
        monkeypatch.setenv(f"{scheme}_proxy", f"{prefix}127.0.0.1:{proxy.port}")
        description = failure_at(f"{scheme}://keys.invalid{KEYS}")

    assert f"through the proxy 127.0.0.1:{proxy.port}: " in description
    assert "secret" not in description


def test_an_invalid_proxy_variable_is_named_but_not_quoted(monkeypatch):
    monkeypatch.setenv("https_proxy", "http:/user:secret@proxy.invalid")

    description = failure_at(f"https://keys.invalid{KEYS}")

    assert ("https_proxy" in description, "secret" in description) == (True, False)


def test_the_certificate_is_checked_and_ssl_cert_file_applies(
    served, world, authority, monkeypatch
):
    jwks = WebResponse.of_json(served.function.jwks())
    with WebServer(lambda _: jwks, tls=server_tls(authority)) as mirror:
        assert "CERTIFICATE_VERIFY_FAILED" in failure_at(mirror.url)

        monkeypatch.setenv("SSL_CERT_FILE", world.settings["JKU_CA_BUNDLE"])

        assert TokenVerifier(served.url, "plugin-backend", mirror.url).verify(served.header())


def test_a_redirect_is_not_followed(served):
    with WebServer(lambda _: WebResponse(302, headers={"Location": served.url + KEYS})) as moved:
        assert "HTTP 302" in failure_at(moved.url)
    assert served.fetches == 0


def test_a_response_that_drips_is_cut_off_wherever_it_drips():
    starts = [b"HTTP/1.1 200 ", b"HTTP/1.1 200 OK\r\nX-Slow: ", b"HTTP/1.1 200 OK\r\n\r\n"]
    starts.append(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")

    def is_cut_off(start):
        cut_off = threading.Event()

        def drip(_request):
            try:
                yield start
                for _ in range(1200):
                    time.sleep(0.1)
                    yield b"0"
            finally:
                cut_off.set()

        with WebServer(drip) as server, real_time_limits():
            assert "within 3 seconds" in failure_at(server.url)
            return cut_off.wait(60)

    with ThreadPoolExecutor(len(starts)) as pool:
        assert list(pool.map(is_cut_off, starts)) == [True] * len(starts)
