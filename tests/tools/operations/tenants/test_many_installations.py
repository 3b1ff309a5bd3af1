"""Tests changes to one tenant that need more than the 100 items of a DynamoDB transaction."""

from dataclasses import replace

import pytest

from tests.support.aws_proxy import denied
from tests.support.bus import back_end_cleans_up, published
from tests.support.commands import cli_json, run_cli
from token_exchange.aws.table import Write
from token_exchange.haiilo.messages import EventKind, LifecycleEvent
from token_exchange.tenants.store import credentials_key
from token_exchange.tenants.updates import Update
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL

PLUGIN_IDS = [f"copy-{number}" for number in range(101)]


@pytest.fixture
def env(env):
    return env | {"EVENT_BUS_NAME": "default"}


@pytest.fixture
def operator(world, env, tmp_path):
    """Adds a tenant whose 101 installations all have API credentials."""
    rows = (f"{TENANT_ID},{TENANT_URL},{plugin_id}" for plugin_id in PLUGIN_IDS)
    (tmp_path / "list.csv").write_text("\n".join(["tenant_id,tenant_url,plugin_id", *rows]))
    cli_json("tenants", "add", "--file", tmp_path / "list.csv", env=env | {"EVENT_BUS_NAME": ""})
    operator = world.operator()
    tenant = operator.tenants.get(TENANT_ID)
    assert sorted(tenant.installations) == sorted(PLUGIN_IDS)
    with_credentials = replace(tenant, credentials=dict.fromkeys(PLUGIN_IDS, 1))
    tenant = operator.tenant_writer.commit(Update(tenant, with_credentials))
    sealed = dict.fromkeys(("data_key", "nonce", "sealed"), b"x")
    writes = [Write(credentials_key(TENANT_ID, plugin_id) | sealed) for plugin_id in PLUGIN_IDS]
    operator.tenant_writer.commit_in_batches(tenant, writes)
    return operator


def assert_is_removed(world):
    assert [item["sk"]["S"] for item in world.items("tenant#")] == ["tenant"]
    assert back_end_cleans_up(world, TENANT_ID)


def test_an_interrupted_remove_is_finished_by_the_next_one(world, operator, env):
    def deny_the_next_transactions(forward):
        world.aws.inject("dynamodb:Transact", denied, times=2)
        return forward()

    world.aws.inject("dynamodb:Transact", deny_the_next_transactions, times=1)
    assert run_cli("tenants", "remove", TENANT_ID, env=env).exit_code == 1
    assert not back_end_cleans_up(world, TENANT_ID)

    assert cli_json("tenants", "remove", TENANT_ID, env=env)["installed"] is False

    assert_is_removed(world)
    assert sorted(event["plugin_id"] for event in published(world)) == sorted(PLUGIN_IDS)
    assert len({event["sequence"] for event in published(world)}) == len(PLUGIN_IDS)


def test_a_move_applies_all_pending_uninstalls(world, operator, env):
    new_url, later = "https://new.haiilo.app", operator.clock() + 5
    for plugin_id in PLUGIN_IDS:
        event = LifecycleEvent(
            plugin_id, EventKind.UNINSTALL, new_url, TENANT_ID, plugin_id, None, later
        )
        operator.table.write(operator.pending_uninstalls.write_for(event))

    cli_json("tenants", "move", TENANT_ID, new_url, env=env)

    assert_is_removed(world)


def test_an_import_of_the_uninstalls_deletes_all_credentials(world, operator, env, tmp_path):
    other_stack = env | {"TABLE_NAME": world.emulator.create_table(), "EVENT_BUS_NAME": ""}
    file = tmp_path / "export.json"
    cli_json("tenants", "export", file, env=env)
    for arguments in (("import", file), ("remove", TENANT_ID), ("export", file)):
        cli_json("tenants", *arguments, env=other_stack)

    cli_json("tenants", "import", file, env=env)

    assert_is_removed(world)
