import json

import pytest
import yaml

from tests.support.commands import ROOT, cli_json, run_cli
from token_exchange import __version__
from token_exchange_tools.local.simulator.haiilo import TENANT_ID, TENANT_URL
from token_exchange_tools.local.stack.template import load_template, properties_of


def test_everything_states_the_same_version():
    stated = {
        run_cli("--version").stdout.split()[-1],
        json.loads((ROOT / "browser/package.json").read_text())["version"],
        yaml.safe_load((ROOT / "docs/openapi.yaml").read_text())["info"]["version"],
        load_template()["Outputs"]["Version"]["Value"],
        properties_of("Function")["Environment"]["Variables"]["RELEASE_VERSION"],
    }

    assert stated == {__version__}
    assert f"client-{__version__}.tgz" in (ROOT / "docs/guides/page.md").read_text()


def test_the_version_is_in_the_request_log_and_in_no_response(function):
    paths = ("/health", "/auth/me", "/.well-known/openid-configuration", "/.well-known/jwks.json")

    for response in (function.exchange(), *map(function.get, paths)):
        assert __version__ not in str(response)
        assert function.last_log_entry()["version"] == __version__


@pytest.mark.parametrize("version", ["0.10.0", "1.0.0", "next"])
def test_an_older_cli_can_read_but_not_write(function, world, named_stack, version, tmp_path):
    named_stack.variables["RELEASE_VERSION"] = version
    file = tmp_path / "file"
    before = world.items()
    for line in ("list", f"show {TENANT_ID}", f"export {file}", f"import {file} --dry-run"):
        assert cli_json("tenants", *line.split(), env=named_stack.env)

    for line in [
        *(
            f"tenants {verb} {TENANT_URL}"
            for verb in ("allow", "block", "pair", "unpair", "remove")
        ),
        *(f"tenants {verb} {TENANT_ID} {TENANT_URL}" for verb in ("add", "move")),
        *(f"keys {verb} {world.haiilo.jku}" for verb in ("add", "forget")),
        f"tenants erase {TENANT_ID} --yes",
        f"tenants import {file}",
    ]:
        result = run_cli(*line.split(), env=named_stack.env)
        assert f"is {__version__}, and the stack is {version}" in result.stderr
        assert (result.exit_code, "pipx install" in result.stderr) == (1, True)
    assert world.items() == before


def test_a_newer_cli_works_and_warns_once(function, named_stack):
    assert run_cli("tenants", "allow", TENANT_URL, env=named_stack.env).stderr == ""
    del named_stack.variables["RELEASE_VERSION"]

    result = run_cli("tenants", "block", TENANT_URL, env=named_stack.env)

    [line] = result.stderr.splitlines()
    assert "the stack is 0.1.0. Upgrade the stack" in line
    assert function.exchange().verdict == "403 tenant_blocked"


def test_doctor_names_the_stacks_version(named_stack):
    named_stack.variables["RELEASE_VERSION"] = "0.1.7"

    report = json.loads(run_cli("doctor", "--json", env=named_stack.env).stdout)

    assert report["steps"][0] == {"name": "Version", "ok": True, "detail": "0.1.7"}


@pytest.mark.parametrize(("version", "works"), [("", False), ("0.3.0", False), ("0.4.0", True)])
def test_an_optional_code_needs_a_stack_that_knows_them(
    function, world, named_stack, version, works
):
    named_stack.variables["RELEASE_VERSION"] = version
    before = world.items()

    result = run_cli("tenants", "pair", TENANT_URL, "--enforce-on-first-use", env=named_stack.env)

    assert (result.exit_code == 0, world.items() != before) == (works, works)
    assert ("would require the code at once" in result.stderr) is not works
