"""Compares examples/iam/operator.json with the AWS calls of the CLI and of the runbooks."""

import re

import botocore.handlers
import pytest

from tests.support.commands import ROOT, run_cli
from tests.support.iam import arn, calls_on, grants, not_allowed
from token_exchange_tools.cli import cli
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL
from token_exchange_tools.local.stack.emulator import SETUP_CONFIG

ANY = "*"
STACK = arn("cloudformation", "stack/<STACK_NAME>/id")
TABLE, COPY = arn("dynamodb", "table/<TABLE_NAME>"), arn("dynamodb", "table/restored-copy")
# DynamoDB's guide says that a restore needs these permissions on the new table.
FILL_A_TABLE = "BatchWriteItem PutItem UpdateItem DeleteItem GetItem Query Scan"
QUERY_A_LOG = "FilterLogEvents StartQuery GetQueryResults"
# The steps in the guides that an operator takes with the AWS CLI or the console.
RUNBOOKS = {
    "restore to a point in time": [
        (TABLE, "dynamodb", "DescribeTable DescribeContinuousBackups RestoreTableToPointInTime"),
        (COPY, "dynamodb", f"{FILL_A_TABLE} DescribeTable DeleteTable"),
    ],
    "restore a deleted table": [
        (ANY, "dynamodb", "ListBackups"),
        (f"{TABLE}/backup/0123-abcd", "dynamodb", "DescribeBackup RestoreTableFromBackup"),
        (COPY, "dynamodb", f"{FILL_A_TABLE} DescribeTable DeleteTable"),
    ],
    "query the logs": [
        (ANY, "logs", "DescribeLogGroups StopQuery"),
        *[
            (arn("logs", f"log-group:{group}{suffix}"), "logs", QUERY_A_LOG)
            for group in ("<LOG_GROUP_NAME>", "/aws/vendedlogs/apigateway/<STACK_NAME>")
            for suffix in ("", ":*")  # AWS uses both forms of a log group's ARN.
        ],
    ],
    "respond to an alarm": [
        (ANY, "cloudwatch", "ListDashboards ListMetrics GetMetricData"),
        ("arn:aws:cloudwatch::<ACCOUNT_ID>:dashboard/Overview-1A", "cloudwatch", "GetDashboard"),
        (arn("cloudwatch", "alarm:<STACK_NAME>-StaleKeyAlarm-1A"), "cloudwatch", "DescribeAlarms"),
        (arn("cloudwatch", "alarm:*"), "cloudwatch", "DescribeAlarms"),  # A list names no alarm.
        (arn("kms", "key/<SIGNING_KEY_A_ID>"), "kms", "DescribeKey EnableKey"),
        (arn("events", "event-bus/<EVENT_BUS_NAME>"), "events", "DescribeEventBus"),
    ],
    "retire a signing key": [
        (STACK, "cloudformation", "DescribeStackResources"),
        (arn("kms", "key/<SIGNING_KEY_A_ID>"), "kms", "ScheduleKeyDeletion"),
        (arn("kms", "key/<SIGNING_KEY_B_ID>"), "kms", "ScheduleKeyDeletion"),
    ],
    "delete the index after a rollback": [(TABLE, "dynamodb", "DescribeTable UpdateTable")],
}


def calls_of_runbook(name):
    return {call for step in RUNBOOKS[name] for call in calls_on(*step)}


def permissions_for(service, operation, given):
    """Returns the (action, resource) pairs that IAM checks for one API call."""
    action = f"{service}:{operation}"
    match service, given:
        case "sts", _ if operation == "GetCallerIdentity":
            return []  # This call needs no permission.
        case "cloudformation", {"StackName": stack}:
            return [(action, f"stack/{stack}/id")]
        case "lambda", {"FunctionName": name}:
            return [(action.replace("Invoke", "InvokeFunction"), f"function:{name}")]
        case "dynamodb", {"TransactItems": items}:
            parts = [part for item in items for part in item.items()]
            return [(f"dynamodb:{kind}Item", f"table/{part['TableName']}") for kind, part in parts]
        case "dynamodb", {"TableName": table, "IndexName": index}:
            return [(action, f"table/{table}/index/{index}")]
        case "dynamodb", {"TableName": table}:
            return [(action, f"table/{table}")]
        case "logs", {"logGroupName": group, "logStreamName": stream}:
            return [(action, f"log-group:{group}:log-stream:{stream}")]
        case "logs", {"logGroupName": group}:
            return [(action, f"log-group:{group}")]
        case "events", {"Entries": entries}:
            return [(action, f"event-bus/{entry['EventBusName']}") for entry in entries]
        case "kms", {"KeyId": key}:
            return [(action, f"key/{key.rpartition('/')[2]}")]
        case "kms", {"CiphertextBlob": _}:  # The ciphertext names its own key.
            return [(action, "key/<SECRETS_KEY_ID>")]
    return [(action, "a resource that this test does not know")]


def stack_commands(command=cli, path=()):
    """Yields the name of every command that can work on a deployed stack."""
    if any("--stack" in parameter.opts for parameter in command.params):
        yield " ".join(path)
    for name, child in getattr(command, "commands", {}).items():
        yield from stack_commands(child, (*path, name))


@pytest.fixture
def cli_calls(world, named_stack, secrets_key_id, tmp_path, monkeypatch):
    """Runs every command with --stack, and returns the permissions that its AWS calls need."""
    named_stack.variables["EVENT_BUS_NAME"] = "default"
    function = world.start_installed(SECRETS_KEY_ID=secrets_key_id, TOKEN_ISSUER=named_stack.url)
    function.event("access_token")
    function.event("instance_add")
    backend_token = function.exchange().body["access_token"]
    dynamodb, copy = world.emulator.client("dynamodb", SETUP_CONFIG), world.emulator.create_table()
    for item in world.items():
        dynamodb.put_item(TableName=copy, Item=item)
    export, customers, new_url = tmp_path / "export", tmp_path / "csv", "https://new.haiilo.app"
    customers.write_text(f"tenant_id,tenant_url\n{TENANT_ID[:-4]}0000,https://b.haiilo.app\n")
    steps = [
        ("tenants waiting", ""),
        ("tenants list", ""),
        ("tenants show", TENANT_URL),
        ("tenants credentials", TENANT_ID),
        ("inspect", backend_token),
        ("inspect", world.haiilo.token("init")),
        ("tenants export", f"{export} --table {copy}"),
        ("tenants export", export),
        *[(f"tenants {verb}", TENANT_URL) for verb in ("pair", "unpair", "block", "allow")],
        ("tenants add", f"--file {customers}"),
        ("tenants add", f"{TENANT_ID[:-4]}1111 https://c.haiilo.app"),
        ("tenants move", f"{TENANT_ID} {new_url}"),
        ("tenants history", TENANT_ID),
        ("tenants remove", TENANT_ID),
        ("tenants erase", f"{TENANT_ID} --yes"),
        ("tenants import", export),
        ("keys add", world.haiilo.jku),
        ("keys list", ""),
        ("keys forget", world.haiilo.jku),
        ("refusals", ""),
        ("manifest check", ROOT / "examples/plugin/manifest.json"),
        ("doctor", ""),
    ]
    commands = set(stack_commands())
    assert commands - {command for command, _ in steps} == set(), "Add a step for a new command."

    recorded = []

    def record(params, model, **_):
        recorded.extend(permissions_for(model.service_model.service_name, model.name, params))

    # Each command creates its own botocore session, which registers the handlers in this list.
    handlers = [*botocore.handlers.BUILTIN_HANDLERS, ("provide-client-params", record)]
    monkeypatch.setattr(botocore.handlers, "BUILTIN_HANDLERS", handlers)
    for command, arguments in steps:
        if command in commands:
            result = run_cli(*f"{command} {arguments}".split(), env=named_stack.env)
            # `doctor` makes all its AWS calls, and then fails because the fake stack has no routes.
            assert result.exit_code == 0 or command == "doctor", result.output

    [group] = {resource.split(":")[1] for _, resource in recorded if "log-group:" in resource}
    placeholders = {
        "stack/ours/": "stack/<STACK_NAME>/",
        "function:f": "function:<FUNCTION_NAME>",
        "event-bus/default": "event-bus/<EVENT_BUS_NAME>",
        world.settings["TABLE_NAME"]: "<TABLE_NAME>",
        world.settings["SIGNING_KEY_ID"]: "<SIGNING_KEY_A_ID>",
        secrets_key_id: "<SECRETS_KEY_ID>",
        group: "<LOG_GROUP_NAME>",
        copy: "restored-copy",
    }
    pattern = re.compile("|".join(map(re.escape, placeholders)))
    return {
        (action, arn(action.partition(":")[0], pattern.sub(lambda m: placeholders[m[0]], resource)))
        for action, resource in recorded
    }


def test_the_operator_policy_allows_every_cli_call_and_has_no_unused_action(cli_calls):
    runbook_calls = set().union(*map(calls_of_runbook, RUNBOOKS))

    assert not_allowed("operator", cli_calls) == set()
    needed = {action for action, _ in cli_calls | runbook_calls}
    assert {action for action, _ in grants("operator")} == needed


@pytest.mark.parametrize("runbook", RUNBOOKS)
def test_the_operator_policy_covers_the_runbooks(runbook):
    assert not_allowed("operator", calls_of_runbook(runbook)) == set()


def test_an_operator_cannot_sign_tokens_delete_the_table_or_reach_another_stack():
    forbidden = {
        ("kms:Sign", arn("kms", "key/<SIGNING_KEY_A_ID>")),
        ("kms:Decrypt", arn("kms", "key/other")),
        ("dynamodb:DeleteTable", TABLE),
        ("dynamodb:Scan", f"{TABLE}-other"),
        ("logs:FilterLogEvents", arn("logs", "log-group:<LOG_GROUP_NAME>-other")),
        ("lambda:UpdateFunctionCode", arn("lambda", "function:<FUNCTION_NAME>")),
    }

    assert not_allowed("operator", forbidden) == forbidden
