"""Tests the check that runs before a deployment, against stacks on the AWS emulator."""

import json
import secrets
import subprocess
import sys

import pytest

from tests.support.commands import copy_checkout
from tests.support.keys import jwk_of
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.stack.emulator import SETUP_CONFIG
from token_exchange_tools.local.stack.template import load_template
from token_exchange_tools.local.web_server import WebServer

FILE_PARAMETERS = [
    name
    for name, parameter in load_template()["Parameters"].items()
    if "config/" in parameter.get("AllowedPattern", "")
]


@pytest.fixture(scope="module")
def clone(tmp_path_factory, authority):
    folder = copy_checkout(tmp_path_factory.mktemp("clone"))
    (folder / "src/config").mkdir(exist_ok=True)
    (folder / "src/config/pins.json").write_text(json.dumps([{"issuer": ".*", "keys": [jwk_of()]}]))
    authority.cert_pem.write_to_path(folder / "src/config/ca.pem")
    (folder / "more.yaml").write_text("JkuCaBundle: config/gone.pem\n")
    return folder


@pytest.fixture
def deploy(emulator):
    """Returns a function that creates a stack with only the given parameters, and names it."""

    def create(**values):
        name = f"files-{secrets.token_hex(4)}"
        template = {
            "Parameters": {key: {"Type": "String"} for key in values},
            "Resources": {"Topic": {"Type": "AWS::SNS::Topic"}},
        }
        emulator.client("cloudformation", SETUP_CONFIG).create_stack(
            StackName=name,
            TemplateBody=json.dumps(template),
            Parameters=[{"ParameterKey": k, "ParameterValue": v} for k, v in values.items()],
        )
        return name

    return create


@pytest.fixture
def check(clone, emulator):
    def run_check(*options, **variables):
        result = subprocess.run(
            [sys.executable, "src/build_scripts/check_named_files.py", *options],
            cwd=clone,
            env=emulator.process_environment() | variables,
            capture_output=True,
            text=True,
        )
        assert "Traceback" not in result.stderr
        return result.returncode, result.stdout + result.stderr

    return run_check


def test_it_reports_every_missing_file_that_the_stack_names(check, deploy):
    stack = deploy(**{name: f"config/{name}" for name in FILE_PARAMETERS})

    status, output = check("--stack-name", stack)

    assert status == 1
    assert [name for name in FILE_PARAMETERS if f"src/config/{name} does not" not in output] == []


@pytest.mark.parametrize(
    ("deployed", "overrides", "status", "says"),
    [
        ("", "TokenTtlSeconds=60", 0, "No parameter names a file."),
        ("config/pins.json", "JkuCaBundle=config/ca.pem", 0, "config/pins.json, config/ca.pem"),
        ("config/gone.json", "PinnedKeysFile=config/pins.json", 0, "files: config/pins.json"),
        ("config/gone.json", 'PinnedKeysFile=""', 0, "No parameter names a file."),
        ("config/gone.json", "pinnedkeysfile=config/pins.json", 1, "gone.json does not exist"),
        ("config/Pins.json", "TokenTtlSeconds=60", 1, "Pins.json does not exist"),
        ("config/ca.pem", "TokenTtlSeconds=60", 1, "which the function cannot use"),
    ],
)
def test_it_checks_the_values_after_the_deployment(
    check, deploy, deployed, overrides, status, says
):
    stack = deploy(PinnedKeysFile=deployed)

    result = check("--stack-name", stack, "--parameter-overrides", overrides)

    assert (result[0], says in result[1]) == (status, True), result


@pytest.mark.parametrize(
    "overrides",
    [
        '["TokenTtlSeconds=60", "JkuCaBundle=config/gone.pem"]',
        r'"TokenTtlSeconds=\"60\" JkuCaBundle=\"config/gone.pem\""',
        '"ParameterKey=JkuCaBundle,ParameterValue=config/gone.pem"',
        '{ JkuCaBundle = "config/gone.pem" }',
        '["file://more.yaml"]',
    ],
)
def test_it_reads_each_form_of_samconfig_before_the_first_deployment(check, tmp_path, overrides):
    (config := tmp_path / "samconfig.toml").write_text(
        '[prod.global.parameters]\nstack_name = "not-yet"\nregion = "eu-west-1"\n'
        f"[prod.deploy.parameters]\nparameter_overrides = {overrides}\n"
    )

    status, output = check("--config-file", config, "--config-env", "prod")

    assert status == 1
    assert "not-yet does not exist in eu-west-1" in output
    assert "src/config/gone.pem does not exist" in output


def test_it_fails_if_it_cannot_learn_what_the_stack_names(check, deploy):
    denial = b"<ErrorResponse><Error><Code>AccessDenied</Code></Error></ErrorResponse>"
    with WebServer(lambda _: WebResponse(403, denial)) as aws:
        results = {
            "AccessDenied": check(AWS_ENDPOINT_URL=aws.url),
            "no section prdo": check("--config-env", "prdo"),
            "gone.toml cannot be read": check("--config-file", "gone.toml"),
            "the nested stack's name": check("--stack-name", deploy(Other="parameter")),
        }

    for cause, (status, output) in results.items():
        assert (status, cause in output) == (1, True), output
