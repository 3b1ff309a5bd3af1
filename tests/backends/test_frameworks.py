"""Runs each example back end as a real server, and calls it as a browser would."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support.commands import ROOT, run
from token_exchange_tools.common.web import fetch
from token_exchange_tools.local.stack.emulator import free_port, wait_for_port

# For each example: its folder, the command that starts it, and a line of its route's code.
EXAMPLES = {
    "express": ("backend/dist", "node server.js", "visitsByTenant.set("),
    "fastapi": ("backend/fastapi", "uvicorn --factory app:create_app --port {port}", "] += 1"),
    "flask": ("backend/flask", "flask run --port {port}", "] += 1"),
    "django": (
        "backend/django",
        "django runserver {port} --settings settings --noreload",
        "] += 1",
    ),
    "notes": ("plugin/server", "uvicorn app:app --port {port}", "state.store.add("),
}
FRAMEWORKS = ["express", "fastapi", "flask", "django"]
ORIGINS = ["null", "https://plugin.example.com"]


class Api:
    def __init__(self, url):
        self.url = url

    def post(self, token=None, origin="null", path=""):
        headers = {"Origin": origin} | ({"Authorization": f"Bearer {token}"} if token else {})
        return fetch(self.url + path, {"text": "A note"}, headers=headers)

    def preflight(self, origin, header_names):
        headers = {
            "Origin": origin,
            "Access-Control-Request-Method": "POST",
            "Access-Control-Request-Headers": ",".join(header_names),
        }
        return fetch(self.url, method="OPTIONS", headers=headers)


@pytest.fixture
def start(example, token_exchange, tmp_path):
    """Returns a function that starts a copy of an example, configured by the pytest fixtures."""

    def start_example(name, with_a_bug=False, **settings):
        source, command, route_code = EXAMPLES[name]
        folder, port = shutil.copytree(ROOT / "examples" / source, tmp_path / name), free_port()
        shutil.copy(example / "package.json", folder)
        (folder / "node_modules").symlink_to(example / "node_modules")
        if with_a_bug:
            bug = route_code.replace("(", ".missing(").replace("1", "missing")
            for file in (*folder.glob("*.py"), *folder.glob("*.js")):
                file.write_text(file.read_text().replace(route_code, bug))
        python = [] if name == "express" else [sys.executable, "-m"]
        defaults = {"ISSUER": token_exchange.issuer, "PORT": str(port), "EVENTS_PASSWORD": "local"}
        arguments = [*python, *command.format(port=port).split()]
        server = subprocess.Popen(arguments, cwd=folder, env=os.environ | defaults | settings)
        running.enter_context(server)
        running.callback(server.kill)
        assert wait_for_port(server, "127.0.0.1", port)
        return Api(f"http://127.0.0.1:{port}/{'notes' if name == 'notes' else 'visits'}")

    with ExitStack() as running:
        yield start_example


def verdict(response):
    return response.status, response.headers.get("access-control-allow-origin")


def listed(response, header):
    return {item.strip().lower() for item in response.headers[header].split(",")}


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_preflight_passes_and_each_response_has_cors_headers(name, start, backend_token):
    api, token = start(name), backend_token()
    other_headers = {"content-type", "traceparent", "x-anything"}

    for origin in ORIGINS:
        preflight = api.preflight(origin, ["authorization", *sorted(other_headers)])
        assert verdict(preflight) in [(200, "*"), (204, "*")]
        assert "post" in listed(preflight, "access-control-allow-methods")
        allowed = listed(preflight, "access-control-allow-headers")
        assert "authorization" in allowed  # A "*" does not cover this header.
        assert "*" in allowed or other_headers <= allowed

        assert verdict(api.post(token, origin)) == (200, "*")
        assert verdict(api.post(token, origin, path="/no/such/route")) == (404, "*")
        for bad_token in (None, "a.b.c", token[:-8] + "A" * 8):
            assert verdict(api.post(bad_token, origin)) == (401, "*")


@pytest.mark.parametrize("name", FRAMEWORKS)
def test_no_response_may_be_cached(name, start, backend_token):
    api = start(name)

    for token in (backend_token(), "a.b.c"):
        assert "no-store" in listed(api.post(token), "cache-control")


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_bug_in_a_route_gives_500_with_cors_headers(name, start, backend_token):
    assert verdict(start(name, with_a_bug=True).post(backend_token())) == (500, "*")


@pytest.mark.parametrize("name", EXAMPLES)
def test_if_the_jwks_url_fails_it_gives_503_with_cors_headers(
    name, start, token_exchange, backend_token
):
    api = start(name, JWKS_URL=f"{token_exchange.issuer}/no-keys-here")

    assert verdict(api.post(backend_token())) == (503, "*")


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_token_for_another_audience_is_refused(name, start, backend_token):
    assert start(name, AUDIENCE="another-api").post(backend_token()).status == 401


@pytest.mark.parametrize("name", FRAMEWORKS)
def test_each_tenant_has_its_own_count(name, start, token_exchange, backend_token):
    api = start(name, JWKS_URL=token_exchange.jwks_url.replace("127.0.0.1", "localhost"))
    callers = [("one", "u1"), ("one", "u2"), ("two", "u1")]

    assert [api.post(backend_token(*caller)).json() for caller in callers] == [
        {"user": "u1", "visits": 1},
        {"user": "u2", "visits": 2},
        {"user": "u1", "visits": 1},
    ]


@pytest.mark.parametrize("name", ["flask", "django"])
def test_the_examples_test_passes_when_it_is_copied_into_another_project(name, tmp_path):
    project = shutil.copytree(ROOT / "examples/backend" / name, tmp_path / "project")

    assert "1 passed" in run(sys.executable, "-m", "pytest", "-q", cwd=project)
