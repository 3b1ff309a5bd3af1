"""Checks the URLs that a TokenVerifier is given, so that a mistake shows at start-up."""

import re
from urllib.parse import urlsplit

# A host name or an IPv6 address, an optional port, and an optional path of printable ASCII.
_HTTP_URL = re.compile(r"https?://((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?|\[[^\]]+\])(:\d+)?(/[!-~]*)?")
_LOCAL_URL = re.compile(r"https?://(localhost|127\.0\.0\.1)(:\d+)?(/\S*)?")


def checked_issuer(issuer: object) -> str:
    """Returns the issuer as it appears in tokens, or raises ValueError."""
    url = issuer.strip().rstrip("/") if isinstance(issuer, str) else ""
    if not _is_usable(url, issuer=url):
        raise ValueError("The issuer must be a valid https:// URL, or be on localhost.")
    return url


def checked_jwks_url(issuer: str, jwks_url: str) -> str:
    """Returns the URL of the issuer's keys, or raises ValueError. `jwks_url` may be empty."""
    url = jwks_url or f"{issuer}/.well-known/jwks.json"
    if not _is_usable(url, issuer):
        raise ValueError(
            "jwks_url must be an https:// URL with a valid host, and no user name or password. "
            "It may be an http:// URL only if the issuer is on localhost."
        )
    return url


def _is_usable(url: str, issuer: str) -> bool:
    try:
        parts = urlsplit(url)
        is_valid = bool(_HTTP_URL.fullmatch(url)) and parts.port != 0
    except ValueError:  # The port or the IPv6 address is not valid.
        return False
    # If the JWKS is downloaded over plain HTTP, an attacker on the network path could put their own
    # key into it and then forge tokens. That risk is acceptable only for the local stack.
    return is_valid and (parts.scheme == "https" or bool(_LOCAL_URL.fullmatch(issuer)))
