"""Tests the CLI with a wrong clock, a slow network, expired credentials and failing streams."""

import signal
import subprocess
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest

from tests.support.aws_proxy import after, lose_response, refused_with
from tests.support.commands import COMMAND, as_variables, cli_json, run_cli, start_cli
from tests.support.patience import real_time_limits
from token_exchange.aws.calls import CALL_SECONDS
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL
from token_exchange_tools.local.stack.emulator import Emulator
from token_exchange_tools.operations.stack.aws import Aws
from token_exchange_tools.operations.tenants import access_rules, installations

DOUBT = "may or may not"


@pytest.fixture(params=[-240, 240], ids=["slow", "fast"])
def wrong_clock(request, world):
    world.aws.clock = world.clock
    aws = Aws(Emulator(world.aws.url).client, lambda: world.clock() + request.param)
    return replace(world.deployment(), aws=aws).read_write()


def test_an_uninstall_removes_a_tenant_that_was_added_with_a_wrong_clock(world, wrong_clock):
    installations.add_tenant(wrong_clock, TENANT_ID, TENANT_URL, None)
    function = world.start(INSTALLATION_CACHE_SECONDS=0)
    assert function.exchange().verdict == "200"

    function.event("uninstall")

    assert function.exchange().verdict == "403 not_installed"


def test_an_access_rule_gets_its_timestamp_from_aws(world, wrong_clock):
    paired, _ = access_rules.pair(wrong_clock, TENANT_URL)

    assert paired.codes_set_at_ms == paired.codes[0].created_at_ms == world.clock() * 1000


def test_the_cli_waits_longer_than_the_function_would(function, world, env):
    world.aws.inject("dynamodb:", after(lambda: time.sleep(CALL_SECONDS + 0.5)), times=1)

    with real_time_limits():
        assert cli_json("tenants", "show", TENANT_ID, env=env)["installed"]


def test_ctrl_c_ends_a_wait(world, env):
    asked = threading.Event()
    world.aws.inject("dynamodb:", lambda forward: asked.set() or world.aws.hang(forward))
    with start_cli("tenants", "list", env=env) as process:
        assert asked.wait(60)
        process.send_signal(signal.SIGINT)

        # The call is never answered, so without Ctrl-C the CLI would wait for a minute.
        assert process.communicate(timeout=25)[1].strip() == "Aborted!"


@pytest.mark.parametrize("call", ["dynamodb:GetItem", "dynamodb:Transact"])
@pytest.mark.parametrize("code", ["ExpiredTokenException", "AccessDeniedException"])
def test_a_refusal_names_its_cause_and_leaves_no_doubt(world, env, call, code):
    world.aws.inject(call, refused_with(code))

    result = run_cli("tenants", "block", TENANT_URL, env=env)

    permission = call if "Get" in call else "dynamodb:PutItem"
    assert ("credentials have expired" if "Expired" in code else permission) in result.stderr
    assert "The message of AWS." in result.stderr
    assert (result.exit_code, DOUBT in result.stderr) == (1, False)


def test_the_cli_says_that_it_is_unsure_if_a_write_may_have_succeeded(world, env):
    def lose_it_and_expire(forward):
        world.aws.inject("dynamodb:", refused_with("ExpiredTokenException"))
        return lose_response(forward)

    world.aws.inject("dynamodb:Transact", lose_it_and_expire, times=1)

    said = run_cli("tenants", "block", TENANT_URL, env=env).stderr

    assert (DOUBT in said, "credentials have expired" in said) == (True, True)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("credential_process = echo Sign in first", "JSONDecodeError"),
        ("credential_process = no-such-program", "no-such-program"),
        ("defaults_mode = hasty", "hasty"),
    ],
)
def test_a_broken_profile_ends_in_a_message(env, tmp_path, setting, cause):
    (tmp_path / "config").write_text(f"[profile broken]\n{setting}\n")
    env["AWS_CONFIG_FILE"] = str(tmp_path / "config")

    result = run_cli("tenants", "list", "--profile", "broken", env=env)

    assert result.stderr.startswith("Error: Your AWS settings cannot be used")
    assert (result.exit_code, cause in result.stderr) == (1, True)


def test_an_endpoint_without_a_scheme_ends_in_a_message(world, env):
    env["AWS_ENDPOINT_URL"] = world.aws.url.removeprefix("http://")

    result = run_cli("tenants", "list", env=env)

    assert (result.exit_code, "Invalid endpoint" in result.stderr) == (1, True)


def test_lambdas_own_messages_are_shown(named_stack):
    named_stack.environment = {"Error": {"ErrorCode": "KMSDisabled", "Message": "The key is off."}}
    assert "The key is off." in run_cli("tenants", "list", env=named_stack.env).stderr

    headers = {"x-amzn-ErrorType": "AccessDeniedException"}
    named_stack.lambda_response = WebResponse(403, b'{"Message": "Not for you."}', headers)
    said = run_cli("tenants", "list", env=named_stack.env).stderr
    assert ("lambda:GetFunctionConfiguration" in said, "Not for you." in said) == (True, True)


@pytest.mark.parametrize(
    "line",
    [
        "tenants list --json >/dev/full",
        "tenants export - >/dev/full",
        "tenants export - >&-",
        "tenants import - <&-",
        "tenants import /",
        "inspect - <&-",
        "--help >/dev/full",
    ],
)
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_stream_that_fails_ends_in_a_message(env, line):
    command = ["/bin/sh", "-c", f'"$@" {line}', "sh", *COMMAND]

    result = subprocess.run(command, env=as_variables(env), capture_output=True, text=True)

    [message] = result.stderr.splitlines()
    assert (result.returncode, message.startswith("Error: ")) == (1, True)
