"""Parses the URLs that users type or paste, and reduces them to origins."""

import re

import idna

from token_exchange.core.text import trim
from token_exchange.core.typed_urls import typed_origin
from token_exchange_tools.common.errors import ToolError


def parse_origin(text: str) -> str:
    """Returns a pasted URL's origin. `Acme.haiilo.app/home` gives `https://acme.haiilo.app`."""
    origin = typed_origin(text, _in_ascii)
    if origin is None:
        raise ToolError(f"{text!r} is not a single URL like https://acme.haiilo.app.")
    return origin


def parse_page_origin(text: str) -> str:
    """Like `parse_origin`, but also accepts `null`, which is a sandboxed iframe's origin."""
    return "null" if trim(text) == "null" else parse_origin(text)


def parse_tenant_url(text: str) -> str:
    origin = parse_origin(text)
    if not origin.startswith("https://"):
        raise ToolError(f"A tenant URL starts with https://, and {origin} does not.")
    return origin


def in_unicode(url: str) -> str:
    """Decodes the Punycode labels in a URL: `xn--mller-kva` becomes `müller`."""
    try:
        return re.sub(r"xn--[a-z0-9-]+", lambda label: idna.decode(label[0]), url)
    except UnicodeError:
        return url


def _in_ascii(host: str) -> str:
    """Converts a host name to Punycode, as browsers do.

    For example, `müller.example` becomes `xn--mller-kva.example`.
    """
    if host.isascii():
        return host
    name, colon, port = host.partition(":")
    try:
        # Python's built-in codec would turn `straße` into `strasse`, which is a different domain.
        # The idna package keeps the two apart.
        return idna.encode(name, uts46=True).decode() + colon + port
    except idna.IDNAError:
        # Return the invalid host unchanged. `parse_origin` then rejects it, because it is not
        # ASCII.
        return host
