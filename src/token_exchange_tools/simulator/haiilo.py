"""Signs tokens as Haiilo does: RSA-4096, RS512, a `jku` and no `kid`."""

import json
import secrets
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa

# Claim names are spelled out here, not imported: a slip in the function must fail its tests.
TENANT_URL = "https://example.haiilocloud.com"
TENANT_ID = "7d1f0a52-3c1e-4b8a-9a55-0e6f2b7c4d10"
USER_ID = "c4b9e6a1-58d2-4f07-b3aa-91c5d8e2f634"
PLUGIN_ID = "2a6c8e40-b1f3-4d59-87e2-5f0a3c9d1b78"
WIDGET_ID = "e95d3b17-06ac-42c8-8f41-7b2e6a0c5d93"
TOKEN_SECONDS = 60


def new_key(bits: int = 4096) -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(public_exponent=65537, key_size=bits)


@dataclass(frozen=True)
class SimulatedHaiilo:
    """`dataclasses.replace` gives one with another key, tenant or clock."""

    key: rsa.RSAPrivateKey = field(repr=False)
    jku: str | None
    tenant_url: str = TENANT_URL
    tenant_id: str = TENANT_ID
    algorithm: str = "RS512"
    clock: Callable[[], float] = time.time

    def token(self, kind: str, claims: Mapping[str, Any] | None = None) -> str:
        """An init token or a lifecycle event's. `claims` go on top; None leaves a claim out."""
        now = int(self.clock())
        payload = {
            "iss": self.tenant_url,
            "sub": kind,
            "iat": now,
            "exp": now + TOKEN_SECONDS,
            "jti": secrets.token_hex(8),
            **self._claims_of(kind),
            **(claims or {}),
        }
        return self.sign({name: value for name, value in payload.items() if value is not None})

    def sign(self, claims: Mapping[str, Any], header: Mapping[str, Any] | None = None) -> str:
        jku = {} if self.jku is None else {"jku": self.jku}
        # Not jwt.encode, which would refuse the odd claims that tests need signed.
        payload = json.dumps(claims, separators=(",", ":")).encode()
        return jwt.api_jws.encode(payload, self.key, self.algorithm, {**jku, **(header or {})})

    def _claims_of(self, kind: str) -> dict[str, Any]:
        if kind == "init":
            return {"ctx.tenantId": self.tenant_id, "ctx.userId": USER_ID, "stt.edit": False}
        claims: dict[str, Any] = {"tenantId": self.tenant_id, "pluginId": PLUGIN_ID}
        if kind.startswith("instance_"):
            claims["instanceId"] = WIDGET_ID
        if kind == "access_token":
            # Haiilo does not document the names inside `client`; these are made up.
            client = {name: secrets.token_hex(16) for name in ("id", "secret", "code")}
            claims |= {"base_url": self.tenant_url, "client": client}
        return claims
