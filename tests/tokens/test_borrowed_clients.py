"""Tests that `read_api_credentials` does no harm to the back end that calls it."""

import sys
import textwrap
from functools import cache

import pytest

from tests.support.commands import run
from tests.support.patience import PATIENT_PROGRAM, real_time_limits
from token_exchange.backend import Outage, read_api_credentials
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.simulator.haiilo import TENANT_ID
from token_exchange_tools.local.stack.emulator import Emulator


@pytest.fixture
def table(world, secrets_key_id):
    function = world.start_installed(SECRETS_KEY_ID=secrets_key_id)
    assert function.event("access_token", {"client": {"client_id": "ours"}}).verdict == "201"
    return world.settings["TABLE_NAME"]


@pytest.fixture
def clients(world):
    return cache(Emulator(world.aws.url).client)


def test_the_back_ends_own_calls_are_not_changed(world, table, clients):
    assert read_api_credentials(table, TENANT_ID, clients=clients).client["client_id"] == "ours"
    world.aws.inject("", lambda _: WebResponse(200, b""))

    for response in (clients("kms").enable_key(KeyId="any"), clients("dynamodb").list_tables()):
        assert response["ResponseMetadata"]["HTTPStatusCode"] == 200


@pytest.mark.parametrize("call", ["dynamodb:GetItem", "kms:Decrypt"])
@pytest.mark.parametrize("body", [b"", b"<html>"])
def test_a_garbled_response_is_not_taken_for_missing_credentials(world, table, clients, call, body):
    assert read_api_credentials(table, "unknown", clients=clients) is None
    world.aws.inject(call, lambda _: WebResponse(200, body))

    with pytest.raises(Outage, match="GarbledResponse"):
        read_api_credentials(table, TENANT_ID, clients=clients)


def test_a_call_that_hangs_is_an_outage(world, table, clients):
    world.aws.inject("dynamodb:", world.aws.hang)
    clients("dynamodb")  # This client's own time-outs are far longer than our limit.

    with real_time_limits(), pytest.raises(Outage, match="TimeoutError"):
        read_api_credentials(table, TENANT_ID, clients=clients)


@pytest.mark.parametrize(
    "start",
    [
        "threading.Thread(target=lambda: (threading.main_thread().join(), report())).start()",
        "atexit.register(report)",
    ],
)
def test_it_works_after_the_main_thread_has_ended_and_sets_up_no_session(world, table, start):
    program = f"""
        import atexit, sys, threading
        from token_exchange.backend import read_api_credentials

        def report():
            credentials = read_api_credentials("{table}", "{TENANT_ID}")
            print(credentials.client["client_id"], sys.modules["boto3"].DEFAULT_SESSION)

        {start}
    """
    source = PATIENT_PROGRAM + textwrap.dedent(program)

    output = run(sys.executable, "-c", source, env=world.process_environment())

    assert output.split() == ["ours", "None"]
