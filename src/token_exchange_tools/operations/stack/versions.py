"""Compares the CLI's version with the stack's, since the two are upgraded separately."""

import math
import re

from token_exchange import __version__

VARIABLE = "RELEASE_VERSION"
UNSTATED = "0.1.0"  # The version assumed for stacks before 0.2.0, which lack RELEASE_VERSION.


def cli_is_older(stack: str) -> str | None:
    """Returns an error message if the CLI is older than the stack, and None otherwise."""
    if _order(stack) <= _order(__version__):
        return None
    return (
        f"The CLI is {__version__}, and the stack is {stack}. An older CLI can read the stack but "
        "cannot change it. To upgrade the CLI, pull and run: pipx install --force '.[tools]'"
    )


def cli_is_newer(stack: str) -> str | None:
    """Returns a warning if the CLI is newer than the stack, and None otherwise."""
    if _order(stack) >= _order(__version__):
        return None
    return (
        f"The CLI is {__version__}, and the stack is {stack}. Upgrade the stack: until then, it "
        "may ignore changes that its release does not support."
    )


def knows_optional_codes(stack: str) -> bool:
    return _order(stack) >= _order("0.4.0")


def _order(version: str) -> tuple[float, ...]:
    """Returns a sort key for a version. A version in an unknown format counts as the newest."""
    match = re.match(r"v?([0-9]+)\.([0-9]+)\.([0-9]+)", version.strip())
    return tuple(map(float, match.groups())) if match else (math.inf,)
