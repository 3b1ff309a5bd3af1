"""Reduces a URL that a person has typed or pasted to its origin."""

import re
from collections.abc import Callable

from token_exchange.core.origins import canonical_origin
from token_exchange.core.text import trim

# Matches one URL, with or without a scheme. A host other than localhost needs a dot or a port, so
# that a typo like `https//acme` is not read as the host `https`. A comma in the path is rejected,
# because it usually means that the user pasted several URLs.
_URL = re.compile(
    r"(?:(?P<scheme>https?)://)?(?P<host>localhost|[^/?#]*[.:][^/?#]+)(?:/[^\s,?#]*)?(?:[?#]\S*)?",
    re.IGNORECASE,
)
_THIS_MACHINE = re.compile(r"(localhost|127\.0\.0\.1)(:|$)", re.IGNORECASE)
_MAX_HOST_LENGTH = 253  # DNS allows no longer name.


def typed_origin(text: str, to_ascii: Callable[[str], str] = str) -> str | None:
    """Returns the URL's origin, or None if `text` is not a single URL.

    For example, `Acme.haiilo.app/home` gives `https://acme.haiilo.app`. A host with letters outside
    ASCII is accepted only if `to_ascii` converts it.
    """
    match = _URL.fullmatch(trim(text).strip("\"'<>"))
    origin = match and canonical_origin(f"https://{to_ascii(match['host'])}")
    if not match or not origin or len(origin.split(":")[1].lstrip("/")) > _MAX_HOST_LENGTH:
        return None
    scheme = match["scheme"] or ("http" if _THIS_MACHINE.match(match["host"]) else "https")
    if scheme.lower() == "https":
        return origin
    return f"http://{match['host'].lower().removesuffix(':80')}"
