"""Who is let in, as docs/security.md and docs/operations.md tell it. Imports no product code.

A state is never changed: each rule returns a new one, or raises Refused. A rule also gets what
its step has `seen`, which can be older than the state if another step came in between.
"""

from dataclasses import dataclass, field, replace

OVERLAP = 600
ANY_PLUGIN = "(unknown)"
NEVER, UNDATED = -1, 0


class Refused(Exception):
    """Carries the state if the refusal has changed it."""


@dataclass(frozen=True)
class Code:
    digest: str
    made: float = 0
    ends: float | None = None


@dataclass(frozen=True)
class Address:
    standing: str = "undecided"
    standing_since: float = NEVER
    codes: tuple = ()
    codes_since: float = NEVER

    def valid_codes(self, now):
        return tuple(code for code in self.codes if code.ends is None or now < code.ends)


@dataclass(frozen=True)
class Tenant:
    address: str
    history: frozenset = frozenset()  # Of (millisecond, kind, plug-in).
    held: frozenset = frozenset()  # Of (address, such an entry).

    @property
    def installations(self):
        live = set()
        for _, kind, plugin in sorted(self.history):  # "install" sorts before "uninstall".
            if kind == "install":
                live.add(plugin)
            elif kind == "uninstall":
                live -= {plugin, ANY_PLUGIN}
        return live

    @property
    def has_left(self):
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

    def has_seen(self, kind):
        return any(entry[1] == kind for entry in self.history)

    def next_moment(self, now):
        return max([int(now * 1000), *(entry[0] + 1 for entry in self.history)])

    def at(self, address):
        arrived = {held for held in self.held if held[0] == address}
        history = self.history | {entry for _, entry in arrived}
        return Tenant(address, history, self.held - arrived)


@dataclass(frozen=True)
class State:
    tenants: dict = field(default_factory=dict)
    addresses: dict = field(default_factory=dict)
    erased: dict = field(default_factory=dict)  # When each id or address last was.

    def of(self, address):
        return self.addresses.get(address, Address())

    def is_allowed(self, address):
        by_wildcard = self.of(address).standing == "undecided" and address.endswith(".haiilo.app")
        return by_wildcard or self.of(address).standing == "allowed"

    def is_known(self, address):
        return self.is_allowed(address) or self.of(address).standing == "blocked"

    def tenants_at(self, address):
        return {id_ for id_, tenant in self.tenants.items() if tenant.address == address}

    def with_tenant(self, id_, tenant):
        return replace(self, tenants=self.tenants | {id_: tenant})

    def with_address(self, address, **changes):
        changed = replace(self.of(address), **changes)
        return replace(self, addresses=self.addresses | {address: changed})

    def admits(self, id_, address, digest, now):
        tenant, decided = self.tenants.get(id_), self.of(address)
        is_paired = not decided.codes or digest in [c.digest for c in decided.valid_codes(now)]
        is_installed = tenant and tenant.address == address and tenant.installations
        return bool(self.is_allowed(address) and is_installed and is_paired)


@dataclass(frozen=True)
class Seen:
    names: State  # When the step found out which tenant an address means.
    others: State  # When it looked who else is at an address, or whether an event may come in.


def moment_of(kind, issued_at):
    """Within one second, a removal wins."""
    return issued_at * 1000 + (999 if kind in ("uninstall", "instance_remove") else 0)


def event(state, seen, now, id_, address, kind, plugin, issued_at=None):
    tenant = state.tenants.get(id_, Tenant(address))
    entry = (moment_of(kind, issued_at) if issued_at else tenant.next_moment(now), kind, plugin)
    if tenant.address != address and kind == "uninstall":
        holding = replace(tenant, held=tenant.held | {(address, entry)})
        raise Refused(state.with_tenant(id_, holding))
    removes = kind in ("uninstall", "instance_remove")
    if not (seen.others.is_known(address) if removes else seen.others.is_allowed(address)):
        raise Refused
    if tenant.address != address:
        if kind != "install" or tenant.has_seen("install"):
            raise Refused
        tenant = Tenant(address, held=tenant.held)
    return state.with_tenant(id_, replace(tenant, history=tenant.history | {entry}))


def use_code(state, now, address, digest):
    codes = state.of(address).codes
    for position, code in enumerate(codes):
        if code.digest == digest and code in state.of(address).valid_codes(now):
            older = [replace(c, ends=c.ends or int(now) + OVERLAP) for c in codes[:position]]
            return state.with_address(address, codes=(*older, *codes[position:]))
    return state


def set_standing(state, seen, now, name, standing):
    address = _address_named(state, seen, name)
    return state.with_address(address, standing=standing, standing_since=now)


def pair(state, seen, now, name, digest, replaces):
    address = _address_named(state, seen, name)
    if not state.is_known(address):
        raise Refused
    kept = () if replaces else state.of(address).valid_codes(now)
    return state.with_address(address, codes=(*kept, Code(digest, now)), codes_since=now)


def unpair(state, seen, now, name):
    address = _address_named(state, seen, name)
    return (
        state.with_address(address, codes=(), codes_since=now) if state.of(address).codes else state
    )


def older_command(state, seen, now, verb, address):
    codes = tuple(replace(code, made=UNDATED) for code in state.of(address).codes)
    changes = {"codes": ()} if verb == "unpair" else {"standing": f"{verb}ed", "codes": codes}
    return state.with_address(address, standing_since=UNDATED, codes_since=UNDATED, **changes)


def add_row(state, seen, now, id_, address):
    tenant, standing = state.tenants.get(id_, Tenant(address)), state.of(address).standing
    stays_erased = standing == "undecided" and address in state.erased
    if tenant.address != address or tenant.has_left or standing == "blocked" or stays_erased:
        return state
    if id_ in state.erased and not tenant.installations:
        return state
    if standing == "undecided":
        state = set_standing(state, seen, now, address, "allowed")
    if tenant.installations:
        return state
    return event(state, Seen(state, state), now, id_, address, "install", ANY_PLUGIN)


def show(state, seen, now, name):
    _tenant_named(state, seen, name)
    return state


def remove(state, seen, now, name):
    id_ = _tenant_named(state, seen, name)
    tenant = state.tenants[id_]
    plugins = tenant.installations | tenant.with_credentials
    if tenant.has_left and not plugins:
        return state
    ended = {(tenant.next_moment(now), "uninstall", plugin) for plugin in plugins or [ANY_PLUGIN]}
    return state.with_tenant(id_, replace(tenant, history=tenant.history | ended))


def move(state, seen, now, name, address):
    id_ = _tenant_named(state, seen, name)
    tenant = state.tenants[id_]
    old, new = state.of(tenant.address), state.of(address)
    if not state.is_known(address):
        raise Refused
    if tenant.address == address:
        return state.with_tenant(id_, tenant.at(address))
    brings_a_block = old.standing == "blocked" != new.standing
    if seen.others.tenants_at(address):
        has_same_codes = new.codes and old.valid_codes(now) == new.valid_codes(now)
        if brings_a_block or (old.codes and not has_same_codes):
            raise Refused
    else:
        own = [c for c in new.valid_codes(now) if not old.codes or c.made > old.codes_since]
        if old.codes or new.codes:
            state = state.with_address(address, codes=(*old.codes, *own), codes_since=now)
    if brings_a_block:
        state = state.with_address(address, standing="blocked", standing_since=now)
    if old.codes and seen.others.tenants_at(tenant.address) <= {id_}:
        ended = tuple(replace(code, ends=1) for code in old.codes)
        state = state.with_address(tenant.address, codes=ended, codes_since=now)
    return state.with_tenant(id_, tenant.at(address))


def erase(state, seen, now, name):
    if name in seen.names.tenants and name not in state.tenants:
        return state  # Two operators have erased it at once.
    if name.startswith("https://") and not seen.names.tenants_at(name):
        id_, address = None, name
    else:
        id_ = _tenant_named(state, seen, name)
        address = state.tenants[id_].address
        if state.tenants[id_].installations:
            raise Refused
    is_shared = seen.others.tenants_at(address) - {id_}
    return State(
        {other: tenant for other, tenant in state.tenants.items() if other != id_},
        {other: value for other, value in state.addresses.items() if other != address or is_shared},
        state.erased | dict.fromkeys(filter(None, (id_, not is_shared and address)), now),
    )


def find_nothing(state, seen, now, address):
    if seen.others.tenants_at(address) or seen.others.of(address) != Address():
        return state
    raise Refused


def _tenant_named(state, seen, name):
    """An id, or the address of exactly one tenant."""
    found = seen.names.tenants_at(name) if name.startswith("https://") else {name}
    if len(found) != 1 or not found <= state.tenants.keys():
        raise Refused
    return min(found)


def _address_named(state, seen, name):
    """An address, or the id of a tenant that has its address to itself."""
    if name.startswith("https://"):
        return name
    address = state.tenants[_tenant_named(state, seen, name)].address
    if seen.others.tenants_at(address) - {name}:
        raise Refused
    return address
