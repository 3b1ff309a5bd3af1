"""For a plug-in's own back end: a backend token in, its tenant and user out."""

import math
import re
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import jwt

from token_exchange.core.deadline import finish_within
from token_exchange.core.errors import Outage, Reason, Refusal
from token_exchange.core.jws import Claims, bearer_token, parse_token

LEEWAY_SECONDS = 30
FRESH_SECONDS = 300  # As long as the service lets its JWKS be cached.
STALE_SECONDS = 86_400
FETCH_SECONDS = 3
NEW_KID_PAUSE_SECONDS = 2
OUTAGE_PAUSE_SECONDS = 30

_SECURE_URL = re.compile(r"https://[^/@\s]+(/\S*)?|http://(localhost|127\.0\.0\.1)(:\d+)?(/\S*)?")


@dataclass(frozen=True)
class VerifiedToken:
    tenant_id: str
    user_id: str
    claims: Claims = field(repr=False)


class TokenVerifier:
    """Make one, from the stack's Issuer and Audience outputs, and share it between threads."""

    def __init__(
        self, issuer: str, audience: str, *, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._issuer, self._audience = issuer.strip().rstrip("/"), audience.strip()
        if not _SECURE_URL.fullmatch(self._issuer):
            raise ValueError("The issuer must start with https://, or be on localhost.")
        if not self._audience:
            raise ValueError("The audience is empty. It is the stack's Audience output.")
        self._keys = _PublishedKeys(f"{self._issuer}/.well-known/jwks.json", clock)

    def verify(self, authorization: str | None) -> VerifiedToken:
        """Takes the Authorization header. Raises Refusal, or Outage if it cannot tell."""
        token = bearer_token(authorization)
        kid = parse_token(token).unverified_header.get("kid")
        if kid is None:
            raise Refusal(Reason.WRONG_TOKEN_KIND, "This is no backend token. Exchange it first.")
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
            raise self._refusal(error) from None
        return VerifiedToken(claims["tenant_id"], claims["sub"], claims)

    def _refusal(self, error: jwt.PyJWTError) -> Refusal:
        # In our own words, because PyJWT's can quote the token.
        match error:
            case jwt.ExpiredSignatureError():
                return Refusal(Reason.TOKEN_EXPIRED, "The token has expired. Get a new one.")
            case jwt.ImmatureSignatureError():
                return Refusal(Reason.TOKEN_NOT_YET_VALID, "This server's clock is behind.")
            case jwt.InvalidSignatureError() | jwt.InvalidAlgorithmError():
                return Refusal(Reason.BAD_SIGNATURE, "The signature does not match the key.")
        return Refusal(
            Reason.WRONG_TOKEN_KIND,
            f"This is no backend token from {self._issuer} for {self._audience}.",
        )


class _PublishedKeys:
    def __init__(self, url: str, clock: Callable[[], float]) -> None:
        self._client = jwt.PyJWKClient(url, cache_jwk_set=False, timeout=FETCH_SECONDS)
        self._clock = clock
        self._fetching = threading.Lock()
        self._keys: dict[str | None, jwt.PyJWK] = {}
        self._failure: str | None = None
        self._refresh_at = self._usable_until = self._may_look_at = -math.inf

    def get(self, kid: str) -> jwt.PyJWK:
        if not self._usable(kid):
            with self._fetching:  # Whoever fetched while we waited may have brought it.
                if not self._usable(kid) and self._clock() >= self._may_look_at:
                    self._look_for(kid)
        # With a key in hand, nobody queues behind a fetch.
        elif self._clock() >= self._refresh_at and self._fetching.acquire(blocking=False):
            try:
                self._fetch()
            finally:
                self._fetching.release()

        if key := self._usable(kid):
            return key
        if self._failure:
            raise Outage(
                Reason.KEY_UNAVAILABLE, f"No keys from {self._client.uri}: {self._failure}."
            )
        raise Refusal(Reason.KEY_NOT_FOUND, "The token's 'kid' is not in the service's JWKS.")

    def _usable(self, kid: str) -> jwt.PyJWK | None:
        return self._keys.get(kid) if self._clock() < self._usable_until else None

    def _look_for(self, kid: str) -> None:
        self._fetch()
        if not self._usable(kid):  # Only a miss starts the pause: strangers can cause nothing else.
            self._may_look_at = self._clock() + NEW_KID_PAUSE_SECONDS

    def _fetch(self) -> None:
        try:
            published = finish_within(FETCH_SECONDS, self._client.get_signing_keys)
        except Exception as error:  # noqa: BLE001 - a garbled reply can raise anything
            self._failure = str(error.__cause__ or error)[:200] or type(error).__name__
            self._refresh_at = self._clock() + OUTAGE_PAUSE_SECONDS
        else:
            self._keys, self._failure = {key.key_id: key for key in published}, None
            self._refresh_at = self._clock() + FRESH_SECONDS
            self._usable_until = self._refresh_at + STALE_SECONDS
