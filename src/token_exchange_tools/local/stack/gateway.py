"""Emulates the two ways in which AWS invokes the function: API Gateway and Lambda's Invoke API."""

import base64
import json
import re
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.stack.template import properties_of, routes
from token_exchange_tools.local.web_server import LOOPBACK, WebRequest

Event = dict[str, Any]

_INVOKE_PATH = re.compile(r"/2015-03-31/functions/[^/]+/invocations/?")


def gateway_event(request: WebRequest, domain: str) -> Event:
    """Returns the Lambda event that an HTTP API sends for this request, in payload format 2.0."""
    is_own_route = (request.method, request.path) in routes()
    route_key = f"{request.method} {request.path if is_own_route else '/{proxy+}'}"
    now = time.time()
    event: Event = {
        "version": "2.0",
        "routeKey": route_key,
        "rawPath": request.path,
        "rawQueryString": request.target.partition("?")[2],
        "headers": {"host": domain, **request.headers},
        "requestContext": {
            "accountId": "123456789012",
            "apiId": domain.partition(".")[0],
            "domainName": domain,
            "domainPrefix": domain.partition(".")[0],
            "http": {
                "method": request.method,
                "path": request.path,
                "protocol": "HTTP/1.1",
                "sourceIp": LOOPBACK,
                "userAgent": request.headers.get("user-agent", ""),
            },
            "requestId": secrets.token_urlsafe(11),
            "routeKey": route_key,
            "stage": "$default",
            "time": time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(now)),
            "timeEpoch": int(now * 1000),
        },
        "isBase64Encoded": False,
    }
    if not is_own_route:
        event["pathParameters"] = {"proxy": request.path[1:]}
    if request.body:
        event |= _body_of(request)
    return event


def _body_of(request: WebRequest) -> Event:
    # API Gateway passes on JSON and text unchanged. It base64-encodes all other bodies, even forms.
    if request.headers.get("content-type", "").startswith(("application/json", "text/")):
        with suppress(UnicodeDecodeError):
            return {"body": request.body.decode()}
    return {"body": base64.b64encode(request.body).decode(), "isBase64Encoded": True}


def request_line(request: WebRequest, response: WebResponse) -> str:
    """Returns the line that `dev` prints for a request."""
    # A path is printed only if it is one of our routes, because any other could contain a token.
    path = request.path.rstrip("/")
    is_route = any(path == route for _, route in routes())
    body = response.json()
    is_refusal = "error_description" in body
    cause = f"  {body['reason']}: {body['error_description']}" if is_refusal else ""
    return f"{response.status} {request.method} {path if is_route else '(no route)'}{cause}"


@dataclass
class Gateway:
    function: Callable[[Event], Event]
    # The origins that CORS allows, like the stack's PluginOrigins parameter. If the set is empty,
    # the gateway leaves CORS to the Lambda function.
    allowed_origins: set[str] = field(default_factory=set)
    observers: list[Callable[[WebRequest, WebResponse], None]] = field(default_factory=list)
    # A Lambda instance handles one request at a time, and the function's code relies on that.
    _one_at_a_time: threading.Lock = field(default_factory=threading.Lock)

    def __call__(self, request: WebRequest) -> WebResponse:
        if _INVOKE_PATH.fullmatch(request.path):
            return self._invoke(request)
        is_preflight = "access-control-request-method" in request.headers
        if self.allowed_origins and request.method == "OPTIONS" and is_preflight:
            return WebResponse(204, headers=self._cors_headers(request))
        with self._one_at_a_time:
            result = self.function(gateway_event(request, "localhost"))
        headers = result["headers"]
        if self.allowed_origins:
            others = {n: v for n, v in headers.items() if not n.startswith("Access-Control-")}
            headers = others | self._cors_headers(request)
        response = WebResponse(result["statusCode"], result["body"].encode(), headers)
        for observe in self.observers:
            observe(request, response)
        return response

    def _invoke(self, request: WebRequest) -> WebResponse:
        """Handles a direct invocation, which is how an AWS SDK calls the admin API."""
        # The local stack has no IAM, so any web page that the developer visits could send this
        # call. To prevent that, refuse requests with an Origin header, which browsers add to every
        # POST.
        is_signed = request.headers.get("authorization", "").startswith("AWS4-")
        if request.method != "POST" or "origin" in request.headers or not is_signed:
            message = "Invoke the function with an AWS SDK or the AWS CLI, and not from a web page."
            return _lambda_error(403, "AccessDeniedException", message)
        try:
            event = json.loads(request.body)
        except (ValueError, RecursionError):
            event = None
        if not isinstance(event, dict):
            return _lambda_error(
                400, "InvalidRequestContentException", "The payload is not a JSON object."
            )
        with self._one_at_a_time:
            return WebResponse.of_json(self.function(event))

    def _cors_headers(self, request: WebRequest) -> dict[str, str]:
        origin = request.headers.get("origin")
        if origin not in self.allowed_origins:
            return {}
        _, cors, _ = properties_of("Api")["CorsConfiguration"]["Fn::If"]
        return {
            "Access-Control-Allow-Origin": origin,
            "Access-Control-Allow-Methods": ",".join(cors["AllowMethods"]),
            "Access-Control-Allow-Headers": ",".join(cors["AllowHeaders"]),
            "Access-Control-Max-Age": str(cors["MaxAge"]),
            "Access-Control-Expose-Headers": ",".join(cors["ExposeHeaders"]),
            "Vary": "Origin",
        }


def _lambda_error(status: int, code: str, message: str) -> WebResponse:
    headers = {"Content-Type": "application/json", "X-Amzn-ErrorType": code}
    return WebResponse(status, json.dumps({"message": message}).encode(), headers)
