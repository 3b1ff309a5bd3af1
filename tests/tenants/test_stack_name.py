"""Tests that every EventBridge event names the stack that it is about."""

import json

from tests.support.bus import published
from tests.support.commands import cli_json, run_cli
from tests.support.world import SCHEDULE
from token_exchange_tools.local.simulator.haiilo import TENANT_ID
from token_exchange_tools.local.stack.emulator import SETUP_CONFIG
from token_exchange_tools.local.stack.template import load_template


def test_an_event_has_the_same_service_as_the_request_log(world):
    function = world.start_installed(EVENT_BUS_NAME="default")

    [event] = published(world)

    assert event["service"] == function.last_log_entry()["service"]


def test_the_cli_takes_the_name_from_the_stack_and_not_from_the_shell(function, world, named_stack):
    named_stack.variables |= {"EVENT_BUS_NAME": "default", "POWERTOOLS_SERVICE_NAME": "polls"}

    cli_json("tenants", "remove", TENANT_ID, env=named_stack.env | {"POWERTOOLS_SERVICE_NAME": "x"})

    assert [event["service"] for event in published(world)] == ["polls"]


def test_a_cli_that_does_not_know_the_name_leaves_the_event_to_the_function(function, world, env):
    env |= {"EVENT_BUS_NAME": "default", "POWERTOOLS_SERVICE_NAME": None}

    result = run_cli("tenants", "remove", TENANT_ID, env=env)

    assert (result.exit_code, published(world)) == (0, [])
    assert "The events stay in the table" in result.stderr
    with_bus = world.start(EVENT_BUS_NAME="default")
    with_bus.handler(SCHEDULE)
    assert [event["service"] for event in published(world)] == [
        with_bus.service.request_log.service
    ]


def test_the_event_pattern_matches_only_its_own_stack(world):
    stacks = [world.start(EVENT_BUS_NAME="default") for _ in range(2)]
    for number, function in enumerate(stacks):
        function.hook("install", tenant_id=f"t{number}")
    pattern = load_template()["Outputs"]["EventPattern"]["Value"]["Fn::Sub"]
    pattern = pattern.replace("${AWS::StackName}", stacks[0].service.request_log.service)
    events = world.emulator.client("events", SETUP_CONFIG)

    def matches(detail):
        event = {"id": "1", "account": "123456789012", "region": "eu-central-1", "resources": []}
        event |= {"time": "2026-01-01T00:00:00Z", "detail-type": "install", "detail": detail}
        text = json.dumps(event | {"source": "haiilo-token-exchange"})
        return events.test_event_pattern(EventPattern=pattern, Event=text)["Result"]

    assert [*map(matches, published(world))] == [True, False]
