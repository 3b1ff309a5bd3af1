"""A pin's `issuer`: an address, a wildcard, a regex, or a regex as JavaScript writes it."""

import re
import string
from collections.abc import Iterable
from re import _compiler, _parser  # type: ignore[attr-defined]  # `re` has no public parse tree.
from typing import Any

from token_exchange.core.origins import OriginPatterns, canonical_origin

_ADDRESS = re.compile(r"(https://)?(\*\.)?[\w-]+(\.[\w-]+)*(:\d+)?/?", re.ASCII | re.IGNORECASE)
_JAVASCRIPT = re.compile(r"/(.+)/[a-z]*")

_SCHEME = "https://"
_ALPHABET = string.ascii_lowercase + string.digits + "_.-:/"
_AFTER_THE_SCHEME = re.compile(r"[a-z0-9_.-]+(?P<port>:[0-9]*)?(?P<slash>/?)")


def issuer_regex(text: str) -> re.Pattern[str]:
    """Raises ValueError for one that no tenant could match: such a pin would do nothing."""
    if address := _ADDRESS.fullmatch(text):  # As a regex, its dots would match anything.
        return OriginPatterns.of([text if address[1] else _SCHEME + text]).regex
    literal = _JAVASCRIPT.fullmatch(text)
    try:
        regex = re.compile(literal[1] if literal else text, re.IGNORECASE)
    except re.error as error:
        raise ValueError(f"the issuer is no regex ({error})") from None
    starts = _starts_after(_parser.parse(regex.pattern), {""})
    if not any(canonical_origin(start) == start.removesuffix("/") for start in starts):
        raise ValueError(
            f"the issuer {text!r} can never match. It has to cover a whole address like "
            "https://intranet.example.com, with https:// and with neither a path nor :443"
        )
    return regex


def _starts_after(nodes: Iterable[Any], starts: set[str]) -> set[str]:
    """The beginnings of an origin that can have been read after this part of a regex.

    It errs towards more of them, so a regex that could match is never refused.
    """
    for kind, value in nodes:
        match str(kind):
            case "LITERAL" | "NOT_LITERAL" | "IN" | "ANY":
                one = _parser.SubPattern(_parser.State(), [(kind, value)])
                characters = _compiler.compile(one, re.IGNORECASE).findall(_ALPHABET)
                starts = {s for start in starts for c in characters if (s := _shape(start + c))}
            case "SUBPATTERN":
                starts = _starts_after(value[-1], starts)
            case "BRANCH":
                starts = set().union(*(_starts_after(branch, starts) for branch in value[1]))
            case "MAX_REPEAT" | "MIN_REPEAT" | "POSSESSIVE_REPEAT":
                least, most, part = value
                reached = _starts_after(part, starts)
                while most > 1 and (new := _starts_after(part, reached) - reached):
                    reached |= new
                starts = reached if least else reached | starts
            case "AT" | "ASSERT" | "ASSERT_NOT":
                pass  # They read nothing.
            case _:
                starts = _starts_after(_parser.parse(".*"), starts)
    return starts


def _shape(start: str) -> str | None:
    """One text for all beginnings that can go on in the same ways; None if no origin starts so."""
    if _SCHEME.startswith(start):
        return start
    rest = _AFTER_THE_SCHEME.fullmatch(start, len(_SCHEME)) if start.startswith(_SCHEME) else None
    if not rest:
        return None
    port = rest["port"] or ""
    return f"{_SCHEME}a{port if ':443'.startswith(port) else ':1'}{rest['slash']}"
