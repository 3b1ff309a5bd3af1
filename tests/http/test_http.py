"""Tests routing, request bodies, error responses and CORS."""

import json
from urllib.parse import quote

import pytest
import urllib3

from tests.support.world import DOMAIN, JSON, SERVICE_URL, event_for, token_body
from token_exchange_tools.local.stack.gateway import Gateway
from token_exchange_tools.local.web_server import WebRequest

FORM = "application/x-www-form-urlencoded"
DISCOVERY = ["/.well-known/openid-configuration", "/.well-known/oauth-authorization-server"]


def multipart(token):
    body, content_type = urllib3.encode_multipart_formdata({"note": "x", "token": token})
    return body, content_type


BODIES = {
    "json, no content type": lambda t: (token_body(t), None),
    "json as text": lambda t: (token_body(t), "text/plain;charset=UTF-8"),
    "json labelled as a form": lambda t: (token_body(t), FORM),
    "json, byte-order mark and spaces": lambda t: (
        b"\xef\xbb\xbf\r\n " + token_body(f" {t}\n"),
        "application/json",
    ),
    "json, utf-16": lambda t: (json.dumps({"token": t}).encode("utf-16"), "application/json"),
    "json, extra fields": lambda t: (json.dumps({"a": [{}], "token": t}).encode(), None),
    "json, latin-1": lambda t: (
        f'{{"a": "ü", "token": "{t}"}}'.encode("latin-1"),
        "application/json; charset=ISO-8859-1",
    ),
    "form": lambda t: (f"token={t}".encode(), FORM),
    "form labelled as json": lambda t: (f"token={t}\n".encode(), "application/json"),
    "form, escaped, extras": lambda t: (f"a=%FC&token=+{quote(t)}%0A&b".encode(), FORM),
    "form, same token twice": lambda t: (f"token={t}&token={t}".encode(), FORM),
    "multipart": multipart,
}


@pytest.mark.parametrize("form", BODIES)
def test_ordinary_bodies_all_work(world, form):
    function = world.start()
    for path, kind, status in [("/lifecycle/install", "install", 201), ("/auth/init", "init", 200)]:
        body, content_type = BODIES[form](world.haiilo.token(kind))
        headers = {"content-type": content_type} if content_type else {}
        assert function.request("POST", path, body, headers).status == status


def test_a_bad_body_is_refused_with_its_cause(world):
    function = world.start()
    for body, cause in [
        (b"", "has no 'token'"),
        (b'{"token": " "}', "has no 'token'"),
        (b'{"token": null}', "has no 'token'"),
        (b'{"token": ["a"]}', "not a string"),
        (b'["token"]', "not an object"),
        (b'{"token": "a"', "not valid JSON"),
        (b'{"token": "a", "token": "b"}', "twice"),
        (b"token=a&token=b", "twice"),
        (b'{"a":' + b"[" * 260_000, "nested too deeply"),
        (b'{"a":' + b"1" * 5000 + b"}", "too many digits"),
        (b'{"token": "\xff"}', "not valid UTF-8"),
        (b"a=b&" * 2000, "form fields"),
        (b"--b\r\n" * 2000, "form fields"),
    ]:
        response = function.request("POST", "/auth/init", body, JSON)
        assert response.verdict == "400 malformed_request"
        assert cause in response.description


@pytest.mark.parametrize(("body", "is_base64"), [("not base64!", True), ("\ud800", False)])
def test_a_badly_encoded_event_body_is_refused(world, body, is_base64):
    event = event_for("POST", "/auth/init") | {"body": body, "isBase64Encoded": is_base64}

    assert world.start().invoke(event).verdict == "400 malformed_request"


@pytest.mark.parametrize("headers", [JSON, {}], ids=["plain", "base64"])
def test_a_body_may_have_256_kib(function, world, headers):
    body = token_body(world.haiilo.token("init"))

    assert function.request("POST", "/auth/init", body.ljust(262_145), headers).status == 413
    assert function.request("POST", "/auth/init", body.ljust(262_144), headers).status == 200


@pytest.mark.parametrize(
    ("domain", "stage", "prefix", "suffix", "service_url"),
    [
        (DOMAIN, "$default", "", "", SERVICE_URL),
        (DOMAIN, "$default", "", "/", SERVICE_URL),
        (DOMAIN.upper(), "prod", "", "", f"{SERVICE_URL}/prod"),
        (f"{DOMAIN}:443", "$default", "", "", SERVICE_URL),
        ("Auth.Example.com.:443", "$default", "", "", "https://auth.example.com"),
        (DOMAIN, "prod", "/prod", "", f"{SERVICE_URL}/prod"),
        (DOMAIN, "prod", "", "/", f"{SERVICE_URL}/prod"),
        (DOMAIN, "auth", "/auth", "", f"{SERVICE_URL}/auth"),
        ("auth.example.com", "prod", "", "", "https://auth.example.com"),
        ("api.example.com", "$default", "/polls/v1", "/", "https://api.example.com/polls/v1"),
    ],
)
def test_routes_and_issuer_agree_wherever_the_api_is_mounted(
    function, world, domain, stage, prefix, suffix, service_url
):
    def call(method, path, body=b""):
        spoofed = {"host": "evil.example", "x-forwarded-host": "evil.example"}
        event = event_for(method, path + suffix, body, spoofed)
        event["rawPath"] = prefix + event["rawPath"]
        event["requestContext"] |= {"domainName": domain, "stage": stage}
        return function.invoke(event)

    response = call("POST", "/auth/init", token_body(world.haiilo.token("init")))

    assert function.verified(response).claims["iss"] == service_url
    for path in DISCOVERY:
        metadata = call("GET", path).body
        assert metadata["issuer"] == service_url
        assert metadata["jwks_uri"] == f"{service_url}/.well-known/jwks.json"


@pytest.mark.parametrize("path", ["/", "/auth", "/lifecycle/other", "/xhealth", "/made-up/health"])
def test_other_paths_are_not_found(world, path):
    assert world.start().get(path).verdict == "404 not_found"


def test_a_405_names_the_allowed_method(world):
    response = world.start().get("/auth/init")

    assert (response.verdict, response.headers["Allow"]) == ("405 method_not_allowed", "POST")


def test_an_event_in_another_payload_format_is_refused(world):
    response = world.start().invoke({"httpMethod": "GET", "path": "/health"})

    assert response.verdict == "400 malformed_request"
    assert "payload 2.0" in response.description


def test_health_calls_no_other_service(world):
    assert world.start().get("/health").verdict == "200"
    assert world.aws.calls == []


def test_refusals_have_one_shape(world):
    event = event_for("POST", "/auth/init", token_body("x"), JSON)

    response = world.start().invoke(event)

    assert response.body == {
        "error": "invalid_token",
        "error_description": response.description,
        "reason": "malformed_token",
        "request_id": event["requestContext"]["requestId"],
    }
    assert response.headers["Cache-Control"] == "no-store"
    assert response.headers["WWW-Authenticate"].startswith("Bearer")


def test_lifecycle_responses_carry_haiilos_code_and_message(world):
    function = world.start()

    assert function.event("install").body == {"code": 100, "message": "ok"}
    refused = function.event("install", tenant_url="https://other.example")
    assert refused.verdict == "403 issuer_not_allowed"
    assert (refused.body["code"], refused.body["message"]) == (101, refused.description)


@pytest.mark.parametrize("plugin_origins", [set(), {"https://plugin.example"}])
@pytest.mark.parametrize(("method", "path"), [("POST", "/auth/init"), ("GET", "/auth/me")])
def test_a_preflight_allows_any_request_header(world, plugin_origins, method, path):
    headers = {
        "origin": "https://plugin.example",
        "access-control-request-method": method,
        "access-control-request-headers": "authorization,baggage,sentry-trace,traceparent",
    }
    gateway = Gateway(world.start().handler, plugin_origins)

    preflight = gateway(WebRequest("OPTIONS", path, headers, b""))

    assert preflight.status in (200, 204)
    # In the Fetch standard, `*` covers every header except Authorization.
    assert {"*", "Authorization"} <= {*preflight.headers["Access-Control-Allow-Headers"].split(",")}


def test_a_sandboxed_page_may_read_responses_and_refusals(world):
    function = world.start()
    asking = {"origin": "null", "access-control-request-method": "POST"}

    preflight = function.request("OPTIONS", "/auth/init", headers=asking)

    assert preflight.status == 200
    for response in (
        preflight,
        function.get("/health"),
        function.get("/auth/me"),
        function.get("/x"),
    ):
        assert response.headers["Access-Control-Allow-Origin"] == "*"
        assert "Access-Control-Allow-Credentials" not in response.headers
    assert world.aws.calls == []
