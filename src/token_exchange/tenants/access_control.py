"""Refuses the requests of tenants that cannot sign in, and caches the tenants that can."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import assert_never

from token_exchange.aws.calls import best_effort, retry_on_conflict
from token_exchange.core.deadline import run_in_parallel
from token_exchange.core.errors import Reason, Refusal, quoted
from token_exchange.core.lru_cache import LruCache
from token_exchange.haiilo.messages import PAIRING_CLAIM, VerifiedInit
from token_exchange.tenants.access_rules import AccessRule, AccessRuleStore
from token_exchange.tenants.admission import AccessSettings, Obstacle, sign_in_obstacles
from token_exchange.tenants.pairing import after_use, digest_of, find_code
from token_exchange.tenants.state import tenant_url_mismatch
from token_exchange.tenants.store import TenantStore

MAX_CACHED_TENANTS = 10_000


@dataclass(frozen=True)
class _Admitted:
    """A cached result: the tenant can sign in from the URL of `rule`."""

    rule: AccessRule
    until: float
    # The hash of the pairing code in the sign-in that filled this entry. If that pairing code was
    # wrong, sending it again does not cause another read of the table.
    presented_digest: str | None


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
        # The key is the tenant id. Refusals are not cached, so that users can sign in immediately
        # after an install.
        self._admitted: LruCache[str, _Admitted] = LruCache(MAX_CACHED_TENANTS)

    def check_tenant_url(self, tenant_url: str, *, even_if_blocked: bool = False) -> None:
        self.check_rule(self._access_rules.get(tenant_url), even_if_blocked=even_if_blocked)

    def check_rule(self, rule: AccessRule, *, even_if_blocked: bool = False) -> None:
        obstacles = sign_in_obstacles(self._settings, rule, None, self._clock())
        if Obstacle.NOT_ALLOWED in obstacles:
            raise _not_allowed(rule.tenant_url)
        if Obstacle.BLOCKED in obstacles and not even_if_blocked:
            raise _blocked(rule.tenant_url)

    def check_tenant(self, tenant_id: str, tenant_url: str) -> None:
        if not self._cached(tenant_id, tenant_url):
            self._check_and_cache(tenant_id, tenant_url)

    def check_login(self, init: VerifiedInit) -> None:
        presented, now = init.claims.get(PAIRING_CLAIM), self._clock()
        digest = digest_of(presented) if isinstance(presented, str) and presented else None

        # If the cached rule does not have the presented code, read the table again. The code may
        # have been created after the rule was cached. While codes are optional, a mistyped code
        # can arrive with every sign-in, so we read the table only once for the same wrong code.
        admitted = self._cached(init.tenant_id, init.tenant_url)
        if not admitted or not (
            find_code(admitted.rule.codes, presented, now)
            or (
                digest in (None, admitted.presented_digest)
                and not self._settings.requires_code(admitted.rule)
            )
        ):
            admitted = self._check_and_cache(init.tenant_id, init.tenant_url, digest)

        rule = admitted.rule
        code = find_code(rule.codes, presented, now)
        if not code and self._settings.requires_code(rule):
            raise _not_paired(rule, presented)
        if code and after_use(rule.codes, code, now) != rule.codes:
            # If the write fails, the next sign-in with this code tries again.
            with best_effort():
                rule = retry_on_conflict(
                    lambda: self._record_first_use(init.tenant_url, presented, now)
                )
                self._admitted.put(init.tenant_id, replace(admitted, rule=rule))

    def is_installed(self, tenant_id: str, tenant_url: str) -> bool:
        """Returns whether the tenant is installed at this URL, or False if the table is down."""
        tenant = None
        with best_effort():
            tenant = self._tenants.get(tenant_id)
        return tenant is not None and tenant.tenant_url == tenant_url and tenant.is_installed

    def invalidate(self, tenant_id: str) -> None:
        self._admitted.drop(tenant_id)

    def invalidate_all(self) -> None:
        self._admitted = LruCache(MAX_CACHED_TENANTS)

    def _cached(self, tenant_id: str, tenant_url: str) -> _Admitted | None:
        admitted = self._admitted.get(tenant_id)
        if admitted and admitted.rule.tenant_url == tenant_url and self._clock() < admitted.until:
            return admitted
        return None

    def _record_first_use(self, tenant_url: str, presented: object, now: float) -> AccessRule:
        """Saves that a code has been used, and returns the access rule as it is now stored."""
        # Read the rule again, because another Lambda instance may have saved the first use already.
        rule = self._access_rules.get(tenant_url)
        code = find_code(rule.codes, presented, now)
        if code and (codes := after_use(rule.codes, code, now)) != rule.codes:
            rule = replace(rule, codes=codes)
            self._access_rules.save(rule, now)
        return rule

    def _check_and_cache(
        self, tenant_id: str, tenant_url: str, presented_digest: str | None = None
    ) -> _Admitted:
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
        admitted = _Admitted(rule, until, presented_digest)
        self._admitted.put(tenant_id, admitted)
        return admitted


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
