"""The playground's web server. It signs tokens only for its own page and for the CLI."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from token_exchange.core.errors import Refusal
from token_exchange.core.text import decode_text, parse_json
from token_exchange.service import Service
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.playground.host import HaiiloHost
from token_exchange_tools.local.playground.sample import SAMPLE_PATH, respond_as_sample
from token_exchange_tools.local.playground.tenant_state import TenantState, tenant_state
from token_exchange_tools.local.playground.token_requests import TokenRequest, read_token_request
from token_exchange_tools.local.stack.bus import BusEvent
from token_exchange_tools.local.stack.environment import LocalEnvironment
from token_exchange_tools.local.stack.gateway import Gateway
from token_exchange_tools.local.stack.listening import LOOPBACK_ONLY, ListenHost, listening
from token_exchange_tools.local.web_server import LOOPBACK, WebRequest, http_url

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_OWN_FILES = {"/": "playground.html"} | {
    f"/{name}": name
    for name in ("playground.js", "form.js", "frame.js", "lists.js", "storage.js", "style.css")
}
_SAMPLE_FILES = {SAMPLE_PATH: "sample.html"} | {
    SAMPLE_PATH + name: name for name in ("sample.js", "style.css")
}
_POLICY = "default-src 'self'; frame-src http: https:; frame-ancestors 'none'; base-uri 'none'"


class Playground:
    """Handles the playground's requests.

    Under `sam local`, the service runs in a container, so the arguments `gateway` and `service` are
    None. The playground's page then shows neither the service's responses nor the tenant's state.
    """

    def __init__(
        self,
        service_url: str,
        host: HaiiloHost,
        gateway: Gateway | None,
        bus_events: Iterable[BusEvent],
        service: Service | None,
        listen_host: ListenHost,
    ):
        self.url = ""
        self._service_url = service_url
        self._host = host
        self._gateway = gateway
        self._bus_events = bus_events
        self._service = service
        self._listen_host = listen_host

    def respond(self, request: WebRequest) -> WebResponse:
        host = request.headers.get("host", "")
        # This check stops DNS rebinding, in which a website points its own host name at 127.0.0.1.
        if not self._listen_host.accepts(host):
            advice = f"Open it at {self.url}, or start `dev` with this name as --host."
            return _problem(f"The playground does not accept this host name. {advice}", 403)
        if request.path in _OWN_FILES:
            return _static_file(_OWN_FILES[request.path], {"Content-Security-Policy": _POLICY})
        if request.path in _SAMPLE_FILES:
            # The sample can run in a sandboxed iframe, whose origin is `null`. Even its requests
            # for its own files are then cross-origin, so the responses need this CORS header.
            return _static_file(_SAMPLE_FILES[request.path], {"Access-Control-Allow-Origin": "*"})
        if request.path.startswith(SAMPLE_PATH):
            return respond_as_sample(request, self._service_url)
        # Refuse API requests from other sites. The browser itself sets the Origin and
        # Sec-Fetch-Site headers, so another site's page cannot forge them.
        is_own_origin = request.headers.get("origin") in (None, f"http://{host}", f"https://{host}")
        is_own_site = request.headers.get("sec-fetch-site", "none") in ("none", "same-origin")
        if not (is_own_origin and is_own_site):
            return _problem("The playground does not accept requests from other sites.", 403)
        try:
            return self._api(request)
        except (ToolError, Refusal) as error:
            return _problem(str(error), 400)

    def _api(self, request: WebRequest) -> WebResponse:
        match request.method, request.path:
            case "GET", "/api/setup":
                urls = {"service_url": self._service_url, "sample_url": SAMPLE_PATH}
                return WebResponse.of_json(asdict(TokenRequest()) | urls)
            case "GET", "/api/manifest":
                return WebResponse.of_json(self._host.read_manifest())
            case "GET", "/api/activity":
                return WebResponse.of_json(self._host.activity())
            case "GET", "/api/bus":
                return WebResponse.of_json(list(self._bus_events))
            case "GET", "/api/tenants":
                return WebResponse.of_json({"tenants": self._host.known_tenants()})
            case "POST", "/api/tenant":
                return WebResponse.of_json(self._state_of(read_token_request(_json_of(request))))
            case "POST", "/api/token":
                token = self._host.sign(read_token_request(_json_of(request)))
                return WebResponse.of_json({"token": token})
            case "POST", "/api/event":
                outcome = self._host.send_event(read_token_request(_json_of(request)))
                return WebResponse.of_json(asdict(outcome))
            case "POST", "/api/allow-origin":
                if self._gateway and self._gateway.allowed_origins:
                    self._gateway.allowed_origins.add(str(_json_of(request)))
                return WebResponse.of_json({})
        return _problem("No such route.", 404)

    def _state_of(self, token_request: TokenRequest) -> dict[str, object]:
        if not self._service:
            return {}
        try:
            state = tenant_state(self._service, token_request, self._host.has_pairing_field)
        except Refusal as refusal:  # DynamoDB is unavailable, or has rejected the tenant id.
            state = TenantState(refusal.description)
        return asdict(state)


@contextmanager
def running_playground(
    port: int,
    service_url: str,
    local_env: LocalEnvironment,
    gateway: Gateway | None = None,
    manifest: Path | None = None,
    bus_events: Iterable[BusEvent] = (),
    service: Service | None = None,
    listen_host: ListenHost = LOOPBACK_ONLY,
) -> Iterator[Playground]:
    host = HaiiloHost(service_url, local_env, manifest)
    playground = Playground(service_url, host, gateway, bus_events, service, listen_host)
    with listening(playground.respond, port, "--playground-port", listen_host) as port:
        playground.url = http_url(LOOPBACK, port)
        if gateway:
            gateway.observers.append(host.observe)
        yield playground


def _static_file(name: str, headers: dict[str, str]) -> WebResponse:
    path = _STATIC / name
    content_type = f"{_TYPES[path.suffix]}; charset=utf-8"
    return WebResponse(200, path.read_bytes(), {"Content-Type": content_type, **headers})


def _json_of(request: WebRequest) -> object:
    # This check keeps out requests from other sites. A browser must send a CORS preflight request
    # before it posts JSON to another origin, and the playground refuses that preflight request.
    if not request.headers.get("content-type", "").startswith("application/json"):
        raise ToolError("The Content-Type must be application/json.")
    try:
        return parse_json(decode_text(request.body))
    except ValueError as error:
        raise ToolError(f"The body {error}.") from None


def _problem(message: str, status: int) -> WebResponse:
    return WebResponse.of_json({"error": message}, status)
