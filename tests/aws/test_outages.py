"""Tests how the function behaves when DynamoDB or KMS fails, and when requests race."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.aws_proxy import applied_but_denied, denied, lose_response, server_error
from tests.support.patience import real_time_limits
from token_exchange.aws.table import Write
from token_exchange.core.deadline import finish_within, time_limit
from token_exchange.core.errors import Outage
from token_exchange_tools.common.web import WebResponse


def test_of_many_instances_racing_with_one_token_exactly_one_wins(function, world):
    instances = [world.start() for _ in range(8)]
    together = threading.Barrier(len(instances))

    def race(instance, token):
        together.wait()
        return instance.post("/auth/init", token).verdict

    with ThreadPoolExecutor(len(instances)) as pool:
        for _ in range(3):
            verdicts = pool.map(race, instances, [world.haiilo.token("init")] * len(instances))
            assert sorted(verdicts) == ["200"] + ["401 token_replayed"] * 7


def test_a_write_whose_response_was_lost_is_not_a_replay(function, world):
    token = world.haiilo.token("init")
    world.aws.inject("dynamodb:PutItem", lose_response, times=1)

    assert function.post("/auth/init", token).verdict == "200"
    assert function.post("/auth/init", token).verdict == "401 token_replayed"


@pytest.mark.parametrize(
    ("call", "fault", "reason"),
    [
        ("kms:Sign", server_error, "signing_unavailable"),
        ("kms:GetPublicKey", denied, "signing_unavailable"),
        ("kms:Sign", lambda _: WebResponse(200, b"<html>"), "signing_unavailable"),
        ("kms:GetPublicKey", lambda _: WebResponse(200, b""), "signing_unavailable"),
        ("dynamodb:", denied, "storage_unavailable"),
        ("dynamodb:GetItem", lambda _: WebResponse(200, b"<html>"), "storage_unavailable"),
        ("dynamodb:PutItem", lambda _: WebResponse(200, b"<html>"), "storage_unavailable"),
        ("dynamodb:PutItem", applied_but_denied, "storage_unavailable"),
    ],
)
def test_an_outage_issues_nothing_and_the_same_token_works_after_it(
    function, world, call, fault, reason
):
    token = world.haiilo.token("init")
    world.aws.inject(call, fault)

    response = function.post("/auth/init", token)

    assert response.verdict == f"503 {reason}"
    assert "Retry-After" in response.headers
    assert "access_token" not in response.body
    assert "arn:secret" not in response.description
    world.aws.heal()
    assert function.post("/auth/init", token).verdict == "200"


def test_the_caller_is_told_to_use_a_new_token_if_the_old_one_could_not_be_released(
    function, world
):
    world.aws.inject("kms:Sign", denied)
    assert "use a new one" not in function.exchange().description

    world.aws.inject("dynamodb:DeleteItem", denied)
    assert "use a new one" in function.exchange().description


def test_a_replay_during_a_kms_outage_does_not_release_the_token(function, world):
    token = world.haiilo.token("init")
    function.post("/auth/init", token)

    for call in ("kms:Sign", "dynamodb:PutItem"):
        world.aws.inject(call, denied, times=1)
        assert function.post("/auth/init", token).status != 200
        assert function.post("/auth/init", token).verdict == "401 token_replayed"


def test_a_call_whose_response_never_ends_times_out(function, world):
    token = world.haiilo.token("init")
    function.exchange()
    world.aws.inject("kms:Sign", world.aws.drip, times=1)

    with real_time_limits():
        response = function.post("/auth/init", token)

    assert response.verdict == "503 signing_unavailable"
    assert "TimeoutError" in response.description
    assert function.post("/auth/init", token).verdict == "200"


def test_no_call_starts_after_the_time_limit():
    started = []

    with time_limit(0), time_limit(60), pytest.raises(TimeoutError):
        finish_within(60, lambda: started.append(True))

    assert started == []


def test_the_jwks_is_never_served_with_a_key_missing(world):
    response = world.start(PUBLISHED_KEY_IDS="alias/gone").get("/.well-known/jwks.json")

    assert response.verdict == "503 signing_unavailable"
    assert response.headers["Cache-Control"] == "no-store"


def test_every_item_carries_the_format_version(function, world):
    function.exchange()
    function.event("instance_add", {"iat": None})

    assert [item["format_version"] for item in world.items()] == [{"N": "1"}] * 6


def test_an_item_in_a_newer_format_causes_a_503(function, world):
    [tenant] = world.items("tenant#")
    world.put_item(tenant | {"format_version": {"N": "2"}})

    assert function.exchange().verdict == "503 storage_unavailable"
    assert function.event("uninstall").verdict == "503 storage_unavailable"


def test_a_call_that_timed_out_is_not_retried(world):
    table = world.start().service.table
    may_fail, retry_decided = threading.Event(), threading.Event()
    world.aws.inject("dynamodb:", lambda forward: may_fail.wait() and server_error(forward), 1)
    table.dynamodb.client.meta.events.register("after-call-error", lambda **_: retry_decided.set())
    table.dynamodb.client.meta.events.register("after-call", lambda **_: retry_decided.set())

    with real_time_limits(), time_limit(3), pytest.raises(Outage):
        table.write(Write({"pk": "late", "sk": "late"}))
    may_fail.set()

    assert retry_decided.wait(30)
    assert (world.aws.names, world.items()) == (["dynamodb:PutItem"], [])
