"""What is stored of a tenant besides its state, in the terms that the rules use."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from token_exchange.tenants.state import Tenant


class Kind(Enum):
    WIDGET = auto()
    CREDENTIALS = auto()
    HELD_UNINSTALL = auto()
    OTHER = auto()


@dataclass(frozen=True)
class Part:
    kind: Kind
    name: str  # Unique among the tenant's parts of this kind. For credentials, the `pluginId`.
    fields: dict[str, Any]


@dataclass(frozen=True)
class SavedTenant:
    tenant: Tenant
    parts: list[Part] = field(default_factory=list)
