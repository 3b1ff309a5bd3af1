"""What the operator has decided about a tenant's address."""

from dataclasses import dataclass
from enum import StrEnum, auto

from token_exchange.aws.table import Item, Table, Write
from token_exchange.tenants.pairing import Codes, PairingCode


class Standing(StrEnum):
    UNDECIDED = auto()  # ALLOWED_ISSUERS decides.
    ALLOWED = auto()
    BLOCKED = auto()


@dataclass(frozen=True)
class Access:
    issuer: str
    standing: Standing = Standing.UNDECIDED
    codes: Codes = ()
    revision: int = 0


@dataclass(frozen=True)
class AccessStore:
    table: Table

    def get(self, issuer: str) -> Access:
        item = self.table.get(_key(issuer))
        if item is None:
            return Access(issuer)
        codes = (
            PairingCode(c["digest"], c["ends_at"] and int(c["ends_at"])) for c in item["codes"]
        )
        return Access(issuer, Standing(item["standing"]), tuple(codes), int(item["revision"]))

    def any_is_paired(self) -> bool:
        """For operators: it may read the whole table."""
        return any(item["codes"] for item in self.table.scan("access"))

    def save(self, access: Access) -> None:
        """Raises ConditionFailed if it has changed since it was read."""
        item = {"standing": str(access.standing), "codes": [vars(code) for code in access.codes]}
        self.table.write(Write.revised(_key(access.issuer) | item, access.revision))


def _key(issuer: str) -> Item:
    return {"pk": f"issuer#{issuer}", "sk": "access"}
