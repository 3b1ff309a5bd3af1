"""Turns what `read_api_credentials` gives into a token for Haiilo's API."""

from typing import Any
from urllib.parse import urljoin

import requests

from token_exchange.backend import ApiCredentials


class HaiiloApi:
    def __init__(self, tenant_url: str, credentials: ApiCredentials) -> None:
        self._client = credentials.client
        self.base_url = urljoin(f"{tenant_url}/", credentials.base_url or "").rstrip("/") + "/"

    def redeem(self) -> dict[str, Any]:
        """Once, as soon as the `access_token` event arrives. Store the result as a secret."""
        return self._grant("authorization_code", code=self._client["authorization_code"])

    def refresh(self, refresh_token: str) -> dict[str, Any]:
        """Before the access token expires. If the result has a new refresh token, store that."""
        return self._grant("refresh_token", refresh_token=refresh_token)

    def ask_for_a_new_event(self) -> None:
        """When neither works any more. Haiilo then sends `access_token` again."""
        trigger = self._client["trigger_event"]
        url = trigger.get("url") or trigger["uri"]  # Haiilo's specification has both spellings.
        self._post(
            url, data=trigger.get("body", "").encode(), headers={"Content-Type": "application/json"}
        )

    def _grant(self, grant_type: str, **fields: str) -> dict[str, Any]:
        login = (self._client["client_id"].encode(), self._client["client_secret"].encode())
        form = {"grant_type": grant_type, **fields}
        return self._post(self._client["token_endpoint_url"], data=form, auth=login).json()

    def _post(self, url: str, **request: Any) -> requests.Response:
        reply = requests.post(
            urljoin(self.base_url, url), timeout=10, allow_redirects=False, **request
        )
        reply.raise_for_status()
        return reply
