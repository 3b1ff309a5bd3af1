"""Tests `doctor --stack` with the function in this process. tests/deploy uses a deployed one."""

from contextlib import contextmanager

import pytest

from tests.support.commands import cli_json, run_cli
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.stack.gateway import Gateway
from token_exchange_tools.local.web_server import WebServer
from token_exchange_tools.operations.diagnosis.doctor import check_service
from token_exchange_tools.operations.diagnosis.refusals import group_refusals
from token_exchange_tools.operations.diagnosis.stack_doctor import check_stack
from token_exchange_tools.operations.stack.deployment import Deployment


@contextmanager
def served(world, **settings):
    with WebServer(None) as server:
        function = world.start(TOKEN_ISSUER=server.url, **settings)
        server.respond = Gateway(function.handler)
        yield function, server.url


def verdicts(url, invoke, typed_url=None):
    stack = Deployment(None, {}, url, None, invoke)
    return {step.name: step.ok or step.detail for step in check_stack(stack, typed_url, [])}


def test_doctor_runs_all_checks_and_its_forged_token_is_not_listed_in_refusals(world, foreign_host):
    with served(world) as (function, url):
        found = verdicts(url, function.handler)

    assert set(found.values()) == {True}
    assert {"An untrusted token is refused", "The JWKS verifies the signature"} <= found.keys()
    assert group_refusals(function.log_lines()) == []

    function.exchange(jku=foreign_host.origin)
    [group] = group_refusals(function.log_lines())
    assert (group.reason, group.count) == ("jku_not_allowed", 1)


def test_a_url_that_leads_to_another_stack_fails(world):
    with served(world, SIGNING_KEY_ID=world.emulator.create_key()) as (_, url):
        found = verdicts("https://unused.invalid", world.start().handler, typed_url=url)

    assert [name for name in found if found[name] is not True] == [
        "The JWKS verifies the signature"
    ]


def test_the_function_is_checked_although_its_url_does_not_answer(world):
    with WebServer(lambda _: []) as hangs_up:
        found = verdicts(hangs_up.url, world.start().handler)

    assert "No answer from" in found.pop("The service's URL")
    assert (set(found.values()), "Table: write" in found) == ({True}, True)


def not_allowed(_event):
    raise ToolError("You need lambda:InvokeFunction.")


@pytest.mark.parametrize(
    ("invoke", "advice"),
    [(lambda _: {"published": 0}, "sam deploy"), (not_allowed, "lambda:InvokeFunction")],
    ids=["older release", "not allowed"],
)
def test_a_self_check_that_does_not_run_is_a_failure(world, invoke, advice):
    with served(world) as (_, url):
        assert advice in verdicts(url, invoke)["The function's self-check"]


def test_a_url_needs_no_credentials_although_the_environment_names_a_stack(world, env):
    with served(world) as (_, url):
        report = cli_json("doctor", url, env=env | {"TOKEN_EXCHANGE_STACK": "another"})

    assert (report["ok"], len(report["steps"])) == (True, 6)


def test_doctor_asks_for_a_stack_or_a_url(env):
    result = run_cli("doctor", env=env)

    assert (result.exit_code, "--stack" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("status", "cause"),
    [(500, "function is down"), (503, "function is down"), (429, "throttling"), (404, "Issuer")],
)
def test_no_setting_is_blamed_while_the_service_does_not_answer_properly(status, cause):
    with WebServer(lambda _: WebResponse.of_json({"message": "From the gateway"}, status)) as down:
        steps = list(check_service(down.url, ["https://plugin.example"]))

    assert [(step.ok, cause in step.detail) for step in steps] == [(False, True)] * 4
    assert "PluginOrigins" not in str(steps)


def test_a_preflight_that_fails_is_not_blamed_on_plugin_origins(world):
    gateway = Gateway(world.start().handler)
    with WebServer(lambda r: WebResponse(500) if r.method == "OPTIONS" else gateway(r)) as server:
        steps = [s for s in check_service(server.url, ["https://a.example"]) if "CORS" in s.name]

    assert [(step.ok, "function is down" in step.detail) for step in steps] == [(False, True)] * 2


def test_a_url_without_keys_is_not_called_another_stack(world):
    with WebServer(lambda _: WebResponse(500)) as down:
        found = verdicts(down.url, world.start().handler)

    assert "returned no key" in found["The JWKS verifies the signature"]
