"""Tests the self-check that `doctor --stack` invokes. Every key host here is on loopback."""

import json
import subprocess
import sys
from base64 import b64decode, urlsafe_b64encode

import pytest

from tests.support.aws_proxy import denied
from tests.support.keys import certificate_pem
from tests.support.patience import real_time_limits
from tests.support.world import JSON, event_for, rsa_key
from token_exchange import handler
from token_exchange.keys.whitelist import check_jku
from token_exchange.self_check import key_hosts
from token_exchange.settings import HAIILO_KEY_HOSTS
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.simulator.key_host import KEY_PATH
from token_exchange_tools.local.stack.bus import Subscriber
from token_exchange_tools.operations.diagnosis.stack_doctor import SELF_CHECK


@pytest.fixture
def function(world, secrets_key_id):
    """Returns a warm instance that has every optional feature enabled."""
    function = world.start_installed(SECRETS_KEY_ID=secrets_key_id, EVENT_BUS_NAME="default")
    assert function.exchange().verdict == "200"
    world.aws.calls.clear()
    world.key_host.requests.clear()
    return function


def steps_of(function):
    return function.handler(SELF_CHECK)["steps"]


def failures_of(function):
    return {step["name"]: step["detail"] for step in steps_of(function) if not step["ok"]}


def test_a_healthy_stack_passes_and_is_left_as_it_was(function, world):
    items, log = world.items(), function.log.getvalue()

    steps = steps_of(function)

    assert [step["name"] for step in steps if step["ok"]] == [
        *("Table: read", "Table: write", "Table: transaction"),
        *("KMS: public keys", "KMS: signature", "KMS: secrets key", "Event bus", "Key host"),
    ]
    assert (world.items(), function.log.getvalue()) == (items, log)
    assert len(world.key_host.requests) == 1


def test_features_that_are_off_are_not_checked(world):
    assert failures_of(world.start()) == {}
    assert not {"kms:GenerateDataKey", "events:PutEvents"} & set(world.aws.names)


@pytest.mark.parametrize(
    ("call", "failing", "setting"),
    [
        ("dynamodb:GetItem", {"Table: read"}, "TABLE_NAME"),
        ("dynamodb:Query", {"Table: read"}, "TABLE_NAME"),
        ("dynamodb:PutItem", {"Table: write"}, "TABLE_NAME"),
        ("dynamodb:DeleteItem", {"Table: write", "Table: transaction"}, "TABLE_NAME"),
        ("dynamodb:TransactWriteItems", {"Table: transaction"}, "TABLE_NAME"),
        ("kms:GetPublicKey", {"KMS: public keys"}, "SIGNING_KEY_ID"),
        ("kms:Sign", {"KMS: signature"}, "SIGNING_KEY_ID"),
        ("kms:GenerateDataKey", {"KMS: secrets key"}, "SECRETS_KEY_ID"),
        ("events:PutEvents", {"Event bus"}, "EVENT_BUS_NAME"),
    ],
)
def test_a_denied_call_names_its_permission_and_its_setting(
    function, world, call, failing, setting
):
    world.aws.inject(call, denied)

    failures = failures_of(function)

    permission = call.replace("TransactWriteItems", "PutItem and dynamodb:DeleteItem")
    assert failures.keys() == failing
    assert all(permission in text and setting in text for text in failures.values())
    assert "arn:secret" not in str(failures)


def test_a_throttled_transaction_is_not_blamed_on_the_role(function, world):
    cancelled = {"__type": "TransactionCanceledException"}
    cancelled["CancellationReasons"] = [{"Code": "ThrottlingError"}]
    world.aws.inject("dynamodb:Transact", lambda _: WebResponse.of_json(cancelled, 400))

    assert failures_of(function)["Table: transaction"].startswith("DynamoDB is throttling")


def test_the_items_that_could_not_be_deleted_expire(function, world):
    world.aws.inject("dynamodb:DeleteItem", denied)

    steps_of(function)

    left = [int(item["expires_at"]["N"]) - world.clock.now for item in world.items("self_check#")]
    assert left == [3600, 3600]


def test_a_published_key_that_is_gone_is_named(world):
    failures = failures_of(world.start(PUBLISHED_KEY_IDS="alias/gone"))

    assert "alias/gone (PUBLISHED_KEY_IDS)" in failures["KMS: public keys"]


@pytest.mark.parametrize(
    ("call", "response", "name", "cause"),
    [
        ("kms:Sign", {"Signature": "AAAA"}, "KMS: signature", "does not verify"),
        ("kms:Sign", {}, "KMS: signature", "not as expected (KeyError)"),
        ("events:", {"Entries": [{"ErrorCode": "NotAllowed"}]}, "Event bus", "(NotAllowed)"),
    ],
)
def test_a_200_with_bad_content_fails_the_check(function, world, call, response, name, cause):
    world.aws.inject(call, lambda _: WebResponse.of_json(response))

    assert cause in failures_of(function)[name]


def test_a_service_that_hangs_fails_only_its_own_checks(function, world, monkeypatch):
    monkeypatch.setattr(handler, "REQUEST_SECONDS", 5)
    world.aws.inject("kms:", world.aws.hang)

    with real_time_limits():
        failures = failures_of(function)

    assert failures.keys() == {"KMS: public keys", "KMS: signature", "KMS: secrets key"}
    assert all("network path" in text for text in failures.values())


def test_the_signed_text_is_not_a_token_and_the_caller_cannot_choose_it(function):
    report = function.handler(SELF_CHECK | {"signed_text": "e30.e30", "run_id": "e30.e30"})

    signature = urlsafe_b64encode(b64decode(report["signature"])).decode().rstrip("=")
    bearer = {"authorization": f"Bearer {report['signed_text']}.{signature}"}
    assert "." not in report["signed_text"]
    assert function.get("/auth/me", bearer).verdict == "401 malformed_token"


def test_the_test_event_does_not_reach_a_back_ends_rule(world):
    subscriber = Subscriber(world.emulator, bus := world.settings["TABLE_NAME"])
    function = world.start_installed(EVENT_BUS_NAME=bus)

    assert failures_of(function) == {}
    assert world.aws.names.count("events:PutEvents") == 2
    assert [event["detail-type"] for event in subscriber.take()] == ["install"]


@pytest.mark.parametrize("path", ["/auth/init", "/self_check", "/health?self_check=true"])
def test_no_http_request_starts_the_self_check(function, world, path):
    headers = JSON | {"self_check": "true"}

    for method in ("GET", "POST"):
        response = function.handler(
            event_for(method, path, json.dumps(SELF_CHECK).encode(), headers)
        )
        assert "statusCode" in response
    assert world.aws.calls == []


def test_a_cold_start_does_not_import_the_self_check():
    program = "import sys, token_exchange.handler; sys.exit('self_check' in str(sys.modules))"

    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_documented_url_is_on_a_host_that_is_trusted_by_default():
    assert check_jku(key_hosts.DOCUMENTED_KEY_URL, HAIILO_KEY_HOSTS.split(","))


def test_the_documented_url_is_asked_only_if_its_host_is_trusted(world, foreign_host, monkeypatch):
    url = foreign_host.publish(rsa_key("other").public_key())
    monkeypatch.setattr(key_hosts, "DOCUMENTED_KEY_URL", url)

    assert steps_of(world.start())[-1]["name"] == "Key host not tried"
    assert foreign_host.requests == world.key_host.requests == []

    step = steps_of(world.start(JKU_HOSTS=foreign_host.origin))[-1]
    assert (step, world.items()) == ({"name": "Key host", "ok": True, "detail": url}, [])


def test_a_pinned_host_is_asked_and_one_that_is_no_longer_trusted_is_not(
    function, world, foreign_host, tmp_path
):
    pins = tmp_path / "pins.json"
    pins.write_text(json.dumps({"issuer": "a.example", "hosts": [world.key_host.origin]}))

    steps_of(world.start(JKU_HOSTS=foreign_host.origin))
    assert world.key_host.requests == []

    steps = steps_of(world.start(JKU_HOSTS=foreign_host.origin, PINNED_KEYS_FILE=pins))
    assert {"name": "Key host", "ok": True, "detail": world.haiilo.jku} in steps


def test_a_host_that_fails_is_named_with_the_cause(function, world):
    for setting in ("JKU_CA_BUNDLE", "KEY_CHAIN_ROOTS"):
        failures = failures_of(world.start(**{setting: certificate_pem("other")}))
        assert setting in failures["Key host"]

    world.key_host.paths[KEY_PATH] = lambda _: WebResponse(500)
    assert f"{world.haiilo.jku}: it answered HTTP 500" in failures_of(function)["Key host"]


def test_a_retired_key_url_does_not_fail_the_check(function, world, monkeypatch):
    monkeypatch.setattr(key_hosts, "DOCUMENTED_KEY_URL", f"{world.key_host.origin}/retired")
    assert steps_of(function)[-1]["detail"] == world.haiilo.jku

    world.key_host.paths.clear()
    step = steps_of(function)[-1]
    assert (step["ok"], "has retired the key" in step["detail"]) == (True, True)
