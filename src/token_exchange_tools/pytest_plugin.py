"""pytest fixtures for testing your own API with real backend tokens.

docs/guides/local-development.md has an example. pytest loads this file in every project that has
the package installed, so the local stack is imported only when a test uses a fixture.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING

import pytest

from token_exchange_tools.common.errors import missing_tools_message
from token_exchange_tools.local.stack.clocks import real_time
from token_exchange_tools.local.stack.isolation import isolated_from_the_test

if TYPE_CHECKING:
    from token_exchange_tools.local.token_factory import TokenFactory


@pytest.fixture(scope="session")
def token_exchange_settings() -> Mapping[str, str]:
    """Returns settings for the service, as environment variables. There are none by default.

    Override this fixture to change a setting. For example, return {"TOKEN_CLAIMS": "cfg.*"}.
    """
    return {}


@pytest.fixture(scope="session")
def token_exchange(token_exchange_settings: Mapping[str, str]) -> Iterator["TokenFactory"]:
    """Runs the service on emulated AWS.

    Configure your API with this fixture's attributes `issuer`, `audience` and `jwks_url`.
    """
    try:
        # A module that is imported while a mock is active could keep a reference to the mock.
        with isolated_from_the_test():
            from token_exchange_tools.local.stack.running import running_stack
            from token_exchange_tools.local.token_factory import TokenFactory
    except ModuleNotFoundError as error:
        message = missing_tools_message([str(error.name)])
        raise pytest.fail.Exception(message, pytrace=False) from None

    with ExitStack() as running:
        with isolated_from_the_test():
            start = running_stack(settings=token_exchange_settings, clock=real_time)
            stack = running.enter_context(start)
        yield TokenFactory(stack)


@pytest.fixture(scope="session")
def backend_token(token_exchange: "TokenFactory") -> Callable[..., str]:
    """Returns a function that gets a backend token from the service. All arguments are optional:

    backend_token(tenant_id=..., user_id=..., tenant_url=..., claims={...}, install=True)
    """
    return token_exchange.backend_token
