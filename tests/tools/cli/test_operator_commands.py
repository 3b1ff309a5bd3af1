import json
import time

import pytest

from tests.support.commands import cli_json, run_cli
from tests.support.world import rsa_key
from token_exchange_tools.local.simulator.haiilo import PLUGIN_ID, TENANT_ID, TENANT_URL, WIDGET_ID
from token_exchange_tools.local.simulator.key_host import KEY_PATH

NEW_URL = "https://new.haiilo.app"


@pytest.fixture
def function(world, secrets_key_id):
    return world.start(SECRETS_KEY_ID=secrets_key_id, INSTALLATION_CACHE_SECONDS=0)


def failures(env, token):
    result = run_cli("inspect", token, "--json", env=env)
    steps = json.loads(result.stdout)["steps"]
    failed = {step["name"]: step["detail"].splitlines()[0] for step in steps if not step["ok"]}
    assert result.exit_code == bool(failed)
    return failed


def test_inspect_writes_nothing_and_leaves_the_token_usable(function, world, env):
    function.event(
        "install", key=rsa_key("x"), jku=world.key_host.publish(rsa_key("x").public_key(), "/x")
    )
    token, before = world.haiilo.token("init"), world.items()

    result = run_cli(
        "inspect", "-", env=env, input=f'"{token[:80]}\r\n{token[80:]}"'.encode("utf-16")
    )

    assert (result.exit_code, result.output.count("ok  ")) == (0, 6)
    assert token.split(".")[1] not in result.output
    assert world.items() == before
    assert function.post("/auth/init", token).verdict == "200"
    assert failures(env, token) == {"Ready to use": "token_replayed"}


def test_inspect_names_the_check_that_fails(function, world, env, foreign_host):
    function.event("install")
    long_ago = {"iat": int(time.time()) - 900, "exp": int(time.time()) - 840}
    haiilo, signer = world.haiilo, world.signer

    for token, expected in [
        ("a.b", {"Form and algorithm": "malformed_token"}),
        (signer(jku=foreign_host.origin).token("init"), {"Key and signature": "jku_not_allowed"}),
        (haiilo.token("save"), {"Kind, issuer and claims": "wrong_token_kind"}),
        (haiilo.token("init", long_ago), {"Validity period": "token_expired"}),
        (
            signer(tenant_id="other").token("init", long_ago),
            {"Validity period": "token_expired", "Tenant": "not_installed"},
        ),
        (signer(tenant_url=NEW_URL).token("install"), {"Tenant": "issuer_mismatch"}),
        (haiilo.token("uninstall"), {}),
    ]:
        assert failures(env, token) == expected
    assert function.exchange().verdict == "200"


def test_inspect_does_not_call_an_expired_token_ready(function, world, env):
    function.event("install")
    expired = world.haiilo.token("init", {"iat": None, "exp": int(time.time()) - 40})

    output = run_cli("inspect", expired, env=env).output

    assert "Ready to use" not in output
    assert output.endswith("It has expired. Nothing else is wrong with it.\n")


def test_an_added_tenant_can_sign_in_until_haiilo_uninstalls_it(function, world, env):
    added = cli_json("tenants", "add", TENANT_ID, f"{TENANT_URL}/", env=env)

    assert added == {"tenant_id": TENANT_ID, "tenant_url": TENANT_URL, "installed": True}
    world.clock.now = int(time.time()) + 1
    function.event("install", {"pluginId": "second"})
    function.event("instance_add")
    assert function.exchange().verdict == "200"
    assert cli_json("tenants", "show", TENANT_ID, env=env)["widgets"] == [
        {"plugin_id": PLUGIN_ID, "instance_id": WIDGET_ID}
    ]
    function.event("uninstall", {"pluginId": "second"})
    assert function.exchange().verdict == "200"
    function.event("uninstall")
    assert function.exchange().verdict == "403 not_installed"


def test_a_removed_tenant_permanently_loses_access_and_credentials(function, world, env):
    install = world.haiilo.token("install")
    function.post("/lifecycle/install", install)
    function.event("install", {"pluginId": "second"})
    function.event("access_token", {"pluginId": "third", "client": {"secret": "s"}})
    assert cli_json("tenants", "credentials", TENANT_ID, env=env)["client"] == {"secret": "s"}

    assert "is now uninstalled" in run_cli("tenants", "remove", TENANT_ID, env=env).output

    function.post("/lifecycle/install", install)
    assert function.exchange().verdict == "403 not_installed"
    assert "no API credentials" in run_cli("tenants", "credentials", TENANT_ID, env=env).stderr


def test_a_moved_tenant_keeps_its_installation_under_the_new_domain(function, env):
    function.event("install")

    cli_json("tenants", "move", TENANT_ID, NEW_URL, env=env)

    assert function.exchange(tenant_url=NEW_URL).verdict == "200"
    assert function.exchange().verdict == "403 issuer_mismatch"
    assert (
        f"plug-in {PLUGIN_ID}  installed" in run_cli("tenants", "show", TENANT_ID, env=env).output
    )


def test_pages_of_tenants_join_up_across_the_tables_own_pages(function, world, env):
    function.event("install", tenant_id="0")
    world.copy_tenant("0", map(str, range(1, 1100)))

    seen, after = [], []
    for _ in range(3):
        page = cli_json("tenants", "list", "--limit", 500, *after, env=env)
        seen += [int(tenant["tenant_id"]) for tenant in page["tenants"]]
        after = ["--after", page["after"]]

    assert (sorted(seen), page["after"]) == (list(range(1100)), None)
    _headings, *rows = run_cli("tenants", "list", "--limit", 0, env=env).stdout.splitlines()
    assert len(rows) == 1100


def test_a_preloaded_key_needs_no_host_until_it_is_revoked(world, env):
    cli_json("keys", "add", world.haiilo.jku, env=env)
    del world.key_host.paths[KEY_PATH]

    [key] = cli_json("keys", "list", env=env)["keys"]
    assert (key["url"], key["state"]) == (world.haiilo.jku, "fresh")
    assert world.start_open().exchange().verdict == "200"
    cli_json("keys", "forget", world.haiilo.jku, env=env)
    assert world.start_open().exchange().verdict == "401 key_not_found"


def test_adding_a_key_needs_the_pins_only_for_a_pinned_host(world, env, foreign_host, tmp_path):
    pins, url = tmp_path / "pins.json", foreign_host.publish(rsa_key("other").public_key())
    pins.write_text(json.dumps({"issuer": "a.example", "hosts": [foreign_host.origin]}))

    cli_json(
        "keys", "add", world.haiilo.jku, env=env | {"PINNED_KEYS_FILE": "config/not-here.json"}
    )
    cli_json("keys", "add", url, env=env | {"PINNED_KEYS_FILE": str(pins)})

    assert len(world.items("keys")) == 2


def test_mistakes_are_named_and_change_nothing(world, env, foreign_host):
    for arguments, message in [
        (["tenants", "add", "t", "https://other.example"], "ALLOWED_ISSUERS"),
        (["tenants", "add", "a\nb", TENANT_URL], "printable text"),
        (["tenants", "move", "t", NEW_URL], "There is no tenant t"),
        (["tenants", "remove", "t"], "There is no tenant t"),
        (["keys", "add", foreign_host.origin], "JKU_HOSTS"),
        (["keys", "add", world.key_host.origin], "There is no key"),
        (["keys", "forget", world.haiilo.jku], "has no key"),
    ]:
        result = run_cli(*arguments, env=env)
        assert result.exit_code != 0
        assert message in result.stderr

    assert world.items() == foreign_host.requests == []
