"""Verifies backend tokens in a plug-in's own back end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import jwt

from token_exchange.backend.published_keys import PublishedKeys
from token_exchange.backend.threads import real_monotonic
from token_exchange.backend.urls import checked_issuer, checked_jwks_url
from token_exchange.core.errors import Reason, Refusal, quoted
from token_exchange.core.jws import Claims, bearer_token, parse_token, time_claim

LEEWAY_SECONDS = 30


@dataclass(frozen=True)
class VerifiedToken:
    tenant_id: str
    user_id: str
    claims: Claims = field(repr=False)


class TokenVerifier:
    """Verifies backend tokens. Pass the stack's outputs `Issuer` and `Audience` as the arguments.

    Create one verifier and reuse it, because it caches the service's public keys. The verifier is
    thread-safe.

    To accept tokens from several stacks, pass a list of issuers. A verified token's `iss` claim
    then says which stack issued it.

    The keys are normally downloaded from the issuer's URL. Pass `jwks_url` if your back end cannot
    reach that URL, for example from a container during local development.
    """

    def __init__(
        self,
        issuer: str | Sequence[str],
        audience: str,
        jwks_url: str | None = None,
        *,
        clock: Callable[[], float] = real_monotonic,
    ) -> None:
        issuers = [issuer] if isinstance(issuer, str) else list(issuer or ())
        jwks_url = (jwks_url or "").strip()
        if not issuers:
            raise ValueError("The issuer is missing. Pass the stack's Issuer output.")
        if jwks_url and not isinstance(issuer, str):
            raise ValueError("jwks_url cannot be combined with a list of issuers.")
        # Each issuer has its own keys, so that one stack cannot sign tokens in another's name.
        self._keys = {
            url: PublishedKeys(checked_jwks_url(url, jwks_url), clock)
            for url in map(checked_issuer, issuers)
        }
        self._audience = audience.strip()
        if not self._audience:
            raise ValueError("The audience is empty. Pass the stack's Audience output.")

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
        issuer = self._issuer_to_try(parsed.unverified_claims.get("iss"))
        try:
            claims = jwt.decode(
                token,
                self._keys[issuer].get(kid),
                algorithms=["RS256"],
                issuer=issuer,
                audience=self._audience,
                leeway=LEEWAY_SECONDS,
                options={"require": ["exp", "sub", "tenant_id"]},
            )
        except jwt.PyJWTError as error:
            raise self._refusal(error, issuer, parsed.unverified_claims) from None
        return VerifiedToken(claims["tenant_id"], claims["sub"], claims)

    def _issuer_to_try(self, unverified_issuer: object) -> str:
        """Returns the configured issuer whose keys have to verify the token."""
        if isinstance(unverified_issuer, str) and unverified_issuer in self._keys:
            return unverified_issuer
        if unverified_issuer is None and len(self._keys) == 1:
            # `jwt.decode` refuses a token without `iss`. Pass the token on to it anyway, so that a
            # forged token is reported as `bad_signature`.
            return next(iter(self._keys))
        raise _mismatch("issuer", unverified_issuer, *self._keys)

    def _refusal(self, error: jwt.PyJWTError, issuer: str, unverified_claims: Claims) -> Refusal:
        now = datetime.now(UTC).timestamp()  # PyJWT reads the same clock.
        # We write our own descriptions, because PyJWT's error messages can quote the token.
        match error:
            case jwt.ExpiredSignatureError():
                expired_at = time_claim(unverified_claims, "exp") or 0
                return Refusal(
                    Reason.TOKEN_EXPIRED,
                    f"The token expired {now - expired_at:.0f} seconds ago by this server's clock. "
                    "Get a new one. If the token is new, correct the clock.",
                )
            case jwt.ImmatureSignatureError():
                starts_at = max(time_claim(unverified_claims, name) or 0 for name in ("iat", "nbf"))
                return Refusal(
                    Reason.TOKEN_NOT_YET_VALID,
                    f"The token is not valid for another {starts_at - now:.0f} seconds by this "
                    "server's clock. Check the clock.",
                )
            case jwt.InvalidSignatureError() | jwt.InvalidAlgorithmError():
                return Refusal(Reason.BAD_SIGNATURE, "The signature does not match the key.")
            case jwt.InvalidAudienceError():
                return _mismatch("audience", unverified_claims.get("aud"), self._audience)
        return Refusal(
            Reason.WRONG_TOKEN_KIND,
            f"This is not a backend token from {issuer} for {self._audience}.",
        )


def _mismatch(name: str, found: object, *expected: str) -> Refusal:
    choices = " or ".join(f"'{value}'" for value in expected)
    return Refusal(
        Reason.WRONG_TOKEN_KIND,
        f"The token's {name} is {quoted(found)}, but this verifier expects {choices}. "
        f"Give it the stack's {name.title()} output.",
    )
