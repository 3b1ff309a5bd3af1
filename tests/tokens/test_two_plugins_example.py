"""Tests the back-end guide's example of two plug-ins, with two stacks that share one bus."""

import math
import runpy

import pytest

from tests.support.bus import published
from tests.support.commands import ROOT
from tests.tokens.test_verifier import Served
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, USER_ID

EXAMPLE = runpy.run_path(ROOT / "examples/backend/two_plugins.py")
Plugin, Plugins = EXAMPLE["Plugin"], EXAMPLE["Plugins"]
Store = runpy.run_path(ROOT / "examples/plugin/server/store.py")["Store"]


@pytest.fixture
def stacks(world):
    with Served(world) as notes, Served(world) as polls:
        stacks = {"notes": notes, "polls": polls}
        for stack in stacks.values():
            stack.deploy(
                TABLE_NAME=world.emulator.create_table(),
                SIGNING_KEY_ID=world.emulator.create_key(),
                EVENT_BUS_NAME="default",
            )
            assert stack.function.event("install").verdict == "201"
        yield stacks


def test_an_uninstall_deletes_only_the_data_of_its_own_plugin(world, stacks, tmp_path):
    stores = {name: Store(tmp_path / f"{name}.db") for name in stacks}
    plugins = Plugins(
        [
            Plugin(stack.url, stack.function.last_log_entry()["service"], stores[name])
            for name, stack in stacks.items()
        ]
    )

    def texts_after_a_purge():
        for store in stores.values():
            store.purge(math.inf)
        return [[n["text"] for n in s.notes(TENANT_ID, USER_ID)] for s in stores.values()]

    for name, stack in stacks.items():
        plugin, caller = plugins.sign_in(stack.header())
        plugin.store.add(caller.tenant_id, caller.user_id, "Someone", f"From {name}")
    world.clock.advance(1)
    stacks["notes"].function.event("uninstall")
    events = published(world)

    for service in ("staging", None):
        plugins.receive_event(events[-1] | {"service": service})
    assert texts_after_a_purge() == [["From notes"], ["From polls"]]
    for detail in events:
        plugins.receive_event(detail)
    assert texts_after_a_purge() == [[], ["From polls"]]


def test_two_plugins_cannot_have_the_same_stack_name():
    with pytest.raises(ValueError, match="own stack name"):
        Plugins([Plugin(f"https://{host}.example", "auth", None) for host in ("a", "b")])
