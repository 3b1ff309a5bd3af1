"""Acts as Haiilo for the playground: signs tokens, sends events and records the responses."""

from collections import deque
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

import jwt

from token_exchange.haiilo.messages import PAIRING_FIELD, EventKind
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.web import WebResponse
from token_exchange_tools.local.playground.known_tenants import read_known_tenants
from token_exchange_tools.local.playground.token_requests import TokenRequest, sign
from token_exchange_tools.local.simulator.web_hooks import WebHooks
from token_exchange_tools.local.stack.environment import LocalEnvironment
from token_exchange_tools.local.web_server import WebRequest
from token_exchange_tools.operations.manifest.checking import load_manifest
from token_exchange_tools.operations.manifest.document import Manifest
from token_exchange_tools.operations.manifest.findings import Finding


@dataclass
class _SignedToken:
    number: int
    token: str
    flaw: str
    invented: list[str]
    answers: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class EventOutcome:
    status: int
    problem: str | None = None  # Why the service refused the event.


class HaiiloHost:
    def __init__(
        self, service_url: str, local_env: LocalEnvironment, manifest: Path | None
    ) -> None:
        self._local_env = local_env
        self._web_hooks = WebHooks(service_url)
        self._manifest_path = manifest
        self._manifest: Manifest | None = None
        self._signed: deque[_SignedToken] = deque(maxlen=20)
        self._numbers = count(1)
        self.read_manifest()

    def read_manifest(self) -> dict[str, Any]:
        """Reads the manifest file. Each page load calls this, so that an edit needs no restart."""
        warnings: list[Finding] = []
        if self._manifest_path:
            self._manifest, warnings = load_manifest(self._manifest_path)
        return {
            "manifest": self._manifest and self._manifest.fields,
            "warnings": [asdict(warning) for warning in warnings],
            "events": self._events,
        }

    def sign(self, token_request: TokenRequest) -> str:
        token = sign(token_request, self._local_env)
        invented = self._invented_claims(token_request)
        self._signed.append(_SignedToken(next(self._numbers), token, token_request.flaw, invented))
        return token

    def send_event(self, token_request: TokenRequest) -> EventOutcome:
        """Sends a lifecycle event to the service.

        If the manifest registers the `access_token` event, that event is also sent after a
        successful install, as Haiilo does. The outcome is then that of the second event.
        """
        kind = token_request.kind
        if kind not in self._events:
            raise ToolError(f"The manifest does not register {kind}, so Haiilo would not send it.")
        outcome = self._post(token_request)
        if (
            kind == "install"
            and outcome.status == 201
            and self._manifest
            and "access_token" in self._events
        ):
            outcome = self._post(replace(token_request, kind="access_token"))
            # Haiilo undoes the installation if it cannot deliver the API credentials.
            if outcome.status != 201 and "uninstall" in self._events:
                self._post(replace(token_request, kind="uninstall"))
        return outcome

    def observe(self, request: WebRequest, response: WebResponse) -> None:
        for signed in list(self._signed):
            if signed.token.encode() in request.body:
                body = response.json()
                if "access_token" in body:
                    body["access_token"] = _decoded(body["access_token"])
                signed.answers.append({"status": response.status, "body": body})

    def known_tenants(self) -> list[dict[str, Any]]:
        return [asdict(tenant) for tenant in read_known_tenants(self._local_env)]

    def activity(self) -> list[dict[str, Any]]:
        return [vars(signed) | {"token": _decoded(signed.token)} for signed in list(self._signed)]

    @property
    def has_pairing_field(self) -> bool:
        return not self._manifest or PAIRING_FIELD in self._manifest.tenant_keys

    @property
    def _events(self) -> list[str]:
        return self._manifest.events if self._manifest else list(EventKind)

    def _post(self, token_request: TokenRequest) -> EventOutcome:
        kind, tenant_id = token_request.kind, token_request.tenant_id
        response = self._web_hooks.send(kind, tenant_id, lambda: self.sign(token_request))
        # Only the function's refusals have a JSON body with a `reason`. For a success, or for an
        # error from the gateway, we return just the status.
        with suppress(ValueError, KeyError):
            body = response.json()
            problem = (
                f"The {kind} event was refused ({body['reason']}): {body['error_description']}"
            )
            return EventOutcome(response.status, problem)
        return EventOutcome(response.status)

    def _invented_claims(self, token_request: TokenRequest) -> list[str]:
        """Returns the names of requested claims that the real Haiilo would not send.

        The plug-in's manifest determines which claims Haiilo puts into an init token.
        """
        if token_request.kind != "init" or not self._manifest:
            return []
        real = self._manifest.claims(token_request.entry_point or None)
        return [name for name in token_request.claims if name not in real]


def _decoded(token: str) -> dict[str, Any]:
    parts = jwt.decode_complete(token, options={"verify_signature": False})
    return {"header": parts["header"], "claims": parts["payload"]}
