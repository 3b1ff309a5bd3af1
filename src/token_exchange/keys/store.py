"""Downloaded keys, shared between instances."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from token_exchange.aws.table import Item, Table, Write
from token_exchange.keys.documents import Keys, as_jwk_set, parse_key_document

_PARTITION = "keys"
_SORT_PREFIX = "url#"


@dataclass(frozen=True)
class KeyTimes:
    fresh: int  # A downloaded key is used this long without asking again,
    stale: int  # and this much longer while its host is down.
    cool_down: int  # The least time between two downloads of one URL.

    @property
    def lifetime(self) -> int:
        return self.fresh + self.stale


@dataclass(frozen=True)
class KnownKeys:
    keys: Keys
    fetched_at: float
    withdrawn: bool = False  # Their host has since stopped serving them. Such keys are not stored.


@dataclass(frozen=True)
class KeyStore:
    table: Table
    times: KeyTimes

    def load(self, url: str) -> KnownKeys | None:
        item = self.table.get(_key(url))
        return _known(item) if item else None

    def all(self) -> Iterator[tuple[str, KnownKeys]]:
        for item in self.table.query(_PARTITION, _SORT_PREFIX):
            if known := _known(item):
                yield item["url"], known

    def has(self, url: str) -> bool:
        return self.table.get(_key(url)) is not None

    def save(self, url: str, known: KnownKeys) -> None:
        item = {
            "url": url,
            "jwks": as_jwk_set(known.keys),
            "fetched_at": Decimal(repr(known.fetched_at)),
            "expires_at": int(known.fetched_at) + self.times.lifetime + 1,
        }
        self.table.write(Write(_key(url) | item))

    def forget(self, url: str) -> None:
        self.table.write(Write(_key(url), delete=True))

    def withdraw(self, url: str, known: KnownKeys) -> None:
        """Drop these keys. Raises ConditionFailed if another instance has stored newer ones."""
        values = {":known": Decimal(repr(known.fetched_at))}
        self.table.write(
            Write(_key(url), delete=True, condition="fetched_at <= :known", values=values)
        )


def _key(url: str) -> Item:
    # Hashed, because a URL can be longer than a sort key.
    return {"pk": _PARTITION, "sk": _SORT_PREFIX + hashlib.sha256(url.encode()).hexdigest()}


def _known(item: Item) -> KnownKeys | None:
    try:
        return KnownKeys(parse_key_document(item["jwks"].encode()), float(item["fetched_at"]))
    except (KeyError, ValueError):
        return None  # Only a copy: a damaged one is downloaded anew.
