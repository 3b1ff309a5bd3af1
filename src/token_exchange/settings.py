"""Reads and validates all settings at start-up. See docs/reference/configuration.md."""

import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from token_exchange.aws.resources import Resources, read_resources
from token_exchange.core.environment import Environment, items, matching, one_of
from token_exchange.core.origins import OriginPatterns, canonical_origin
from token_exchange.core.pem import certificates_in
from token_exchange.core.text import decode_text
from token_exchange.haiilo.messages import MAX_REMOVAL_GRACE_SECONDS
from token_exchange.keys.chains import ChainRoots, certificates
from token_exchange.keys.download import tls_trusting
from token_exchange.keys.pinned import KeyTrust, built_in_pins, parse_pins
from token_exchange.keys.store import MAX_FRESH_SECONDS, MAX_STALE_SECONDS, KeyTimes
from token_exchange.tenants.admission import AccessSettings
from token_exchange.tokens.claims import ClaimRule, parse_claim_rules

HAIILO_KEY_HOSTS = "https://plugins.coyoapp.com,https://certificates.plugins.coyoapp.com"
MAX_LEEWAY_SECONDS = 300
_DAY = 86_400


@dataclass(frozen=True)
class Settings:
    resources: Resources

    access_control: AccessSettings
    admin_api: bool
    clock_leeway_seconds: int
    removal_grace_seconds: int

    key_trust: KeyTrust
    chain_roots: ChainRoots
    jku_tls: ssl.SSLContext | None
    key_times: KeyTimes

    service_url: str | None
    token_audience: str
    token_type: str
    token_ttl_seconds: int
    token_claims: tuple[ClaimRule, ...]


def load_settings(environment: Mapping[str, str]) -> Settings:
    env = Environment(environment)
    pem_form = "the path of a PEM file, or the PEM itself"
    pins = env.optional(
        "PINNED_KEYS_FILE",
        lambda path: parse_pins(Path(path).read_bytes()),
        'the path of a JSON file like [{"issuer": "https://a.example", "keys": [<key>]}]',
    )
    return Settings(
        resources=read_resources(env),
        access_control=AccessSettings(
            allowed_tenant_urls=env.optional(
                "ALLOWED_ISSUERS",
                lambda text: OriginPatterns.of(items(text)),
                "comma-separated origins like https://acme.haiilo.app or https://*.coyocloud.com",
            )
            or OriginPatterns.of(()),
            require_installation=env.flag("REQUIRE_INSTALLATION", True),
            require_pairing=env.flag("REQUIRE_PAIRING", False),
            cache_seconds=env.seconds("INSTALLATION_CACHE_SECONDS", 10, 0, 3600),
        ),
        admin_api=env.flag("ADMIN_API", False),
        clock_leeway_seconds=env.seconds("CLOCK_LEEWAY_SECONDS", 30, 0, MAX_LEEWAY_SECONDS),
        removal_grace_seconds=env.seconds(
            "REMOVAL_GRACE_SECONDS", 3600, 0, MAX_REMOVAL_GRACE_SECONDS
        ),
        key_trust=KeyTrust(
            pins=(pins or ()) + (built_in_pins() if env.flag("BUILT_IN_KEYS", False) else ()),
            common_hosts=env.read(
                "JKU_HOSTS",
                lambda text: frozenset(map(_origin, items(text))),
                "comma-separated origins like https://keys.example.com, with no path and no *",
                default=HAIILO_KEY_HOSTS,
            ),
        ),
        chain_roots=ChainRoots(
            env.optional("KEY_CHAIN_ROOTS", lambda text: certificates(_pem(text)), pem_form) or ()
        ),
        jku_tls=env.optional("JKU_CA_BUNDLE", lambda text: tls_trusting(_pem(text)), pem_form),
        key_times=KeyTimes(
            fresh=env.seconds("KEY_CACHE_SECONDS", 3600, 0, MAX_FRESH_SECONDS),
            stale=env.seconds("KEY_STALE_SECONDS", _DAY, 0, MAX_STALE_SECONDS),
            cool_down=env.seconds("KEY_REFETCH_SECONDS", 10, 0, _DAY),
        ),
        service_url=env.optional(
            "TOKEN_ISSUER", _service_url, "this service's URL, like https://auth.example.com"
        ),
        token_audience=env.read(
            "TOKEN_AUDIENCE",
            partial(matching, r"[!-~]{1,256}"),
            "one name or URL, with no spaces",
            default="plugin-backend",
        ),
        token_type=env.read(
            "TOKEN_TYPE",
            partial(one_of, {"jwt": "JWT", "at+jwt": "at+jwt"}),
            "JWT or at+jwt",
            default="JWT",
        ),
        token_ttl_seconds=env.seconds("TOKEN_TTL_SECONDS", 900, 60, 3600),
        token_claims=env.optional(
            "TOKEN_CLAIMS",
            lambda text: parse_claim_rules(items(re.sub(r"\s*=\s*", "=", text))),
            "a comma-separated list like ctx.userName, cfg.*, email=ctx.userEmail",
        )
        or (),
    )


def _origin(text: str) -> str:
    origin = canonical_origin(text)
    if not origin:
        raise ValueError(f"found {text!r}")
    return origin


def _service_url(text: str) -> str:
    host = r"(https://[A-Za-z0-9.-]+|http://(localhost|127\.0\.0\.1))(:[0-9]{1,5})?"
    return matching(rf"{host}(/[A-Za-z0-9._~-]+)*", text.rstrip("/"))


def _pem(text: str) -> list[bytes]:
    is_inline = "BEGIN " in text or text.startswith("MII")
    return certificates_in(text if is_inline else decode_text(Path(text).read_bytes()))
