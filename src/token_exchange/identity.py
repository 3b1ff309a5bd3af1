"""Implements /auth/me: verifies a backend token, and checks that its tenant can still sign in."""

from collections.abc import Callable
from dataclasses import dataclass

from token_exchange.core.errors import Reason, Refusal
from token_exchange.core.jws import Claims, check_validity_period, parse_token
from token_exchange.core.request_log import RequestLogEntry
from token_exchange.tenants.access_control import AccessControl
from token_exchange.tokens.signing_keys import SigningKeys

# The claims that backend tokens have had in every release. Do not add a new claim here: after an
# upgrade, /auth/me would refuse every token that was issued before it.
_REQUIRED_CLAIMS = (
    "iss",
    "aud",
    "sub",
    "client_id",
    "iat",
    "exp",
    "jti",
    "tenant_id",
    "tenant_url",
)


@dataclass(frozen=True)
class Identity:
    keys: SigningKeys
    access_control: AccessControl
    audience: str
    leeway: int
    clock: Callable[[], float]

    def run(self, backend_token: str, service_url: str, log_entry: RequestLogEntry) -> Claims:
        """Returns the token's claims. Raises Refusal or Outage."""
        token = parse_token(backend_token)
        log_entry.token_hash = token.token_hash
        kid = token.unverified_header.get("kid")
        if kid is None:
            raise _wrong_token_kind()
        keys = [key.public for key in self.keys.published() if key.kid == kid]
        if not keys:
            raise Refusal(Reason.KEY_NOT_FOUND, "The token's 'kid' is not in this service's JWKS.")
        if not token.is_signed_by(keys):
            raise token.mismatch_with(keys)
        claims = token.unverified_claims
        log_entry.claim_names = claims.keys()

        is_complete = all(claims.get(name) is not None for name in _REQUIRED_CLAIMS)
        if not is_complete or claims["iss"] != service_url or claims["aud"] != self.audience:
            raise _wrong_token_kind()
        log_entry.tenant_id, log_entry.tenant_url = claims["tenant_id"], claims["tenant_url"]
        check_validity_period(claims, self.clock(), self.leeway)
        self.access_control.check_tenant(claims["tenant_id"], claims["tenant_url"])
        return claims


def _wrong_token_kind() -> Refusal:
    return Refusal(
        Reason.WRONG_TOKEN_KIND,
        "This is not a backend token for this issuer and audience. Get one from /auth/init.",
    )
