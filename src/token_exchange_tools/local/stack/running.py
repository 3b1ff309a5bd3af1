"""Starts and stops the local stack, with the service running in this process."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from token_exchange import __version__
from token_exchange.core.deadline import stretched_time_limits
from token_exchange.core.request_log import RequestLog
from token_exchange.handler import handle
from token_exchange.service import Service, build_service
from token_exchange.settings import load_settings
from token_exchange_tools.common.web import WebResponse, post_token
from token_exchange_tools.local.simulator.haiilo import SimulatedHaiilo
from token_exchange_tools.local.stack.bus import Subscriber
from token_exchange_tools.local.stack.clocks import verifier_time
from token_exchange_tools.local.stack.deployment import deployment_at
from token_exchange_tools.local.stack.emulator import PATIENCE
from token_exchange_tools.local.stack.environment import LocalEnvironment, running_environment
from token_exchange_tools.local.stack.gateway import Event, Gateway
from token_exchange_tools.local.stack.listening import LOOPBACK_ONLY, ListenHost, listening
from token_exchange_tools.local.stack.state import RunningStack, StateFolder
from token_exchange_tools.local.web_server import LOOPBACK, WebRequest, http_url
from token_exchange_tools.operations.stack.deployment import STACK_NAME, Deployment


@dataclass(frozen=True)
class LocalStack:
    url: str
    local_env: LocalEnvironment
    gateway: Gateway
    service: Service
    deployment: Deployment  # The CLI's operations use this to work on the local stack.
    subscriber: Subscriber | None  # This is None if EVENT_BUS_NAME is empty.

    @property
    def haiilo(self) -> SimulatedHaiilo:
        return self.local_env.haiilo

    def post(self, path: str, token: str) -> WebResponse:
        return post_token(self.url + path, token)


class LocalRequestLog(RequestLog):
    """A request log that also prints each unexpected error to the standard error stream.

    The pytest fixtures keep no log file, so this is how the cause reaches a failed test's output.
    """

    def log_unexpected_error(self, error: Exception, request_id: str) -> None:
        super().log_unexpected_error(error, request_id)
        sys.stderr.write(
            f"The token exchange service hit a bug in request {request_id}.\n"
            "Traceback (most recent call last):\n"
            + "".join(traceback.format_tb(error.__traceback__))
            + f"{type(error).__name__} (its message is left out, because it could quote a token)\n"
        )


@contextmanager
def running_stack(
    port: int = 0,
    settings: Mapping[str, str] | None = None,
    state: StateFolder | None = None,
    host: ListenHost = LOOPBACK_ONLY,
    clock: Callable[[], float] = time.time,
) -> Iterator[LocalStack]:
    """Runs the Lambda function's code behind an emulated API Gateway.

    `settings` holds environment variables for the service, which override the local defaults.
    """
    gateway: Gateway | None = None

    def respond(request: WebRequest) -> WebResponse:
        return gateway(request) if gateway else WebResponse(503)

    with ExitStack() as running:
        # Open the port first, to fail early if it is in use, and to get the port number for `url`.
        url = http_url(LOOPBACK, running.enter_context(listening(respond, port, "--port", host)))
        local_env = running.enter_context(running_environment(state=state))
        emulator = local_env.emulator
        own = {"TOKEN_ISSUER": url, "EVENT_BUS_NAME": "default", "ADMIN_API": "true"}
        own |= {"RELEASE_VERSION": __version__, STACK_NAME: "local"}
        environment = {**local_env.settings, **own, **(settings or {})}

        log_file = state.log if state else Path(os.devnull)
        if state:
            state.trim_log()
        # The CLI writes its audit entries to the same file. Append mode avoids overwriting them.
        log = running.enter_context(log_file.open("a"))
        request_log = LocalRequestLog(environment[STACK_NAME], log)
        with stretched_time_limits(PATIENCE):
            service = build_service(load_settings(environment), emulator.client, request_log, clock)
        # A user's test may freeze the time, for example with freezegun. Issue backend tokens at
        # that frozen time, or the user's API would reject them as expired or not yet valid.
        service.exchange = replace(service.exchange, clock=verifier_time)
        service.identity = replace(service.identity, clock=verifier_time)
        bus_name = service.settings.resources.event_bus_name
        subscriber = Subscriber(emulator, bus_name) if bus_name else None

        def invoke(event: Event) -> Event:
            with stretched_time_limits(PATIENCE):
                return handle(service, event)

        gateway = Gateway(invoke)
        if state:
            details = RunningStack(url, emulator.url, environment)
            running.enter_context(state.marked_as_running(details))
        haiilo = replace(local_env.haiilo, clock=clock)
        local_env = replace(local_env, haiilo=haiilo, settings=environment)
        deployment = deployment_at(url, emulator, environment, log_file)
        yield LocalStack(url, local_env, gateway, service, deployment, subscriber)
