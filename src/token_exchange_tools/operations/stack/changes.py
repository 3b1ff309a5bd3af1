"""Applies a change to the table, and reports whether the change was made.

A write that fails with a time-out or an HTTP 500 may still have been applied. After such a write,
this module reads the table again to find out. If the outcome is still unknown, it tells the
operator.
"""

import threading
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from botocore.exceptions import ConnectTimeoutError, EndpointConnectionError, ProxyConnectionError

from token_exchange.aws.calls import retry_on_conflict
from token_exchange.core.errors import Refusal
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.failures import RUN_AGAIN_LATER, AwsFailure
from token_exchange_tools.operations.stack.operator import Operator

T = TypeVar("T")

_NEVER_SENT = (ConnectTimeoutError, EndpointConnectionError, ProxyConnectionError)
_SUBJECT_FIELDS = ("tenant_id", "issuer", "key_url", "erasure")

# The current thread's attempt to apply a change.
_current_attempt: "ContextVar[_Attempt[Any] | None]" = ContextVar("attempt", default=None)


@dataclass(frozen=True)
class Plan(Generic[T]):
    """A change that a command has decided on after reading the table."""

    result: T  # The value that `apply_change` returns if this plan is applied.
    write: Callable[[], object] | None = None  # `write` is None if the table needs no change.
    # The fields of the audit entry, which describe the table's state after the change. Set them
    # even if `write` is None, because `confirms` compares them.
    audit_fields: Mapping[str, object] = field(default_factory=dict)

    def confirms(self, earlier: "Plan[T]") -> bool:
        """Returns whether this plan has the same end result as an earlier attempt's plan."""
        return bool(self.audit_fields) and self.audit_fields.items() <= earlier.audit_fields.items()


@dataclass
class _Attempt(Generic[T]):
    plan: Plan[T]
    has_ended: Callable[[], bool]
    # One entry for each write request that was sent. The entry is False if DynamoDB certainly
    # rejected the request, and True if it may have applied it.
    sent_writes: list[bool] = field(default_factory=list)


def apply_change(operator: Operator, make_plan: Callable[[], Plan[T]]) -> T:
    """Changes the table, and records the change in the audit log.

    `make_plan` reads the table and returns the change to make. If the write fails, for example
    because someone else changed the same item, `make_plan` is called again for a new attempt.
    """
    return Change(operator, make_plan).apply()


class Change(Generic[T]):
    """One run of `apply_change`. After Ctrl-C, the main thread stops it with `abandon`."""

    def __init__(self, operator: Operator, make_plan: Callable[[], Plan[T]]) -> None:
        self._operator, self._make_plan = operator, make_plan
        self._attempts: list[_Attempt[T]] = []
        # The first thread to take this lock records the outcome. No write is sent after that.
        self._ended = threading.Lock()

    def apply(self) -> T:
        try:
            final = self._write_with_retries()
        except BaseException as error:  # This includes Ctrl-C.
            self.abandon()
            if _maybe_applied(self._attempts) and isinstance(error, ToolError | Refusal):
                raise ToolError(
                    f"{error}\nThe change may or may not have been made. {RUN_AGAIN_LATER}"
                ) from None
            raise
        if not self._ended.acquire(blocking=False):
            return final.result  # The change was abandoned, so it is already recorded as in doubt.

        uncertain = _maybe_applied(self._attempts[:-1])
        self._attempts.clear()  # A large import would otherwise keep every plan in memory.
        unconfirmed = [plan for plan in uncertain if not final.confirms(plan)]
        self._record_in_doubt(unconfirmed)
        for plan in unconfirmed:
            self._operator.warn(
                f"A change to {subject_of(plan.audit_fields)} may or may not have been made: AWS "
                "gave no clear answer, and the same data changed at that time. Check it with "
                "'tenants show'."
            )
        if not final.write:
            # An earlier attempt may have timed out although DynamoDB applied it. If the table
            # already has that attempt's result, report that attempt as the successful one.
            final = next(filter(final.confirms, reversed(uncertain)), final)
        if final.write:
            self._operator.record(**final.audit_fields)
        return final.result

    def abandon(self) -> None:
        """Prevents further writes, and records the writes that may have been applied."""
        if self._ended.acquire(blocking=False):
            self._record_in_doubt(_maybe_applied(self._attempts))

    def _write_with_retries(self) -> Plan[T]:
        try:
            return retry_on_conflict(self._attempt)
        except AwsFailure:
            if not any(attempt.plan.write for attempt in self._attempts):
                raise
            # DynamoDB may have applied the write despite the failure. Try once more: the new
            # attempt reads the table again, and writes only if the change is still needed.
            return retry_on_conflict(self._attempt)

    def _attempt(self) -> Plan[T]:
        attempt = _Attempt(self._make_plan(), self._ended.locked)
        self._attempts.append(attempt)
        previous = _current_attempt.set(attempt)
        try:
            if attempt.plan.write:
                attempt.plan.write()
        finally:
            _current_attempt.reset(previous)
        return attempt.plan

    def _record_in_doubt(self, plans: list[Plan[T]]) -> None:
        for audit_fields in dict.fromkeys(tuple(plan.audit_fields.items()) for plan in plans):
            self._operator.record(**dict(audit_fields), in_doubt=True)


def _maybe_applied(attempts: list[_Attempt[T]]) -> list[Plan[T]]:
    return [attempt.plan for attempt in attempts if any(attempt.sent_writes)]


def subject_of(audit_fields: Mapping[str, object]) -> str:
    """Names the tenant, URL or key that an audit entry is about."""
    names = (audit_fields.get(name) for name in _SUBJECT_FIELDS)
    return " at ".join(str(name) for name in names if name)


def track_writes(client: Any) -> None:
    """Registers boto3 event handlers that keep the current attempt's `sent_writes` up to date."""
    for operation in ("PutItem", "DeleteItem", "TransactWriteItems"):
        for event, handler in (("before-send", _note_sent), ("response-received", _note_response)):
            name = f"{event}.dynamodb.{operation}"
            client.meta.events.register(name, handler, unique_id=f"{__name__}.{name}")


def _note_sent(**_: Any) -> None:
    if attempt := _current_attempt.get():
        # Another thread may call `abandon` at any time, and it reports the writes in `sent_writes`.
        # Append first and check second, so that no write can be sent without being reported.
        attempt.sent_writes.append(True)
        if attempt.has_ended():
            raise ToolError("The change was abandoned.")


def _note_response(exception: Exception | None, response_dict: Any, **_: Any) -> None:
    is_rejected = response_dict and 400 <= response_dict["status_code"] < 500
    attempt = _current_attempt.get()
    if attempt and attempt.sent_writes and (is_rejected or isinstance(exception, _NEVER_SENT)):
        attempt.sent_writes[-1] = False
