"""Protects the local stack from the mocks in a user's test, which runs in the same process."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from token_exchange_tools.local.stack.clocks import without_auto_tick


@contextmanager
def isolated_from_the_test() -> Iterator[None]:
    """Suspends the mocks that would break the service. Use it around each request to the stack."""
    with without_auto_tick(), _without_vcr():
        yield


def _without_vcr() -> AbstractContextManager[object]:
    # vcrpy replaces Python's HTTP connections in every thread, even for hosts that it ignores, and
    # the service cannot download a key over those connections. A cassette must not record our
    # tokens either.
    vcr_patch = sys.modules.get("vcr.patch")
    return vcr_patch.force_reset() if vcr_patch else nullcontext()
