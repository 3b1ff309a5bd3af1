"""Defines the simulation's steps. A failure is printed as these classes, to paste into a test."""

from dataclasses import dataclass
from itertools import product

from hypothesis import strategies as st

from tests.simulation.aws import LASTING_FAULTS, TRANSIENT_FAULTS
from tests.simulation.system import INSTANCES

# ALLOWED_ISSUERS covers A and B, but not C.
TENANT_URLS = {"A": "https://a.haiilo.app", "B": "https://b.haiilo.app", "C": "https://c.example"}
TENANTS = ("t1", "t2")
KEYS = ("k1", "k2")
TARGETS = ("/key", "/key?v=1")  # Two URLs of one document.


@dataclass(frozen=True)
class Event:
    kind: str
    tenant: str = "t1"
    tenant_url: str = "its own"
    plugin: str = "p"
    instance: int = 0
    delayed: bool = False  # A delayed event is delivered only by a later Resend.


@dataclass(frozen=True)
class Login:
    tenant: str = "t1"
    tenant_url: str = "its own"
    code: int | None = 0  # Counted back from the newest of all codes.
    key: str = "current"
    target: str = "/key"
    instance: int = 0


@dataclass(frozen=True)
class Resend:
    """An event that comes late or twice, or a replayed login."""

    back: int = 0
    instance: int = 0


@dataclass(frozen=True)
class ScheduledRun:
    instance: int = 0


@dataclass(frozen=True)
class Doctor:
    """The function's part of `doctor --stack`."""

    instance: int = 0


@dataclass(frozen=True)
class Command:
    line: str


@dataclass(frozen=True)
class Admin:
    """A request to the admin API."""

    action: str
    tenant_url: str = "A"
    flags: tuple = ()
    instance: int = 0


@dataclass(frozen=True)
class Import:
    back: int = 0


@dataclass(frozen=True)
class AddList:
    """`tenants add --file`"""

    rows: tuple = (("t1", "A"),)


@dataclass(frozen=True)
class OlderCommand:
    """A command of an older release, which stores access rules without timestamps."""

    verb: str
    tenant_url: str


@dataclass(frozen=True)
class Fault:
    call: int  # Which of the step's AWS calls it hits.
    kind: str


@dataclass(frozen=True)
class Race:
    call: int  # Which of the step's AWS calls the other step comes before.
    other: object
    fault: Fault | None = None  # A fault in the same step.


def _mostly(usual, *others):
    return st.sampled_from([usual] * 2 * len(others) + list(others))


def _lines(form, *choices):
    return st.sampled_from([Command(form.format(*c).strip()) for c in product(*choices)])


instances = st.integers(0, INSTANCES - 1)
_tenants = _mostly(*TENANTS)
_senders = _mostly("its own", *TENANT_URLS)
_names = (*TENANT_URLS, *TENANTS)


def _events(*kinds):
    return st.builds(
        Event,
        st.sampled_from(kinds),
        _tenants,
        _senders,
        _mostly("p", "q"),
        instances,
        _mostly(False, True),
    )


STEPS = {
    "install": _events("install"),
    "uninstall": _events("uninstall"),
    "other_event": _events("instance_add", "instance_remove", "access_token"),
    "login": st.builds(
        Login, _tenants, _senders, st.sampled_from([0, None, 1, 2]), instance=instances
    ),
    "login_with_key": st.builds(
        Login, key=_mostly(*KEYS), target=st.sampled_from(TARGETS), instance=instances
    ),
    "resend": st.builds(Resend, st.integers(0, 4), instances),
    "scheduled_run": st.builds(ScheduledRun, instances),
    "doctor": st.builds(Doctor, instances),
    "allow": _lines("tenants allow {}", (*_names, "B C")),
    "block": _lines("tenants block {}", _names),
    "pair": _lines(
        "tenants pair {} {} {}", _names, ("", "--replace"), ("", "--enforce-on-first-use")
    ),
    "admin": st.builds(
        Admin,
        st.sampled_from(["allow", "block", "status"]),
        _mostly(*TENANT_URLS),
        instance=instances,
    ),
    "admin_pair": st.builds(
        Admin,
        st.just("pair"),
        _mostly(*TENANT_URLS),
        st.lists(st.sampled_from(["enforce_on_first_use", "replace"]), unique=True).map(tuple),
        instances,
    ),
    "unpair": _lines("tenants unpair {}", _names),
    "add": _lines("tenants add {} {} {}", TENANTS, tuple(TENANT_URLS), ("", "", "--plugin-id p")),
    "remove": _lines("tenants remove {}", _names),
    "move": _lines("tenants move {} {}", (*TENANTS, "t1", "A"), tuple(TENANT_URLS)),
    "erase": _lines("tenants erase {} --yes", _names),
    "look": _lines("{}", ("tenants list", "tenants waiting", "tenants credentials t1", "keys list"))
    | _lines("tenants show {}", _names),
    "keys": _lines("keys {} {}", ("forget", "add"), TARGETS),
    "restore": st.builds(Import, st.integers(0, 2)),
    "add_list": st.builds(
        AddList,
        st.lists(
            st.tuples(_tenants, st.sampled_from(list(TENANT_URLS))),
            min_size=1,
            unique_by=lambda row: row[0],
        ).map(tuple),
    ),
    "older_command": st.builds(
        OlderCommand, st.sampled_from(["block", "allow", "unpair"]), _mostly(*TENANT_URLS)
    ),
}

_calls = st.sampled_from([1, 2, 3, 0, *range(4, 13)])
_faults = st.builds(Fault, _calls, st.sampled_from(TRANSIENT_FAULTS + LASTING_FAULTS))
_rivals = st.one_of(*(strategy for name, strategy in STEPS.items() if name != "look"))


def race_before_the_retry(fault, other):
    return Race(fault.call + 1, other, fault)


disturbances = st.one_of(
    st.none(),
    _faults,
    st.builds(Race, _calls, _rivals),
    st.builds(race_before_the_retry, _faults, _rivals),
)


def steps_about(tenant_url, instance):
    commands = ("move t1 {}", "pair {}", "unpair {}", "block {}", "block t1", "pair t1 --replace")
    return [
        *(Command(f"tenants {line}".format(tenant_url)) for line in (*commands, "erase t1 --yes")),
        *(Event(kind, "t1", tenant_url, instance=instance) for kind in ("uninstall", "install")),
        *(Login("t1", tenant_url, code, instance=instance) for code in (None, 0)),
        Event("install", "t2", tenant_url, instance=instance),
        Import(),
        AddList((("t1", tenant_url),)),
    ]


def steps_about_access(instance):
    """The steps of the admin API, the CLI and a sign-in that compete for URL A's access rule."""
    commands = ("block A", "allow A", "unpair A", "pair A --enforce-on-first-use", "move t1 B")
    flags = ((), ("enforce_on_first_use",), ("enforce_on_first_use", "replace"))
    return [
        *(Admin(action, instance=instance) for action in ("allow", "block")),
        *(Admin("pair", flags=each, instance=instance) for each in flags),
        *(Command(f"tenants {line}") for line in commands),
        *(Login(code=code, instance=instance) for code in (None, 0)),
        Import(),
    ]


# Two steps picked at random seldom touch the same item. These are about one tenant and URL.
close_races = st.sampled_from(list(TENANT_URLS)).flatmap(
    lambda tenant_url: st.tuples(
        st.sampled_from(steps_about(tenant_url, 0)),
        st.builds(Race, st.integers(1, 9), st.sampled_from(steps_about(tenant_url, 1))),
    )
) | st.tuples(
    st.sampled_from(steps_about_access(0)),
    st.builds(Race, st.integers(0, 6), st.sampled_from(steps_about_access(1))),
)
