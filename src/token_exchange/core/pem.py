"""PEM as people paste it: on one line, with escaped line breaks, or without its boundaries.

Errors are ValueErrors whose message completes "it ...".
"""

import base64
import re

_BLOCK = re.compile(r"-{4,5} ?BEGIN ([A-Z0-9 ]{1,40}?) ?-{4,5}([^-]*)-{4,5} ?END \1 ?-{4,5}")
# How the base64 of every certificate, and of every RSA key of a usable size, starts.
_BARE = re.compile(r"MII[\sA-Za-z0-9+/]+=*")
# Possessive, and from a run's start only: a key host must not be able to make this slow.
_ESCAPED_LINE_BREAK = re.compile(r"(?<!\\)\\++[rn]")


def pem_blocks(text: str) -> list[tuple[str, bytes]]:
    """Each block's label and DER. Base64 without boundaries has an empty label."""
    text = _ESCAPED_LINE_BREAK.sub("\n", text)
    blocks = [("", text)] if _BARE.fullmatch(text.strip()) else _BLOCK.findall(text)
    if len(blocks) < len(re.findall(r"BEGIN [A-Z]", text)):
        raise ValueError("has a PEM block that is cut off, or whose dashes have been changed")
    return [(label, from_base64(body, f"PEM {label.lower()}".strip())) for label, body in blocks]


def certificates_in(text: str) -> list[bytes]:
    found = [der for label, der in pem_blocks(text) if label in ("", "CERTIFICATE")]
    if not found:
        raise ValueError("holds no PEM certificate")
    return found


def from_base64(text: str, what: str) -> bytes:
    try:
        return base64.b64decode("".join(text.split()), validate=True)
    except ValueError:
        raise ValueError(f"has a damaged {what}") from None
