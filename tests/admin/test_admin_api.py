"""Tests the admin API through the function's handler."""

import json
import sys
import time

import pytest

from tests.support.aws_proxy import after, applied_but_denied, denied, lose_response
from tests.support.commands import ROOT, cli_json, run, run_cli
from tests.support.world import JSON, event_for
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL
from token_exchange_tools.operations.tenants.access_rules import block

NEW_URL = "https://new.example"


@pytest.fixture
def function(world):
    return world.start_installed(ADMIN_API="true")


def caller_of(function):
    def admin(action, url=TENANT_URL, **fields):
        result = function.handler({"admin": action, "tenant_url": url, **fields})
        return json.loads(json.dumps(result))

    return admin


@pytest.fixture
def admin(function):
    return caller_of(function)


@pytest.fixture
def tenants(env):
    return lambda *arguments: cli_json("tenants", *arguments, env=env)


def login(function, code=None):
    return function.exchange({"cfg.pairingCode": code}).verdict


def audit_entries(function):
    return [line for line in function.log_lines() if line.get("message") == "decision"]


def test_it_is_off_by_default(world):
    result = caller_of(world.start())("allow", NEW_URL)

    assert (result["ok"], result["reason"], result["retryable"]) == (False, "admin_api_off", False)
    assert world.aws.calls == []


def test_no_http_request_reaches_it(function, world):
    request = {"admin": "allow", "tenant_url": NEW_URL}

    for path in ("/", "/admin", "/auth/init", "/2015-03-31/functions/f/invocations"):
        event = event_for(
            "POST", f"{path}?admin=allow", json.dumps(request).encode(), JSON | request
        )
        assert function.invoke(event).status in (400, 404)
        assert function.invoke(event | request).status in (400, 404)
    assert world.items("issuer#") == []


def test_it_is_not_loaded_at_start_up(world):
    program = "import sys, token_exchange.app; print(*sys.modules)"

    loaded = run(sys.executable, "-c", program, env=world.process_environment(ADMIN_API="true"))

    assert "token_exchange.handler" in loaded
    assert "token_exchange.admin" not in loaded


def test_allow_lets_a_refused_customer_install(function, admin, tenants):
    who = {"tenant_id": "new", "tenant_url": NEW_URL}
    assert function.hook("install", **who).verdict == "400 issuer_not_allowed"
    assert admin("status", NEW_URL)["access"] == "undecided"

    result = admin("allow", " NEW.example/home?a=1 ")

    assert result == {
        "ok": True,
        "tenant_url": NEW_URL,
        "access": "allowed",
        "pairing": "none",
        "code_required": False,
    }
    assert tenants("waiting") == {"waiting": []}
    assert (function.hook("install", **who).verdict, function.exchange(**who).verdict) == (
        "201",
        "200",
    )


def test_the_sample_event_is_a_valid_request(function):
    event = json.loads((ROOT / "events/admin-allow.json").read_text())

    assert function.handler(event)["access"] == "allowed"


def test_it_lifts_its_own_block_and_a_repeat_changes_nothing(function, world, admin):
    assert login(function) == "200"

    for action, verdict in (("block", "403 tenant_blocked"), ("allow", "200")):
        first, items = admin(action), world.items()
        assert (admin(action), world.items()) == (first, items)
        assert login(function) == verdict

    assert [entry["command"] for entry in audit_entries(function)] == ["admin block", "admin allow"]


@pytest.mark.parametrize("order", [("cli",), ("cli", "api"), ("api", "cli"), ("api", "cli", "api")])
def test_an_operators_block_stays(function, admin, tenants, order):
    for who in order:
        assert admin("block")["ok"] if who == "api" else tenants("block", TENANT_URL)

    result = admin("allow")

    assert (result["reason"], result["retryable"]) == ("tenant_blocked", False)
    assert login(function) == "403 tenant_blocked"


def test_an_operators_block_during_the_request_stays(world, admin):
    admin("block")
    world.aws.inject(
        "dynamodb:Transact", after(lambda: block(world.operator(), TENANT_URL)), times=1
    )

    assert admin("allow")["reason"] == "tenant_blocked"


@pytest.mark.parametrize("blocker", ["api", "cli"])
def test_a_move_and_an_import_keep_whose_block_it_is(world, env, admin, tenants, tmp_path, blocker):
    admin("block", NEW_URL)
    assert admin("block") if blocker == "api" else tenants("block", TENANT_URL)
    tenants("move", TENANT_ID, NEW_URL)
    tenants("export", tmp_path / "export")
    env["TABLE_NAME"] = world.emulator.create_table()
    tenants("import", tmp_path / "export")

    result = caller_of(world.start(ADMIN_API="true", TABLE_NAME=env["TABLE_NAME"]))(
        "allow", NEW_URL
    )

    assert result["ok"] is (blocker == "api")


@pytest.mark.parametrize("action", ["allow", "block"])
def test_an_import_restores_an_operators_block_that_the_api_did_not_know(
    world, env, tenants, tmp_path, action
):
    tenants("block", TENANT_URL)
    tenants("export", tmp_path / "export")
    env["TABLE_NAME"] = world.emulator.create_table()
    admin = caller_of(world.start(ADMIN_API="true", TABLE_NAME=env["TABLE_NAME"]))
    world.clock.now = int(time.time()) + 60
    admin(action)

    tenants("import", tmp_path / "export")

    assert admin("allow")["reason"] == "tenant_blocked"


def test_an_import_does_not_restore_a_block_that_an_operator_has_lifted(admin, tenants, tmp_path):
    tenants("block", TENANT_URL)
    tenants("export", tmp_path / "export")
    tenants("allow", TENANT_URL)
    admin("block")
    admin("allow")

    tenants("import", tmp_path / "export")

    assert admin("status")["access"] == "allowed"


def test_pair_can_be_repeated_until_a_code_is_used(function, admin):
    first, second = admin("pair"), admin("pair")
    assert (second["pairing"], second["code_required"]) == ("waiting", True)
    assert login(function) == "403 not_paired"
    assert login(function, first["pairing_code"]) == "200"

    refused = admin("pair")

    assert (refused["reason"], "pairing_code" in refused) == ("already_paired", False)
    replaced = admin("pair", replace=True, enforce_on_first_use=True)
    assert login(function, first["pairing_code"]) == login(function) == "403 not_paired"
    assert login(function, replaced["pairing_code"]) == "200"
    assert not any(each["pairing_code"] in function.log.getvalue() for each in (first, replaced))


def test_a_url_that_is_not_allowed_gets_no_code(world, admin):
    assert admin("pair", NEW_URL)["reason"] == "issuer_not_allowed"
    assert world.items("issuer#") == []


def test_what_an_earlier_release_stored_is_read_in_the_stricter_way(world, admin):
    admin("pair", enforce_on_first_use=True)
    admin("block")
    [item] = world.items("issuer#")
    del item["admin_api"], item["codes"]["L"][0]["M"]["state"]
    world.put_item(item)

    assert (admin("allow")["reason"], admin("pair")["reason"]) == (
        "tenant_blocked",
        "already_paired",
    )
    assert admin("status")["code_required"] is True


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"admin": "unblock"}, "'unblock'"),
        ({"admin": ["pair"]}, "not text"),
        ({"admin": ..., "Admin": "pair"}, "'admin' is missing"),
        ({"tenant_url": ...}, "'tenant_url' is missing"),
        ({"tenant_url": [TENANT_URL]}, "not text"),
        ({"tenant_url": "https://*.haiilo.app"}, "wildcard"),
        ({"tenant_url": "http://a.haiilo.app"}, "https://"),
        ({"tenant_url": "a.haiilo.app, b.haiilo.app"}, "one tenant's URL"),
        ({"tenant_url": "https://a.haiilo.app@b.example"}, "one tenant's URL"),
        ({"tenant_url": TENANT_ID}, "one tenant's URL"),
        ({"tenant_url": "müller.example"}, "Punycode"),
        ({"tenant_url": f"{'a' * 60}." * 5 + "example"}, "one tenant's URL"),
        ({"tenant_url": f"{TENANT_URL}/{'a' * 2000}"}, "limit is 2000"),
        ({"reference": "x" * 201}, "limit is 200"),
        ({"reference": 4711}, "not text"),
        ({"replace": "false"}, "true or false"),
        ({"replace": 0}, "true or false"),
        ({"enforce_on_first_use": None}, "true or false"),
        ({"enforce_on_firstuse": True}, "no field 'enforce_on_firstuse'"),
        ({"self_check": True}, "no field 'self_check'"),
        ({"admin": "allow", "replace": False}, "no field 'replace'"),
    ],
)
def test_bad_input_changes_nothing_and_names_the_cause(world, changes, cause):
    request = {"admin": "pair", "tenant_url": TENANT_URL} | changes

    result = world.start(ADMIN_API="true").handler(
        {k: v for k, v in request.items() if v is not ...}
    )

    assert (result["ok"], result["reason"], result["retryable"]) == (
        False,
        "invalid_request",
        False,
    )
    assert cause in result["description"]
    assert world.aws.calls == []


@pytest.mark.parametrize("action", ["allow", "block", "pair"])
def test_a_change_takes_one_read_and_one_write(world, admin, action):
    world.aws.calls.clear()

    admin(action)

    assert world.aws.names == ["dynamodb:GetItem", "dynamodb:TransactWriteItems"]


@pytest.mark.parametrize("action", ["block", "pair"])
def test_a_write_whose_response_is_lost_counts_once(function, world, admin, action):
    world.aws.inject("dynamodb:Transact", lose_response, times=1)

    assert admin(action)["ok"]

    [entry] = audit_entries(function)
    assert (entry["codes"], "in_doubt" in entry) == (int(action == "pair"), False)


def test_an_outage_can_be_retried_and_an_unclear_write_is_logged(function, world, admin):
    world.aws.inject("dynamodb:GetItem", denied, times=1)
    world.aws.inject("dynamodb:Transact", applied_but_denied, times=1)

    failures = [admin("block"), admin("block")]

    assert [(f["reason"], f["retryable"]) for f in failures] == [("storage_unavailable", True)] * 2
    assert admin("block")["access"] == "blocked"
    assert [entry["in_doubt"] for entry in audit_entries(function)] == [True]


def test_the_history_has_each_change_with_its_reference(function, world, admin, named_stack):
    admin("block", reference="order 1\n2026-01-01 forged")
    admin("allow", NEW_URL, reference=None)
    admin("allow", "another.example")
    named_stack.add_log_lines(function.log.getvalue().splitlines(), world.clock.now)
    cli_json("tenants", "move", TENANT_ID, NEW_URL, env=named_stack.env)

    history = cli_json("tenants", "history", TENANT_ID, env=named_stack.env)["history"]

    assert sorted((entry["command"], entry.get("reference", "")[:7]) for entry in history) == [
        ("admin allow", ""),
        ("admin block", "order 1"),
        ("tenants move", ""),
    ]
    text = run_cli("tenants", "history", TENANT_ID, env=named_stack.env).stdout
    assert (len(text.splitlines()), "order 1" in text) == (4, True)
    searches = [call.parameters for call in world.aws.calls if call.name == "logs:FilterLogEvents"]
    assert all("logStreamNames" in search or "endTime" in search for search in searches)
