"""Gets backend tokens for the pytest fixtures, by exchanging init tokens as a plug-in does."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.simulator.haiilo import (
    FIXTURE_TENANT_ID,
    FIXTURE_TENANT_URL,
    USER_ID,
)
from token_exchange_tools.local.simulator.web_hooks import WebHooks
from token_exchange_tools.local.stack.bus import BusEvent
from token_exchange_tools.local.stack.isolation import isolated_from_the_test
from token_exchange_tools.local.stack.running import LocalStack


class TokenFactory:
    def __init__(self, stack: LocalStack) -> None:
        self._stack = stack
        self._web_hooks = WebHooks(stack.url, stack.haiilo.clock)
        self._urls: dict[str, str] = {}
        self._installed: set[str] = set()
        self.issuer = stack.url
        self.audience = stack.service.settings.token_audience
        self.jwks_url = f"{stack.url}/.well-known/jwks.json"

    def backend_token(
        self,
        tenant_id: str = FIXTURE_TENANT_ID,
        user_id: str = USER_ID,
        tenant_url: str = FIXTURE_TENANT_URL,
        claims: Mapping[str, Any] | None = None,
        *,
        install: bool = True,
    ) -> str:
        """Signs this user in with a simulated Haiilo token, and returns the backend token.

        `claims` are added to the Haiilo token. They reach the backend token only if the
        TOKEN_CLAIMS setting lists them.

        The plug-in is first installed for the tenant if necessary. Pass `install=False` to skip
        that, and to get a ToolError if the tenant is not installed.
        """
        if install and tenant_id not in self._installed:
            self.install(tenant_id, tenant_url)
        haiilo = replace(self._stack.haiilo, tenant_id=tenant_id, tenant_url=tenant_url)
        token = haiilo.token("init", {"ctx.userId": user_id, **(claims or {})})
        with isolated_from_the_test():
            return str(_accepted(self._stack.post("/auth/init", token))["access_token"])

    def install(self, tenant_id: str = FIXTURE_TENANT_ID, tenant_url: str | None = None) -> None:
        """Sends Haiilo's install event. `tenant_url` defaults to the URL last used for this id."""
        self._send("install", tenant_id, tenant_url)
        self._installed.add(tenant_id)

    def uninstall(self, tenant_id: str = FIXTURE_TENANT_ID, tenant_url: str | None = None) -> None:
        self._send("uninstall", tenant_id, tenant_url)
        self._installed.discard(tenant_id)

    def take_events(self) -> list[BusEvent]:
        """Returns the events published since the last call, in EventBridge's format."""
        with isolated_from_the_test():
            return self._stack.subscriber.take() if self._stack.subscriber else []

    def _send(self, kind: str, tenant_id: str, tenant_url: str | None) -> None:
        url = tenant_url or self._urls.get(tenant_id, FIXTURE_TENANT_URL)
        haiilo = replace(self._stack.haiilo, tenant_id=tenant_id, tenant_url=url)
        with isolated_from_the_test():
            _accepted(self._web_hooks.send(kind, tenant_id, lambda: haiilo.token(kind)))
        self._urls[tenant_id] = url


def _accepted(response: WebResponse) -> Any:
    body = response.json()
    if response.status not in (200, 201):
        raise ToolError(f"{body['reason']}: {body['error_description']}")
    return body
