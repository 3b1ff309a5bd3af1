"""Stores the access rule of each tenant URL: allowed or blocked, and its pairing codes."""

from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum, auto
from typing import Self

from token_exchange.aws.table import Item, Table, Write
from token_exchange.tenants.pairing import Codes, CodeState, PairingCode
from token_exchange.tenants.state import NEVER

ACCESS_RULE_PREFIX = "issuer#"


class AccessStatus(StrEnum):
    UNDECIDED = auto()  # The URL is allowed only if it matches ALLOWED_ISSUERS.
    ALLOWED = auto()
    BLOCKED = auto()


class Block(IntEnum):
    """Who has blocked a URL. A block with a higher value is harder to lift."""

    NONE = 0
    BY_ADMIN_API = 1
    BY_OPERATOR = 2


@dataclass(frozen=True)
class AccessRule:
    tenant_url: str
    status: AccessStatus = AccessStatus.UNDECIDED
    codes: Codes = ()
    # The times of the last change to `status` and to `codes`. `tenants import` uses them
    # to decide whether the export file or the table has the newer value.
    status_set_at_ms: int = NEVER
    codes_set_at_ms: int = NEVER
    # When the admin API sets `status`, this field keeps the time at which an operator last set it,
    # or NEVER. The field is None if `status` was set by an operator. An import compares operators'
    # times, because only an operator can lift an operator's block.
    earlier_operator_ms: int | None = None
    # The item's version, for optimistic locking. It is 0 until the rule is first stored.
    revision: int = field(default=0, compare=False)

    @property
    def block(self) -> Block:
        if self.status is not AccessStatus.BLOCKED:
            return Block.NONE
        return Block.BY_OPERATOR if self.earlier_operator_ms is None else Block.BY_ADMIN_API

    @property
    def operator_set_at_ms(self) -> int:
        """The time at which an operator last allowed or blocked the URL, or NEVER."""
        if self.earlier_operator_ms is not None:
            return self.earlier_operator_ms
        return NEVER if self.status is AccessStatus.UNDECIDED else self.status_set_at_ms

    def with_status(self, status: AccessStatus, now: float, *, by_admin_api: bool = False) -> Self:
        return replace(
            self,
            status=status,
            status_set_at_ms=_after(self.status_set_at_ms, now),
            earlier_operator_ms=self.operator_set_at_ms if by_admin_api else None,
        )

    def with_codes(self, codes: Codes, now: float) -> Self:
        return replace(self, codes=codes, codes_set_at_ms=_after(self.codes_set_at_ms, now))


@dataclass(frozen=True)
class AccessRuleStore:
    table: Table

    def get(self, tenant_url: str) -> AccessRule:
        item = self.table.get(access_rule_key(tenant_url))
        return read_access_rule(item) if item else AccessRule(tenant_url)

    def save(self, rule: AccessRule, now: float) -> None:
        self.table.write(access_rule_write(rule, now))


def access_rule_write(rule: AccessRule, now: float) -> Write:
    """Returns the write that saves the access rule.

    The write fails if the stored rule has changed since `rule` was read.
    """
    item = access_rule_key(rule.tenant_url) | {
        "standing": str(rule.status),
        "codes": [*map(_code_fields, rule.codes)],
        "standing_set_at": rule.status_set_at_ms,
        "codes_set_at": rule.codes_set_at_ms,
        # The revision is a timestamp so that it never repeats. A counter would restart when a rule
        # is erased and created again. A writer that still holds the erased rule could then find the
        # revision that it expects, and overwrite the new rule.
        "revision": _after(rule.revision, now),
    }
    # A status without the attribute `admin_api` was set by an operator. Releases before 0.4.0
    # ignore the attribute and drop it, so they treat every block as an operator's.
    if rule.earlier_operator_ms is not None:
        item["admin_api"] = {"operator_set_at": rule.earlier_operator_ms}
    return Write(item).if_revision_is(rule.revision)


def read_access_rule(item: Item) -> AccessRule:
    """Converts a table item to an access rule.

    Version 0.1.0 of this service did not store all timestamps. A missing timestamp is read as 0.
    """
    return AccessRule(
        tenant_url=item["pk"].removeprefix(ACCESS_RULE_PREFIX),
        status=AccessStatus(item["standing"]),
        codes=tuple(map(_read_code, item["codes"])),
        status_set_at_ms=int(item.get("standing_set_at", 0)),
        codes_set_at_ms=int(item.get("codes_set_at", 0)),
        earlier_operator_ms=int(item["admin_api"]["operator_set_at"])
        if "admin_api" in item
        else None,
        revision=int(item["revision"]),
    )


def _code_fields(code: PairingCode) -> Item:
    fields = {"digest": code.digest, "made_at": code.created_at_ms, "ends_at": code.expires_at}
    # A code without a state counts as used. Once a code has been used, sign-ins require a code.
    # That is how releases before 0.4.0 stored every code, and how they read every code.
    return fields if code.state is CodeState.USED else fields | {"state": str(code.state)}


def _read_code(fields: Item) -> PairingCode:
    return PairingCode(
        digest=fields["digest"],
        created_at_ms=int(fields.get("made_at", 0)),
        expires_at=fields["ends_at"] and int(fields["ends_at"]),
        state=CodeState(fields.get("state", CodeState.USED)),
    )


def access_rule_key(tenant_url: str) -> Item:
    return {"pk": ACCESS_RULE_PREFIX + tenant_url, "sk": "access"}


def _after(timestamp_ms: int, now: float) -> int:
    """Returns a timestamp in milliseconds that is later than `timestamp_ms`.

    The result is normally the current time. It is `timestamp_ms + 1` if the clock has not passed
    `timestamp_ms` yet, which can happen when two machines' clocks differ.
    """
    return max(timestamp_ms + 1, int(now * 1000))
