"""A model of `tenants import`, written from the documentation. It imports no product code."""

from dataclasses import dataclass, replace

from tests.simulation.model import NEVER, UNDATED, State, Tenant


@dataclass(frozen=True)
class File:
    saved: State
    exported_at: float

    def is_outdated(self, state, name, changed_at):
        """Whether the table knows of an erasure that the file does not, and that came later."""
        erased_at = state.erased.get(name, NEVER)
        return erased_at > self.saved.erased.get(name, NEVER) and erased_at >= changed_at

    def has_outdated_rule(self, state, tenant_url):
        rule = self.saved.rules.get(tenant_url)
        since = rule and max(rule.status_since, rule.codes_since)
        return bool(rule) and self.is_outdated(state, tenant_url, since)

    def later(self, in_table, in_file):
        """Compares two timestamps. Returns "file", "table", or None if the order is unknown."""
        if NEVER in (in_table, in_file) or UNDATED not in (in_table, in_file):
            return "file" if in_file > in_table else "table"
        return "table" if in_table > self.exported_at else None


def import_erasure(state, seen, now, file, name):
    latest = max(state.erased.get(name, NEVER), file.saved.erased[name])
    return replace(state, erased=state.erased | {name: latest})


def import_tenant(state, seen, now, file, id_):
    saved = file.saved.tenants[id_]
    tenant = state.tenants.get(id_, Tenant(saved.tenant_url))
    installed = max((at / 1000 for at, kind, _ in saved.history if kind == "install"), default=0)
    if (
        tenant.tenant_url != saved.tenant_url
        or any(file.is_outdated(state, name, installed) for name in (id_, saved.tenant_url))
        or (saved.installations and file.has_outdated_rule(state, saved.tenant_url))
    ):
        return state
    merged = replace(tenant, pending=tenant.pending | saved.pending)
    return state.with_tenant(id_, merged.with_entries(saved.history))


def import_rule(state, seen, now, file, tenant_url):
    if file.has_outdated_rule(state, tenant_url):
        return state
    present, saved = state.of(tenant_url), file.saved.of(tenant_url)
    sides = {"table": present, "file": saved}
    set_at = (NEVER if a.status == "undecided" else a.status_since for a in (present, saved))
    if 2 in (present.block, saved.block):  # Only an operator can lift an operator's block.
        set_at = (present.operator_since, saved.operator_since)
    safer = saved if saved.block > present.block else present
    status = sides.get(file.later(*set_at), safer)
    safer = saved if saved.codes and not present.codes else present
    pairing = sides.get(file.later(present.codes_since, saved.codes_since), safer)

    def combined(code):
        same = [c for c in (*present.codes, *saved.codes) if c.digest == code.digest]
        expires_at = min((c.expires_at for c in same if c.expires_at), default=None)
        is_used = any(c.state == "used" for c in same)
        return replace(code, expires_at=expires_at, state="used" if is_used else code.state)

    return state.with_rule(
        tenant_url,
        status=status.status,
        status_since=status.status_since,
        by_api=status.by_api,
        operator_since=max(present.operator_since, saved.operator_since)
        if status.by_api
        else status.operator_since,
        codes=tuple(map(combined, pairing.codes)),
        codes_since=pairing.codes_since,
    )
