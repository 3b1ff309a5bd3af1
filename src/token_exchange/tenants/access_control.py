"""Refuses the requests of tenants that cannot sign in, and caches the tenants that can."""

from collections.abc import Callable
from dataclasses import replace
from typing import assert_never

from token_exchange.aws.calls import best_effort
from token_exchange.core.deadline import run_in_parallel
from token_exchange.core.errors import Reason, Refusal, quoted
from token_exchange.core.lru_cache import LruCache
from token_exchange.haiilo.messages import PAIRING_CLAIM, VerifiedInit
from token_exchange.tenants.access_rules import AccessRule, AccessRuleStore
from token_exchange.tenants.admission import AccessSettings, Obstacle, sign_in_obstacles
from token_exchange.tenants.pairing import after_use, find_code
from token_exchange.tenants.state import tenant_url_mismatch
from token_exchange.tenants.store import TenantStore

MAX_CACHED_TENANTS = 10_000


class AccessControl:
    def __init__(
        self,
        tenants: TenantStore,
        access_rules: AccessRuleStore,
        settings: AccessSettings,
        clock: Callable[[], float],
    ) -> None:
        self._tenants = tenants
        self._access_rules = access_rules
        self._settings = settings
        self._clock = clock
        # Caches the tenants that are allowed to sign in, as tenant id -> (access rule, expiry
        # time). Refusals are not cached, so that users can sign in immediately after an install.
        self._allowed_tenants: LruCache[str, tuple[AccessRule, float]] = LruCache(
            MAX_CACHED_TENANTS
        )

    def allows(self, rule: AccessRule) -> bool:
        return self._settings.allows(rule)

    def check_tenant_url(self, tenant_url: str, *, even_if_blocked: bool = False) -> None:
        self.check_rule(self._access_rules.get(tenant_url), even_if_blocked=even_if_blocked)

    def check_rule(self, rule: AccessRule, *, even_if_blocked: bool = False) -> None:
        obstacles = sign_in_obstacles(self._settings, rule, None, self._clock())
        if Obstacle.NOT_ALLOWED in obstacles:
            raise _not_allowed(rule.tenant_url)
        if Obstacle.BLOCKED in obstacles and not even_if_blocked:
            raise _blocked(rule.tenant_url)

    def check_tenant(self, tenant_id: str, tenant_url: str) -> None:
        if not self._cached_rule(tenant_id, tenant_url):
            self._check_and_cache(tenant_id, tenant_url)

    def check_login(self, init: VerifiedInit) -> None:
        presented, now = init.claims.get(PAIRING_CLAIM), self._clock()

        def is_paired(rule: AccessRule) -> bool:
            has_a_valid_code = find_code(rule.codes, presented, now) is not None
            return has_a_valid_code or not self._settings.requires_code(rule)

        # If the cached rule does not accept the pairing code, read the table again. The code may
        # have been created after the rule was cached.
        rule = self._cached_rule(init.tenant_id, init.tenant_url)
        if not (rule and is_paired(rule)):
            rule = self._check_and_cache(init.tenant_id, init.tenant_url)
            if not is_paired(rule):
                raise _not_paired(rule, presented)

        used = find_code(rule.codes[1:], presented, now)
        if used and (codes := after_use(rule.codes, used, now)) != rule.codes:
            self.invalidate(init.tenant_id)
            # This is the first sign-in with a newer pairing code, so save an expiry time for the
            # older codes. If the write fails, the next such sign-in tries again.
            with best_effort():
                self._access_rules.save(replace(rule, codes=codes), now)

    def is_installed(self, tenant_id: str, tenant_url: str) -> bool:
        """Returns whether the tenant is installed at this URL, or False if the table is down."""
        tenant = None
        with best_effort():
            tenant = self._tenants.get(tenant_id)
        return tenant is not None and tenant.tenant_url == tenant_url and tenant.is_installed

    def invalidate(self, tenant_id: str) -> None:
        self._allowed_tenants.drop(tenant_id)

    def _cached_rule(self, tenant_id: str, tenant_url: str) -> AccessRule | None:
        rule, until = self._allowed_tenants.get(tenant_id) or (None, 0)
        return rule if rule and rule.tenant_url == tenant_url and self._clock() < until else None

    def _check_and_cache(self, tenant_id: str, tenant_url: str) -> AccessRule:
        until = self._clock() + self._settings.cache_seconds
        rule, tenant = run_in_parallel(
            lambda: self._access_rules.get(tenant_url), lambda: self._tenants.get(tenant_id)
        )
        if tenant and rule.revision < tenant.access_rule_revision:
            # A CLI command changed both the tenant and its access rule while we were reading them,
            # and we got the old rule. Read the rule again, because it may now block the tenant.
            rule = self._access_rules.get(tenant_url)
        for obstacle in sign_in_obstacles(self._settings, rule, tenant, self._clock()):
            match obstacle:
                case Obstacle.BLOCKED:
                    raise _blocked(tenant_url)
                case Obstacle.NOT_ALLOWED:
                    raise _not_allowed(tenant_url)
                case Obstacle.OTHER_URL:
                    raise tenant_url_mismatch(tenant_id, tenant_url)
                case Obstacle.NOT_INSTALLED:
                    raise _not_installed(tenant_id, tenant_url)
                case Obstacle.NO_VALID_CODE:
                    pass  # `check_login` checks the code. A backend token does not carry one.
                case _:
                    assert_never(obstacle)
        self._allowed_tenants.put(tenant_id, (rule, until))
        return rule


def _blocked(tenant_url: str) -> Refusal:
    return Refusal(Reason.TENANT_BLOCKED, f"The plug-in's vendor has blocked {tenant_url}.")


def _not_allowed(tenant_url: str) -> Refusal:
    return Refusal(
        Reason.ISSUER_NOT_ALLOWED,
        f"The tenant {tenant_url} is allowed neither in the table nor in ALLOWED_ISSUERS. "
        f"If it is your customer, run: token-exchange tenants allow {tenant_url}",
    )


def _not_installed(tenant_id: str, tenant_url: str) -> Refusal:
    return Refusal(
        Reason.NOT_INSTALLED,
        f"Tenant {quoted(tenant_id)} has not installed the plug-in, or has uninstalled it. "
        "Check the manifest's lifecycle block, and install the plug-in again. If the "
        "tenant installed it before this service was deployed, run: "
        f"token-exchange tenants add {quoted(tenant_id)} {tenant_url}",
    )


def _not_paired(rule: AccessRule, presented: object) -> Refusal:
    if not rule.codes:
        problem = (
            "The tenant has no code yet. Create a pairing code with "
            f"'token-exchange tenants pair {rule.tenant_url}'"
        )
    elif presented in (None, ""):
        problem = f"The token has no '{PAIRING_CLAIM}'"
    else:
        problem = f"The token's '{PAIRING_CLAIM}' is wrong or has been replaced"
    return Refusal(
        Reason.NOT_PAIRED,
        f"{problem}. The tenant's administrator must paste the code into the plug-in's settings.",
    )
