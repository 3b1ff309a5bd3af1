"""Where downloaded keys are in the table. It imports little, so the start-up can ask early."""

import hashlib
from collections.abc import Iterator

from token_exchange.aws.table import Item, Table

_PARTITION = "keys"
_SORT_PREFIX = "url#"


def item_key(url: str) -> Item:
    # Hashed, because a URL can be longer than a sort key.
    return {"pk": _PARTITION, "sk": _SORT_PREFIX + hashlib.sha256(url.encode()).hexdigest()}


def key_items(table: Table, page_size: int = 1000) -> Iterator[Item]:
    return table.query(_PARTITION, _SORT_PREFIX, page_size)
