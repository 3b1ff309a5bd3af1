from collections.abc import Callable
from typing import Any

import jwt


def make_verifier(issuer: str, audience: str) -> Callable[[str], dict[str, Any]]:
    """Make it once, so that it caches the keys. It raises jwt.PyJWTError for a bad token."""
    keys = jwt.PyJWKClient(f"{issuer}/.well-known/jwks.json", timeout=5)

    def verify(token: str) -> dict[str, Any]:
        return jwt.decode(
            token,
            keys.get_signing_key_from_jwt(token),
            algorithms=["RS256"],
            issuer=issuer,
            audience=audience,
            leeway=30,
            options={"require": ["exp", "sub", "tenant_id"]},
        )

    return verify
