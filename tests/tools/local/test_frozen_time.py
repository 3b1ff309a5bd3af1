"""Tests the pytest fixtures in tests that set the time with freezegun or time-machine."""

import sys
import threading
import time
from datetime import UTC, datetime
from functools import partial

import jwt
import pytest
import time_machine
from freezegun import freeze_time

from tests.support.commands import run
from token_exchange.backend import Refusal, TokenVerifier
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.web import fetch

pytestmark = pytest.mark.xdist_group("frozen")

PAST, FUTURE = "2020-02-02 12:00+00:00", "2060-06-06 12:00+00:00"
CLOCKS = {
    "freezegun": freeze_time,
    "freezegun ticking": partial(freeze_time, tick=True),
    "freezegun auto-ticking": partial(freeze_time, auto_tick_seconds=15),
    "freezegun with a time zone": partial(freeze_time, tz_offset=-4),
    "time-machine": partial(time_machine.travel, tick=False),
    "time-machine ticking": time_machine.travel,
}

STARTED_WHILE_FROZEN = """
import time_machine
from freezegun import freeze_time
from token_exchange.backend import TokenVerifier

def test_first_use_is_frozen(request):
    with {clock}:
        service = request.getfixturevalue("token_exchange")
        check(service)
        service.uninstall()

def test_then_the_time_is_real(token_exchange):
    check(token_exchange)

def check(service):
    TokenVerifier(service.issuer, service.audience).verify(f"Bearer {{service.backend_token()}}")
"""


@pytest.fixture
def verify(token_exchange):
    verifier = TokenVerifier(token_exchange.issuer, token_exchange.audience)
    return lambda token: verifier.verify(f"Bearer {token}")


@pytest.fixture(autouse=True)
def no_long_sleep(monkeypatch):
    def sleep(seconds, real_sleep=time.sleep):
        # After the simulation's tests, the emulator's clean-up thread also sleeps in this process.
        assert seconds <= 1 or threading.current_thread().name == "dynamodb-ttl-reaper"
        real_sleep(seconds)

    monkeypatch.setattr(time, "sleep", sleep)


@pytest.mark.parametrize("date", [PAST, FUTURE])
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_token_is_valid_at_the_tests_time_also_after_a_reinstall(
    date, clock, token_exchange, backend_token, verify
):
    tenant_id = f"{date} {clock}"
    token_exchange.take_events()

    with CLOCKS[clock](date):
        verify(backend_token(tenant_id))
        token_exchange.uninstall(tenant_id)
        with pytest.raises(ToolError, match="not_installed"):
            backend_token(tenant_id, install=False)
        caller = verify(backend_token(tenant_id))
        events = [event["detail-type"] for event in token_exchange.take_events()]

    assert str(datetime.fromtimestamp(caller.claims["iat"], UTC).date()) == date[:10]
    assert events == ["install", "uninstall", "install"]


def test_one_tenant_can_be_reinstalled_while_the_time_jumps(token_exchange, backend_token, verify):
    for date in (FUTURE, PAST):
        token_exchange.uninstall("jumping")
        with freeze_time(date):
            assert verify(backend_token("jumping")).tenant_id == "jumping"
            token_exchange.uninstall("jumping")
        assert verify(backend_token("jumping")).tenant_id == "jumping"


def test_a_token_expires_when_the_test_moves_the_time(token_exchange, backend_token, verify):
    def status_of(token):
        headers = {"Authorization": f"Bearer {token}"}
        return fetch(f"{token_exchange.issuer}/auth/me", headers=headers).status

    with freeze_time(PAST) as frozen:
        token = backend_token()
        claims = jwt.decode(token, options={"verify_signature": False})
        assert (claims["iat"], status_of(token)) == (time.time(), 200)

        frozen.tick(3600)

        with pytest.raises(Refusal, match="expired"):
            verify(token)
        assert (status_of(token), status_of(backend_token())) == (401, 200)


@pytest.mark.parametrize(
    "clock",
    [
        "freeze_time('1985-10-26', auto_tick_seconds=15)",
        "time_machine.travel('2060-06-06', tick=False)",
    ],
)
def test_the_stack_can_start_while_the_time_is_frozen(clock, tmp_path):
    (tmp_path / "test_frozen.py").write_text(STARTED_WHILE_FROZEN.format(clock=clock))

    assert "2 passed" in run(sys.executable, "-m", "pytest", "-q", cwd=tmp_path)
