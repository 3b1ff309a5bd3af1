"""Changes access rules. The CLI and the admin API share this code, so that they behave alike."""

from token_exchange.aws.table import Write
from token_exchange.tenants.access_control import AccessControl
from token_exchange.tenants.access_rules import AccessRule, access_rule_key, access_rule_write
from token_exchange.tenants.admission import AccessSettings
from token_exchange.tenants.pairing import digest_of, is_enforced, pairing_status, with_new_code
from token_exchange.tenants.waiting import waiting_key


def paired(
    access_control: AccessControl,
    rule: AccessRule,
    code: str,
    now: float,
    *,
    replace_earlier: bool,
    enforce_on_first_use: bool,
) -> AccessRule:
    """Returns the rule with a new pairing code. Raises Refusal if its URL is not allowed."""
    # A URL that nobody has allowed or blocked is probably mistyped. If we paired that URL, the
    # intended tenant would silently stay without a pairing code.
    access_control.check_rule(rule, even_if_blocked=True)
    if has_code(rule, code):
        return rule  # This is a retry. The first write stored the code, but seemed to fail.
    codes = with_new_code(
        rule.codes,
        code,
        now,
        replace_earlier=replace_earlier,
        enforce_on_first_use=enforce_on_first_use,
    )
    return rule.with_codes(codes, now)


def has_code(rule: AccessRule, code: str) -> bool:
    return any(stored.digest == digest_of(code) for stored in rule.codes)


def rule_writes(before: AccessRule, after: AccessRule, now: float) -> list[Write]:
    """Returns the writes that save an access rule. The first one is for the rule's own item.

    If the URL has just been allowed or blocked, a second write removes it from the list of refused
    installs that are waiting for the operator's decision.
    """
    if after == before:
        return [Write.unchanged(access_rule_key(before.tenant_url), before.revision)]
    writes = [access_rule_write(after, now)]
    if after.status_set_at_ms != before.status_set_at_ms:
        writes.append(Write(waiting_key(after.tenant_url), delete=True))
    return writes


def rule_audit_fields(rule: AccessRule) -> dict[str, object]:
    """Returns the fields of an audit entry that show the rule's state after a change."""
    fields = {"issuer": rule.tenant_url, "standing": rule.status, "codes": len(rule.codes)}
    return fields | ({"code_required": False} if rule.codes and not is_enforced(rule.codes) else {})


def pairing_fields(settings: AccessSettings, rule: AccessRule, now: float) -> dict[str, object]:
    """Returns the fields about pairing in the CLI's JSON and in the admin API's responses."""
    return {
        "pairing": pairing_status(rule.codes, now),
        "code_required": settings.requires_code(rule),
    }
