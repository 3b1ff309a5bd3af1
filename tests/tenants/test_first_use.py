"""Tests pairing codes that are required only from their first use."""

import pytest

from tests.support.aws_proxy import after
from tests.support.commands import cli_json, run_cli
from token_exchange.tenants.pairing import MAX_UNUSED_CODES
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL
from token_exchange_tools.operations.tenants.access_rules import allow

FLAG = "--enforce-on-first-use"
NEW_URL = "https://new.haiilo.app"


@pytest.fixture
def tenants(env):
    return lambda *arguments: cli_json("tenants", *arguments, env=env)


@pytest.fixture
def pair(tenants):
    return lambda *flags: tenants("pair", TENANT_URL, *flags)["pairing_code"]


@pytest.fixture
def state(tenants):
    def state(name=TENANT_ID):
        shown = tenants("show", name)
        return shown["pairing"], shown["code_required"]

    return state


def login(function, code, **signer):
    return function.exchange({"cfg.pairingCode": code}, **signer).verdict


def test_users_sign_in_as_before_until_the_code_is_used(function, pair, state, env):
    assert (login(function, None), state()) == ("200", ("none", False))
    code = pair(FLAG)

    assert login(function, None) == login(function, "mistyped") == "200"
    assert state() == ("waiting", False)
    assert "waiting for first use" in run_cli("tenants", "list", env=env).stdout

    assert login(function, code) == "200"  # The instance has cached the rule without this code.

    assert login(function, None) == login(function, "mistyped") == "403 not_paired"
    assert state() == ("confirmed", True)
    assert "waiting" not in run_cli("tenants", "list", env=env).stdout


def test_only_the_first_use_writes_the_rule(function, world, pair):
    code, other = pair(FLAG), world.start()
    assert login(other, None) == login(function, code) == "200"
    rule = world.items("issuer#")
    assert login(other, code) == "200"

    world.aws.calls.clear()
    assert login(function, code) == login(other, code) == "200"

    assert sorted(world.aws.names) == ["dynamodb:PutItem"] * 2 + ["kms:Sign"] * 2
    assert world.items("issuer#") == rule


def test_a_wrong_value_in_the_settings_costs_one_read_and_no_more(function, world, pair):
    pair(FLAG)
    assert login(function, "mistyped") == "200"

    world.aws.calls.clear()

    assert (login(function, "mistyped"), len(world.aws.calls)) == ("200", 2)


def test_a_first_use_is_saved_although_the_rule_changes_at_that_moment(
    function, world, pair, state
):
    code = pair(FLAG)

    world.aws.inject(
        "dynamodb:PutItem", after(lambda: allow(world.operator(), [TENANT_URL])), times=1
    )

    assert login(function, code) == "200"

    assert world.items("issuer#")[0]["standing"] == {"S": "allowed"}
    assert state() == ("confirmed", True)


@pytest.mark.parametrize("is_used", [True, False])
@pytest.mark.parametrize("flags", [(FLAG,), (FLAG, "--replace")])
def test_the_flag_never_makes_a_required_code_optional(function, world, pair, is_used, flags):
    if is_used:
        login(function, pair(FLAG))
    else:
        pair()

    code = pair(*flags)

    assert (login(world.start(), None), login(world.start(), code)) == ("403 not_paired", "200")


def test_pairing_without_the_flag_ends_the_wait(function, pair):
    earlier = pair(FLAG)
    pair(FLAG, "--replace")
    assert login(function, earlier) == login(function, None) == "200"

    pair()

    assert login(function.world.start(), None) == "403 not_paired"


def test_require_pairing_requires_the_code_at_once(world, env):
    function = world.start_installed(REQUIRE_PAIRING="true")

    paired = cli_json("tenants", "pair", TENANT_URL, FLAG, env=env | {"REQUIRE_PAIRING": "true"})

    assert (paired["pairing"], paired["code_required"]) == ("waiting", True)
    assert login(function, None) == "403 not_paired"


def test_an_import_keeps_the_state_that_is_further_along(
    function, world, env, tenants, pair, state, tmp_path
):
    code = pair(FLAG)
    tenants("export", tmp_path / "before")
    login(function, code)
    tenants("export", tmp_path / "after")

    tenants("import", tmp_path / "before")
    assert state() == ("confirmed", True)

    env["TABLE_NAME"] = world.emulator.create_table()
    tenants("import", tmp_path / "before")
    assert state() == ("waiting", False)
    tenants("import", tmp_path / "after")
    assert state() == ("confirmed", True)


def test_a_moved_tenant_keeps_waiting(function, tenants, pair, state):
    code = pair(FLAG)

    tenants("move", TENANT_ID, NEW_URL)

    assert (state(), state(TENANT_URL)) == (("waiting", False), ("none", True))
    assert login(function, code, tenant_url=NEW_URL) == "200"
    assert state() == ("confirmed", True)


def test_only_the_oldest_unused_code_is_dropped_at_the_limit(function, world, pair):
    used = pair()
    login(function, used)

    dropped, oldest_kept, *_ = [pair() for _ in range(MAX_UNUSED_CODES + 1)]

    verdicts = [login(world.start(), code) for code in (used, dropped, oldest_kept)]
    assert verdicts == ["200", "403 not_paired", "200"]


def test_show_works_for_an_allowed_url_without_a_tenant(tenants, env):
    url = "https://new.example"
    assert run_cli("tenants", "show", url, env=env).exit_code == 1
    tenants("allow", url)
    tenants("pair", url, FLAG)

    shown = tenants("show", url)

    assert (shown["tenant_id"], shown["installed"], shown["pairing"]) == (None, False, "waiting")
    assert "allowed, paired, waiting" in run_cli("tenants", "show", url, env=env).stdout
