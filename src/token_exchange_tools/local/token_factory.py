"""Backend tokens for any tenant and user, got the way that a plug-in gets them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from token_exchange.settings import load_settings
from token_exchange_tools.errors import ToolError
from token_exchange_tools.local.stack import LocalStack
from token_exchange_tools.simulator.haiilo import FIXTURE_TENANT_ID, FIXTURE_TENANT_URL, USER_ID

# Undated events apply in the order sent, even within one second.
_IN_ORDER = {"iat": None}


class TokenFactory:
    def __init__(self, stack: LocalStack) -> None:
        self._stack = stack
        self.issuer = stack.url
        self.audience = load_settings(stack.surroundings.settings).token_audience
        self.jwks_url = f"{stack.url}/.well-known/jwks.json"

    def backend_token(
        self,
        tenant_id: str = FIXTURE_TENANT_ID,
        user_id: str = USER_ID,
        tenant_url: str = FIXTURE_TENANT_URL,
        claims: Mapping[str, Any] | None = None,
    ) -> str:
        """Installs the tenant first. `claims` go into the init token; TOKEN_CLAIMS copies them."""
        self._send("/lifecycle/install", tenant_id, tenant_url, _IN_ORDER)
        init_claims = {"ctx.userId": user_id, **(claims or {})}
        return str(self._send("/auth/init", tenant_id, tenant_url, init_claims)["access_token"])

    def uninstall(
        self, tenant_id: str = FIXTURE_TENANT_ID, tenant_url: str = FIXTURE_TENANT_URL
    ) -> None:
        self._send("/lifecycle/uninstall", tenant_id, tenant_url, _IN_ORDER)

    def _send(self, path: str, tenant_id: str, tenant_url: str, claims: Mapping[str, Any]) -> Any:
        haiilo = replace(self._stack.haiilo, tenant_id=tenant_id, tenant_url=tenant_url)
        reply = self._stack.post(path, haiilo.token(path.rpartition("/")[2], claims))
        if reply.status not in (200, 201):
            raise ToolError(reply.json()["error_description"])
        return reply.json()
