"""Validates the payload of an admin request."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any

from token_exchange.core.errors import quoted
from token_exchange.core.typed_urls import typed_origin

MAX_REFERENCE_LENGTH = 200
MAX_URL_LENGTH = 2000
_FIELDS = ("admin", "tenant_url", "reference")
_PAIR_FLAGS = ("replace", "enforce_on_first_use")


class Action(StrEnum):
    STATUS = auto()
    ALLOW = auto()
    BLOCK = auto()
    PAIR = auto()


class AdminReason(StrEnum):
    """The values of `reason` in a failure. Callers rely on these values, so do not change them."""

    ADMIN_API_OFF = auto()
    INVALID_REQUEST = auto()
    TENANT_BLOCKED = auto()
    ISSUER_NOT_ALLOWED = auto()
    ALREADY_PAIRED = auto()
    STORAGE_UNAVAILABLE = auto()


class AdminFailure(Exception):
    def __init__(self, reason: AdminReason, description: str) -> None:
        super().__init__(description)
        self.reason, self.description = reason, description


@dataclass(frozen=True)
class AdminRequest:
    action: Action
    tenant_url: str
    reference: str | None
    replace: bool
    enforce_on_first_use: bool


def read_request(payload: Mapping[str, Any]) -> AdminRequest:
    """Returns the request in `payload`, or raises AdminFailure with the cause."""
    name = payload.get("admin", "")
    if name not in [*Action]:
        found = quoted(name) if "admin" in payload else "missing"
        raise _invalid(f"The field 'admin' is {found}. It must be one of: {', '.join(Action)}.")
    action = Action(name)

    # Refuse unknown fields instead of ignoring them. If we ignored a misspelt
    # `enforce_on_first_use`, sign-ins would need the new pairing code at once. The tenant's users
    # would then be locked out until their administrator had entered that code.
    known = _FIELDS + _PAIR_FLAGS if action is Action.PAIR else _FIELDS
    for field, value in payload.items():
        if field not in known:
            raise _invalid(
                f"'{action}' has no field {quoted(field)}. Its fields are: {', '.join(known)}."
            )
        if field in _PAIR_FLAGS and not isinstance(value, bool):
            raise _invalid(f"The field '{field}' must be true or false, without quotes.")

    has_reference = payload.get("reference") is not None
    return AdminRequest(
        action=action,
        tenant_url=_tenant_url(_text(payload, "tenant_url", MAX_URL_LENGTH)),
        reference=_text(payload, "reference", MAX_REFERENCE_LENGTH) if has_reference else None,
        replace=payload.get("replace", False),
        enforce_on_first_use=payload.get("enforce_on_first_use", False),
    )


def _text(payload: Mapping[str, Any], field: str, max_length: int) -> str:
    value = payload.get(field)
    if not isinstance(value, str):
        raise _invalid(f"The field '{field}' is {'not text' if field in payload else 'missing'}.")
    if len(value) > max_length:
        raise _invalid(
            f"The field '{field}' has {len(value)} characters. The limit is {max_length}."
        )
    return value


def _tenant_url(text: str) -> str:
    origin = typed_origin(text)
    if origin and origin.startswith("https://"):
        return origin
    advice = "It must be one tenant's URL, such as https://acme.haiilo.app."
    if origin:
        advice = "A tenant's URL starts with https://."
    elif "*" in text:
        advice = f"A wildcard is not allowed. {advice}"
    elif not text.isascii():
        advice += " Write a host with letters outside ASCII in Punycode (xn--...)."
    raise _invalid(f"The field 'tenant_url' is {quoted(text)}. {advice}")


def _invalid(description: str) -> AdminFailure:
    return AdminFailure(AdminReason.INVALID_REQUEST, description)
