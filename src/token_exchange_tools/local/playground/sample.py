"""Passes the requests of the built-in sample plug-in on to the service.

Everything goes through the playground's port, so the sample also works when that port is the only
one that is forwarded, as from a dev container.
"""

from collections.abc import Mapping

import urllib3

from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.web_server import WebRequest

SAMPLE_PATH = "/sample/"
_SERVICE_ROUTES = ("auth/init", "auth/me")
_PASSED_HEADERS = ("authorization", "content-type", "origin", "access-control-")


def respond_as_sample(request: WebRequest, service_url: str) -> WebResponse:
    name = request.path.removeprefix(SAMPLE_PATH)
    if name in _SERVICE_ROUTES:
        return _pass_on(request, f"{service_url}/{name}")
    return WebResponse(404)


def _pass_on(request: WebRequest, url: str) -> WebResponse:
    body, headers = request.body or None, _passed(request.headers)
    try:
        response = urllib3.request(
            request.method, url, body=body, headers=headers, retries=False, timeout=30
        )
    except urllib3.exceptions.HTTPError:
        error = {"reason": "unreachable", "error_description": f"No response from {url}."}
        return WebResponse.of_json(error, 502)
    return WebResponse(response.status, response.data, _passed(response.headers))


def _passed(headers: Mapping[str, str]) -> dict[str, str]:
    return {n: v for n, v in headers.items() if n.lower().startswith(_PASSED_HEADERS)}
