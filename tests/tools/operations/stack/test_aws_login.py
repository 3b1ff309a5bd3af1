"""Tests profiles that `aws login` has made, with a simulated sign-in service."""

import hashlib
import json

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.commands import run_cli
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.web_server import WebServer
from token_exchange_tools.operations.stack import failures

SESSION = "arn:aws:iam::000000000000:user/operator"
needs_support = pytest.mark.skipif(not failures.SUPPORTS_AWS_LOGIN, reason="needs botocore 1.41")


@pytest.fixture
def list_tenants(env, tmp_path):
    (tmp_path / "config").write_text(f"[profile laptop]\nlogin_session = {SESSION}\n")
    body = json.dumps({"error": "TOKEN_EXPIRED", "message": "Expired."}).encode()
    expired = WebResponse(403, body, {"x-amzn-ErrorType": "AccessDeniedException"})
    with WebServer(lambda _: expired) as sign_in_service:
        env |= {
            "AWS_CONFIG_FILE": str(tmp_path / "config"),
            "AWS_LOGIN_CACHE_DIRECTORY": str(tmp_path),
            "AWS_ENDPOINT_URL_SIGNIN": sign_in_service.url,
        }
        yield lambda: run_cli("tenants", "list", "--profile", "laptop", env=env)


def cache_a_session(folder, expires_at):
    key = ec.generate_private_key(ec.SECP256R1()).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.TraditionalOpenSSL,
        serialization.NoEncryption(),
    )
    credentials = dict.fromkeys(("accessKeyId", "secretAccessKey", "sessionToken"), "test")
    session = {
        "accessToken": credentials | {"accountId": "000000000000", "expiresAt": expires_at},
        "refreshToken": "test",
        "clientId": "arn:aws:signin:::devtools/same-device",
        "dpopKey": key.decode(),
    }
    name = hashlib.sha256(SESSION.encode()).hexdigest()
    (folder / f"{name}.json").write_text(json.dumps(session))


@needs_support
def test_a_current_session_works(list_tenants, tmp_path):
    cache_a_session(tmp_path, "2100-01-01T00:00:00Z")

    assert list_tenants().exit_code == 0


@needs_support
@pytest.mark.parametrize("session", ["expired", "missing"])
def test_without_a_session_the_cli_says_to_run_aws_login(list_tenants, tmp_path, session):
    if session == "expired":
        cache_a_session(tmp_path, "2020-01-01T00:00:00Z")

    result = list_tenants()

    assert (result.exit_code, "Run `aws login --profile laptop`" in result.stderr) == (1, True)
    assert "Run this again" not in result.stderr


@pytest.mark.skipif(failures.SUPPORTS_AWS_LOGIN, reason="runs in `make test-lowest`")
def test_an_older_botocore_is_named_as_the_cause(list_tenants, tmp_path):
    cache_a_session(tmp_path, "2100-01-01T00:00:00Z")

    result = list_tenants()

    assert (result.exit_code, "needs botocore 1.41 or later" in result.stderr) == (1, True)
