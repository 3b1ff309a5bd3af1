"""Verifies backend tokens in a plug-in's own back end."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import jwt

from token_exchange.backend.published_keys import PublishedKeys, real_monotonic
from token_exchange.core.errors import Reason, Refusal, quoted
from token_exchange.core.jws import Claims, bearer_token, parse_token

LEEWAY_SECONDS = 30

_HTTP_URL = re.compile(r"https?://[^/@\s]+(/\S*)?")
_LOCAL_URL = re.compile(r"https?://(localhost|127\.0\.0\.1)(:\d+)?(/\S*)?")


@dataclass(frozen=True)
class VerifiedToken:
    tenant_id: str
    user_id: str
    claims: Claims = field(repr=False)


class TokenVerifier:
    """Verifies backend tokens. Pass the stack's outputs `Issuer` and `Audience` as the arguments.

    Create one verifier and reuse it, because it caches the service's public keys. The verifier is
    thread-safe.

    The keys are normally downloaded from the issuer's URL. Pass `jwks_url` if your back end cannot
    reach that URL, for example from a container during local development.
    """

    def __init__(
        self,
        issuer: str,
        audience: str,
        jwks_url: str | None = None,
        *,
        clock: Callable[[], float] = real_monotonic,
    ) -> None:
        self._issuer, self._audience = issuer.strip().rstrip("/"), audience.strip()
        schemes = ("https://", "http://") if _LOCAL_URL.fullmatch(self._issuer) else ("https://",)
        if not (_HTTP_URL.fullmatch(self._issuer) and self._issuer.startswith(schemes)):
            raise ValueError("The issuer must start with https://, or be on localhost.")
        if not self._audience:
            raise ValueError("The audience is empty. Pass the stack's Audience output.")
        jwks_url = (jwks_url or "").strip() or f"{self._issuer}/.well-known/jwks.json"
        # If the JWKS is downloaded over plain HTTP, an attacker on the network path could put their
        # own key into it and then forge tokens. That risk is acceptable only for the local stack.
        if not (_HTTP_URL.fullmatch(jwks_url) and jwks_url.startswith(schemes)):
            raise ValueError(
                "jwks_url must be an https:// URL without a user name or password. "
                "It may be an http:// URL only if the issuer is on localhost."
            )
        self._keys = PublishedKeys(jwks_url, clock)

    def verify(self, authorization: str | bytes | None) -> VerifiedToken:
        """Verifies the value of an Authorization header, and returns the caller's tenant and user.

        Raises Refusal if the token is missing or invalid, or Outage if the keys could not be
        downloaded.
        """
        if isinstance(authorization, bytes):  # ASGI servers pass headers as bytes.
            authorization = authorization.decode("latin-1")
        token = bearer_token(authorization)
        parsed = parse_token(token)
        kid = parsed.unverified_header.get("kid")
        if kid is None:
            raise Refusal(
                Reason.WRONG_TOKEN_KIND,
                "This is not a backend token. Exchange an init token at /auth/init to get one.",
            )
        try:
            claims = jwt.decode(
                token,
                self._keys.get(kid),
                algorithms=["RS256"],
                issuer=self._issuer,
                audience=self._audience,
                leeway=LEEWAY_SECONDS,
                options={"require": ["exp", "sub", "tenant_id"]},
            )
        except jwt.PyJWTError as error:
            raise self._refusal(error, parsed.unverified_claims) from None
        return VerifiedToken(claims["tenant_id"], claims["sub"], claims)

    def _refusal(self, error: jwt.PyJWTError, unverified_claims: Claims) -> Refusal:
        # We write our own descriptions, because PyJWT's error messages can quote the token.
        match error:
            case jwt.ExpiredSignatureError():
                return Refusal(Reason.TOKEN_EXPIRED, "The token has expired. Get a new one.")
            case jwt.ImmatureSignatureError():
                return Refusal(
                    Reason.TOKEN_NOT_YET_VALID,
                    "The token is not valid yet. Check this server's clock.",
                )
            case jwt.InvalidSignatureError() | jwt.InvalidAlgorithmError():
                return Refusal(Reason.BAD_SIGNATURE, "The signature does not match the key.")
            case jwt.InvalidIssuerError():
                return _mismatch("issuer", unverified_claims.get("iss"), self._issuer)
            case jwt.InvalidAudienceError():
                return _mismatch("audience", unverified_claims.get("aud"), self._audience)
        return Refusal(
            Reason.WRONG_TOKEN_KIND,
            f"This is not a backend token from {self._issuer} for {self._audience}.",
        )


def _mismatch(name: str, found: object, expected: str) -> Refusal:
    return Refusal(
        Reason.WRONG_TOKEN_KIND,
        f"The token's {name} is {quoted(found)}, but this verifier expects '{expected}'. "
        f"Give it the stack's {name.title()} output.",
    )
