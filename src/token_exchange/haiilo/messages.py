"""Defines the kinds of token that Haiilo sends, and the names of their claims.

The claim names in lifecycle events come from Haiilo's OpenAPI document for web-hooks, version
1.1.0. The claim names in init tokens come from Haiilo's developer docs. If a real tenant sends
different names, change them here.
"""

from dataclasses import dataclass, field
from enum import StrEnum

from token_exchange.core.jws import Claims

INIT_SUBJECT = "init"
INIT_TENANT_CLAIM = "ctx.tenantId"
INIT_USER_CLAIM = "ctx.userId"
# The name of the field that holds the pairing code, in the top-level `config` of the plug-in's
# manifest.
PAIRING_FIELD = "pairingCode"
PAIRING_CLAIM = f"cfg.{PAIRING_FIELD}"

EVENT_TENANT_CLAIM = "tenantId"
EVENT_PLUGIN_CLAIM = "pluginId"
EVENT_WIDGET_CLAIM = "instanceId"
API_URL_CLAIM = "base_url"
API_CLIENT_CLAIM = "client"
# Haiilo's specification has two names for the same claim: "client" in its schema, and
# "client_credentials" in its example. We accept both.
API_CLIENT_ALIAS = "client_credentials"

MAX_REMOVAL_GRACE_SECONDS = 7 * 86_400


class EventKind(StrEnum):
    """A lifecycle event's name, which is both its token's `sub` and the end of its route."""

    INSTALL = "install"
    UNINSTALL = "uninstall"
    INSTANCE_ADD = "instance_add"
    INSTANCE_REMOVE = "instance_remove"
    ACCESS_TOKEN = "access_token"

    @property
    def removes(self) -> bool:
        return self in (EventKind.UNINSTALL, EventKind.INSTANCE_REMOVE)

    @property
    def is_about_a_widget(self) -> bool:
        return self in (EventKind.INSTANCE_ADD, EventKind.INSTANCE_REMOVE)


KNOWN_SUBJECTS = (INIT_SUBJECT, "save", *EventKind)


@dataclass(frozen=True)
class VerifiedInit:
    """An init token with a verified signature and claims. Only `Verifier` creates these objects."""

    token_hash: str
    tenant_url: str
    tenant_id: str
    user_id: str
    expires_at: float
    claims: Claims = field(repr=False)


@dataclass(frozen=True)
class ApiCredentials:
    """Credentials for Haiilo's API, as Haiilo sent them. `base_url` may be empty or relative."""

    base_url: str | None
    client: Claims = field(repr=False)


@dataclass(frozen=True)
class LifecycleEvent:
    """A trusted lifecycle event. It comes from a verified token, or from a CLI command."""

    id: str
    kind: EventKind
    tenant_url: str
    tenant_id: str
    plugin_id: str
    instance_id: str | None = None
    issued_at: float | None = None
    expires_at: float | None = None
    # True if the event's token had expired. An uninstall or a widget removal is still accepted for
    # REMOVAL_GRACE_SECONDS after its expiry.
    is_overdue: bool = False
    credentials: ApiCredentials | None = None
    by_operator: bool = False  # True if the event comes from a CLI command.
