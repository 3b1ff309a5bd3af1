"""Describes whether the tenant that is chosen in the playground can sign in."""

import time
from dataclasses import dataclass
from typing import assert_never

from token_exchange.core.origins import canonical_origin
from token_exchange.haiilo.messages import PAIRING_CLAIM, PAIRING_FIELD
from token_exchange.service import Service
from token_exchange.tenants.admission import Obstacle, sign_in_obstacles
from token_exchange.tenants.pairing import find_code
from token_exchange_tools.local.playground.token_requests import TokenRequest


@dataclass(frozen=True)
class TenantState:
    text: str
    is_ready: bool = False


def tenant_state(service: Service, init: TokenRequest, has_pairing_field: bool) -> TenantState:
    """Describes the tenant of an init token, and what would stop a sign-in with that token."""
    claims, now = init.saved | init.claims, time.time()
    url = canonical_origin(str(claims.get("iss", init.tenant_url)))
    if not url:
        return TenantState("The URL must look like https://acme.haiilo.app, with no path.")
    settings, rule = service.settings.access_control, service.access_rules.get(url)
    tenant = service.tenants.get(str(claims.get("ctx.tenantId", init.tenant_id)))
    installed = "Installed" if tenant and tenant.is_installed else "Not installed"
    state = f"{installed}, {'paired' if rule.codes else 'not paired'}"

    obstacle = next(iter(sign_in_obstacles(settings, rule, tenant, now)), None)
    code = claims.get(PAIRING_CLAIM)
    match obstacle:
        case Obstacle.BLOCKED:
            text = f"Blocked. To unblock it, run: token-exchange tenants allow {url}"
        case Obstacle.NOT_ALLOWED:
            text = f"Not allowed. To allow it, run: token-exchange tenants allow {url}"
        case Obstacle.OTHER_URL:
            text = f"This tenant id belongs to {tenant and tenant.tenant_url}. Enter another id."
        case Obstacle.NOT_INSTALLED:
            text = state
        case Obstacle.NO_VALID_CODE:
            text = f"{state}. Sign-in needs a pairing code. Run: token-exchange tenants pair {url}"
        case None if settings.requires_code(rule) and not find_code(rule.codes, code, now):
            problem = "missing" if code is None else "wrong"
            text = f"{state}. Sign-in is refused, because the pairing code is {problem}."
            if not has_pairing_field:
                text += f" Add the field {PAIRING_FIELD} to the manifest's config."
        case None if init.flaw != "none":
            text = f"{state}. Sign-in is refused, because a flaw is on."
        case None:
            if rule.codes and not settings.requires_code(rule):
                state += ". The pairing code is required from its first use."
            return TenantState(state, is_ready=True)
        case _:
            assert_never(obstacle)
    return TenantState(text)
