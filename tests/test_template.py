"""Checks that template.yaml, events/ and the reference docs agree with the code."""

import json
import re
from itertools import product

import pytest
import yaml

from tests.support.aws_proxy import denied
from tests.support.cloudformation import resolve, resources_for
from tests.support.commands import ROOT
from tests.support.world import SCHEDULE
from token_exchange.core.environment import SettingError
from token_exchange.core.errors import Deferred, Outage, Reason, Refusal
from token_exchange.core.request_log import METRICS_NAMESPACE, RequestLogEntry
from token_exchange.haiilo.messages import EventKind
from token_exchange.handler import REQUEST_SECONDS
from token_exchange.http.routes import ROUTES
from token_exchange.settings import load_settings
from token_exchange_tools.local.stack.events import write_events
from token_exchange_tools.local.stack.template import load_template, properties_of, routes
from token_exchange_tools.operations.diagnosis.stack_doctor import SELF_CHECK

CODE_ROUTES = {(route.method, path) for path, route in ROUTES.items()}
PARAMETERS = load_template()["Parameters"]
RESOURCES = load_template()["Resources"]
VARIABLES = properties_of("Function")["Environment"]["Variables"]
DEFAULT_ENVIRONMENT = resolve(VARIABLES)


def test_the_template_has_every_route_and_passes_preflights_on():
    assert set(routes()) == CODE_ROUTES | {(m, "/{proxy+}") for m in ("GET", "POST", "OPTIONS")}


def test_the_openapi_document_has_every_route_and_reason():
    document = yaml.safe_load((ROOT / "docs/openapi.yaml").read_text())

    documented = {(m.upper(), path) for path, item in document["paths"].items() for m in item}
    assert documented == CODE_ROUTES
    refusal = document["components"]["schemas"]["Refusal"]
    assert set(refusal["properties"]["reason"]["enum"]) == set(Reason)


def missing_from(page, names):
    text = (ROOT / "docs" / page).read_text()
    return [name for name in names if f"`{name}`" not in text]


def test_the_http_reference_has_every_route_and_every_reason_with_its_status():
    page = (ROOT / "docs/reference/http-api.md").read_text()

    assert missing_from("reference/http-api.md", [f"{m} {path}" for m, path in CODE_ROUTES]) == []
    documented = set(re.findall(r"^\| (\d{3}) \| `(\w+)` \|", page, re.MULTILINE))
    assert documented == {(str(reason.status), reason) for reason in Reason}


def test_the_docs_name_every_setting_parameter_output_and_alarm():
    alarms = [name for name in RESOURCES if RESOURCES[name]["Type"] == "AWS::CloudWatch::Alarm"]

    assert missing_from("reference/configuration.md", [*PARAMETERS, *settings_read()]) == []
    assert missing_from("guides/deploy.md", load_template()["Outputs"]) == []
    assert missing_from("guides/monitoring.md", alarms) == []


def settings_read():
    asked = set()

    class Recording(dict):
        def get(self, name, default=None):
            asked.add(name)
            return super().get(name, default)

    load_settings(Recording(resolve(VARIABLES)))
    return asked


def test_the_template_feeds_every_setting():
    for_others = {"POWERTOOLS_SERVICE_NAME", "AWS_ENDPOINT_URL", "RELEASE_VERSION"}

    assert settings_read() == set(VARIABLES) - for_others
    assert "AWS_ENDPOINT_URL" not in resolve(VARIABLES)


def test_the_template_and_the_code_have_the_same_defaults():
    deployed = resolve(VARIABLES)
    least = {name: deployed[name] for name in ("TABLE_NAME", "SIGNING_KEY_ID")}

    assert load_settings(deployed) == load_settings(least)


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_parameter_is_described_and_allows_only_what_the_function_takes(name):
    parameter = PARAMETERS[name]
    assert parameter["Description"]
    assert parameter.keys() & {"AllowedPattern", "AllowedValues", "MinValue"}
    if "AllowedPattern" in parameter:
        assert re.fullmatch(parameter["AllowedPattern"], parameter["Default"])

    limits = [parameter[key] for key in ("MinValue", "MaxValue") if key in parameter]
    for value in parameter.get("AllowedValues", limits):
        load_settings(resolve(VARIABLES, **{name: str(value)}))


@pytest.mark.parametrize(
    ("name", "good", "typos"),
    [
        (
            "AllowedIssuers",
            "https://*.haiilo.app, https://intranet.example.com:8443/",
            ["*", "acme.haiilo.app", "http://a.example", "https://*.com", "https://a.b/c"],
        ),
        ("PluginOrigins", "http://localhost:5173", ["*", "https://a.example/", "http://a.example"]),
        ("JkuHosts", "https://a.example,https://b.example", ["", "https://*.a.example"]),
        (
            "TokenClaims",
            "ctx.userName, cfg.*, email=ctx.userEmail",
            ["*", "a=b=c", "a=cfg.*", "sub", "cfg.*, tenant_id=cfg.t"],
        ),
        ("TokenIssuer", "https://api.example.com/polls", ["api.example.com", "https://a.example/"]),
        ("DomainName", "auth.example.com", ["https://auth.example.com"]),
        ("AlarmTopicArn", "arn:aws:sns:eu-central-1:123456789012:alarms", ["alarms"]),
    ],
)
def test_a_typo_fails_at_deploy(name, good, typos):
    pattern = PARAMETERS[name]["AllowedPattern"]

    assert re.fullmatch(pattern, good)
    load_settings(resolve(VARIABLES, **{name: good}))
    assert [typo for typo in typos if re.fullmatch(pattern, typo)] == []


@pytest.mark.parametrize(
    ("name", "item"),
    [
        *[(name, "https://a.example") for name in ("AllowedIssuers", "PluginOrigins", "JkuHosts")],
        ("TokenClaims", "ctx.userName"),
    ],
)
def test_a_list_that_the_shell_cut_off_fails_at_deploy(name, item):
    pattern = PARAMETERS[name]["AllowedPattern"]

    assert re.fullmatch(pattern, f"{item}, {item}")
    for cut_off in (f"{item},", f"{item}, ", f"{item},{item},", f",{item}"):
        assert not re.fullmatch(pattern, cut_off)


def deploys(name, value):
    return re.fullmatch(PARAMETERS[name]["AllowedPattern"], value, re.ASCII) is not None


def starts(name, value):
    [variable] = [key for key in VARIABLES if VARIABLES[key] == {"Ref": name}]
    try:
        return bool(load_settings(DEFAULT_ENVIRONMENT | {variable: value}))
    except SettingError:
        return False


@pytest.mark.parametrize("name", [name for name in PARAMETERS if name.endswith("Seconds")])
def test_seconds_deploy_exactly_if_the_function_starts_with_them(name):
    least, most = PARAMETERS[name]["MinValue"], PARAMETERS[name]["MaxValue"]

    for value in (limit + step for limit in (least, most) for step in (-1, -0.5, 0, 0.5, 1)):
        assert starts(name, str(value)) == (least <= value <= most), value


@pytest.mark.parametrize("name", ["AllowedIssuers", "JkuHosts"])
def test_origins_deploy_exactly_if_the_function_starts_with_them(name):
    ports = (0, 1, 9999, 59999, 64999, 65499, 65529, 65535, 65536, 65540, 65600, 66000, 70000)
    hosts = [f"a.example:{port}" for port in ports]
    hosts += [f"{'a' * size}.example" for size in (63, 64)] + ["a." * n + "b" for n in (15, 16)]

    for host in hosts:
        assert deploys(name, f"https://{host}") == starts(name, f"https://{host}"), host


def test_claims_deploy_exactly_if_the_function_starts_with_them():
    entries = ["a", "ab", "a=x", "a=xy", "b = a", "ba=x", "a.*", "sub=a", "b=sub"]

    for chosen in product(entries, repeat=3):
        value = ", ".join(chosen)
        assert deploys("TokenClaims", value) == starts("TokenClaims", value), value


def permissions_used(world, resources):
    used = set()
    for call in world.aws.calls:
        service, given = call.name.partition(":")[0], call.parameters
        if "TransactItems" in given:  # IAM authorizes each action in a transaction separately.
            parts = [part for item in given["TransactItems"] for part in item.items()]
            used |= {(f"dynamodb:{kind}Item", resources[p["TableName"]]) for kind, p in parts}
        elif service == "events":
            used |= {(call.name, entry["EventBusName"]) for entry in given["Entries"]}
        else:
            name = given.get("TableName") or given["KeyId"].rpartition("/")[2]
            used.add((call.name, resources[name]))
    return used


def as_list(value):
    return value if isinstance(value, list) else [value]


def permissions_granted(**parameters):
    [policy] = resolve(properties_of("FunctionRole")["Policies"], **parameters)
    return {
        (action, resource.rpartition("event-bus/")[2])
        for statement in policy["PolicyDocument"]["Statement"]
        for action in statement["Action"]
        for resource in as_list(statement["Resource"])
    }


@pytest.mark.parametrize("features", [False, True], ids=["defaults", "all features"])
def test_the_role_allows_exactly_the_calls_that_the_function_and_its_self_check_make(
    world, secrets_key_id, features
):
    settings = {"EVENT_BUS_NAME": "default", "SECRETS_KEY_ID": secrets_key_id} if features else {}
    function = world.start(**settings)
    for kind in ("install", "access_token", "instance_add", "instance_remove"):
        function.event(kind)
    function.exchange()
    world.aws.inject("kms:Sign", denied, times=1)
    function.exchange()
    function.event("uninstall")
    function.handler(SCHEDULE)
    resources = {
        world.settings["TABLE_NAME"]: "Table",
        world.settings["SIGNING_KEY_ID"]: "SigningKeyA",
        secrets_key_id: "SecretsKey",
    }

    used = permissions_used(world, resources)
    world.aws.calls.clear()
    function.handler(SELF_CHECK)
    self_checked = permissions_used(world, resources)

    granted = permissions_granted(
        **{"EventBusName": "default", "ApiAccess": "true"} if features else {}
    )

    by_lambda = {("logs:CreateLogStream", "LogGroup"), ("logs:PutLogEvents", "LogGroup")}
    assert granted == self_checked | by_lambda
    assert granted == used | by_lambda


@pytest.mark.parametrize("stage", PARAMETERS["SigningKeys"]["AllowedValues"])
def test_at_each_stage_of_a_rotation_the_role_may_use_exactly_the_keys_in_use(stage):
    settings = load_settings(resolve(VARIABLES, SigningKeys=stage))

    granted = permissions_granted(SigningKeys=stage)

    in_use = {settings.resources.signing_key_id, *settings.resources.published_key_ids}
    assert settings.resources.signing_key_id == f"SigningKey{stage[0]}"
    assert {key for action, key in granted if action == "kms:GetPublicKey"} == in_use
    # Each key also needs a separate policy, which keeps a retired key readable until the stack
    # update has finished.
    resources = resources_for(load_template(), SigningKeys=stage).values()
    policies = [r["Properties"] for r in resources if r["Type"] == "AWS::IAM::Policy"]
    documents = [resolve(policy["PolicyDocument"], SigningKeys=stage) for policy in policies]
    assert in_use == {each["Resource"] for document in documents for each in document["Statement"]}


@pytest.mark.parametrize(
    ("parameters", "state"),
    [
        ({}, "ENABLED"),
        ({"KeepWarm": "false"}, "DISABLED"),
        ({"KeepWarm": "false", "EventBusName": "a"}, "ENABLED"),
    ],
)
def test_the_schedule_is_enabled_for_keep_warm_or_an_event_bus(parameters, state):
    schedule = properties_of("Function")["Events"]["PublishPending"]["Properties"]

    assert resolve(schedule, **parameters) == {"Schedule": "rate(1 minute)", "State": state}


def test_what_users_store_keeps_its_name_and_shape_and_outlives_the_stack():
    kept = {
        name: resource["Properties"]
        for name, resource in RESOURCES.items()
        if resource.get("DeletionPolicy") == "RetainExceptOnCreate"
        and resource.get("UpdateReplacePolicy") == "Retain"
    }

    assert kept["Table"]["KeySchema"] == [
        {"AttributeName": "pk", "KeyType": "HASH"},
        {"AttributeName": "sk", "KeyType": "RANGE"},
    ]
    assert "TableName" not in kept.pop("Table")
    assert {name: key["KeySpec"] for name, key in kept.items()} == {
        "SigningKeyA": "RSA_2048",
        "SigningKeyB": "RSA_2048",
        "SecretsKey": "SYMMETRIC_DEFAULT",
    }


def test_the_request_times_out_before_lambda_and_lambda_before_api_gateway():
    assert REQUEST_SECONDS < properties_of("Function")["Timeout"] < 30


def test_the_build_is_for_the_functions_architecture():
    [architecture] = properties_of("Function")["Architectures"]

    assert f"\nARCHITECTURE = {architecture}\n" in (ROOT / "src/Makefile").read_text()


def test_the_manifest_block_names_the_events_that_have_routes():
    text, _ = load_template()["Outputs"]["ManifestLifecycle"]["Value"]["Fn::Sub"]

    assert json.loads(text) == {
        "url": "${Url}/lifecycle/",
        "events": [kind for kind in EventKind if kind is not EventKind.ACCESS_TOKEN],
    }


def test_alarms_and_dashboard_watch_metrics_that_the_function_emits():
    source = "".join(path.read_text() for path in (ROOT / "src/token_exchange").rglob("*.py"))
    watched = {
        resource["Properties"]["MetricName"]
        for resource in RESOURCES.values()
        if resource["Properties"].get("Namespace") == METRICS_NAMESPACE
    }
    widgets = json.loads(resolve(properties_of("Overview")["DashboardBody"]))["widgets"]
    charts = [widget["properties"]["metrics"] for widget in widgets]
    shown = {metric[1] for chart in charts if chart[0][0] == METRICS_NAMESPACE for metric in chart}

    assert watched == {"KeyHostDown", "StaleKeyUsed", "SigningFailed", "PublishFailed"} <= shown
    assert [n for n in shown if f'"{n}"' not in source and f'"{n.lower()}"' not in source] == []


def test_there_is_a_sample_event_for_every_route(tmp_path):
    events = {path.name: json.loads(path.read_text()) for path in (ROOT / "events").iterdir()}
    del events["admin-allow.json"]  # This one is for a direct invocation, and has no token.

    assert {event["routeKey"] for event in events.values()} == {f"{m} {p}" for m, p in CODE_ROUTES}
    assert {path.name for path in write_events(tmp_path, str)} == events.keys()


def test_the_access_log_is_a_vended_log_survives_a_rename_and_includes_errors():
    # No emulator implements the access log, so this test can only inspect the template.
    group, settings = RESOURCES["AccessLogGroup"], properties_of("Api")["AccessLogSettings"]

    assert resolve(group["Properties"])["LogGroupName"].startswith("/aws/vendedlogs/")
    assert group["UpdateReplacePolicy"] == "Retain"
    assert "$context.integrationErrorMessage" in json.loads(settings["Format"]).values()


def server_errors_in(log_group, line):
    """Returns how much this log line adds to the metric of ServerErrorsAlarm.

    This evaluates the template's metric filters, and supports the operators =, !=, && and ||.
    """
    alarm, count = resolve(properties_of("ServerErrorsAlarm")), 0
    for resource in RESOURCES.values():
        if resource["Type"] != "AWS::Logs::MetricFilter":
            continue
        found = resolve(resource["Properties"])
        [metric] = found["MetricTransformations"]
        feeds = (found["LogGroupName"], metric["MetricNamespace"], metric["MetricName"])
        if feeds == (log_group, alarm["Namespace"], alarm["MetricName"]):
            truths = re.sub(
                r'\$\.(\w+) (!?=) "(\w+)"',
                lambda term: str(
                    term[1] in line and (line[term[1]] == term[3]) is (term[2] == "=")
                ),
                found["FilterPattern"].strip("{}"),
            )
            count += eval(truths.replace("&&", "and").replace("||", "or"))  # noqa: S307
    return count


def access_log_line(status, lambda_status):
    known = {"$context.status": status, "$context.integration.integrationStatus": lambda_status}
    fields = json.loads(properties_of("Api")["AccessLogSettings"]["Format"])
    return {name: str(known.get(variable, "-")) for name, variable in fields.items()}


@pytest.mark.parametrize(
    ("refusal", "count"),
    [
        (Outage(Reason.STORAGE_UNAVAILABLE, ""), 1),
        (Outage(Reason.INTERNAL_ERROR, ""), 1),
        (Deferred(Reason.KEY_UNAVAILABLE, ""), 0),
        (Refusal(Reason.BAD_SIGNATURE, ""), 0),
    ],
)
def test_the_alarm_counts_each_failure_once_and_ignores_503s_that_anyone_can_cause(refusal, count):
    log_entry = RequestLogEntry()
    log_entry.set_refusal(refusal)

    in_function = server_errors_in("LogGroup", vars(log_entry))
    in_gateway = server_errors_in("AccessLogGroup", access_log_line(refusal.status, 200))

    assert in_function + in_gateway == count


@pytest.mark.parametrize(
    ("status", "lambda_status", "count"),
    [(500, 200, 1), (502, 200, 1), (503, 429, 1), (503, "-", 1), (504, "-", 1), (429, "-", 0)],
)
def test_the_alarm_counts_the_gateways_own_errors(status, lambda_status, count):
    assert server_errors_in("AccessLogGroup", access_log_line(status, lambda_status)) == count
