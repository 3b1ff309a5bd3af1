"""Defines the errors that the service returns, and makes untrusted text safe to quote in them."""

import re
from enum import StrEnum
from typing import Any, Self


class Reason(StrEnum):
    """The values of the `reason` field in error responses, each with its HTTP status.

    Clients rely on these values, so do not change them.
    """

    status: int

    def __new__(cls, name: str, status: int) -> Self:
        reason = str.__new__(cls, name)
        reason._value_, reason.status = name, status
        return reason

    MALFORMED_REQUEST = "malformed_request", 400
    UNSUPPORTED_GRANT_TYPE = "unsupported_grant_type", 400
    UNKNOWN_TARGET = "unknown_target", 400
    UNKNOWN_SCOPE = "unknown_scope", 400
    NOT_FOUND = "not_found", 404
    METHOD_NOT_ALLOWED = "method_not_allowed", 405
    TOO_LARGE = "too_large", 413

    MALFORMED_TOKEN = "malformed_token", 401
    ALGORITHM_NOT_ALLOWED = "algorithm_not_allowed", 401
    JKU_NOT_ALLOWED = "jku_not_allowed", 401
    KEY_NOT_FOUND = "key_not_found", 401
    KEY_NOT_TRUSTED = "key_not_trusted", 401
    BAD_SIGNATURE = "bad_signature", 401
    TOKEN_EXPIRED = "token_expired", 401
    TOKEN_NOT_YET_VALID = "token_not_yet_valid", 401
    WRONG_TOKEN_KIND = "wrong_token_kind", 401
    MISSING_CLAIM = "missing_claim", 401
    TOKEN_REPLAYED = "token_replayed", 401

    ISSUER_NOT_ALLOWED = "issuer_not_allowed", 403
    TENANT_BLOCKED = "tenant_blocked", 403
    NOT_PAIRED = "not_paired", 403
    NOT_INSTALLED = "not_installed", 403
    ISSUER_MISMATCH = "issuer_mismatch", 403
    API_ACCESS_OFF = "api_access_off", 403

    KEY_UNAVAILABLE = "key_unavailable", 503
    STORAGE_UNAVAILABLE = "storage_unavailable", 503
    SIGNING_UNAVAILABLE = "signing_unavailable", 503
    INTERNAL_ERROR = "internal_error", 500


class Refusal(Exception):
    """A rejected request. The description is sent to the client, and must never contain a token."""

    def __init__(self, reason: Reason, description: str) -> None:
        super().__init__(description)
        self.reason = reason
        self.description = description
        self.status = reason.status

    def __reduce__(self) -> tuple[Any, ...]:
        # Without this method, unpickling or copying a Refusal would fail, because Python would call
        # __init__ without `reason`. A back end needs pickling if it uses a process pool.
        return _without_init, (type(self), self.description), vars(self)


def _without_init(kind: type[Refusal], description: str) -> Refusal:
    return kind.__new__(kind, description)


class Outage(Refusal):
    """A dependency failed, so the request could not be checked. A retry may succeed."""

    def __init__(self, reason: Reason, description: str, retry_after: int = 2) -> None:
        super().__init__(reason, description)
        self.retry_after = retry_after


class Deferred(Outage):
    """The token's key URL is not cached, and its download has failed or is rate-limited.

    This kind of Outage triggers no alarm, because anyone can cause it with a forged token.
    """


def quoted(value: object) -> str:
    """Quotes an untrusted value for an error message.

    Characters that are unsafe in HTML or in a shell command are replaced with `?`.
    """
    if not isinstance(value, str):
        return "a value that is not text"
    if len(value) > 100:  # A value this long could be a token, which must never be logged.
        return f"a text of {len(value)} characters"
    return "'" + sanitize(value) + "'"


def sanitize(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9 _.:/*+=,@-]", "?", text)
