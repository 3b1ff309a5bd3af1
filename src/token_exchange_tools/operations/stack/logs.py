"""Reads request log entries from the function's log group, and reads and writes audit entries."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from token_exchange.core.deadline import finish_within
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.aws import Aws
from token_exchange_tools.operations.stack.failures import AwsFailure, no_answer_from

_UNKNOWN = "The settings do not say where the log is. Name the stack with --stack."
_AUDIT_STREAM = "decisions"
# The time limit for each AWS call that is needed to write audit entries. It is short because the
# table has already been changed by then, and the operator should not have to wait for the log.
_MAX_WAIT_SECONDS = 5

Lines = Sequence[tuple[float, str]]  # Pairs of a timestamp in seconds and a line of JSON.


class Log(Protocol):
    """Reads and writes a stack's log.

    A method that reads may return more lines than were asked for, so its caller must filter them.
    """

    def refusals_since(self, start_time: float) -> Iterator[str]: ...

    def request_lines(self, request_id: str, start_time: float) -> Iterator[str]: ...

    def audit_lines(self) -> Iterator[str]: ...

    def admin_api_lines(self, start_time: float, end_time: float) -> Iterator[str]:
        """Returns the audit entries that the function itself has logged in this period."""

    def caller(self) -> str:
        """Returns the identity that audit entries name as the author of a change."""

    def append(self, lines: Lines) -> None: ...


def entries_in(lines: Iterable[str], message: str) -> Iterator[dict[str, Any]]:
    """Parses the lines, and yields the JSON objects whose `message` field has this value."""
    for line in lines:
        try:
            entry = json.loads(line)
        except ValueError:
            continue  # Lambda itself logs plain text, such as START and REPORT.
        if isinstance(entry, dict) and entry.get("message") == message:
            yield entry


@dataclass(frozen=True)
class CloudWatchLog:
    aws: Aws
    group: str

    def refusals_since(self, start_time: float) -> Iterator[str]:
        return self._search(filterPattern='{ $.reason = "*" }', startTime=int(start_time * 1000))

    def request_lines(self, request_id: str, start_time: float) -> Iterator[str]:
        return self._search(filterPattern=json.dumps(request_id), startTime=int(start_time * 1000))

    def audit_lines(self) -> Iterator[str]:
        try:
            yield from self._search(logStreamNames=[_AUDIT_STREAM])
        except AwsFailure as failure:
            # The stream does not exist until the first audit entry is written.
            if failure.code != "ResourceNotFoundException" or "log group" in str(failure):
                raise

    def admin_api_lines(self, start_time: float, end_time: float) -> Iterator[str]:
        period = {"startTime": int(start_time * 1000), "endTime": int(end_time * 1000)}
        return self._search(filterPattern='{ $.message = "decision" }', **period)

    def caller(self) -> str:
        return str(self._call_briefly("sts", "get_caller_identity")["Arn"])

    def append(self, lines: Lines) -> None:
        stream = {"logGroupName": self.group, "logStreamName": _AUDIT_STREAM}
        events = [{"timestamp": int(at * 1000), "message": line} for at, line in sorted(lines)]
        put = partial(self._call_briefly, "logs", "put_log_events", logEvents=events, **stream)
        try:
            put()
        except AwsFailure as failure:
            if failure.code != "ResourceNotFoundException":
                raise
            self._create(stream)
            put()

    def _search(self, **query: Any) -> Iterator[str]:
        while True:
            page = self.aws.call("logs", "filter_log_events", logGroupName=self.group, **query)
            yield from (event["message"] for event in page.get("events", ()))
            if not page.get("nextToken"):
                return
            query["nextToken"] = page["nextToken"]

    def _create(self, stream: dict[str, str]) -> None:
        try:
            self._call_briefly("logs", "create_log_stream", **stream)
        except AwsFailure as failure:
            if failure.code != "ResourceAlreadyExistsException":
                raise

    def _call_briefly(self, service: str, operation: str, **parameters: Any) -> dict[str, Any]:
        call = partial(self.aws.call_once, service, operation, **parameters)
        try:
            return finish_within(_MAX_WAIT_SECONDS, call)
        except TimeoutError:
            raise no_answer_from(service) from None


class UnknownLog:
    """A placeholder for a log whose location is unknown. Every method raises ToolError.

    It is used when the stack's settings come from environment variables instead of --stack.
    """

    def refusals_since(self, start_time: float) -> Iterator[str]:
        raise ToolError(_UNKNOWN)

    def request_lines(self, request_id: str, start_time: float) -> Iterator[str]:
        raise ToolError(_UNKNOWN)

    def audit_lines(self) -> Iterator[str]:
        raise ToolError(_UNKNOWN)

    def admin_api_lines(self, start_time: float, end_time: float) -> Iterator[str]:
        raise ToolError(_UNKNOWN)

    def caller(self) -> str:
        raise ToolError(_UNKNOWN)

    def append(self, lines: Lines) -> None:
        raise ToolError(_UNKNOWN)
