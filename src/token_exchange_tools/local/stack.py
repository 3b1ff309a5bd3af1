"""Starts the pieces of the local stack, and stops them again."""

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TextIO

import trustme

from token_exchange.core.audit import Audit
from token_exchange.handler import handle
from token_exchange.service import build_service
from token_exchange.settings import load_settings
from token_exchange_tools.errors import ToolError
from token_exchange_tools.local.emulator import Emulator, running_emulator
from token_exchange_tools.local.gateway import Gateway
from token_exchange_tools.simulator.haiilo import EXAMPLE_TENANTS, SimulatedHaiilo, new_key
from token_exchange_tools.simulator.key_host import KeyHost
from token_exchange_tools.web import LOOPBACK, WebReply, WebServer, post_token

# The last is the domain of the fixtures' default tenant.
_ALLOWED_ISSUERS = "https://*.haiilo.app,https://*.coyocloud.com,https://*.haiilocloud.com"


@dataclass(frozen=True)
class Surroundings:
    """All that the function talks to."""

    emulator: Emulator
    haiilo: SimulatedHaiilo
    forger: SimulatedHaiilo  # Has a key of its own, on a host that is not whitelisted.
    settings: Mapping[str, str]


@contextmanager
def running_surroundings(address: str = LOOPBACK, name: str = LOOPBACK) -> Iterator[Surroundings]:
    """They listen on `address`, which the function knows as `name`."""
    authority = trustme.CA()
    with (
        running_emulator(address) as emulator,
        KeyHost(authority, address, name) as key_host,
        KeyHost(authority, address, name) as foreign_host,
    ):
        key, forged_key = new_key(), new_key(2048)
        yield Surroundings(
            emulator,
            SimulatedHaiilo(key, key_host.publish(key.public_key())),
            SimulatedHaiilo(forged_key, foreign_host.publish(forged_key.public_key())),
            {
                "TABLE_NAME": emulator.create_table(),
                "SIGNING_KEY_ID": emulator.create_key(),
                "SECRETS_KEY_ID": emulator.create_key("SecretsKey"),
                "ALLOWED_ISSUERS": _ALLOWED_ISSUERS,
                "JKU_HOSTS": key_host.origin,
                "JKU_CA_BUNDLE": authority.cert_pem.bytes().decode(),
            },
        )


@dataclass(frozen=True)
class LocalStack:
    url: str
    surroundings: Surroundings
    gateway: Gateway

    @property
    def haiilo(self) -> SimulatedHaiilo:
        return self.surroundings.haiilo

    def post(self, path: str, token: str) -> WebReply:
        return post_token(self.url + path, token)


@contextmanager
def running_stack(
    port: int = 0, settings: Mapping[str, str] | None = None, log: TextIO | None = None
) -> Iterator[LocalStack]:
    """The function, as it is deployed, behind a local gateway. `settings` go over the defaults."""
    with ExitStack() as running:
        # The port first: it is the likeliest thing to fail, and the issuer's URL holds it.
        server = running.enter_context(WebServer(lambda _: WebReply(503), port))
        surroundings = running.enter_context(running_surroundings())
        environment = {**surroundings.settings, "TOKEN_ISSUER": server.url, **(settings or {})}
        log = log or running.enter_context(Path(os.devnull).open("w"))
        # Powertools keeps one logger, with its stream, for each service name.
        audit = Audit(f"local-{secrets.token_hex(3)}", log)
        service = build_service(load_settings(environment), surroundings.emulator.client, audit)
        server.respond = gateway = Gateway(partial(handle, service))
        yield LocalStack(server.url, replace(surroundings, settings=environment), gateway)


def install_examples(url: str, haiilo: SimulatedHaiilo) -> None:
    """A user's own ALLOWED_ISSUERS may admit only one of them."""
    tenants = (replace(haiilo, tenant_url=u, tenant_id=id_) for u, id_ in EXAMPLE_TENANTS.items())
    replies = [post_token(f"{url}/lifecycle/install", t.token("install")) for t in tenants]
    if not any(reply.status == 201 for reply in replies):
        raise ToolError(f"The install was refused: {replies[0].json()['error_description']}")
