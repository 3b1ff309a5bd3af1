"""Stores the latest download of each key URL in the table, where all Lambda instances share it."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, cast

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from jwt import InvalidKeyError
from jwt.algorithms import RSAAlgorithm

from token_exchange.aws.table import Item, Table, Write
from token_exchange.keys.documents import keys_in
from token_exchange.keys.items import URL_PREFIX, item_key, key_items
from token_exchange.keys.key_set import Key, KeySet, SkippedKey

MAX_FRESH_SECONDS, MAX_STALE_SECONDS = 7 * 86_400, 30 * 86_400
# The table keeps a downloaded key for as long as the highest possible settings could use it. If the
# operator raises KEY_STALE_SECONDS during a long outage, the key is therefore still available.
KEEP_SECONDS = MAX_FRESH_SECONDS + MAX_STALE_SECONDS + 1


@dataclass(frozen=True)
class KeyTimes:
    fresh: int  # A downloaded key is used for this many seconds without contacting the key host.
    stale: int  # After that, it is used for this many more seconds if the key host is down.
    cool_down: int  # The minimum number of seconds between two downloads of one URL.

    @property
    def lifetime(self) -> int:
        return self.fresh + self.stale


@dataclass(frozen=True)
class Download:
    url: str
    keys: KeySet
    fetched_at: float
    # The ids of the revocations that already existed when these keys were downloaded. Those
    # revocations do not apply here, because the key host served the keys afterwards.
    earlier_revocations: frozenset[str]
    # The time at which one of the keys last verified a token. To save table writes, this time is
    # only approximate: with the default settings, it can be about a day behind.
    used_at: float = field(compare=False)


class KeyStore:
    def __init__(self, table: Table, validate: Callable[[KeySet], KeySet]) -> None:
        self._table = table
        # Certificate chains are validated again on every read, because KEY_CHAIN_ROOTS may have
        # changed since the key was stored.
        self._validate = validate

    def load(self, url: str) -> Download | None:
        item = self._table.get(item_key(url))
        return next(self.downloads_in([item] if item else []), None)

    def has_item(self, url: str) -> bool:
        """Returns whether the table has an item for the URL, even a damaged one."""
        return self._table.get(item_key(url)) is not None

    def all_items(self) -> list[Item]:
        """Returns the table items for all downloaded keys and all revocations."""
        return list(key_items(self._table))

    def urls(self) -> Iterator[str]:
        return (item["url"] for item in key_items(self._table) if "url" in item)

    def downloads_in(self, items: Iterable[Item]) -> Iterator[Download]:
        for item in items:
            try:
                if item["sk"].startswith(URL_PREFIX):
                    yield self._download(item)
            except (KeyError, ValueError, InvalidKeyError):
                continue  # Treat a damaged item as missing, so that its key is downloaded again.

    def save(self, download: Download) -> None:
        """Stores the keys downloaded from a URL, or deletes the URL's item if there are no keys.

        Raises ConditionFailed if the table already holds a newer download of the URL.
        """
        item = _item(download) if download.keys.keys else item_key(download.url)
        condition = "attribute_not_exists(fetched_at) OR fetched_at <= :at"
        self._table.write(Write(item, not download.keys.keys, condition, _at(download)))

    def save_again(self, download: Download) -> None:
        """Rewrites the table item that holds `download`, to update the item's `used_at` or TTL.

        Raises ConditionFailed if the item has been deleted or replaced in the meantime.
        """
        write = Write(_item(download), condition="fetched_at = :at", values=_at(download))
        self._table.write(write)

    def delete(self, url: str) -> None:
        self._table.write(Write(item_key(url), delete=True))

    def _download(self, item: Item) -> Download:
        skipped = tuple(SkippedKey(why, jwk and _rsa(jwk)) for why, jwk in item.get("skipped", ()))
        fetched_at = float(item["fetched_at"])
        return Download(
            url=item["url"],
            keys=self._validate(KeySet(keys_in(item["jwks"]).keys, skipped)),
            fetched_at=fetched_at,
            earlier_revocations=frozenset(item.get("earlier_ends", ())),
            used_at=float(item.get("used_at", fetched_at)),
        )


def _item(download: Download) -> Item:
    keys = download.keys
    return item_key(download.url) | {
        "url": download.url,
        "jwks": json.dumps({"keys": [_jwk(key) for key in keys.keys]}),
        "skipped": [[s.problem, s.rsa and RSAAlgorithm.to_jwk(s.rsa)] for s in keys.skipped],
        "fetched_at": _at(download)[":at"],
        "earlier_ends": sorted(download.earlier_revocations),
        "used_at": int(download.used_at),
        "expires_at": int(download.fetched_at) + KEEP_SECONDS,
    }


def _at(download: Download) -> Item:
    return {":at": Decimal(repr(download.fetched_at))}


def _jwk(key: Key) -> dict[str, Any]:
    chain = {"x5c": key.chain} if key.chain else {}
    return {**RSAAlgorithm.to_jwk(key.rsa, as_dict=True), "alg": key.algorithm, **chain}


def _rsa(jwk: str) -> RSAPublicKey:
    return cast(RSAPublicKey, RSAAlgorithm.from_jwk(jwk))
