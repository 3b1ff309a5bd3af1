"""Keys that the operator ties to issuers, so that they need no download."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from token_exchange.core.text import decode_text, parse_json
from token_exchange.keys.documents import Keys, keys_in


@dataclass(frozen=True)
class Pin:
    issuer: re.Pattern[str]
    keys: Keys


def pinned_keys(pins: Iterable[Pin], origin: str | None) -> Keys:
    # The operator's regexes see only a short, well-formed origin, and must match all of it.
    if origin is None:
        return ()
    return tuple(
        key
        for pin in pins
        if pin.issuer.fullmatch(origin) or pin.issuer.fullmatch(origin + "/")
        for key in pin.keys
    )


def built_in_pins() -> tuple[Pin, ...]:
    """The four public keys that @coyoapp/plugin-adapter 0.3.1 trusts, for the same hosts."""
    return parse_pins(Path(__file__).with_name("built_in.json").read_bytes())


def parse_pins(data: bytes) -> tuple[Pin, ...]:
    try:
        entries = parse_json(decode_text(data))
    except ValueError as error:
        raise ValueError(f"the file {error}") from None
    return tuple(_pin(entry, number) for number, entry in enumerate(_as_list(entries), start=1))


def _pin(entry: object, number: int) -> Pin:
    match entry:
        case {"issuer": str(issuer), "keys": documents} if issuer.strip() and documents:
            try:
                regex = re.compile(issuer.strip(), re.IGNORECASE)
            except re.error as error:
                raise ValueError(f"entry {number}: the issuer is no regex ({error})") from None
            try:
                return Pin(regex, tuple(key for d in _as_list(documents) for key in keys_in(d)))
            except ValueError as error:
                raise ValueError(f"entry {number}: a key document {error}") from None
    raise ValueError(f"entry {number} needs an 'issuer' and at least one document in 'keys'")


def _as_list(value: object) -> list[object]:
    # PowerShell, for one, writes a list of one without its brackets.
    return value if isinstance(value, list) else [value]
