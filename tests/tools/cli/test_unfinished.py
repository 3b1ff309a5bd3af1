"""Tests what a command says and logs when Ctrl-C or an error stops it partway."""

import shlex
import signal
import threading

import pytest

from tests.support.aws_proxy import denied, lose_response, server_error
from tests.support.commands import run_cli, start_cli
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL

MISSING, LOCKED_OUT = "is missing from the audit log.", "may now be locked out"
COMPLETE = "The audit log is complete."


@pytest.fixture
def interrupt(world, named_stack):
    """Returns a function that runs a command, and presses Ctrl-C once `call` has arrived."""

    def interrupt(call, *arguments, times=1):
        arrived = threading.Semaphore(0)

        def hang(forward):
            forward()
            arrived.release()
            return world.aws.hang(forward)

        world.aws.inject(call, hang, times)
        with start_cli(*arguments, env=named_stack.env) as process:
            assert all(arrived.acquire(timeout=120) for _ in range(times))
            process.send_signal(signal.SIGINT)
            printed, said = process.communicate(timeout=120)
        assert (process.returncode, said.split()[-1]) == (1, "Aborted!")
        return printed, said

    return interrupt


def follow(said, env):
    [line] = [line for line in said.splitlines() if "run: token-exchange " in line]
    result = run_cli(*shlex.split(line.partition("run: token-exchange ")[2]), env=env)
    assert result.exit_code == 0, result.output
    return result.stdout


def assert_truthful_about_the_log(said, entries, expected):
    # After Ctrl-C, the CLI waits briefly for the log, and a busy machine may need longer.
    assert (COMPLETE in said) != (MISSING in said)
    assert MISSING in said or [entry.get("in_doubt") for entry in entries] == expected


def test_pair_warns_of_the_unseen_code_and_its_advice_lets_users_in(world, named_stack, interrupt):
    function = world.start_installed(INSTALLATION_CACHE_SECONDS=0)

    printed, said = interrupt("dynamodb:PutItem", "tenants", "pair", TENANT_URL, "--replace")

    assert (printed, function.exchange().verdict) == ("", "403 not_paired")
    assert LOCKED_OUT in said
    assert f"tenants pair {TENANT_URL} --replace --stack ours" in said
    assert_truthful_about_the_log(said, named_stack.log_lines(), [True])
    code = follow(said, named_stack.env).split()[0]
    assert function.exchange({"cfg.pairingCode": code}).verdict == "200"


@pytest.mark.parametrize("flags", [[], ["--enforce-on-first-use"]])
def test_pair_also_advises_if_an_error_hides_its_code(world, named_stack, flags):
    def lose_it(forward):
        world.aws.inject("dynamodb:", denied)
        return lose_response(forward)

    world.aws.inject("dynamodb:PutItem", lose_it, times=1)

    result = run_cli("tenants", "pair", TENANT_URL, *flags, env=named_stack.env)

    assert (result.exit_code, LOCKED_OUT in result.stderr) == (1, not flags)
    assert " ".join(["tenants pair", TENANT_URL, *flags, "--stack ours"]) in result.stderr


def test_ctrl_c_while_the_audit_entry_is_retried(world, named_stack):
    world.aws.inject("logs:", server_error)
    with start_cli("tenants", "pair", TENANT_URL, env=named_stack.env) as process:
        assert any("Waiting for AWS" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        said, printed = process.stderr.read(), process.stdout.read()

    assert "shown only once" in printed
    assert (MISSING in said, "already finished" in said, LOCKED_OUT in said) == (True, True, False)


def test_another_command_says_how_to_check_its_change(function, named_stack, interrupt):
    _, said = interrupt("dynamodb:Transact", "tenants", "remove", TENANT_ID)

    assert f"may or may not have been changed: {TENANT_ID} at {TENANT_URL}" in said
    assert "uninstalled" in follow(said, named_stack.env)


def test_the_writes_of_a_bulk_commands_threads_are_named(named_stack, interrupt, tmp_path):
    rows = [f"t{number},https://t{number}.example" for number in range(3)]
    (tmp_path / "list.csv").write_text("\n".join(["tenant_id,tenant_url", *rows]))

    _, said = interrupt(
        "dynamodb:Transact", "tenants", "add", "--file", tmp_path / "list.csv", times=3
    )

    assert all(row.replace(",", " at ") in said for row in rows)
    assert_truthful_about_the_log(said, named_stack.log_lines(), [True] * 3)


def test_ctrl_c_before_the_write_says_that_nothing_changed(interrupt):
    _, said = interrupt("dynamodb:GetItem", "tenants", "block", TENANT_URL)

    assert "Nothing was changed." in said


def test_an_error_after_a_change_names_that_change(world, named_stack):
    world.aws.inject("dynamodb:Transact", lambda forward: forward(), times=1)
    world.aws.inject("dynamodb:Transact", denied)

    said = run_cli("tenants", "allow", "a.example", "b.example", env=named_stack.env).stderr

    assert "stopped partway.\nThis was changed: https://a.example\n" in said
