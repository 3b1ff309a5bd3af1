"""A deployed stack's own code and settings, running here with the operator's AWS credentials."""

import io
import os
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import boto3
from botocore.exceptions import ClientError

from token_exchange.aws.calls import CLIENT_CONFIG
from token_exchange.core.audit import Audit
from token_exchange.service import Service, build_service
from token_exchange.settings import load_settings
from token_exchange_tools.errors import ToolError

FILE_SETTINGS = ("PINNED_KEYS_FILE", "JKU_CA_BUNDLE", "KEY_CHAIN_ROOTS")


@dataclass(frozen=True)
class Deployment:
    session: Any
    environment: Mapping[str, str]
    url: str
    log_group: str | None = None

    def client(self, service: str) -> Any:
        return self.session.client(service, config=CLIENT_CONFIG)

    def service(
        self,
        files: tuple[str, ...] = (),
        read_only: bool = False,
        clock: Callable[[], float] = time.time,
    ) -> Service:
        """`files` names the settings whose files are needed; the others are left unread."""
        environment = dict(self.environment)
        for name in FILE_SETTINGS:
            environment[name] = _in_checkout(environment.get(name, "")) if name in files else ""
        clients = self._read_only_client if read_only else self.client
        audit = Audit("operator", io.StringIO())
        return build_service(load_settings(environment), clients, audit, clock)

    def log_lines(self, since: float, containing: str) -> Iterator[str]:
        if not self.log_group:
            raise ToolError("Settings do not tell where the log is. Name the stack with --stack.")
        pages = self.session.client("logs").get_paginator("filter_log_events")
        for page in pages.paginate(
            logGroupName=self.log_group, startTime=int(since * 1000), filterPattern=containing
        ):
            yield from (event["message"] for event in page["events"])

    def _read_only_client(self, service: str) -> Any:
        client = self.client(service)
        client.meta.events.register("before-call", _allow_reads_only)
        return client


def find_deployment(stack: str | None, region: str | None, profile: str | None) -> Deployment:
    session = boto3.Session(region_name=region or os.getenv("AWS_REGION"), profile_name=profile)
    if stack is None:
        if "TABLE_NAME" not in os.environ:
            raise ToolError("Name the stack with --stack, or export the function's settings.")
        return Deployment(session, os.environ, os.getenv("TOKEN_ISSUER", ""))
    try:
        [description] = session.client("cloudformation").describe_stacks(StackName=stack)["Stacks"]
    except ClientError as error:
        if error.response["Error"]["Code"] != "ValidationError":
            raise
        raise ToolError(f"No stack {stack} in {session.region_name}. Check --region.") from None
    outputs = {o["OutputKey"]: o["OutputValue"] for o in description.get("Outputs", ())}
    if not {"FunctionName", "Issuer"} <= outputs.keys():
        raise ToolError(f"The stack {stack} is no token exchange, or is still being created.")
    function = session.client("lambda").get_function_configuration(
        FunctionName=outputs["FunctionName"]
    )
    log_group = function.get("LoggingConfig", {}).get("LogGroup")
    return Deployment(session, function["Environment"]["Variables"], outputs["Issuer"], log_group)


def _in_checkout(path: str) -> str:
    if not path.startswith("config/") or Path(path).exists():
        return path
    if not Path("src", path).exists():
        raise ToolError(f"The stack uses src/{path}. Run this from the checkout that has it.")
    return str(Path("src", path))


def _allow_reads_only(model: Any, **_: Any) -> None:
    if not model.name.startswith("Get"):
        raise PermissionError(model.name)
