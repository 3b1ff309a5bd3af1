"""Tests the audit log, in which the CLI records each change."""

import json

import pytest

from tests.support.aws_proxy import denied, lose_response, server_error
from tests.support.commands import cli_json, run_cli
from tests.support.patience import real_time_limits
from token_exchange import __version__
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL
from token_exchange_tools.operations.diagnosis.refusals import group_refusals
from token_exchange_tools.operations.stack import logs
from token_exchange_tools.operations.tenants import access_rules, erasure

NEW = "https://new.haiilo.app"


@pytest.fixture
def run(named_stack, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: cli_json(*line.split(), env=named_stack.env)


def said(named_stack, *names):
    return [tuple(map(line.get, names)) for line in named_stack.log_lines()]


def test_each_change_writes_an_entry_without_secrets(world, named_stack, run, env, monkeypatch):
    monkeypatch.setattr(erasure, "_MAX_PAUSE_SECONDS", 0)
    function = world.start(SECRETS_KEY_ID=env["SECRETS_KEY_ID"])
    function.event("access_token", {"client": {"client_secret": "s3cret"}})
    expected = {
        f"tenants add {TENANT_ID} {TENANT_URL}": (TENANT_ID, TENANT_URL),
        f"tenants allow {NEW}": (None, NEW),
        f"tenants credentials {TENANT_URL}": (TENANT_ID, TENANT_URL),
        f"tenants pair {TENANT_ID}": (TENANT_ID, TENANT_URL),
        f"tenants unpair {TENANT_URL}": (None, TENANT_URL),
        f"tenants block {TENANT_ID}": (TENANT_ID, TENANT_URL),
        f"tenants move {TENANT_ID} {NEW}": (TENANT_ID, NEW),
        f"tenants remove {NEW}": (TENANT_ID, NEW),
        f"tenants erase {NEW} --yes": (TENANT_ID, NEW),
        f"keys add {world.haiilo.jku}": (None, None),
        f"keys forget {world.haiilo.jku}": (None, None),
    }

    code = [run(line) for line in expected][3]["pairing_code"]

    assert said(named_stack, "command", "tenant_id", "issuer") == [
        (" ".join(line.split()[:2]), *names) for line, names in expected.items()
    ]
    caller = world.emulator.client("sts").get_caller_identity()["Arn"]
    assert set(said(named_stack, "message", "by", "version")) == {("decision", caller, __version__)}
    lines = [*map(json.dumps, named_stack.log_lines())]
    # The alarms' filter reads `outcome`.
    assert not any(word in str(lines) for word in (code, "s3cret", "outcome"))
    assert group_refusals(named_stack.log_lines()) == []


def test_an_import_names_what_it_changes_and_a_dry_run_nothing(function, world, named_stack, run):
    ids = [f"t{number}" for number in range(250)]
    world.copy_tenant(TENANT_ID, ids)
    run(f"tenants block {NEW}")
    run("tenants export file")
    named_stack.variables["TABLE_NAME"] = world.emulator.create_table()

    for line in ("import file --dry-run", "list", "import file", "import file"):
        run(f"tenants {line}")

    _, rule, *tenants = said(named_stack, "command", "issuer", "tenant_id")
    assert rule == ("tenants import", NEW, None)
    assert sorted(tenant_id for *_, tenant_id in tenants) == sorted([TENANT_ID, *ids])


@pytest.mark.parametrize("permission", ["logs:PutLogEvents", "logs:CreateLogStream"])
def test_a_change_takes_effect_even_without_the_permission_to_log_it(
    function, world, named_stack, permission
):
    world.aws.inject(permission, denied)

    result = run_cli("tenants", "block", TENANT_URL, env=named_stack.env)

    assert (result.exit_code, f"need the permission {permission}" in result.stderr) == (0, True)
    assert function.exchange().verdict == "403 tenant_blocked"


def test_a_block_does_not_wait_for_the_log(function, world, named_stack, monkeypatch):
    monkeypatch.setattr(logs, "_MAX_WAIT_SECONDS", 2)
    world.aws.inject("logs:", world.aws.hang)

    with real_time_limits():
        result = run_cli("tenants", "block", TENANT_URL, env=named_stack.env)

    assert result.output.index("is blocked") < result.output.index("missing from the audit log")
    assert (result.exit_code, function.exchange().verdict) == (0, "403 tenant_blocked")


@pytest.mark.parametrize("in_doubt", [None, True])
def test_a_change_whose_response_is_lost_is_logged(function, world, named_stack, in_doubt):
    def lose_it(forward):
        world.aws.inject("dynamodb:", denied, times=100 if in_doubt else 0)
        return lose_response(forward)

    world.aws.inject("dynamodb:Transact", lose_it, times=1)

    run_cli("tenants", "remove", TENANT_ID, env=named_stack.env)

    assert said(named_stack, "tenant_id", "in_doubt") == [(TENANT_ID, in_doubt)]


def test_a_refused_change_writes_no_entry(function, world, named_stack):
    world.aws.inject("dynamodb:Transact", denied)

    assert run_cli("tenants", "block", TENANT_URL, env=named_stack.env).exit_code == 1
    assert named_stack.log_lines() == []


def test_show_says_since_when(function, world, env):
    assert cli_json("tenants", "show", TENANT_ID, env=env)["standing_since"] is None
    world.aws.clock = world.clock
    for verb, now in (("pair", 1_900_000_000), ("block", 1_900_000_060)):
        world.clock.now = now
        cli_json("tenants", verb, TENANT_URL, env=env)

    shown = run_cli("tenants", "show", TENANT_ID, env=env).stdout

    assert "paired with these codes since 2030-03-17T17:46:4" in shown
    assert "blocked since 2030-03-17T17:47:4" in shown


@pytest.mark.parametrize("first_try", [server_error, lose_response])
@pytest.mark.parametrize("command", ["add --file customers.csv", f"add {TENANT_ID} {TENANT_URL}"])
def test_a_write_with_no_clear_answer_and_then_a_block_is_in_doubt(
    world, named_stack, run, tmp_path, command, first_try
):
    (tmp_path / "customers.csv").write_text(f"tenant_id,tenant_url\n{TENANT_ID},{TENANT_URL}")

    def fail_and_block(forward):
        response = first_try(forward)
        access_rules.block(world.operator(), TENANT_URL)
        return response

    world.aws.inject("dynamodb:Transact", fail_and_block, times=1)

    result = run_cli("tenants", *command.split(), "--json", env=named_stack.env)

    is_stored = bool(world.items("tenant#"))
    [(in_doubt,)] = said(named_stack, "in_doubt")
    assert bool(in_doubt) == ("may or may not" in result.stderr)
    assert in_doubt or is_stored
    if "--file" in command:
        assert json.loads(result.stdout)["added_tenant_ids"] == []


def test_an_import_does_not_report_a_tenant_that_was_erased_before_the_retry(
    function, world, named_stack, run, monkeypatch
):
    monkeypatch.setattr(erasure, "_MAX_PAUSE_SECONDS", 0)
    run("tenants export file")
    named_stack.variables["TABLE_NAME"] = world.settings["TABLE_NAME"] = (
        world.emulator.create_table()
    )
    world.clock.advance(5)

    def fail_and_erase(forward):
        world.start().event("uninstall")
        operator = world.operator()
        erasure.erase(operator, erasure.plan_erasure(operator, TENANT_ID))
        return server_error(forward)

    world.aws.inject("dynamodb:Transact", fail_and_erase, times=1)

    report = run("tenants import file")

    assert (report["changed_tenant_ids"], report["skipped_tenant_ids"]) == ([], [TENANT_ID])
    assert said(named_stack, "in_doubt") == [(True,)]
