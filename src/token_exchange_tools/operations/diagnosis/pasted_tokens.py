"""Finds the token in what people copy from a browser's network tab, a console or a terminal."""

import re
from urllib.parse import unquote

from token_exchange.core.text import trim
from token_exchange_tools.common.errors import ToolError

_PART = r"[A-Za-z0-9_-]"
_SIGNED = rf"(?<!\.)eyJ{_PART}*=*\.{_PART}+=*\."  # eyJ is how {" starts in base64.
_END = rf"=*(?!{_PART}|[.=])"
# The signature of an RSA key with 2,048, 3,072 or 4,096 bits shows that no piece is missing.
_WHOLE_TOKEN = re.compile(rf"{_SIGNED}(?:{_PART}{{342}}|{_PART}{{512}}|{_PART}{{683}}){_END}")
_ANY_TOKEN = re.compile(rf"{_SIGNED}{_PART}*{_END}")


def pasted_token(text: str) -> str:
    """Text with no token in it is passed on, so that the service's own checks say what is wrong."""
    decoded = unquote(text)
    unwrapped = "".join(trim(decoded).split())  # A terminal breaks long lines.
    found = set(_WHOLE_TOKEN.findall(decoded) or _ANY_TOKEN.findall(unwrapped))
    if len(found) > 1:
        raise ToolError(f"This text holds {len(found)} different tokens. Give one of them.")
    return found.pop() if found else unwrapped.strip("\"'")
