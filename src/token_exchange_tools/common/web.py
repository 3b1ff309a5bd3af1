"""Sends the HTTP requests of the CLI and the local stack."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import unquote, urlencode

import urllib3
from botocore.utils import get_environ_proxies
from urllib3.util import Url, parse_url

from token_exchange_tools.common.errors import ToolError

FORM = "application/x-www-form-urlencoded"
_LOCAL_STACK = re.compile(r"http://(localhost|127\.0\.0\.1)([:/]|$)", re.IGNORECASE)


@dataclass(frozen=True)
class WebResponse:
    status: int
    body: bytes = b""
    headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_json(cls, value: object, status: int = 200) -> Self:
        return cls(status, json.dumps(value).encode(), {"Content-Type": "application/json"})

    def json(self) -> Any:
        return json.loads(self.body)


@dataclass(frozen=True)
class Proxy:
    url: Url  # The password is removed from this URL, so that it can be printed.
    headers: dict[str, str] = field(repr=False)


def proxy_for(url: str) -> Proxy | None:
    """Returns the proxy for a URL, from the same environment variables that boto3 reads."""
    try:
        text = get_environ_proxies(url).get(url.partition(":")[0].lower())
        if not text or _LOCAL_STACK.match(url):
            return None
        proxy = parse_url(text if "://" in text else f"http://{text}")
    except ValueError:
        # Do not show the ValueError's message, which could contain the proxy's password.
        raise ToolError(f"Either {url} or the proxy variable for it is not a valid URL.") from None
    headers = urllib3.make_headers(proxy_basic_auth=unquote(proxy.auth)) if proxy.auth else {}
    return Proxy(proxy._replace(auth=None), headers)


def fetch(
    url: str,
    body: object = None,
    method: str = "",
    headers: Mapping[str, str] | None = None,
    proxy: Proxy | None = None,
) -> WebResponse:
    """Sends a GET, or a POST if there is a JSON body. Redirects are not followed.

    The response's header names are in lower case.
    """
    method = method or ("GET" if body is None else "POST")
    return _send(method, url, proxy, json=body, headers=headers, timeout=30)


def post_token(url: str, token: str) -> WebResponse:
    """Posts a token as a form field, as Haiilo and the browser helper do."""
    form = urlencode({"token": token})
    # The time-out is longer than the local stack's own time limit for a request.
    return _send("POST", url, None, body=form, headers={"Content-Type": FORM}, timeout=300)


def _send(method: str, url: str, proxy: Proxy | None, **request: Any) -> WebResponse:
    try:
        with (
            urllib3.ProxyManager(proxy.url.url, proxy_headers=proxy.headers)
            if proxy
            else urllib3.PoolManager()
        ) as pool:
            response = pool.request(method, url, retries=False, **request)
    except urllib3.exceptions.HTTPError as error:
        route = f" through the proxy {proxy.url}" if proxy else ""
        raise ToolError(f"No answer from {url}{route}: {error}") from None
    names = {name.lower(): value for name, value in response.headers.items()}
    return WebResponse(response.status, response.data, names)
