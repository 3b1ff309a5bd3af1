"""A deployed stack's own code and settings, running here with the operator's AWS credentials."""

import io
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import boto3
from botocore.exceptions import ClientError

from token_exchange.aws.calls import CLIENT_CONFIG, Clients
from token_exchange.core.audit import Audit
from token_exchange.service import Service, build_service
from token_exchange.settings import load_settings
from token_exchange_tools.common.errors import ToolError

FILE_SETTINGS = ("PINNED_KEYS_FILE", "JKU_CA_BUNDLE", "KEY_CHAIN_ROOTS")


@dataclass(frozen=True)
class Deployment:
    client: Clients
    environment: Mapping[str, str]
    url: str
    # Gives the log's refusals since a moment. Other lines may be among them.
    refusal_lines: Callable[[float], Iterator[str]]
    # Gives an event to the deployed function, and returns its reply. Only a stack has one.
    invoke: Callable[[Mapping[str, Any]], Any] | None = None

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

    def _read_only_client(self, service: str) -> Any:
        client = self.client(service)
        client.meta.events.register("before-call", _allow_reads_only)
        return client


def named_deployment(
    stack: str | None, region: str | None, profile: str | None
) -> Deployment | None:
    """The CloudFormation stack, or else the one whose settings are in the environment."""
    if stack:
        return stack_deployment(stack, region, profile)
    if "TABLE_NAME" not in os.environ:
        return None
    clients = partial(_session(region, profile).client, config=CLIENT_CONFIG)
    return Deployment(clients, os.environ, os.getenv("TOKEN_ISSUER", ""), _no_log)


def stack_deployment(stack: str, region: str | None, profile: str | None) -> Deployment:
    session = _session(region, profile)
    clients = partial(session.client, config=CLIENT_CONFIG)
    outputs = _outputs_of(session, stack)
    name = outputs["FunctionName"]
    lambda_client = session.client("lambda")
    function = lambda_client.get_function_configuration(FunctionName=name)
    log_group = function.get("LoggingConfig", {}).get("LogGroup", f"/aws/lambda/{name}")
    log = partial(_cloudwatch_lines, session, log_group)
    invoke = partial(_invoke, lambda_client, name)
    return Deployment(clients, function["Environment"]["Variables"], outputs["Issuer"], log, invoke)


def _session(region: str | None, profile: str | None) -> Any:
    return boto3.Session(region_name=region or os.getenv("AWS_REGION"), profile_name=profile)


def _outputs_of(session: Any, stack: str) -> dict[str, str]:
    try:
        [description] = session.client("cloudformation").describe_stacks(StackName=stack)["Stacks"]
    except ClientError as error:
        if error.response["Error"]["Code"] != "ValidationError":
            raise
        raise ToolError(f"No stack {stack} in {session.region_name}. Check --region.") from None
    outputs = {o["OutputKey"]: o["OutputValue"] for o in description.get("Outputs", ())}
    if not {"FunctionName", "Issuer"} <= outputs.keys():
        raise ToolError(f"The stack {stack} is no token exchange, or is still being created.")
    return outputs


def _invoke(lambda_client: Any, name: str, event: Mapping[str, Any]) -> Any:
    try:
        reply = lambda_client.invoke(FunctionName=name, Payload=json.dumps(event))
    except ClientError as error:
        raise ToolError(
            f"Lambda did not run the function ({error.response['Error']['Code']}). You need "
            f"lambda:InvokeFunction on {name}, and it needs free concurrency."
        ) from None
    result = json.load(reply["Payload"])
    if reply.get("FunctionError"):
        raise ToolError(f"The function failed: {result.get('errorMessage')}")
    return result


def _cloudwatch_lines(session: Any, log_group: str, since: float) -> Iterator[str]:
    query = {"logGroupName": log_group, "filterPattern": '{ $.reason = "*" }'}
    pages = session.client("logs").get_paginator("filter_log_events")
    for page in pages.paginate(**query, startTime=int(since * 1000)):
        yield from (event["message"] for event in page["events"])


def _no_log(_since: float) -> Iterator[str]:
    raise ToolError("Settings do not tell where the log is. Name the stack with --stack.")


def _in_checkout(path: str) -> str:
    if not path.startswith("config/") or Path(path).exists():
        return path
    if not Path("src", path).exists():
        raise ToolError(f"The stack uses src/{path}. Run this from the checkout that has it.")
    return str(Path("src", path))


def _allow_reads_only(model: Any, **_: Any) -> None:
    if not model.name.startswith("Get"):
        raise PermissionError(model.name)
