"""Tests how long the CLI waits for AWS, and when it advises a retry."""

import json
import signal
import time
import uuid
from types import SimpleNamespace

import pytest

from tests.support.aws_proxy import cancelled_for, denied, refused_with, server_error
from tests.support.commands import run_cli, start_cli
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL
from token_exchange_tools.operations.stack import audit_log, batches, retries
from token_exchange_tools.operations.stack.failures import AwsFailure

WAITING, ADVICE = "Waiting for AWS", "Run this again"


def connection_drops(_forward):
    return []


@pytest.fixture
def timer(monkeypatch):
    """Replaces the retries' clock with one that only their pauses advance."""
    timer = SimpleNamespace(now=1000.0, monotonic=lambda: timer.now)
    timer.sleep = lambda seconds: setattr(timer, "now", timer.now + seconds)
    monkeypatch.setattr(retries, "time", timer)
    return timer


@pytest.fixture
def customers(tmp_path):
    (tmp_path / "list.csv").write_text(f"tenant_id,tenant_url\n{TENANT_ID},{TENANT_URL}")
    return tmp_path / "list.csv"


@pytest.mark.parametrize("call", ["dynamodb:GetItem", "dynamodb:Transact", "logs:"])
@pytest.mark.parametrize(
    "fault", [connection_drops, server_error, refused_with("ThrottlingException")]
)
def test_a_command_outlasts_an_outage(world, named_stack, timer, customers, call, fault):
    world.aws.inject(call, lambda forward: fault(forward) if timer.now < 1045 else forward())

    result = run_cli("tenants", "add", "--file", customers, "--json", env=named_stack.env)

    assert json.loads(result.stdout)["added_tenant_ids"] == [TENANT_ID]
    assert result.stderr.count(WAITING) == 1
    [entry] = named_stack.log_lines()
    assert (entry["by"][:4], "in_doubt" in entry) == ("arn:", False)


def test_a_command_gives_up_after_about_a_minute(world, named_stack, timer, customers):
    def network_goes_down(forward):
        world.aws.inject("", connection_drops)
        return connection_drops(forward)

    world.aws.inject("dynamodb:Transact", network_goes_down, times=1)

    result = run_cli("tenants", "add", "--file", customers, env=named_stack.env)

    assert (result.exit_code, ADVICE in result.stderr) == (1, True)
    assert 1055 < timer.now < 1070


def test_a_single_failure_needs_no_message(world, env, timer):
    world.aws.inject("dynamodb:", server_error, times=1)

    result = run_cli("tenants", "waiting", env=env)

    assert (result.exit_code, result.stderr) == (0, "")


def test_ctrl_c_stops_the_retries(world, named_stack, customers):
    world.aws.inject("dynamodb:Transact", connection_drops)
    with start_cli("tenants", "add", "--file", customers, env=named_stack.env) as process:
        assert any(WAITING in line for line in process.stderr)
        process.send_signal(signal.SIGINT)

        said = process.communicate(timeout=40)[1]

    assert (said.split()[-1], ADVICE in said) == ("Aborted!", False)


@pytest.mark.parametrize("call", ["dynamodb:GetItem", "dynamodb:Transact"])
@pytest.mark.parametrize(
    ("code", "message", "cause"),
    [
        ("UnrecognizedClientException", "", "credentials are not valid"),
        ("InvalidSignatureException", "", "credentials are not valid"),
        ("InvalidSignatureException", "Signature expired: ...", "clock is wrong"),
        ("ExpiredTokenException", "", "aws login"),
        ("AccessDeniedException", "", "need the permission"),
        ("ResourceNotFoundException", "", "ResourceNotFoundException"),
    ],
)
def test_no_retry_is_made_or_advised_where_it_cannot_help(
    world, env, timer, call, code, message, cause
):
    world.aws.inject(call, refused_with(code, message))

    result = run_cli("tenants", "block", TENANT_URL, env=env)

    assert (result.exit_code, cause in result.stderr, "again" in result.stderr) == (1, True, False)
    assert timer.now == 1000


def many_customers(folder, number):
    rows = (f"{uuid.uuid4()},https://t{each}.example" for each in range(number))
    (folder / "many.csv").write_text("\n".join(["tenant_id,tenant_url", *rows]))
    return folder / "many.csv"


@pytest.mark.parametrize("reason", ["ThrottlingError", "ProvisionedThroughputExceeded"])
def test_a_command_outlasts_throttled_transactions(world, env, timer, customers, reason):
    throttled = cancelled_for(reason)
    world.aws.inject(
        "dynamodb:Transact", lambda send: throttled(send) if timer.now < 1045 else send()
    )

    result = run_cli("tenants", "add", "--file", customers, env=env)

    assert (result.exit_code, result.stderr.count(WAITING), timer.now >= 1045) == (0, 1, True)


@pytest.mark.parametrize("fault", [server_error, cancelled_for("ThrottlingError")])
def test_working_reads_do_not_give_failing_writes_another_minute(world, env, timer, fault):
    world.aws.inject("dynamodb:Transact", lambda forward: forward(), times=1)
    world.aws.inject("dynamodb:Transact", fault)

    result = run_cli("tenants", "allow", "a.example", "b.example", env=env)

    assert (result.exit_code, "stopped partway" in result.stderr) == (1, True)
    assert 1055 < timer.now < 1070


def test_all_rows_share_one_minute_for_eventbridge(
    world, named_stack, timer, tmp_path, monkeypatch
):
    monkeypatch.setattr(batches, "_AT_A_TIME", 1)  # Threads would each advance the timer.
    named_stack.variables["EVENT_BUS_NAME"] = "default"
    named_stack.variables["POWERTOOLS_SERVICE_NAME"] = "ours"
    world.aws.inject("events:", server_error, times=5)
    world.aws.inject("events:", connection_drops)

    result = run_cli("tenants", "add", "--file", many_customers(tmp_path, 4), env=named_stack.env)

    assert (result.exit_code, len(world.items("outbox"))) == (0, 4)
    assert (result.stderr.count(WAITING), result.stderr.count("not sent to EventBridge")) == (1, 1)
    assert 1055 < timer.now < 1070


def test_all_refusals_share_one_minute_for_the_table(function, world, named_stack, timer):
    for number in range(3):
        function.exchange(tenant_id=f"t{number}")
    named_stack.add_log_lines(function.log.getvalue().splitlines(), time.time())

    def times_out(_forward):
        timer.sleep(30)
        return []

    world.aws.inject("dynamodb:", times_out)

    result = run_cli("refusals", env=named_stack.env)

    assert (result.exit_code, result.stdout.count("x not_installed")) == (0, 3)
    assert result.stderr.count("The table could not be read") == 1
    assert 1055 < timer.now < 1070


def test_a_call_that_hangs_at_the_end_of_the_minute_is_given_up(world, env, timer, monkeypatch):
    monkeypatch.setattr(retries, "_MIN_SECONDS", 0.1)

    def fails_late(forward):
        timer.sleep(59.85)
        return server_error(forward)

    world.aws.inject("dynamodb:", fails_late, times=1)
    world.aws.inject("dynamodb:", lambda forward: timer.sleep(1) or world.aws.hang(forward))

    result = run_cli("tenants", "waiting", env=env)

    assert (result.exit_code, "did not answer in time" in result.stderr) == (1, True)


def test_a_service_that_was_given_up_is_tried_again_a_minute_later(world, timer):
    operator = world.operator()
    world.aws.inject("dynamodb:", server_error)
    with pytest.raises(AwsFailure):
        operator.tenants.get(TENANT_ID)
    world.aws.heal()
    with pytest.raises(AwsFailure):
        operator.tenants.get(TENANT_ID)

    timer.sleep(60)

    assert operator.tenants.get(TENANT_ID) is None


def test_a_log_that_is_down_is_not_tried_for_each_batch(world, named_stack, tmp_path, monkeypatch):
    monkeypatch.setattr(audit_log, "_BATCH_SIZE", 2)
    world.aws.inject("logs:", denied)

    result = run_cli("tenants", "add", "--file", many_customers(tmp_path, 8), env=named_stack.env)

    assert (result.exit_code, "missing from the audit log" in result.stderr) == (0, True)
    assert world.aws.names.count("logs:PutLogEvents") == 2  # The first batch, and at the end.
