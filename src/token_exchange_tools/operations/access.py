"""What an operator can decide about a tenant's address."""

import time
from collections.abc import Callable
from dataclasses import replace

from token_exchange.aws.calls import ConditionFailed
from token_exchange.service import Service
from token_exchange.tenants.access import Access, Standing
from token_exchange.tenants.pairing import new_code, still_valid
from token_exchange.tenants.turned_away import Waiting
from token_exchange_tools.errors import ToolError


def set_standing(service: Service, issuer: str, standing: Standing) -> Access:
    access = _change(service, issuer, lambda access: replace(access, standing=standing))
    service.turned_away.end_waiting(issuer)
    return access


def list_waiting(service: Service) -> list[Waiting]:
    allowed = service.settings.admission.allowed_issuers
    waiting = (entry for entry in service.turned_away.waiting() if entry.issuer not in allowed)
    return sorted(waiting, key=lambda entry: entry.refused_at, reverse=True)


def pair(service: Service, issuer: str) -> tuple[Access, str]:
    # With a mistyped address, the real one would stay open and nothing would show it.
    service.admission.check_issuer(issuer, even_if_blocked=True)
    code, stored = new_code()

    def with_code(access: Access) -> Access:
        return replace(access, codes=(*still_valid(access.codes, time.time()), stored))

    return _change(service, issuer, with_code), code


def unpair(service: Service, issuer: str) -> Access:
    return _change(service, issuer, lambda access: replace(access, codes=()))


def carry_over(service: Service, old_issuer: str, new_issuer: str) -> None:
    """A new address must not be a way out of a block, or of pairing."""
    old = service.accesses.get(old_issuer)

    def inherited(new: Access) -> Access:
        standing = old.standing if old.standing is Standing.BLOCKED else new.standing
        codes = (*(code for code in old.codes if code not in new.codes), *new.codes)
        return replace(new, standing=standing, codes=codes)

    _change(service, new_issuer, inherited)


def _change(service: Service, issuer: str, change: Callable[[Access], Access]) -> Access:
    before = service.accesses.get(issuer)
    after = change(before)
    try:
        if after != before:
            service.accesses.save(after)
    except ConditionFailed:
        raise ToolError(f"Something else changed {issuer} just now. Run this again.") from None
    return after
