"""Fixtures for testing your own API with real backend tokens. docs/local.md has an example.

pytest loads this file in every project that has the package, so it imports nothing of weight.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from token_exchange_tools.local.token_factory import TokenFactory


@pytest.fixture(scope="session")
def token_exchange_settings() -> Mapping[str, str]:
    """Override this to match your stack: {"TOKEN_CLAIMS": "ctx.userName"}."""
    return {}


@pytest.fixture(scope="session")
def token_exchange(token_exchange_settings: Mapping[str, str]) -> Iterator["TokenFactory"]:
    """The service, on emulators. Point your API at its `issuer`, `audience` and `jwks_url`."""
    from token_exchange_tools.local.stack.running import running_stack
    from token_exchange_tools.local.token_factory import TokenFactory

    with running_stack(settings=token_exchange_settings) as stack:
        yield TokenFactory(stack)


@pytest.fixture(scope="session")
def backend_token(token_exchange: "TokenFactory") -> Callable[..., str]:
    """backend_token(tenant_id=..., user_id=..., tenant_url=..., claims={...}, install=True)"""
    return token_exchange.backend_token
