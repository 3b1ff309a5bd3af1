"""Checks the service's public routes over HTTP. These checks need no AWS credentials."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa

from token_exchange_tools.common.steps import Step
from token_exchange_tools.common.urls import parse_page_origin
from token_exchange_tools.common.web import WebResponse, fetch, proxy_for

AUTHORIZER_MILLISECONDS = 1500
UNTRUSTED_ORIGIN = "https://stranger.invalid"  # Nobody can own a .invalid domain (RFC 2606).


def parse_service_url(typed_url: str) -> str:
    url = typed_url.strip().rstrip("/").removesuffix("/auth/init")
    return url if "://" in url else f"https://{url}"


def check_service(typed_url: str, origins: Sequence[str]) -> Iterator[Step]:
    url, origins = parse_service_url(typed_url), [*map(parse_page_origin, origins)]
    # API Gateway's JWT authorizer waits only a short time for the discovery documents and the JWKS.
    # Fetch them before anything else, so that the times we measure include any cold start.
    for name in ("openid-configuration", "oauth-authorization-server"):
        yield _timed(f"{url}/.well-known/{name}", partial(_discovery, name, url))
    yield _timed(_jwks_url(url), _jwks)
    health = _fetch(f"{url}/health")
    if health.status != 200:
        # The function is down, so skip the other checks. They would fail too, and would blame
        # settings that are correct.
        yield Step("Health", False, f"{_cause_of(health)}\nCORS and sign-in were not checked.")
        return
    yield Step("Health", True)
    for origin in origins:
        yield _cors_step(f"CORS for {origin}", partial(_own_page, url, origin))
    yield _cors_step("CORS for other pages", partial(_other_pages, url))

    own_key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    claims = {"iss": UNTRUSTED_ORIGIN, "sub": "init"}
    forged = jwt.encode(claims, own_key, "RS512", {"jku": f"{UNTRUSTED_ORIGIN}/key.json"})
    response = _fetch(f"{url}/auth/init", {"token": forged})
    reason = _object(response).get("reason")
    yield _step(
        "An untrusted token is refused",
        (response.status, reason) == (401, "jku_not_allowed"),
        f"Expected 401 jku_not_allowed, got {response.status} {reason}.",
    )


def published_keys(url: str) -> list[jwt.PyJWK]:
    return _keys_in(_fetch(_jwks_url(url)))


def _fetch(url: str, body: object = None, **options: Any) -> WebResponse:
    return fetch(url, body, proxy=proxy_for(url), **options)


def _keys_in(response: WebResponse) -> list[jwt.PyJWK]:
    try:
        return jwt.PyJWKSet.from_dict(_object(response)).keys
    except jwt.PyJWTError:
        return []


def _jwks_url(url: str) -> str:
    return f"{url}/.well-known/jwks.json"


def _timed(url: str, judge: Callable[[WebResponse], Step]) -> Step:
    started = time.monotonic()
    response = _fetch(url)
    milliseconds, step = (time.monotonic() - started) * 1000, judge(response)
    took = f"{milliseconds:,.0f} ms; API Gateway's authorizer waits {AUTHORIZER_MILLISECONDS:,} ms"
    if step.ok and milliseconds > AUTHORIZER_MILLISECONDS:
        return Step(
            step.name, False, f"{took}. Check that KeepWarm is on and that you are near the region."
        )
    return replace(step, detail=f"{took}\n{step.detail}".strip()) if step.ok else step


def _discovery(name: str, url: str, response: WebResponse) -> Step:
    metadata = _object(response)
    if response.status != 200:
        return Step(name, False, _cause_of(response))
    return _step(
        name,
        (metadata.get("issuer"), metadata.get("jwks_uri")) == (url, _jwks_url(url)),
        f"The document's issuer is {metadata.get('issuer')}. Configure back ends with that URL.",
    )


def _jwks(response: WebResponse) -> Step:
    keys = _keys_in(response)
    if not keys:
        return Step("JWKS", False, f"There is no usable key. {_cause_of(response)}")
    usable = all(key.key_id and key.algorithm_name == "RS256" for key in keys)
    return Step("JWKS", usable, ", ".join(f"{key.algorithm_name} {key.key_id}" for key in keys))


def _cause_of(response: WebResponse) -> str:
    """Explains a response that a working service would not give."""
    if response.status >= 500 and (description := _object(response).get("error_description")):
        return f"HTTP {response.status}. {description}"
    if response.status >= 500:
        return (
            f"HTTP {response.status}. The Lambda function is down: it fails to start, times out or "
            "is throttled. See its log, and docs/troubleshooting.md."
        )
    if response.status == 429:
        return "HTTP 429. API Gateway is throttling requests. Wait, or raise RequestsPerSecond."
    return f"HTTP {response.status}. Is this the stack's Issuer output?"


class _ServiceIsDown(Exception):
    """Raised if a request was throttled or failed, so that its CORS headers cannot be judged."""


def _cors_step(name: str, check: Callable[[], tuple[bool, str]]) -> Step:
    try:
        return Step(name, *check())
    except _ServiceIsDown as error:
        return Step(name, False, str(error))


def _cors_headers(url: str, method: str, headers: dict[str, str]) -> Mapping[str, str]:
    response = _fetch(url, method=method, headers=headers)
    if response.status == 429 or response.status >= 500:
        raise _ServiceIsDown(_cause_of(response))
    return response.headers


def _own_page(url: str, origin: str) -> tuple[bool, str]:
    if _allows(url, origin):
        return True, ""
    advice = "Clear PluginOrigins." if origin == "null" else "Add it to PluginOrigins."
    return False, f"Pages on this origin cannot read the service's responses. {advice}"


def _other_pages(url: str) -> tuple[bool, str]:
    if _allows(url, "null"):
        headers = _cors_headers(f"{url}/health", "GET", {"Origin": "null"})
        if headers.get("access-control-allow-origin") in ("null", "*"):
            return True, "Every origin is allowed, including Haiilo's sandboxed frame."
    elif not _allows(url, UNTRUSTED_ORIGIN):
        advice = "If Haiilo's frame sends Origin: null, clear PluginOrigins."
        return True, f"Other origins are refused. {advice}"
    advice = "Check whether a proxy changes the CORS headers."
    return False, f"Every origin is allowed except Origin: null. {advice}"


def _allows(url: str, origin: str) -> bool:
    preflight = {
        "Origin": origin,
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "content-type",
    }
    headers = _cors_headers(f"{url}/auth/init", "OPTIONS", preflight)
    allowed_headers = headers.get("access-control-allow-headers", "").lower()
    return headers.get("access-control-allow-origin") in (origin, "*") and (
        "content-type" in allowed_headers or allowed_headers == "*"
    )


def _step(name: str, ok: bool, advice: str) -> Step:
    return Step(name, ok, "" if ok else advice)


def _object(response: WebResponse) -> dict[str, Any]:
    try:
        value = response.json()
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}
