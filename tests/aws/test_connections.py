"""Tests the deployed function's AWS clients and their connection pools, over real TLS."""

import os
import ssl
import threading
import time
from contextlib import nullcontext

import pytest
import trustme

from tests.support.aws_proxy import AwsProxy
from tests.support.patience import real_time_limits
from tests.support.relay import ForgetfulRelay
from tests.support.world import SCHEDULE, Instance
from token_exchange.aws import connections
from token_exchange.aws.calls import CALL_SECONDS, client_config
from token_exchange.core.deadline import in_background
from token_exchange_tools.local.simulator.key_host import server_tls
from token_exchange_tools.local.stack.emulator import Emulator


@pytest.fixture
def start_at(world, monkeypatch):
    world.start_installed().exchange()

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


def fill_the_pools(function, aws, size=3):
    """Fills each connection pool, by making several calls that are in flight at the same time."""
    key_id = function.service.settings.resources.signing_key_id
    for call in (
        lambda: function.service.tenants.get("any"),
        lambda: function.clients("kms").get_public_key(KeyId=key_id),
    ):
        together = threading.Barrier(size, timeout=60)
        aws.inject("", lambda forward, t=together: (t.wait(), forward())[1], times=size)
        for running in [in_background(call) for _ in range(size)]:
            running.result()


def test_the_time_limit_of_a_call_leaves_time_for_a_retry():
    with real_time_limits():
        config = client_config()

    assert config.connect_timeout + 2 * config.read_timeout <= CALL_SECONDS


@pytest.mark.parametrize("how", ["closed", "reset", "silent"])
def test_dead_pooled_connections_do_not_cause_a_503(start_at, relay, aws, how):
    # Only botocore's time-out can reveal that a connection has gone silent.
    with real_time_limits() if how == "silent" else nullcontext():
        function = start_at(relay.url)
    assert function.exchange().verdict == "200"
    fill_the_pools(function, aws)

    relay.forget_all(how)

    assert function.exchange().verdict == "200"
    assert (relay.wasted > 0) is (how != "closed")


def test_connections_that_were_idle_too_long_are_not_tried(start_at, relay, aws, world):
    function = start_at(relay.url)
    fill_the_pools(function, aws)
    relay.forget_all("silent")

    world.clock.advance(connections.MAX_IDLE_SECONDS + 1)

    assert (function.exchange().verdict, relay.wasted) == ("200", 0)


def test_a_scheduled_run_does_not_keep_idle_connections_in_the_pool(start_at, relay, aws, world):
    function = start_at(relay.url)
    fill_the_pools(function, aws)
    relay.forget_all("silent")

    world.clock.advance(60)
    function.handler(SCHEDULE)

    assert (function.exchange().verdict, relay.wasted) == ("200", 0)


def test_a_busy_instance_keeps_its_connections(start_at, relay, aws, world):
    function = start_at(relay.url)
    fill_the_pools(function, aws)
    opened = relay.opened

    for _ in range(3):
        world.clock.advance(connections.MAX_IDLE_SECONDS)
        assert function.exchange().verdict == "200"

    assert relay.opened == opened


def test_a_slow_call_after_a_pause_is_sent_once(start_at, aws, world):
    function = start_at(aws.url)
    assert function.exchange().verdict == "200"
    world.clock.advance(5)
    aws.calls.clear()
    aws.inject("kms:Sign", lambda forward: (time.sleep(0.8), forward())[1], times=1)

    assert (function.exchange().verdict, aws.names.count("kms:Sign")) == ("200", 1)


def test_the_ca_certificates_are_loaded_once(start_at, aws, monkeypatch):
    loads, load = [], ssl.SSLContext.load_verify_locations

    def counting(context, cafile=None, *more, **named):
        loads.append(cafile)
        load(context, cafile, *more, **named)

    monkeypatch.setattr(ssl.SSLContext, "load_verify_locations", counting)

    assert start_at(aws.url).exchange().verdict == "200"
    assert len([file for file in loads if file]) == 1


@pytest.mark.parametrize("flaw", ["unknown CA", "other name"])
def test_the_tls_certificate_of_aws_is_verified(start_at, world, authority, flaw):
    tls = (
        server_tls(trustme.CA()) if flaw == "unknown CA" else server_tls(authority, "other.example")
    )
    with AwsProxy(world.emulator.url, tls=tls) as impostor:
        response = start_at(impostor.url).get("/.well-known/jwks.json")

    assert (response.verdict, impostor.calls) == ("503 signing_unavailable", [])
    assert "SSLError" in response.description
