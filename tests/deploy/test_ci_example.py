"""Runs the shell steps of the example workflow in examples/ci/ against the AWS emulator.

The steps that use an action (checkout, setup-python and the OIDC sign-in) only run on GitHub.
"""

import json
import os
import shutil
import subprocess

import pytest
import yaml

from tests.support.commands import ROOT, copy_checkout, run
from token_exchange_tools.local.simulator.key_host import server_tls
from token_exchange_tools.local.stack.emulator import SETUP_CONFIG
from token_exchange_tools.local.stack.gateway import Gateway
from token_exchange_tools.local.web_server import WebServer

WORKFLOW = yaml.safe_load((ROOT / "examples/ci/deploy.yml").read_text())
JOB = WORKFLOW["jobs"]["deploy"]
SOURCE = JOB["defaults"]["run"]["working-directory"]
FILE_CHECK = "Check that no configuration file is missing"


@pytest.fixture(scope="module")
def workspace(tmp_path_factory, emulator, authority):
    """A team's repository after the two checkouts and the build."""
    folder = tmp_path_factory.mktemp("workspace")
    (folder / "token-exchange/config").mkdir(parents=True)
    authority.cert_pem.write_to_path(folder / "token-exchange/config/ca.pem")
    source = copy_checkout(folder / SOURCE, "requirements")
    shutil.copy(ROOT / "Makefile", source)
    # Reuse this checkout's virtual environments. The old dates stop make from reinstalling them.
    for path in (source / "pyproject.toml", *source.glob("requirements/*")):
        os.utime(path, (1e9, 1e9))
    for name in (".venv", ".venv-sam"):
        (source / name).symlink_to(ROOT / name)
    for name in ("Copy your pinned keys", "Build"):
        run_step(name, folder, emulator.process_environment())
    return folder


def run_step(name, workspace, variables):
    [script] = [step["run"] for step in JOB["steps"] if step.get("name", "").startswith(name)]
    variables = variables | {"GITHUB_WORKSPACE": str(workspace)}
    no_terminal = subprocess.DEVNULL
    return run("bash", "-ec", script, cwd=workspace / SOURCE, env=variables, stdin=no_terminal)


@pytest.mark.parametrize(
    ("environment", "audience"), [("staging", "my-plugin-staging"), ("production", "my-plugin")]
)
def test_the_workflow_deploys_a_teams_parameters_without_a_prompt_and_runs_doctor(
    workspace, emulator, authority, foreign_host, environment, audience
):
    cloudformation = emulator.client("cloudformation", SETUP_CONFIG)
    functions = emulator.client("lambda", SETUP_CONFIG)
    name = f"token-exchange-{environment}"
    variables = emulator.process_environment() | {"ENVIRONMENT": environment, "STACK": name}

    def invoke(event):
        response = functions.invoke(FunctionName=outputs["FunctionName"], Payload=json.dumps(event))
        return json.load(response["Payload"])

    # The emulator's API Gateway has no routes, so put the local gateway in front of the function.
    with WebServer(Gateway(invoke), tls=server_tls(authority)) as gateway:
        on_loopback = (
            f'= ["TokenIssuer={gateway.url}", "JkuHosts={foreign_host.origin}", '
            '"JkuCaBundle=config/ca.pem",'
        )
        config = (ROOT / "examples/ci/samconfig.toml").read_text().replace("= [", on_loopback)
        (workspace / "token-exchange/samconfig.toml").write_text(config)

        assert "will be new" in run_step(FILE_CHECK, workspace, variables)
        run_step("Deploy", workspace, variables)

        [stack] = cloudformation.describe_stacks(StackName=name)["Stacks"]
        outputs = {output["OutputKey"]: output["OutputValue"] for output in stack["Outputs"]}
        function = functions.get_function_configuration(FunctionName=outputs["FunctionName"])
        settings = function["Environment"]["Variables"]
        assert outputs["Audience"] == audience
        assert settings["TOKEN_CLAIMS"] == "ctx.userName,ctx.userEmail"
        # With other values, `doctor` would contact hosts outside this test.
        assert (outputs["Issuer"], settings["JKU_HOSTS"]) == (gateway.url, foreign_host.origin)
        invoke({"self_check": True})  # Warm up, so that `doctor` does not time the cold start.
        trust = {"SSL_CERT_FILE": str(workspace / "token-exchange/config/ca.pem")}

        report = run_step("Check the stack", workspace, variables | trust)

    assert "The JWKS verifies the signature" in report
    cloudformation.delete_stack(StackName=name)


def test_the_workflow_stops_if_only_the_deployed_stack_names_a_missing_file(workspace, emulator):
    variables = emulator.process_environment() | {"ENVIRONMENT": "staging", "STACK": "had-a-file"}
    example = (ROOT / "examples/ci/samconfig.toml").read_text()
    config = workspace / "token-exchange/samconfig.toml"
    config.write_text(example.replace("= [", '= ["PinnedKeysFile=config/pins.json",'))
    run_step("Deploy", workspace, variables)
    config.write_text(example)  # The stack keeps the parameter although its line is gone.

    with pytest.raises(AssertionError, match=r"src/config/pins\.json does not exist"):
        run_step(FILE_CHECK, workspace, variables)

    steps = [step.get("name") for step in JOB["steps"]]
    assert steps.index(FILE_CHECK) < steps.index("Deploy")
    emulator.client("cloudformation", SETUP_CONFIG).delete_stack(StackName="had-a-file")
