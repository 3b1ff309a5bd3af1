"""Tests the pytest fixtures in a user's tests that mock HTTP, or that make the service fail."""

import subprocess
import sys

from tests.support.commands import run

IN_A_CASSETTE = """
import pytest, vcr
from token_exchange.backend import TokenVerifier

def test_the_stack_starts_and_works_inside_a_cassette(request):
    with vcr.use_cassette("first.yaml", ignore_localhost=True) as cassette:
        service = request.getfixturevalue("token_exchange")
        verifier = TokenVerifier(service.issuer, service.audience)
        assert verifier.verify(f"Bearer {service.backend_token('one')}").tenant_id == "one"
        service.uninstall("one")
        assert len(service.take_events()) == 2
    assert len(cassette) == 0

@pytest.mark.parametrize("record_mode", ["none", "all"])
def test_a_cassette_that_covers_localhost_gets_no_token(backend_token, record_mode):
    with vcr.use_cassette("second.yaml", record_mode=record_mode) as cassette:
        assert backend_token(record_mode)
    assert len(cassette) == 0
"""

WITH_A_BUG = """
import jwt

def test_sign_in(backend_token, monkeypatch):
    def broken_decoder(token, **_):
        raise RuntimeError(token)

    monkeypatch.setattr(jwt, "decode_complete", broken_decoder)
    backend_token()
"""


def test_the_fixtures_work_with_vcrpy(tmp_path):
    (tmp_path / "test_api.py").write_text(IN_A_CASSETTE)

    assert "3 passed" in run(sys.executable, "-m", "pytest", "-q", cwd=tmp_path)


def test_a_bug_in_the_service_shows_its_traceback_but_no_token(tmp_path):
    (tmp_path / "test_api.py").write_text(WITH_A_BUG)

    result = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True
    )

    assert "in broken_decoder\n" in result.stdout
    assert "\nRuntimeError" in result.stdout
    assert "eyJ" not in result.stdout + result.stderr  # Every token starts with these letters.
