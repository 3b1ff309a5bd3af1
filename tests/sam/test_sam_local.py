"""Runs the built function in a container with the real `sam local`."""

import json
import os
import shlex

import pytest

from tests.support.commands import COMMAND, ROOT, cli_json, copy_checkout, run, serving
from tests.support.world import verify_with_joserfc
from token_exchange_tools.common.web import fetch
from token_exchange_tools.local.simulator.haiilo import USER_ID
from token_exchange_tools.local.stack.emulator import Emulator, free_port

FLAGS = shlex.split(os.environ.get("SAM_LOCAL_FLAGS", ""))
ORIGIN = "https://plugin.example.com"
PORT, PLAYGROUND = free_port(), ["--playground-port", str(free_port())]
URL = f"http://127.0.0.1:{PORT}"


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """Runs `sam local` in a copy of the repository, so that the files that it writes do not change
    the real one.
    """
    folder = copy_checkout(tmp_path_factory.mktemp("checkout"), ".aws-sam/build")
    arguments = ["--port", PORT, *PLAYGROUND, "--origin", ORIGIN, "--", *FLAGS]
    with serving("sam-local", *arguments, cwd=folder):
        yield folder


def post(path, kind):
    token = cli_json("token", kind, "--tenant-id", "sam", *PLAYGROUND)["token"]
    return fetch(URL + path, {"token": token})


def test_install_exchange_and_uninstall(checkout):
    assert post("/auth/init", "init").status == 403
    assert post("/lifecycle/install", "install").status == 201

    token = post("/auth/init/", "init").json()["access_token"]

    claims = verify_with_joserfc(token, fetch(f"{URL}/.well-known/jwks.json").json()).claims
    assert (claims["iss"], claims["sub"], claims["tenant_id"]) == (URL, USER_ID, "sam")
    assert post("/lifecycle/uninstall", "uninstall").status == 201
    assert post("/auth/init", "init").json()["reason"] == "not_installed"


def test_a_preflight_is_answered_for_the_plug_ins_origin(checkout):
    asking = {"Origin": ORIGIN, "Access-Control-Request-Method": "POST"}

    response = fetch(f"{URL}/auth/init", method="OPTIONS", headers=asking)

    assert response.status in (200, 204)
    assert response.headers["access-control-allow-origin"] == ORIGIN
    allowed = response.headers["access-control-allow-headers"].lower().replace(" ", "").split(",")
    assert {"authorization", "content-type", "*"} <= set(allowed)


def test_a_signed_event_succeeds_in_sam_local_invoke(checkout):
    run(*COMMAND, "events", *PLAYGROUND, cwd=checkout)
    no_account = Emulator(URL).process_environment()
    invoke = ["sam", "local", "invoke", "-e", "events/auth-init.json", *FLAGS]

    output = run(*invoke, cwd=checkout, env=no_account)

    assert json.loads(output.splitlines()[-1])["statusCode"] == 200


def test_the_sample_admin_request_succeeds_in_sam_local_invoke(checkout):
    no_account = Emulator(URL).process_environment()
    invoke = ["sam", "local", "invoke", "-e", ROOT / "events/admin-allow.json", *FLAGS]

    output = run(*invoke, "--parameter-overrides", "AdminApi=true", cwd=checkout, env=no_account)

    assert json.loads(output.splitlines()[-1])["access"] == "allowed"


def test_with_no_list_of_origins_the_function_answers_a_sandboxed_page(tmp_path):
    port, asking = free_port(), {"Origin": "null", "Access-Control-Request-Method": "POST"}
    folder = copy_checkout(tmp_path, ".aws-sam/build")

    with serving("sam-local", "--port", port, "--playground-port", 0, "--", *FLAGS, cwd=folder):
        response = fetch(f"http://127.0.0.1:{port}/auth/init", method="OPTIONS", headers=asking)

    assert (response.status, response.headers["access-control-allow-origin"]) == (200, "*")
