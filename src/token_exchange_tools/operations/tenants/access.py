"""What an operator can decide about a tenant's address. `name` is that address, or its id."""

from collections.abc import Callable, Sequence

from token_exchange.service import Service
from token_exchange.tenants.access import Access, Standing
from token_exchange.tenants.pairing import PairingCode, digest_of, new_code, still_valid
from token_exchange.tenants.waiting import Waiting
from token_exchange_tools.operations.stack.changes import carry_out
from token_exchange_tools.operations.table.writes import decision_writes, tenant_unchanged
from token_exchange_tools.operations.tenants.names import address_named


def allow(service: Service, names: Sequence[str]) -> list[Access]:
    for name in names[1:]:  # A mistake in any of them must stop the first write.
        address_named(service, name)
    return [set_standing(service, name, Standing.ALLOWED) for name in names]


def set_standing(service: Service, name: str, standing: Standing) -> Access:
    return _decide(service, name, lambda access: access.with_standing(standing, service.clock()))


def list_waiting(service: Service) -> list[Waiting]:
    allowed = service.settings.admission.allowed_issuers
    waiting = (entry for entry in service.waiting_list.entries() if entry.issuer not in allowed)
    return sorted(waiting, key=lambda entry: entry.refused_at, reverse=True)


def pair(service: Service, name: str, *, ends_earlier_codes: bool = False) -> tuple[Access, str]:
    code = new_code()
    digest = digest_of(code)

    def with_code(access: Access) -> Access:
        # With a mistyped address, the real one would stay open and nothing would show it.
        service.admission.check_access(access, even_if_blocked=True)
        if any(stored.digest == digest for stored in access.codes):
            return access  # An earlier attempt has stored it.
        now = service.clock()
        kept = () if ends_earlier_codes else still_valid(access.codes, now)
        return access.with_codes((*kept, PairingCode(digest, int(now * 1000))), now)

    return _decide(service, name, with_code), code


def unpair(service: Service, name: str) -> Access:
    def without_codes(access: Access) -> Access:
        return access.with_codes((), service.clock()) if access.codes else access

    return _decide(service, name, without_codes)


def _decide(service: Service, name: str, decide: Callable[[Access], Access]) -> Access:
    def attempt() -> Access:
        issuer, tenant = address_named(service, name)
        before = service.accesses.get(issuer)
        after = decide(before)
        if after == before:
            return after
        writes = decision_writes(before, after, service.clock())
        if tenant:  # If it moves away meanwhile, the decision has to follow it.
            writes.append(tenant_unchanged(tenant))
        if len(writes) == 1:
            service.table.write(writes[0])
        else:
            service.table.write_together(writes)
        return after

    return carry_out(attempt)
