"""What an import does, as docs/operations.md tells it. Imports no product code."""

from dataclasses import dataclass, replace

from tests.simulation.model import NEVER, UNDATED, State, Tenant


@dataclass(frozen=True)
class File:
    saved: State
    exported_at: float

    def is_outdated(self, state, name, facts_since):
        """Whether the table knows of an erasure that the file does not, and that came later."""
        erased_at = state.erased.get(name, NEVER)
        return erased_at > self.saved.erased.get(name, NEVER) and erased_at >= facts_since

    def has_outdated_decisions(self, state, address):
        decided = self.saved.addresses.get(address)
        since = decided and max(decided.standing_since, decided.codes_since)
        return bool(decided) and self.is_outdated(state, address, since)

    def later(self, in_table, in_file):
        """Takes two moments. None if it cannot be told."""
        if NEVER in (in_table, in_file) or UNDATED not in (in_table, in_file):
            return "file" if in_file > in_table else "table"
        return "table" if in_table > self.exported_at else None


def import_erasure(state, seen, now, file, name):
    latest = max(state.erased.get(name, NEVER), file.saved.erased[name])
    return replace(state, erased=state.erased | {name: latest})


def import_tenant(state, seen, now, file, id_):
    saved = file.saved.tenants[id_]
    tenant = state.tenants.get(id_, Tenant(saved.address))
    installed = max((at / 1000 for at, kind, _ in saved.history if kind == "install"), default=0)
    if (
        tenant.address != saved.address
        or any(file.is_outdated(state, name, installed) for name in (id_, saved.address))
        or (saved.installations and file.has_outdated_decisions(state, saved.address))
    ):
        return state
    merged = Tenant(tenant.address, tenant.history | saved.history, tenant.held | saved.held)
    return state.with_tenant(id_, merged)


def import_address(state, seen, now, file, address):
    if file.has_outdated_decisions(state, address):
        return state
    present, saved = state.of(address), file.saved.of(address)
    sides = {"table": present, "file": saved}
    decided = (NEVER if a.standing == "undecided" else a.standing_since for a in (present, saved))
    safer = saved if saved.standing == "blocked" != present.standing else present
    standing = sides.get(file.later(*decided), safer)
    safer = saved if saved.codes and not present.codes else present
    pairing = sides.get(file.later(present.codes_since, saved.codes_since), safer)

    def earliest_end(code):
        same = (c for c in (*present.codes, *saved.codes) if c.digest == code.digest)
        return min((c.ends for c in same if c.ends), default=None)

    return state.with_address(
        address,
        standing=standing.standing,
        standing_since=standing.standing_since,
        codes=tuple(replace(code, ends=earliest_end(code)) for code in pairing.codes),
        codes_since=pairing.codes_since,
    )
