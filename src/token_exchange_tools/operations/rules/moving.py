"""Decides how `tenants move` changes the access rules of the old and the new tenant URL.

A block and pairing codes belong to a URL, and apply to every tenant at that URL. A move must meet
two conditions: the moved tenant keeps its block and its codes, and nothing changes for any other
tenant.
"""

from dataclasses import replace

from token_exchange.tenants.access_rules import AccessRule, AccessStatus, Block
from token_exchange.tenants.pairing import is_enforced, unexpired

_LONG_AGO = 1


def brings_a_block(old: AccessRule, new: AccessRule) -> bool:
    return old.block > new.block


def would_affect_other_tenants(old: AccessRule, new: AccessRule, now: float) -> bool:
    """Returns whether moving a tenant could lock out other tenants that use the new URL.

    A move copies the old URL's block and pairing codes to the new URL, where they apply to all
    tenants.
    """
    old_codes, new_codes = (
        [(code.digest, code.expires_at) for code in unexpired(rule.codes, now)]
        for rule in (old, new)
    )
    has_same_codes = new.codes and old_codes == new_codes
    brings_enforcement = is_enforced(old.codes) and not is_enforced(new.codes)
    return brings_a_block(old, new) or brings_enforcement or bool(old.codes and not has_same_codes)


def rule_for_old_url(old: AccessRule, is_shared: bool, now: float) -> AccessRule:
    if not old.codes or is_shared:
        return old
    # Mark the old URL's pairing codes as expired instead of deleting them. If the URL had no codes
    # at all, the service would accept its tokens without a pairing code.
    return old.with_codes(tuple(replace(code, expires_at=_LONG_AGO) for code in old.codes), now)


def rule_for_new_url(old: AccessRule, new: AccessRule, is_shared: bool, now: float) -> AccessRule:
    if is_shared:
        return new.with_codes(new.codes, now) if old.codes else new
    if brings_a_block(old, new):
        new = new.with_status(
            AccessStatus.BLOCKED, now, by_admin_api=old.block is Block.BY_ADMIN_API
        )
    if not old.codes and not new.codes:
        return new
    own_codes = unexpired(new.codes, now)
    if old.codes:
        # Keep the new URL's existing codes only if they are newer than the old URL's codes. An
        # older code could be one that the operator has replaced because it leaked.
        own_codes = tuple(code for code in own_codes if code.created_at_ms > old.codes_set_at_ms)
    return new.with_codes(old.codes + own_codes, now)
