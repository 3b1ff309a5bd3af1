"""Tests which uninstall removes an installation that was added without its `pluginId`."""

import time

import pytest

from tests.support.bus import back_end_cleans_up
from tests.support.commands import cli_json, run_cli
from token_exchange.haiilo.messages import EventKind, LifecycleEvent
from token_exchange.tenants.state import UNKNOWN_PLUGIN, Presence, Tenant, apply_event
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL


@pytest.fixture
def env(env):
    return env | {"EVENT_BUS_NAME": "default"}


@pytest.fixture
def function(world):
    return world.start(EVENT_BUS_NAME="default", INSTALLATION_CACHE_SECONDS=0)


@pytest.fixture
def play(world, function, env):
    """Runs steps such as "add" or "install p". Each step gets a later time than those before it."""

    def play(steps):
        for step in steps.split(", "):
            verb, *plugin_id = step.split()
            tenant = function.service.tenants.get(TENANT_ID)
            world.clock.now = max(int(time.time()), tenant.latest_ms // 1000 + 1 if tenant else 0)
            if verb == "add":
                flags = ["--plugin-id", *plugin_id] if plugin_id else []
                cli_json("tenants", "add", TENANT_ID, TENANT_URL, *flags, env=env)
            else:
                assert function.hook(verb, {"pluginId": plugin_id[0]}).verdict == "201"

    return play


@pytest.mark.parametrize(
    ("steps", "stays"),
    [
        ("add, install q, uninstall q", True),
        ("add, install q, uninstall q, install q, uninstall q, uninstall q", True),
        ("add, install q, add, uninstall q", True),
        ("add, install q, add q, uninstall q", True),
        ("add, uninstall p", False),
        ("add, install q, uninstall q, uninstall p", False),
        ("add, install q, uninstall p, uninstall q", False),
        ("add, uninstall p, install p, uninstall p", False),
        ("install p, add, uninstall p", False),
        ("add, add p, uninstall p", False),
        ("add, add p, uninstall another", True),
    ],
)
def test_only_a_copy_installed_later_leaves_it_alone(world, function, play, steps, stays):
    play(steps)

    assert function.exchange().verdict == ("200" if stays else "403 not_installed")
    assert back_end_cleans_up(world, TENANT_ID) is not stays


@pytest.mark.parametrize("added_ms", [100_000, 100_500, 100_999])
def test_an_install_in_the_same_second_counts_as_later(added_ms):
    tenant = Tenant("t", TENANT_URL, {UNKNOWN_PLUGIN: Presence(added_ms)}, latest_ms=added_ms)

    for kind, issued_at in ((EventKind.INSTALL, 100), (EventKind.UNINSTALL, 101)):
        event = LifecycleEvent("id", kind, TENANT_URL, "t", "q", issued_at=issued_at)
        tenant = apply_event(tenant, Presence(), event, 101).tenant

    assert tenant.may_have_uninstalled


def test_an_import_leaves_it_alone_too(world, play, env, tmp_path):
    play("add")
    cli_json("tenants", "export", tmp_path / "early", env=env)
    play("install q, uninstall q")
    cli_json("tenants", "export", tmp_path / "late", env=env)

    for table in (env["TABLE_NAME"], world.emulator.create_table()):
        for name in ("late", "early"):
            cli_json("tenants", "import", tmp_path / name, env=env | {"TABLE_NAME": table})
        assert world.start(TABLE_NAME=table).exchange().verdict == "200"


def test_list_and_show_point_out_a_tenant_that_may_have_left(play, env):
    def is_pointed_out():
        [row] = cli_json("tenants", "list", env=env)["tenants"]
        shown = cli_json("tenants", "show", TENANT_ID, env=env)
        texts = (run_cli("tenants", verb, TENANT_ID, env=env).output for verb in ("list", "show"))
        return {
            row.get("may_have_uninstalled", False),
            shown.get("may_have_uninstalled", False),
            *(f"tenants remove {TENANT_ID}" in text for text in texts),
        }

    play("add, install q")
    assert is_pointed_out() == {False}
    play("uninstall q")
    assert is_pointed_out() == {True}
    cli_json("tenants", "remove", TENANT_ID, env=env)
    assert is_pointed_out() == {False}
