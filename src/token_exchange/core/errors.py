"""Every way in which the service says no."""

import re
from enum import StrEnum, auto


class Reason(StrEnum):
    """Stable names that callers may branch on. `http/replies.py` gives each its status."""

    MALFORMED_REQUEST = auto()
    UNSUPPORTED_GRANT_TYPE = auto()
    UNKNOWN_TARGET = auto()
    UNKNOWN_SCOPE = auto()
    NOT_FOUND = auto()
    METHOD_NOT_ALLOWED = auto()
    TOO_LARGE = auto()

    MALFORMED_TOKEN = auto()
    ALGORITHM_NOT_ALLOWED = auto()
    JKU_NOT_ALLOWED = auto()
    KEY_NOT_FOUND = auto()
    KEY_NOT_TRUSTED = auto()
    BAD_SIGNATURE = auto()
    TOKEN_EXPIRED = auto()
    TOKEN_NOT_YET_VALID = auto()
    WRONG_TOKEN_KIND = auto()
    MISSING_CLAIM = auto()
    TOKEN_REPLAYED = auto()

    ISSUER_NOT_ALLOWED = auto()
    TENANT_BLOCKED = auto()
    NOT_PAIRED = auto()
    NOT_INSTALLED = auto()
    ISSUER_MISMATCH = auto()
    API_ACCESS_OFF = auto()

    KEY_UNAVAILABLE = auto()
    STORAGE_UNAVAILABLE = auto()
    SIGNING_UNAVAILABLE = auto()
    INTERNAL_ERROR = auto()


class Refusal(Exception):
    """The description goes to the caller: it says what to fix, and never holds a token."""

    def __init__(self, reason: Reason, description: str) -> None:
        super().__init__(description)
        self.reason = reason
        self.description = description


class Outage(Refusal):
    """No verdict could be reached, so the same request may succeed later."""

    def __init__(self, reason: Reason, description: str, retry_after: int = 2) -> None:
        super().__init__(reason, description)
        self.retry_after = retry_after


class Deferred(Outage):
    """One that a stranger can bring about at will, and that so must raise no alarm."""


def quoted(value: object) -> str:
    """Someone else's value, fit for a description: short, and with no say in a page or shell."""
    if not isinstance(value, str):
        return "a value that is not text"
    if len(value) > 100:  # Whatever is this long may be a token.
        return f"a text of {len(value)} characters"
    return "'" + inert(value) + "'"


def inert(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9 _.:/*+=,@-]", "?", text)
