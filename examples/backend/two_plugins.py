"""Keeps the data of several plug-ins apart on one back end. Each plug-in has its own stack."""

import logging
from dataclasses import dataclass
from typing import Any

from token_exchange.backend import TokenVerifier, VerifiedToken


@dataclass(frozen=True)
class Plugin:
    issuer: str  # The stack's Issuer output.
    stack_name: str
    store: Any  # This plug-in's own database, such as the Store of the example plug-in.


class Plugins:
    def __init__(self, plugins: list[Plugin], audience: str = "plugin-backend") -> None:
        self._by_issuer = {plugin.issuer.rstrip("/"): plugin for plugin in plugins}
        self._by_stack_name = {plugin.stack_name: plugin for plugin in plugins}
        if not len(plugins) == len(self._by_issuer) == len(self._by_stack_name):
            raise ValueError("Each plug-in needs its own issuer and its own stack name.")
        self._verifier = TokenVerifier(list(self._by_issuer), audience)

    def sign_in(self, authorization: str | None) -> tuple[Plugin, VerifiedToken]:
        """Returns the plug-in that the token is for, and the caller. Raises Refusal."""
        caller = self._verifier.verify(authorization)
        return self._by_issuer[caller.claims["iss"]], caller

    def receive_event(self, detail: dict[str, Any]) -> None:
        plugin = self._by_stack_name.get(detail.get("service"))
        if plugin is None:
            # Do not guess the plug-in, because an uninstall leads to the deletion of its data.
            logging.warning("Ignored an event from the unknown stack %r.", detail.get("service"))
            return
        plugin.store.record_event(
            detail["tenant_id"], detail["sequence"], detail["tenant_installed"]
        )
