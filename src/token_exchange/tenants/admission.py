"""Decides whether a tenant's users can sign in. These functions do no I/O.

The service, `tenants list`, the advice of `refusals` and the playground all ask here, so that they
cannot disagree.
"""

from dataclasses import dataclass
from enum import Enum, auto

from token_exchange.core.origins import OriginPatterns
from token_exchange.tenants.access_rules import AccessRule, AccessStatus
from token_exchange.tenants.pairing import is_enforced, unexpired
from token_exchange.tenants.state import Tenant


@dataclass(frozen=True)
class AccessSettings:
    allowed_tenant_urls: OriginPatterns
    require_installation: bool
    require_pairing: bool
    cache_seconds: int

    def allows(self, rule: AccessRule) -> bool:
        """Returns whether the rule's URL is allowed. The rule overrides ALLOWED_ISSUERS."""
        if rule.status is AccessStatus.UNDECIDED:
            return rule.tenant_url in self.allowed_tenant_urls
        return rule.status is AccessStatus.ALLOWED

    def requires_code(self, rule: AccessRule) -> bool:
        """Returns whether a sign-in from the rule's URL needs a pairing code now."""
        return self.require_pairing or is_enforced(rule.codes)


class Obstacle(Enum):
    BLOCKED = auto()
    NOT_ALLOWED = auto()
    OTHER_URL = auto()  # The tenant id is registered at another URL.
    NOT_INSTALLED = auto()
    NO_VALID_CODE = auto()  # A pairing code is required, but the URL has none that is valid.


def sign_in_obstacles(
    settings: AccessSettings, rule: AccessRule, tenant: Tenant | None, now: float
) -> list[Obstacle]:
    """Returns all that stops the tenant's users from signing in from the rule's URL.

    The service reports the first obstacle. If there is none, a sign-in succeeds, provided that it
    carries a valid pairing code where `settings.requires_code` asks for one.
    """
    is_blocked, is_installed = rule.status is AccessStatus.BLOCKED, tenant and tenant.is_installed
    found = {
        Obstacle.BLOCKED: is_blocked,
        # Haiilo signs for many tenants with the same key, so a valid signature does not prove that
        # the tenant is our customer.
        Obstacle.NOT_ALLOWED: not is_blocked and not settings.allows(rule),
        # This applies even if REQUIRE_INSTALLATION is off. Back ends store data by tenant id, so a
        # tenant at another URL could otherwise use the same id and get access to that data.
        Obstacle.OTHER_URL: tenant and tenant.belongs_to_other_url(rule.tenant_url),
        Obstacle.NOT_INSTALLED: settings.require_installation and not is_installed,
        Obstacle.NO_VALID_CODE: settings.requires_code(rule) and not unexpired(rule.codes, now),
    }
    return [obstacle for obstacle, applies in found.items() if applies]
