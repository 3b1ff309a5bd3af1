"""Creates and checks pairing codes.

Haiilo's init tokens do not say which plug-in they are for. A secret code in the plug-in's settings
distinguishes our tokens from those of other plug-ins on the same tenant.
"""

import hashlib
import hmac
import secrets
from dataclasses import dataclass, replace
from enum import StrEnum, auto

# How long an old code stays valid after a newer code is first used. Tokens with the old code may
# still be in transit at that time.
OVERLAP_SECONDS = 600
# A caller of the admin API can repeat `pair` any number of times. Without a limit, the item that
# every sign-in reads would keep growing.
MAX_UNUSED_CODES = 10


class CodeState(StrEnum):
    """A code starts as OPTIONAL or REQUIRED, and becomes USED at its first sign-in."""

    OPTIONAL = auto()  # Nobody has used the code yet, and sign-ins do not need it.
    REQUIRED = auto()  # Nobody has used the code yet, but sign-ins already need it.
    USED = auto()


class PairingStatus(StrEnum):
    NONE = auto()
    WAITING = auto()
    CONFIRMED = auto()


@dataclass(frozen=True)
class PairingCode:
    digest: str
    created_at_ms: int
    # The expiry time, in seconds since 1970. It is None until a newer code is first used.
    expires_at: int | None = None
    state: CodeState = CodeState.USED


Codes = tuple[PairingCode, ...]  # Sorted from oldest to newest.


def new_code() -> str:
    return secrets.token_hex(16)


def unexpired(codes: Codes, now: float) -> Codes:
    return tuple(code for code in codes if code.expires_at is None or now < code.expires_at)


def is_enforced(codes: Codes) -> bool:
    """Returns whether a URL with these codes refuses a sign-in that has no valid code."""
    return any(code.state is not CodeState.OPTIONAL or code.expires_at for code in codes)


def pairing_status(codes: Codes, now: float) -> PairingStatus:
    states = {code.state for code in unexpired(codes, now)}
    if CodeState.USED in states:
        return PairingStatus.CONFIRMED
    return PairingStatus.WAITING if states else PairingStatus.NONE


def with_new_code(
    codes: Codes, code: str, now: float, *, replace_earlier: bool, enforce_on_first_use: bool
) -> Codes:
    # A URL that already requires a code keeps requiring one. Without this rule, replacing a leaked
    # code would turn pairing off until the tenant's administrator had entered the new code.
    is_optional = enforce_on_first_use and not is_enforced(codes)
    state = CodeState.OPTIONAL if is_optional else CodeState.REQUIRED
    earlier = () if replace_earlier else unexpired(codes, now)
    valid = (*earlier, PairingCode(digest_of(code), int(now * 1000), state=state))
    too_many = [each for each in valid if each.state is not CodeState.USED][:-MAX_UNUSED_CODES]
    return tuple(each for each in valid if each not in too_many)


def find_code(codes: Codes, presented: object, now: float) -> PairingCode | None:
    if not isinstance(presented, str):
        return None
    digest = digest_of(presented)
    matches = [code for code in unexpired(codes, now) if hmac.compare_digest(code.digest, digest)]
    return matches[0] if matches else None


def after_use(codes: Codes, used: PairingCode, now: float) -> Codes:
    """Returns the pairing codes with `used` marked as used, and an expiry time on each older code.

    A sign-in with a new code proves that the customer has entered that code in Haiilo, so the
    customer no longer needs the older codes.
    """
    position = codes.index(used)
    expires_at = int(now) + OVERLAP_SECONDS
    older = (replace(code, expires_at=code.expires_at or expires_at) for code in codes[:position])
    return (*older, replace(used, state=CodeState.USED), *codes[position + 1 :])


def digest_of(code: str) -> str:
    # A code has 128 random bits and cannot be guessed, so it needs no salt and no slow hash.
    return hashlib.sha256(code.strip().lower().encode(errors="replace")).hexdigest()
