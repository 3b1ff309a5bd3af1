"""The clients that the deployed function uses, over TLS."""

import os
import ssl
import threading

import pytest
import trustme

from tests.support.aws_proxy import AwsProxy
from tests.support.relay import ForgetfulRelay
from tests.support.world import SCHEDULE, Instance
from token_exchange.aws import connections
from token_exchange.aws.calls import CALL_SECONDS, CLIENT_CONFIG
from token_exchange_tools.local.emulator import Emulator
from token_exchange_tools.simulator.key_host import server_tls


@pytest.fixture
def start_at(world, monkeypatch):
    world.start_installed()

    def start_at(url):
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            monkeypatch.delenv(name)
        trust = {"AWS_CA_BUNDLE": world.settings["JKU_CA_BUNDLE"], "NO_PROXY": "*"}
        for name, value in (Emulator(url).environment | trust).items():
            monkeypatch.setenv(name, value)
        settings = world.settings | {"INSTALLATION_CACHE_SECONDS": "0"}
        return Instance(world, settings, connections.function_clients(world.clock))

    return start_at


@pytest.fixture
def aws(world, authority):
    with AwsProxy(world.emulator.url, 0.02, server_tls(authority)) as proxy:
        yield proxy


@pytest.fixture
def relay(aws):
    with ForgetfulRelay(aws.port) as relay:
        yield relay


@pytest.mark.parametrize("how", ["closed", "reset", "silent"])
@pytest.mark.parametrize("idle_seconds", [1, 151])
def test_dead_connections_cost_no_503_and_no_full_time_out(
    start_at, relay, aws, world, how, idle_seconds
):
    function, attempts = start_at(relay.url), []
    assert function.exchange().verdict == "200"
    for name in ("dynamodb", "kms"):
        events = function.clients(name).meta.events
        events.register(
            "needs-retry", lambda caught_exception, **_: attempts.append(caught_exception)
        )

    relay.forget_all(how)
    world.clock.advance(idle_seconds)

    assert function.exchange().verdict == "200"
    assert attempts == [None] * 4  # The SDK met no error, and so no time-out of its own.
    assert (relay.wasted > 0) is (how != "closed" and idle_seconds == 1)


def test_a_connection_in_doubt_gets_a_short_wait_and_a_new_one_the_whole(
    start_at, relay, world, monkeypatch
):
    function, waits, send = start_at(relay.url), [], connections._Connection.send
    function.service.upkeep.table.ping()
    relay.forget_all("silent")
    world.clock.advance(1)
    monkeypatch.setattr(
        connections._Connection,
        "send",
        lambda self, r: waits.append(self._get_request_timeout(r)) or send(self, r),
    )

    function.service.upkeep.table.ping()

    assert (waits[0].read_timeout <= CLIENT_CONFIG.read_timeout / 2, waits[1:]) == (True, [None])


def test_a_dead_connection_and_a_new_one_fit_into_a_call():
    attempt = CLIENT_CONFIG.connect_timeout + CLIENT_CONFIG.read_timeout

    assert connections.MOST_PATIENCE_SECONDS + attempt < CALL_SECONDS


def test_ticks_keep_the_connections_that_an_exchange_needs(start_at, relay, aws, world):
    function, together = start_at(relay.url), threading.Barrier(2, timeout=1)
    aws.inject("dynamodb:", lambda forward: (together.wait(), forward())[1], times=8)
    function.handler(SCHEDULE)
    for _ in range(3):
        world.clock.advance(60)
        function.handler(SCHEDULE)

    assert function.exchange().verdict == "200"
    assert relay.opened == 3


def test_the_cas_are_loaded_once(start_at, aws, monkeypatch):
    loads, load = [], ssl.SSLContext.load_verify_locations

    def counting(context, cafile=None, *more, **named):
        loads.append(cafile)
        load(context, cafile, *more, **named)

    monkeypatch.setattr(ssl.SSLContext, "load_verify_locations", counting)

    assert start_at(aws.url).exchange().verdict == "200"
    assert len([file for file in loads if file]) == 1


@pytest.mark.parametrize("flaw", ["unknown CA", "other name"])
def test_aws_must_still_prove_who_it_is(start_at, world, authority, flaw):
    tls = (
        server_tls(trustme.CA()) if flaw == "unknown CA" else server_tls(authority, "other.example")
    )
    with AwsProxy(world.emulator.url, tls=tls) as impostor:
        answer = start_at(impostor.url).get("/.well-known/jwks.json")

    assert (answer.verdict, impostor.calls) == ("503 signing_unavailable", [])
    assert "SSLError" in answer.description
