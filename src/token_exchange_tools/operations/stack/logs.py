"""The function's log."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.aws import Aws

_UNKNOWN = "Settings do not tell where the log is. Name the stack with --stack."


class Log(Protocol):
    def refusals_since(self, moment: float) -> Iterator[str]:
        """Other lines may be among them."""


@dataclass(frozen=True)
class CloudWatchLog:
    aws: Aws
    group: str

    def refusals_since(self, moment: float) -> Iterator[str]:
        query = {"filterPattern": '{ $.reason = "*" }', "startTime": int(moment * 1000)}
        while True:
            page = self.aws.call("logs", "filter_log_events", logGroupName=self.group, **query)
            yield from (event["message"] for event in page.get("events", ()))
            if not page.get("nextToken"):
                return
            query["nextToken"] = page["nextToken"]


class UnknownLog:
    def refusals_since(self, moment: float) -> Iterator[str]:
        raise ToolError(_UNKNOWN)
