"""Serves the playground's page, and signs tokens for that page and for local programs only."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import jwt

from token_exchange.core.text import decode_text, parse_json
from token_exchange_tools.errors import ToolError
from token_exchange_tools.local.gateway import Gateway
from token_exchange_tools.local.stack import Surroundings
from token_exchange_tools.playground.orders import TokenOrder, read_order, sign
from token_exchange_tools.web import WebReply, WebRequest, WebServer, post_token

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_OWN_FILES = {"/": "playground.html", "/playground.js": "playground.js", "/style.css": "style.css"}
_SAMPLE_FILES = {"/": "sample.html", "/sample.js": "sample.js", "/style.css": "style.css"}
_POLICY = "default-src 'self'; frame-src http: https:; frame-ancestors 'none'; base-uri 'none'"


@dataclass
class _Signed:
    number: int
    token: str
    answers: list[dict[str, Any]] = field(default_factory=list)


class Playground:
    """Without a `gateway` of ours (under `sam local`), it cannot see the service's answers."""

    def __init__(self, service_url: str, surroundings: Surroundings, gateway: Gateway | None):
        self.url = self.sample_url = ""
        self._service_url = service_url
        self._surroundings = surroundings
        self._gateway = gateway
        self._signed: deque[_Signed] = deque(maxlen=20)

    def respond(self, request: WebRequest) -> WebReply:
        own_hosts = (self.url.removeprefix("http://"), "localhost:" + self.url.rpartition(":")[2])
        host = request.headers.get("host")
        # Another site could point a name of its own at 127.0.0.1.
        if host not in own_hosts:
            return _problem(f"Open the playground at {self.url}.", 403)
        if request.path in _OWN_FILES:
            return _file(_OWN_FILES[request.path], {"Content-Security-Policy": _POLICY})
        # A browser always says who is asking, and a page cannot make it lie.
        is_own_origin = request.headers.get("origin", f"http://{host}") == f"http://{host}"
        is_own_site = request.headers.get("sec-fetch-site", "none") in ("none", "same-origin")
        if not (is_own_origin and is_own_site):
            return _problem("The playground signs nothing for other sites' pages.", 403)
        try:
            return self._api(request)
        except ToolError as error:
            return _problem(str(error), 400)

    def respond_as_sample(self, request: WebRequest) -> WebReply:
        if request.path == "/service.json":
            return WebReply.of_json({"url": self._service_url})
        name = _SAMPLE_FILES.get(request.path)
        return _file(name, {}) if name else WebReply(404)

    def observe(self, request: WebRequest, reply: WebReply) -> None:
        for signed in list(self._signed):
            if signed.token.encode() in request.body:
                body = reply.json()
                if "access_token" in body:
                    body["access_token"] = _decoded(body["access_token"])
                signed.answers.append({"status": reply.status, "body": body})

    def _api(self, request: WebRequest) -> WebReply:
        match request.method, request.path:
            case "GET", "/api/setup":
                urls = {"service_url": self._service_url, "sample_url": self.sample_url}
                return WebReply.of_json(asdict(TokenOrder()) | urls)
            case "GET", "/api/activity":
                return WebReply.of_json(
                    [
                        {"number": s.number, "token": _decoded(s.token), "answers": s.answers}
                        for s in list(self._signed)
                    ]
                )
            case "POST", "/api/token":
                return WebReply.of_json({"token": self._sign(read_order(_json_of(request)))})
            case "POST", "/api/event":
                order = read_order(_json_of(request))
                url = f"{self._service_url}/lifecycle/{order.kind}"
                return WebReply.of_json({"status": post_token(url, self._sign(order)).status})
            case "POST", "/api/allow-origin":
                if self._gateway and self._gateway.allowed_origins:
                    self._gateway.allowed_origins.add(str(_json_of(request)))
                return WebReply.of_json({})
        return _problem("No such route.", 404)

    def _sign(self, order: TokenOrder) -> str:
        token = sign(order, self._surroundings)
        self._signed.append(_Signed(self._signed[-1].number + 1 if self._signed else 1, token))
        return token


@contextmanager
def running_playground(
    port: int, service_url: str, surroundings: Surroundings, gateway: Gateway | None = None
) -> Iterator[Playground]:
    playground = Playground(service_url, surroundings, gateway)
    # The sample has an origin of its own, as a real plug-in does.
    with (
        WebServer(playground.respond, port) as own,
        WebServer(playground.respond_as_sample) as sample,
    ):
        playground.url, playground.sample_url = own.url, sample.url
        if gateway:
            gateway.observers.append(playground.observe)
        yield playground


def _json_of(request: WebRequest) -> object:
    # A form on another site cannot send this type without a preflight, which we never grant.
    if not request.headers.get("content-type", "").startswith("application/json"):
        raise ToolError("Send application/json.")
    try:
        return parse_json(decode_text(request.body))
    except ValueError as error:
        raise ToolError(f"The body {error}.") from None


def _decoded(token: str) -> dict[str, Any]:
    parts = jwt.decode_complete(token, options={"verify_signature": False})
    return {"header": parts["header"], "claims": parts["payload"]}


def _file(name: str, headers: dict[str, str]) -> WebReply:
    path = _STATIC / name
    content_type = f"{_TYPES[path.suffix]}; charset=utf-8"
    return WebReply(200, path.read_bytes(), {"Content-Type": content_type, **headers})


def _problem(message: str, status: int) -> WebReply:
    return WebReply.of_json({"error": message}, status)
