"""Tests the admin API as a developer tries it: with the fixtures, and with `token-exchange dev`."""

import shutil
import sys

import pytest

from tests.support.commands import COMMAND, ROOT, run, serving
from token_exchange_tools.common.web import fetch
from token_exchange_tools.local.stack.emulator import Emulator

EXAMPLE = ROOT / "examples/sign-up"
SIGNED = {"Authorization": "AWS4-HMAC-SHA256 Credential=local"}


def test_the_example_passes_in_a_project_of_its_own(tmp_path):
    for path in EXAMPLE.glob("*.py"):
        shutil.copy(path, tmp_path)
    environment = Emulator("http://127.0.0.1:9").process_environment()

    assert "1 passed" in run(sys.executable, "-m", "pytest", "-q", cwd=tmp_path, env=environment)


def test_the_example_runs_against_dev_and_shows_in_the_history(tmp_path):
    shutil.copy(EXAMPLE / "sign_up.py", tmp_path)
    program = "import sign_up; print(sign_up.update_customer('acme.example', 'order 1', True))"

    with serving("dev", "--port", 0, "--playground-port", 0, cwd=tmp_path) as printed:
        url = next(line.split()[1] for line in printed if line.startswith("Service"))
        environment = Emulator(url).process_environment() | {"TOKEN_EXCHANGE_FUNCTION": "local"}
        code = run(sys.executable, "-c", program, cwd=tmp_path, env=environment).strip()
        history = run(*COMMAND, "tenants", "history", "acme.example", cwd=tmp_path)

    assert len(code) == 32
    assert (history.count("reference 'order 1'"), code in history) == (2, False)


def test_the_guide_prints_the_example():
    source = (EXAMPLE / "sign_up.py").read_text()

    assert (
        source[source.index("def update_customer") :]
        in (ROOT / "docs/guides/sign-up.md").read_text()
    )


@pytest.mark.parametrize(
    "headers", [{}, {"Origin": "null"} | SIGNED, {"Origin": "http://a.example"} | SIGNED]
)
def test_a_web_page_cannot_call_it(token_exchange, headers):
    url = f"{token_exchange.issuer}/2015-03-31/functions/local/invocations"
    request = {"admin": "allow", "tenant_url": "https://from-a-page.example"}

    refused = fetch(url, request, headers=headers)

    assert (refused.status, "access-control-allow-origin" in refused.headers) == (403, False)
    assert fetch(url, request | {"admin": "status"}, headers=SIGNED).json()["access"] == "undecided"
