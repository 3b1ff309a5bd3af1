"""Tests the advice for refused lifecycle events."""

import shlex

import pytest

from tests.support.commands import cli_json
from token_exchange_tools.operations.diagnosis.next_steps import next_step

NEW_URL, STRANGER = "https://new.haiilo.app", "https://stranger.example"


def follow(advice, env):
    for command in advice[advice.index("token-exchange ") :].split(" && "):
        cli_json(*shlex.split(command)[1:], env=env)


@pytest.mark.parametrize("require_installation", [True, False])
def test_a_renamed_tenant_that_never_installed_is_moved(world, env, require_installation):
    function = world.start(REQUIRE_INSTALLATION=require_installation)
    function.hook("instance_add")
    assert function.hook("instance_add", tenant_url=NEW_URL).verdict == "400 issuer_mismatch"

    advice = next_step(function.operator, function.last_log_entry())

    assert "tenants move" in advice
    follow(advice, env)
    assert function.hook("instance_add", tenant_url=NEW_URL).verdict == "201"


def test_a_refused_access_token_event_has_to_be_sent_again(world, env):
    function = world.start_open()
    function.hook("access_token", {"client": {"client_id": "c"}}, tenant_url=STRANGER)
    entry = function.last_log_entry()

    before = next_step(function.operator, entry)
    follow(before, env)
    after = next_step(function.operator, entry)

    assert all("sent again" in advice for advice in (before, after))
    assert "Nothing to do" not in after


def test_a_missed_uninstall_is_made_up_for(world, env):
    world.start(ALLOWED_ISSUERS=STRANGER).hook("install", tenant_url=STRANGER)
    function = world.start()
    function.hook("uninstall", tenant_url=STRANGER)
    entry = function.last_log_entry()

    for _ in ("allow", "remove"):
        follow(next_step(function.operator, entry), env)

    assert function.exchange(tenant_url=STRANGER).verdict == "403 not_installed"
