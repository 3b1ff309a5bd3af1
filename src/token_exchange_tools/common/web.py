"""The tools' own HTTP requests."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import urlencode

import urllib3

from token_exchange_tools.common.errors import ToolError

FORM = "application/x-www-form-urlencoded"


@dataclass(frozen=True)
class WebReply:
    status: int
    body: bytes = b""
    headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_json(cls, value: object, status: int = 200) -> Self:
        return cls(status, json.dumps(value).encode(), {"Content-Type": "application/json"})

    def json(self) -> Any:
        return json.loads(self.body)


def fetch(
    url: str, body: object = None, method: str = "", headers: Mapping[str, str] | None = None
) -> WebReply:
    """GET, or POST `body` as JSON. Follows no redirect. The reply's header names are lower case."""
    return _send(method or ("GET" if body is None else "POST"), url, json=body, headers=headers)


def post_token(url: str, token: str) -> WebReply:
    """As a form, which is how Haiilo and the browser helper post one."""
    return _send("POST", url, body=urlencode({"token": token}), headers={"Content-Type": FORM})


def _send(method: str, url: str, **request: Any) -> WebReply:
    try:
        with urllib3.PoolManager(retries=False, timeout=30) as pool:
            response = pool.request(method, url, **request)
    except urllib3.exceptions.HTTPError as error:
        raise ToolError(f"No answer from {url}: {error}") from None
    names = {name.lower(): value for name, value in response.headers.items()}
    return WebReply(response.status, response.data, names)
