"""A model of who can sign in, written from the documentation. It imports no product code.

States are immutable: each rule returns a new state, or raises Refused. A rule also gets the states
that its step has `seen`, which are older than the current state if another step ran in between.
"""

from dataclasses import dataclass, field, replace

OVERLAP, MAX_UNUSED_CODES = 600, 10
ANY_PLUGIN = "(unknown)"
NEVER, UNDATED = -1, 0


class Refused(Exception):
    """The step is refused. If the refusal changes the state, the argument is the new state."""


@dataclass(frozen=True)
class Code:
    digest: str
    created_at: float = 0
    expires_at: float | None = None
    state: str = "used"  # Before its first use, a code is "optional" or "required".


@dataclass(frozen=True)
class AccessRule:
    status: str = "undecided"
    status_since: float = NEVER
    codes: tuple = ()
    codes_since: float = NEVER
    by_api: bool = False  # Whether the admin API has set the status.
    operator_since: float = NEVER  # When an operator last set the status.

    @property
    def block(self):
        """2 for an operator's block, 1 for a block of the admin API, and 0 for none."""
        return 0 if self.status != "blocked" else 1 if self.by_api else 2

    @property
    def requires_code(self):
        return any(code.state != "optional" or code.expires_at for code in self.codes)

    def pairing(self, now):
        states = [code.state for code in self.valid_codes(now)]
        return "confirmed" if "used" in states else "waiting" if states else "none"

    def valid_codes(self, now):
        return tuple(
            code for code in self.codes if code.expires_at is None or now < code.expires_at
        )


@dataclass(frozen=True)
class Tenant:
    tenant_url: str
    history: frozenset = frozenset()  # Each entry is (timestamp_ms, kind, plugin_id).
    pending: frozenset = frozenset()  # Each entry is (tenant_url, history entry).

    @property
    def installations(self):
        live = set()
        for _, kind, plugin in sorted(self.history):  # "install" sorts before "uninstall".
            if kind == "install":
                live.add(plugin)
            elif kind == "uninstall":
                live.discard(plugin)
        return live

    def installed_at(self, plugin):
        times = (at for at, kind, id_ in self.history if (kind, id_) == ("install", plugin))
        return max(times, default=NEVER)

    def with_entries(self, entries):
        """An uninstall also removes the unknown installation, unless it is for a later copy."""
        tenant = replace(self, history=self.history | entries)
        added_at = tenant.installed_at(ANY_PLUGIN)
        removals = {
            (at, kind, ANY_PLUGIN)
            for at, kind, plugin in tenant.history
            if kind == "uninstall" and tenant.installed_at(plugin) < added_at <= at
        }
        return replace(tenant, history=tenant.history | removals)

    @property
    def has_uninstalled(self):
        return self.has_seen("uninstall") and not self.installations

    @property
    def with_credentials(self):
        plugins = set()
        for _, kind, plugin in sorted(self.history):
            if kind == "access_token":
                plugins.add(plugin)
            elif kind == "uninstall":
                plugins.discard(plugin)
        return plugins

    @property
    def plugins_with_widgets(self):
        """The plug-in ids for which a widget event has been stored."""
        return {plugin for _, kind, plugin in self.history if kind.startswith("instance_")}

    def has_seen(self, kind):
        return any(entry[1] == kind for entry in self.history)

    def next_timestamp_ms(self, now):
        return max([int(now * 1000), *(entry[0] + 1 for entry in self.history)])

    def at(self, tenant_url):
        arrived = {pending for pending in self.pending if pending[0] == tenant_url}
        moved = Tenant(tenant_url, self.history, self.pending - arrived)
        return moved.with_entries({entry for _, entry in arrived})


@dataclass(frozen=True)
class State:
    tenants: dict = field(default_factory=dict)
    rules: dict = field(default_factory=dict)
    erased: dict = field(default_factory=dict)  # When each tenant id or URL was last erased.

    def of(self, tenant_url):
        return self.rules.get(tenant_url, AccessRule())

    def is_allowed(self, tenant_url):
        by_wildcard = self.of(tenant_url).status == "undecided" and tenant_url.endswith(
            ".haiilo.app"
        )
        return by_wildcard or self.of(tenant_url).status == "allowed"

    def is_known(self, tenant_url):
        return self.is_allowed(tenant_url) or self.of(tenant_url).status == "blocked"

    def tenants_at(self, tenant_url):
        return {id_ for id_, tenant in self.tenants.items() if tenant.tenant_url == tenant_url}

    def with_tenant(self, id_, tenant):
        return replace(self, tenants=self.tenants | {id_: tenant})

    def with_rule(self, tenant_url, **changes):
        changed = replace(self.of(tenant_url), **changes)
        return replace(self, rules=self.rules | {tenant_url: changed})

    def can_sign_in(self, id_, tenant_url, digest, now):
        tenant, rule = self.tenants.get(id_), self.of(tenant_url)
        is_paired = not rule.requires_code or digest in [c.digest for c in rule.valid_codes(now)]
        is_installed = tenant and tenant.tenant_url == tenant_url and tenant.installations
        return bool(self.is_allowed(tenant_url) and is_installed and is_paired)


@dataclass(frozen=True)
class Seen:
    names: State  # The state in which the step resolved a URL to a tenant.
    others: State  # The state in which the step read a URL's other tenants, or its access rule.


def timestamp_ms_of(kind, issued_at):
    """Within one second, a removal wins."""
    return issued_at * 1000 + (999 if kind in ("uninstall", "instance_remove") else 0)


def event(state, seen, now, id_, tenant_url, kind, plugin, issued_at=None):
    tenant = state.tenants.get(id_, Tenant(tenant_url))
    entry = (
        timestamp_ms_of(kind, issued_at) if issued_at else tenant.next_timestamp_ms(now),
        kind,
        plugin,
    )
    if tenant.tenant_url != tenant_url and kind == "uninstall":
        with_pending = replace(tenant, pending=tenant.pending | {(tenant_url, entry)})
        raise Refused(state.with_tenant(id_, with_pending))
    removes = kind in ("uninstall", "instance_remove")
    if not (seen.others.is_known(tenant_url) if removes else seen.others.is_allowed(tenant_url)):
        raise Refused
    if tenant.tenant_url != tenant_url:
        if kind != "install" or tenant.has_seen("install"):
            raise Refused
        tenant = Tenant(tenant_url, pending=tenant.pending)
    entries = {entry}
    if not issued_at and ANY_PLUGIN in tenant.installations:  # The operator adds the tenant again.
        if plugin in tenant.installations:
            return state
        entries.add((entry[0], "uninstall", ANY_PLUGIN))
    return state.with_tenant(id_, tenant.with_entries(entries))


def use_code(state, now, tenant_url, digest):
    codes = state.of(tenant_url).codes
    for position, code in enumerate(codes):
        if code.digest == digest and code in state.of(tenant_url).valid_codes(now):
            older = [
                replace(c, expires_at=c.expires_at or int(now) + OVERLAP) for c in codes[:position]
            ]
            used = replace(code, state="used")
            return state.with_rule(tenant_url, codes=(*older, used, *codes[position + 1 :]))
    return state


def set_access_status(state, seen, now, name, status):
    tenant_url = _find_tenant_url(state, seen, name)
    return state.with_rule(
        tenant_url, status=status, status_since=now, by_api=False, operator_since=now
    )


def admin_set_status(state, seen, now, tenant_url, status):
    rule = state.of(tenant_url)
    if rule.status == status:
        return state
    if rule.block == 2:
        raise Refused
    return state.with_rule(tenant_url, status=status, status_since=now, by_api=True)


def admin_pair(state, seen, now, tenant_url, digest, replaces, on_first_use):
    if state.of(tenant_url).pairing(now) == "confirmed" and not replaces:
        raise Refused
    return pair(state, seen, now, tenant_url, digest, replaces, on_first_use)


def pair(state, seen, now, name, digest, replaces, on_first_use):
    tenant_url = _find_tenant_url(state, seen, name)
    if not state.is_known(tenant_url):
        raise Refused
    kept = () if replaces else state.of(tenant_url).valid_codes(now)
    if len(unused := [code for code in kept if code.state != "used"]) >= MAX_UNUSED_CODES:
        kept = [code for code in kept if code not in unused[: 1 - MAX_UNUSED_CODES]]
    is_optional = on_first_use and not state.of(tenant_url).requires_code
    new = Code(digest, now, state="optional" if is_optional else "required")
    return state.with_rule(tenant_url, codes=(*kept, new), codes_since=now)


def unpair(state, seen, now, name):
    tenant_url = _find_tenant_url(state, seen, name)
    return (
        state.with_rule(tenant_url, codes=(), codes_since=now)
        if state.of(tenant_url).codes
        else state
    )


def older_command(state, seen, now, verb, tenant_url):
    codes = tuple(
        replace(code, created_at=UNDATED, state="used") for code in state.of(tenant_url).codes
    )
    changes = {"codes": ()} if verb == "unpair" else {"status": f"{verb}ed", "codes": codes}
    is_decided = verb != "unpair" or state.of(tenant_url).status != "undecided"
    changes |= {"by_api": False, "operator_since": UNDATED if is_decided else NEVER}
    return state.with_rule(tenant_url, status_since=UNDATED, codes_since=UNDATED, **changes)


def add_row(state, seen, now, id_, tenant_url):
    tenant, status = state.tenants.get(id_, Tenant(tenant_url)), state.of(tenant_url).status
    stays_erased = status == "undecided" and tenant_url in state.erased
    if (
        tenant.tenant_url != tenant_url
        or tenant.has_uninstalled
        or status == "blocked"
        or stays_erased
    ):
        return state
    if id_ in state.erased and not tenant.installations:
        return state
    if status == "undecided":
        state = set_access_status(state, seen, now, tenant_url, "allowed")
    if tenant.installations:
        return state
    return event(state, Seen(state, state), now, id_, tenant_url, "install", ANY_PLUGIN)


def show(state, seen, now, name):
    if not name.startswith("https://") or seen.names.tenants_at(name):
        _find_tenant(state, seen, name)
    elif not (seen.others.is_known(name) or seen.others.of(name).codes):
        raise Refused
    return state


def remove(state, seen, now, name):
    id_ = _find_tenant(state, seen, name)
    tenant = state.tenants[id_]
    plugins = tenant.installations | tenant.with_credentials
    if tenant.has_uninstalled and not plugins:
        return state
    removed = {
        (tenant.next_timestamp_ms(now), "uninstall", plugin) for plugin in plugins or [ANY_PLUGIN]
    }
    return state.with_tenant(id_, replace(tenant, history=tenant.history | removed))


def move(state, seen, now, name, tenant_url):
    id_ = _find_tenant(state, seen, name)
    tenant = state.tenants[id_]
    old, new = state.of(tenant.tenant_url), state.of(tenant_url)
    if not state.is_known(tenant_url):
        raise Refused
    if tenant.tenant_url == tenant_url:
        return state.with_tenant(id_, tenant.at(tenant_url))
    brings_a_block = old.block > new.block
    if seen.others.tenants_at(tenant_url):
        old_codes, new_codes = (
            [(c.digest, c.expires_at) for c in a.valid_codes(now)] for a in (old, new)
        )
        has_same_codes = (
            new.codes and old_codes == new_codes and new.requires_code >= old.requires_code
        )
        if brings_a_block or (old.codes and not has_same_codes):
            raise Refused
    else:
        own = [c for c in new.valid_codes(now) if not old.codes or c.created_at > old.codes_since]
        if old.codes or new.codes:
            state = state.with_rule(tenant_url, codes=(*old.codes, *own), codes_since=now)
    if brings_a_block:
        set_status = admin_set_status if old.by_api else set_access_status
        state = set_status(state, seen, now, tenant_url, "blocked")
    if old.codes and seen.others.tenants_at(tenant.tenant_url) <= {id_}:
        expired = tuple(replace(code, expires_at=1) for code in old.codes)
        state = state.with_rule(tenant.tenant_url, codes=expired, codes_since=now)
    return state.with_tenant(id_, tenant.at(tenant_url))


def erase(state, seen, now, name):
    if name in seen.names.tenants and name not in state.tenants:
        return state  # Two operators have erased it at once.
    if name.startswith("https://") and not seen.names.tenants_at(name):
        id_, tenant_url = None, name
    else:
        id_ = _find_tenant(state, seen, name)
        tenant_url = state.tenants[id_].tenant_url
        if state.tenants[id_].installations:
            raise Refused
    is_shared = seen.others.tenants_at(tenant_url) - {id_}
    return State(
        {other: tenant for other, tenant in state.tenants.items() if other != id_},
        {other: value for other, value in state.rules.items() if other != tenant_url or is_shared},
        state.erased | dict.fromkeys(filter(None, (id_, not is_shared and tenant_url)), now),
    )


def find_nothing(state, seen, now, tenant_url):
    if seen.others.tenants_at(tenant_url) or seen.others.of(tenant_url) != AccessRule():
        return state
    raise Refused


def _find_tenant(state, seen, name):
    """Resolves a tenant id, or the URL of exactly one tenant."""
    found = seen.names.tenants_at(name) if name.startswith("https://") else {name}
    if len(found) != 1 or not found <= state.tenants.keys():
        raise Refused
    return min(found)


def _find_tenant_url(state, seen, name):
    """Resolves a URL, or the id of a tenant that shares its URL with no other tenant."""
    if name.startswith("https://"):
        return name
    tenant_url = state.tenants[_find_tenant(state, seen, name)].tenant_url
    if seen.others.tenants_at(tenant_url) - {name}:
        raise Refused
    return tenant_url
