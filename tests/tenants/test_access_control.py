import threading

import pytest

from tests.support.aws_proxy import denied
from tests.support.commands import cli_json, run_cli
from tests.support.world import rsa_key
from token_exchange.tenants.access_rules import AccessStatus
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL
from token_exchange_tools.operations.tenants.access_rules import list_waiting, set_access_status

OWN_DOMAIN = "https://intranet.example.com"


def block(world, url=TENANT_URL):
    set_access_status(world.operator(), url, AccessStatus.BLOCKED)


def waiting(world, **settings):
    return [entry.tenant_url for entry in list_waiting(world.operator(**settings))]


def test_a_customer_can_be_allowed_without_a_deploy(world, env):
    function, env = world.start(ALLOWED_ISSUERS=""), env | {"ALLOWED_ISSUERS": ""}
    assert function.hook("install").verdict == "400 issuer_not_allowed"
    assert function.exchange().verdict == "403 issuer_not_allowed"

    [entry] = cli_json("tenants", "waiting", env=env)["waiting"]
    assert (entry["tenant_url"], entry["tenant_id"]) == (TENANT_URL, TENANT_ID)
    allowed = cli_json("tenants", "allow", "Example.haiilo.app/home", env=env)

    assert allowed == {
        "tenant_url": TENANT_URL,
        "standing": "allowed",
        "paired": False,
        "pairing": "none",
        "code_required": False,
    }
    assert function.exchange().verdict == "403 not_installed"
    assert function.hook("install").verdict == "201"
    assert function.exchange().verdict == "200"
    assert function.exchange(tenant_url=OWN_DOMAIN).verdict == "403 issuer_not_allowed"
    assert "No tenant is waiting" in run_cli("tenants", "waiting", env=env).output


def test_only_a_valid_install_gets_on_the_waiting_list(function, world):
    function.event("install", tenant_url=OWN_DOMAIN, key=rsa_key("forger"))
    function.event("install", {"exp": 1}, tenant_url=OWN_DOMAIN)
    function.event("install", tenant_url="https://clone.haiilo.app")
    function.exchange(tenant_url=OWN_DOMAIN)
    for kind in ("uninstall", "instance_add"):
        function.event(kind, tenant_url=OWN_DOMAIN)

    assert world.items("waiting") == []


def test_a_url_is_on_the_waiting_list_once_and_for_two_weeks(function, world):
    for _ in range(2):
        function.event("install", tenant_url=OWN_DOMAIN)

    assert waiting(world, ALLOWED_ISSUERS=OWN_DOMAIN) == []
    world.clock.advance(14 * 86_400 - 1)
    assert waiting(world) == [OWN_DOMAIN]
    world.clock.advance(1)
    assert waiting(world) == []


def test_the_waiting_list_has_every_url_and_starts_with_the_latest(function, world):
    for url in ("https://first.example", OWN_DOMAIN):
        function.event("install", tenant_url=url)
        world.clock.advance(1)

    assert waiting(world) == [OWN_DOMAIN, "https://first.example"]


def test_the_refusal_does_not_depend_on_the_waiting_list(function, world):
    world.aws.inject("dynamodb:PutItem", denied)

    assert function.event("install", tenant_url=OWN_DOMAIN).verdict == "403 issuer_not_allowed"


@pytest.mark.parametrize("require", ["true", "false"])
def test_a_block_beats_the_wildcard_within_the_cache_time(world, require):
    function = world.start_installed(REQUIRE_INSTALLATION=require)
    bearer = {"authorization": f"Bearer {function.exchange().body['access_token']}"}

    block(world)

    world.clock.advance(9)
    assert function.exchange().verdict == function.get("/auth/me", bearer).verdict == "200"
    world.clock.advance(1)
    assert function.get("/auth/me", bearer).verdict == "403 tenant_blocked"
    assert function.exchange().verdict == "403 tenant_blocked"
    for kind in ("install", "instance_add", "access_token"):
        response = function.hook(kind)
        assert (response.verdict, response.body["code"]) == ("400 tenant_blocked", 402)
    assert world.items("waiting") == []


def test_a_block_deletes_and_publishes_nothing_and_can_be_lifted(world, env, secrets_key_id):
    function = world.start_installed(SECRETS_KEY_ID=secrets_key_id)
    function.event("access_token")
    before, env = world.items("tenant#"), env | {"EVENT_BUS_NAME": "default"}

    cli_json("tenants", "block", TENANT_URL, env=env)

    assert function.exchange().verdict == "403 tenant_blocked"
    assert cli_json("tenants", "show", TENANT_ID, env=env)["standing"] == "blocked"
    assert "blocked" in run_cli("tenants", "add", "other", TENANT_URL, env=env).stderr
    assert (world.items("tenant#"), world.items("outbox")) == (before, [])
    assert "events:PutEvents" not in world.aws.names
    cli_json("tenants", "allow", TENANT_URL, env=env)
    assert function.exchange().verdict == "200"


@pytest.mark.parametrize("kind", ["uninstall", "instance_remove"])
def test_a_blocked_tenants_removal_events_are_accepted(function, world, kind):
    block(world)
    instance = world.start(ALLOWED_ISSUERS="")

    assert instance.hook(kind).verdict == "201"
    assert instance.last_log_entry()["outcome"] == "applied"


def test_a_stranger_cannot_tell_allowed_blocked_and_unknown_apart(function, world):
    block(world, "https://blocked.example")
    set_access_status(world.operator(), OWN_DOMAIN, AccessStatus.ALLOWED)
    world.aws.calls.clear()

    responses = [
        function.hook("install", tenant_url=url, key=rsa_key("forger"))
        for url in (OWN_DOMAIN, "https://blocked.example", "https://unknown.example")
    ]

    assert len({(a.verdict, a.description, a.body["message"][:-20]) for a in responses}) == 1
    assert world.aws.calls == []


def test_the_access_rule_and_the_tenant_are_read_in_parallel(function, world):
    both = threading.Barrier(2, timeout=20)

    def wait_for_the_other(forward):
        both.wait()
        return forward()

    world.aws.inject("dynamodb:GetItem", wait_for_the_other, times=2)

    assert function.exchange().verdict == "200"
    assert not both.broken


def test_nobody_signs_in_if_the_access_rule_cannot_be_read(function, world):
    block(world)
    [item] = world.items("issuer#")
    world.put_item(item | {"format_version": {"N": "2"}})

    assert function.exchange().verdict == "503 storage_unavailable"
