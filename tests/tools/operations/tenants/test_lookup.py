"""The `tenants` commands show and name tenants as people do."""

import re

import pytest

from tests.support.commands import cli_json, run_cli
from token_exchange_tools.local.simulator.haiilo import PLUGIN_ID, TENANT_ID, TENANT_URL

OLD_URL = "https://old.haiilo.app"
NEW_URL = "https://new.haiilo.app"


@pytest.fixture
def tenants(function, env):
    return lambda *arguments: cli_json("tenants", *arguments, env=env)


def failure(env, *arguments):
    result = run_cli("tenants", *arguments, env=env)
    assert result.exit_code == 1
    return result.stderr


def table_of(env):
    """Returns the cells that `tenants list` prints, and checks that its columns are aligned."""
    lines = run_cli("tenants", "list", env=env).stdout.splitlines()
    assert len({tuple(gap.end() for gap in re.finditer("  +", line)) for line in lines}) == 1
    return [re.split("  +", line) for line in lines]


@pytest.mark.parametrize("setting", ["", "REQUIRE_INSTALLATION=false", "REQUIRE_PAIRING=true"])
def test_the_list_agrees_with_the_function_on_who_can_sign_in(world, env, tenants, setting):
    settings = dict([setting.split("=")] if setting else [])
    env |= settings
    function = world.start(INSTALLATION_CACHE_SECONDS=0, **settings)
    for name in ("plain", "blocked", "paired", "gone"):
        function.event("install", tenant_id=name, tenant_url=f"https://{name}.haiilo.app")
    function.event("uninstall", tenant_id="gone", tenant_url="https://gone.haiilo.app")
    tenants("block", "blocked")
    code = {"cfg.pairingCode": tenants("pair", "paired")["pairing_code"]}

    _, *rows = table_of(env)

    assert {"plain", "blocked", "paired", "gone"} <= {row[2] for row in rows}
    for can_sign_in, url, tenant_id, *_ in rows:
        response = function.exchange(code, tenant_id=tenant_id, tenant_url=url)
        assert (can_sign_in == "yes") == (response.status == 200), tenant_id


def test_the_list_can_be_searched(function, tenants):
    function.event("install", tenant_id="Other", tenant_url="https://xn--mller-kva.haiilo.app")
    tenants("allow", "another.example")

    def found(*arguments):
        listed = tenants("list", *arguments)
        rows = listed["tenants"] + listed["addresses"]
        return [row.get("tenant_id", row["tenant_url"]) for row in rows]

    assert found("OTHER") == ["Other", "https://another.example"]
    assert found("Müller") == found("mller-KVA") == ["Other"]
    for text in (TENANT_ID[9:20].upper(), f"{{{TENANT_ID}}}", f" {TENANT_URL}/home?x=1"):
        assert found(text) == [TENANT_ID]
    assert found(".*") == []
    assert found("haiilo", "--limit", 1, "--after", TENANT_ID) == ["Other"]


def test_the_list_shows_status_pairing_and_urls_without_a_tenant(function, env, tenants):
    function.event("instance_add", tenant_id="old", tenant_url=OLD_URL)
    tenants("pair", TENANT_URL)
    tenants("block", TENANT_URL)
    tenants("allow", "soon.example.com")
    tenants("pair", NEW_URL)
    tenants("unpair", NEW_URL)

    listed = tenants("list")

    row = {"tenant_id": TENANT_ID, "tenant_url": TENANT_URL, "installed": True}
    assert listed["tenants"][0] == row | {
        "standing": "blocked",
        "paired": True,
        "pairing": "waiting",
        "code_required": True,
    }
    assert listed["addresses"] == [
        {
            "tenant_url": "https://soon.example.com",
            "standing": "allowed",
            "paired": False,
            "pairing": "none",
            "code_required": False,
        }
    ]
    assert table_of(env) == [
        ["CAN SIGN IN", "URL", "TENANT ID", "ACCESS", "INSTALLATION", "PAIRING"],
        [
            "no",
            TENANT_URL,
            TENANT_ID,
            "blocked",
            "installed",
            "paired, waiting for first use (required)",
        ],
        ["no", OLD_URL, "old", "allowed by AllowedIssuers", "unconfirmed", "not paired"],
        ["no", "https://soon.example.com", "(no tenant)", "allowed", "-", "not paired"],
    ]
    first = tenants("list", "--limit", 1)
    assert (first["addresses"], first["after"]) == ([], TENANT_ID)
    assert tenants("list", "--limit", 1, "--after", TENANT_ID)["addresses"] == listed["addresses"]


@pytest.mark.parametrize("name", [f" {TENANT_ID}\n", TENANT_ID.upper(), "Example.haiilo.app/home"])
def test_every_command_takes_the_id_or_the_url(world, tenants, name, secrets_key_id):
    world.start(SECRETS_KEY_ID=secrets_key_id).event("access_token", {"client": {"a": "b"}})

    assert tenants("show", name)["tenant_id"] == TENANT_ID
    assert tenants("credentials", name)["client"] == {"a": "b"}
    assert [tenants(verb, name)["paired"] for verb in ("pair", "unpair")] == [True, False]
    assert [tenants(verb, name)["standing"] for verb in ("block", "allow")] == [
        "blocked",
        "allowed",
    ]
    assert tenants("remove", name)["installed"] is False
    assert tenants("move", name, NEW_URL)["tenant_url"] == NEW_URL


def test_two_tenants_at_one_url_get_a_question(function, world, env, tenants):
    function.event("install", tenant_id="second")
    tenants("pair", TENANT_URL)
    before = world.items()

    for verb, *rest in (
        ["show"],
        ["remove"],
        ["credentials"],
        ["move", NEW_URL],
        ["erase", "--yes"],
    ):
        question = failure(env, verb, TENANT_URL, *rest)
        assert all(word in question for word in ("Which do you mean?", TENANT_ID, "second"))
    for verb in ("allow", "block", "pair", "unpair"):
        assert "If you mean all of them" in failure(env, verb, "second")

    assert world.items() == before


def test_an_id_that_looks_like_another_tenants_url_gains_nothing(function, env, tenants):
    function.event("install", tenant_id="example.haiilo.app", tenant_url=NEW_URL)

    assert tenants("block", "example.haiilo.app")["tenant_ids"] == [TENANT_ID]
    assert "Which do you mean?" in failure(env, "remove", "example.haiilo.app")
    assert tenants("show", NEW_URL)["tenant_id"] == "example.haiilo.app"


def test_many_urls_are_allowed_at_once_or_not_at_all(function, world, env, tenants):
    assert "not a URL like" in failure(env, "allow", "a.example", "oops", "b.example")
    assert "starts with https://" in failure(env, "allow", "a.example", "http://b.example")
    assert world.items("issuer#") == []

    allowed = tenants("allow", "a.example", "https://Müller.example/")["addresses"]

    urls = ["https://a.example", "https://xn--mller-kva.example"]
    assert [tenant_url["tenant_url"] for tenant_url in allowed] == urls
    assert function.event("install", tenant_id="m", tenant_url=urls[1]).verdict == "201"
    assert tenants("show", "müller.example")["tenant_id"] == "m"


def test_a_block_names_the_affected_tenants(function, env):
    real, mistyped = (
        run_cli("tenants", "block", url, env=env).stdout
        for url in (TENANT_URL, "exmaple.haiilo.app")
    )

    assert f"The users of {TENANT_ID}" in real
    assert "no tenant is known at this URL" in mistyped


def test_a_move_shows_the_rule_of_the_old_url(env, tenants):
    tenants("allow", TENANT_URL)

    moved = run_cli("tenants", "move", TENANT_ID, NEW_URL, env=env)

    assert f"The old URL, {TENANT_URL}, is still allowed" in moved.stderr
    assert tenants("move", TENANT_ID, TENANT_URL)["old_address"]["tenant_url"] == NEW_URL


@pytest.mark.parametrize(
    "form", ["{}", "{{{}}}", '"{}"', "'{}'", "urn:uuid:{}", TENANT_ID.upper().replace("-", "")]
)
def test_a_pasted_uuid_is_normalized(world, env, form):
    plugin_id = form.format(PLUGIN_ID.upper()) if "{" in form else PLUGIN_ID

    pasted = [form.format(TENANT_ID.upper()), TENANT_URL, "--plugin-id", plugin_id]
    cli_json("tenants", "add", *pasted, env=env)

    assert world.start().exchange().verdict == "200"
    [installation] = cli_json("tenants", "show", pasted[0], env=env)["installations"]
    assert installation["plugin_id"] == PLUGIN_ID


def test_a_tenant_with_exactly_the_typed_id_wins(function, tenants):
    function.event("install", tenant_id=TENANT_ID.upper(), tenant_url=NEW_URL)

    assert tenants("remove", TENANT_ID.upper())["tenant_url"] == NEW_URL
    assert function.exchange().verdict == "200"


def test_pair_warns_of_a_url_without_a_tenant(function, env):
    assert "No tenant is known" in run_cli("tenants", "pair", NEW_URL, env=env).stderr
    assert "No tenant is known" not in run_cli("tenants", "pair", TENANT_URL, env=env).stderr


def test_a_move_says_that_the_new_url_is_blocked_too(env, tenants):
    tenants("block", TENANT_URL)

    moved = run_cli("tenants", "move", TENANT_ID, NEW_URL, env=env)

    assert f"{NEW_URL} is now blocked too" in moved.stderr
