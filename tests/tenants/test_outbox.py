import json
import subprocess
import sys
from contextlib import nullcontext
from datetime import UTC, datetime

import pytest

from tests.support.aws_proxy import applied_but_denied, denied
from tests.support.patience import real_time_limits
from tests.support.world import SCHEDULE
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.simulator.haiilo import PLUGIN_ID, TENANT_ID, TENANT_URL, WIDGET_ID
from token_exchange_tools.local.stack.bus import Subscriber


class NamedBus(Subscriber):
    def __init__(self, emulator, name):
        super().__init__(emulator, name)
        self.bus = name

    def kinds(self):
        return [event["detail-type"] for event in self.take()]


@pytest.fixture
def subscriber(world):
    return NamedBus(world.emulator, world.settings["TABLE_NAME"])


@pytest.fixture
def function(world, subscriber, secrets_key_id):
    return world.start(EVENT_BUS_NAME=subscriber.bus, SECRETS_KEY_ID=secrets_key_id)


def test_each_event_is_published_without_its_secret(function, world, subscriber):
    kinds = ["install", "access_token", "instance_add", "instance_remove", "uninstall"]
    for kind in kinds:
        function.event(kind, {"client": {"secret": "s3cret"}})

    events = subscriber.take()
    assert [event["detail-type"] for event in events] == kinds
    first = world.clock.now - int(datetime(2026, 1, 1, tzinfo=UTC).timestamp())
    assert [event["detail"]["sequence"] - first for event in events] == [0, 1, 2, 3, 4]
    assert events[3]["detail"] | {"id": ""} == {
        "id": "",
        "sequence": first + 3,
        "occurred_at": datetime.fromtimestamp(world.clock.now, UTC).isoformat(),
        "tenant_id": TENANT_ID,
        "tenant_url": TENANT_URL,
        "tenant_installed": True,
        "plugin_id": PLUGIN_ID,
        "instance_id": WIDGET_ID,
        "service": function.last_log_entry()["service"],
    }
    assert events[4]["detail"]["tenant_installed"] is False
    assert "s3cret" not in json.dumps(events)
    assert world.items("outbox") == []


def test_duplicate_and_outdated_events_are_not_published(function, world, subscriber):
    now = world.clock.now
    for kind, age in [("install", 3), ("instance_add", 2), ("access_token", 2)] * 2:
        function.event(kind, {"iat": now - age})
    function.event("uninstall", {"iat": now - 5})
    function.event("install", {"iat": now - 4})
    function.event("instance_remove", {"iat": now - 3})
    function.event("instance_add", {"iat": now - 6, "instanceId": "from before the uninstall"})

    assert subscriber.kinds() == ["install", "instance_add", "access_token"]


def one_entry_fails(forward):
    return WebResponse.of_json(
        {"FailedEntryCount": 1, "Entries": [{"ErrorCode": "InternalFailure"}]}
    )


@pytest.mark.parametrize("fault", ["denied", "entry fails", "hang"])
def test_a_bus_outage_neither_fails_an_install_nor_loses_it(function, world, subscriber, fault):
    faults = {"denied": denied, "entry fails": one_entry_fails, "hang": world.aws.hang}
    world.aws.inject("events:", faults[fault])

    with real_time_limits() if fault == "hang" else nullcontext():
        assert function.event("install").verdict == "201"
    assert '"PublishFailed"' in function.log.getvalue()
    assert subscriber.take() == []

    world.aws.heal()
    assert function.handler(SCHEDULE) == {"published": 1}
    assert function.handler(SCHEDULE) == {"published": 0}
    assert set(subscriber.kinds()) == {"install"}


def test_a_second_delivery_has_the_same_id(function, world, subscriber):
    world.aws.inject("events:", applied_but_denied, times=1)
    function.event("install")
    function.handler(SCHEDULE)

    first, second = subscriber.take()
    assert first["detail"] == second["detail"]
    assert len(first["detail"]["id"]) == 64


def test_the_whole_outbox_is_published_once_the_bus_is_back(function, world, subscriber):
    world.aws.inject("events:", denied)
    for number in range(13):
        function.event("install", tenant_id=str(number))
    assert function.handler(SCHEDULE) == {"published": 0}

    world.aws.heal()
    function.handler(SCHEDULE)

    assert sorted(int(event["detail"]["tenant_id"]) for event in subscriber.take()) == [*range(13)]


def test_an_event_that_was_not_stored_is_not_published(function, world, subscriber):
    world.aws.inject("dynamodb:Transact", denied)

    assert function.event("install").status == 503
    function.handler(SCHEDULE)
    assert subscriber.take() == []


def test_without_a_bus_the_outbox_stays_empty(world):
    function = world.start_installed()

    assert function.handler(SCHEDULE) == {"published": 0}
    assert world.items("outbox") == []


def test_the_tools_are_not_loaded_at_start_up(world):
    program = "import sys, token_exchange.app; print(*sys.modules)"
    environment = world.process_environment(EVENT_BUS_NAME="bus", SECRETS_KEY_ID="key")

    loaded = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)

    assert "token_exchange.tenants.outbox" in loaded.split()
    assert "token_exchange_tools" not in loaded
