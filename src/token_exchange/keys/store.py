"""Downloaded keys, shared between instances."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, cast

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from jwt import InvalidKeyError
from jwt.algorithms import RSAAlgorithm

from token_exchange.aws.table import Item, Table, Write
from token_exchange.keys.documents import keys_in
from token_exchange.keys.items import item_key, key_items
from token_exchange.keys.key_set import Key, KeySet, Skipped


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
    keys: KeySet
    fetched_at: float
    used_at: float  # When they last verified a token, to within one lifetime.
    withdrawn: bool = False  # Their host has since stopped serving them. Such keys are not stored.


@dataclass(frozen=True)
class KeyStore:
    table: Table
    times: KeyTimes
    vet: Callable[[KeySet], KeySet]  # Today's roots decide, not those of the day it was stored.

    def load(self, url: str) -> KnownKeys | None:
        item = self.table.get(item_key(url))
        return self._known(item) if item else None

    def all(self) -> Iterator[tuple[str, KnownKeys]]:
        return self.read(key_items(self.table))

    def read(self, items: Iterable[Item]) -> Iterator[tuple[str, KnownKeys]]:
        for item in items:
            if "url" in item and (known := self._known(item)):
                yield item["url"], known

    def has(self, url: str) -> bool:
        return self.table.get(item_key(url)) is not None

    def save(self, url: str, known: KnownKeys) -> None:
        self.table.write(Write(self._item(url, known)))

    def save_use(self, url: str, known: KnownKeys) -> None:
        """Raises ConditionFailed rather than bring back keys that were dropped or replaced."""
        values = {":known": Decimal(repr(known.fetched_at))}
        self.table.write(
            Write(self._item(url, known), condition="fetched_at = :known", values=values)
        )

    def forget(self, url: str) -> None:
        self.table.write(Write(item_key(url), delete=True))

    def withdraw(self, url: str, known: KnownKeys) -> None:
        """Drop these keys. Raises ConditionFailed if another instance has stored newer ones."""
        values = {":known": Decimal(repr(known.fetched_at))}
        self.table.write(
            Write(item_key(url), delete=True, condition="fetched_at <= :known", values=values)
        )

    def _item(self, url: str, known: KnownKeys) -> Item:
        skipped = known.keys.skipped
        return item_key(url) | {
            "url": url,
            "jwks": json.dumps({"keys": [_jwk(key) for key in known.keys.keys]}),
            "skipped": [[s.problem, s.rsa and RSAAlgorithm.to_jwk(s.rsa)] for s in skipped],
            "fetched_at": Decimal(repr(known.fetched_at)),
            "used_at": int(known.used_at),
            "expires_at": int(known.fetched_at) + self.times.lifetime + 1,
        }

    def _known(self, item: Item) -> KnownKeys | None:
        try:
            skipped = tuple(Skipped(why, jwk and _rsa(jwk)) for why, jwk in item.get("skipped", ()))
            keys = KeySet(keys_in(item["jwks"]).keys, skipped)
            fetched_at = float(item["fetched_at"])
            return KnownKeys(self.vet(keys), fetched_at, float(item.get("used_at", fetched_at)))
        except (KeyError, ValueError, InvalidKeyError):
            return None  # Only a copy: a damaged one is downloaded anew.


def _jwk(key: Key) -> dict[str, Any]:
    chain = {"x5c": key.chain} if key.chain else {}
    return {**RSAAlgorithm.to_jwk(key.rsa, as_dict=True), "alg": key.algorithm, **chain}


def _rsa(jwk: str) -> RSAPublicKey:
    return cast(RSAPublicKey, RSAAlgorithm.from_jwk(jwk))
