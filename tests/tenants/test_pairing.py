import hashlib

import pytest

from tests.support.aws_proxy import applied_but_denied, denied, lose_response
from tests.support.commands import cli_json, run_cli
from token_exchange_tools.local.simulator.haiilo import TENANT_URL
from token_exchange_tools.operations.tenants.access_rules import pair, unpair


def new_code(world):
    return pair(world.operator(), TENANT_URL)[1]


def login(function, code):
    return function.exchange({"cfg.pairingCode": code}).verdict


def test_pairing_refuses_other_plug_ins_until_the_tenant_is_unpaired(world, env):
    function = world.start_installed(INSTALLATION_CACHE_SECONDS=0)
    assert login(function, None) == "200"

    code = cli_json("tenants", "pair", TENANT_URL, env=env)["pairing_code"]

    assert (login(function, None), login(function, code)) == ("403 not_paired", "200")
    cli_json("tenants", "unpair", TENANT_URL, env=env)
    assert login(function, None) == login(function, "left in the field") == "200"


def test_the_code_is_checked_even_while_the_tenant_is_cached(function, world):
    code = new_code(world)
    [stored] = world.items("issuer#")[0]["codes"]["L"]
    assert login(function, code) == "200"

    for wrong in (None, "", code[:-1], code + "0", stored["M"]["digest"]["S"], 7, [code], "\ud800"):
        assert login(function, wrong) == "403 not_paired"

    world.aws.calls.clear()
    assert login(function, f" {code.upper()}\n") == "200"
    assert sorted(world.aws.names) == ["dynamodb:PutItem", "kms:Sign"]


def test_128_bits_are_stored_as_their_sha_256(world):
    code = new_code(world)

    [stored] = world.items("issuer#")[0]["codes"]["L"]
    assert len(bytes.fromhex(code)) == 16
    assert stored["M"]["digest"] == {"S": hashlib.sha256(code.encode()).hexdigest()}


def test_the_refusal_tells_a_missing_code_from_a_wrong_one(function, world):
    new_code(world)

    for code, cause in [(None, "has no"), ("", "has no"), ("x", "is wrong")]:
        assert cause in function.exchange({"cfg.pairingCode": code}).description


def test_a_code_is_good_for_its_own_tenant_only(world):
    other = "https://other.haiilo.app"
    new_code(world)

    assert login(world.start_open(), pair(world.operator(), other)[1]) == "403 not_paired"


@pytest.mark.parametrize("rules", ["cfg.*", "cfg.pairingCode, cfg.a", "x=cfg.pairingCode, cfg.a"])
def test_the_code_is_not_stored_logged_or_copied(world, rules):
    function, code = world.start_installed(TOKEN_CLAIMS=rules), new_code(world)

    issued = function.verified(function.exchange({"cfg.pairingCode": code, "cfg.a": 1})).claims
    refused = function.exchange({"cfg.pairingCode": code + "x"})

    assert issued["cfg.a"] == 1
    assert code not in f"{issued} {refused} {world.items()} {function.log.getvalue()}"


def test_a_code_is_replaced_with_no_refusal_in_between(function, world):
    old = new_code(world)
    assert login(function, old) == "200"
    lost, new = new_code(world), new_code(world)
    assert login(function, new) == login(function, old) == "200"

    world.clock.advance(599)
    assert {login(f, code) for f in (function, world.start()) for code in (new, old)} == {"200"}
    world.clock.advance(1)
    assert login(function, old) == login(function, lost) == "403 not_paired"
    assert login(function, new) == "200"


def test_the_old_code_lasts_until_the_new_one_is_pasted_in(function, world):
    old, new = new_code(world), new_code(world)
    assert login(function, old) == "200"

    world.clock.advance(30 * 86_400)

    assert login(function, old) == login(function, new) == "200"
    function.exchange({"cfg.pairingCode": new})
    world.aws.calls.clear()
    assert login(function, new) == "200"
    assert len(world.aws.calls) == 2


def test_a_first_use_that_cannot_be_stored_is_stored_by_the_next_sign_in(function, world):
    old, new = new_code(world), new_code(world)
    world.aws.inject("dynamodb:PutItem", denied, times=1)

    assert login(function, new) == login(function, new) == "200"

    world.clock.advance(600)
    assert login(function, old) == "403 not_paired"


def test_a_first_use_does_not_undo_what_the_operator_did_meanwhile(function, world):
    old, new = new_code(world), new_code(world)
    assert login(function, old) == "200"
    unpair(world.operator(), TENANT_URL)

    assert login(function, new) == "200"
    assert world.items("issuer#")[0]["codes"] == {"L": []}


def test_pairing_can_be_required_for_all_tenants(world):
    function = world.start_installed(REQUIRE_PAIRING="true")

    refused = function.exchange({"cfg.pairingCode": "anything"})
    assert refused.verdict == "403 not_paired"
    assert f"tenants pair {TENANT_URL}" in refused.description
    issued = function.exchange({"cfg.pairingCode": new_code(world)})

    bearer = {"authorization": f"Bearer {issued.body['access_token']}"}
    assert world.start(REQUIRE_PAIRING="true").get("/auth/me", bearer).verdict == "200"


def test_a_url_that_is_not_allowed_gets_no_code(world, env):
    result = run_cli("tenants", "pair", "https://mistyped.example", env=env)

    assert (result.exit_code, world.items()) == (1, [])
    assert "tenants allow https://mistyped.example" in result.stderr


def test_a_leaked_code_is_replaced_in_one_write(world, env):
    function = world.start_installed(INSTALLATION_CACHE_SECONDS=0)
    leaked, older = new_code(world), new_code(world)
    world.aws.calls.clear()

    new = cli_json("tenants", "pair", TENANT_URL, "--replace", env=env)["pairing_code"]

    assert world.aws.names == ["dynamodb:GetItem", "dynamodb:PutItem"]
    assert {login(function, code) for code in (leaked, older, None)} == {"403 not_paired"}
    assert login(function, new) == "200"


@pytest.mark.parametrize(
    ("fault", "times"), [(lose_response, 1), (lose_response, 2), (applied_but_denied, 1)]
)
def test_a_code_whose_write_got_no_response_is_still_shown(function, world, fault, times):
    world.aws.inject("dynamodb:PutItem", fault, times)

    code = new_code(world)

    assert len(world.items("issuer#")[0]["codes"]["L"]) == 1
    assert login(function, code) == "200"


def test_a_pair_that_cannot_tell_what_happened_says_so(world, env):
    def then_everything_fails(forward):
        world.aws.inject("dynamodb:", denied)
        return lose_response(forward)

    world.aws.inject("dynamodb:PutItem", then_everything_fails, times=1)

    result = run_cli("tenants", "pair", TENANT_URL, env=env)

    assert result.exit_code == 1
    assert "may or may not have been made" in result.stderr
    assert f"To get a new code, run: token-exchange tenants pair {TENANT_URL}" in result.stderr
