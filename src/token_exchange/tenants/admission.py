"""Whether a tenant's users may come in right now."""

from collections.abc import Callable

from token_exchange.core.errors import Reason, Refusal, quoted
from token_exchange.core.recent import Recent
from token_exchange.tenants.state import issuer_mismatch
from token_exchange.tenants.store import TenantStore

MAX_REMEMBERED_TENANTS = 10_000


class Admission:
    def __init__(
        self,
        store: TenantStore,
        require_installation: bool,
        remember_seconds: int,
        clock: Callable[[], float],
    ) -> None:
        self._store = store
        self._require_installation = require_installation
        self._remember_seconds = remember_seconds
        self._clock = clock
        # Tenant id to (issuer, until). A no is never kept: an install must work at once.
        self._admitted: Recent[str, tuple[str, float]] = Recent(MAX_REMEMBERED_TENANTS)

    def check(self, tenant_id: str, issuer: str) -> None:
        now = self._clock()
        remembered = self._admitted.get(tenant_id)
        if remembered and remembered[0] == issuer and now < remembered[1]:
            return

        tenant = self._store.get(tenant_id)
        # Back ends key their data by tenant id, so this holds even when no install is required.
        if tenant and tenant.has_ever_installed and tenant.issuer != issuer:
            raise issuer_mismatch(tenant_id, issuer)
        if self._require_installation and not (tenant and tenant.is_live):
            raise Refusal(
                Reason.NOT_INSTALLED,
                f"Tenant {quoted(tenant_id)} has no live installation. Check the manifest's "
                "lifecycle block. If it installed earlier, run: token-exchange tenants add",
            )
        self._admitted.put(tenant_id, (issuer, now + self._remember_seconds))

    def forget(self, tenant_id: str) -> None:
        self._admitted.drop(tenant_id)
