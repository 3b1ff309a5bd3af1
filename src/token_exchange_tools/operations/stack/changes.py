"""How a command changes the table, and what it can say if AWS fails meanwhile."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

from botocore.exceptions import ConnectTimeoutError, EndpointConnectionError, ProxyConnectionError

from token_exchange.aws.calls import until_written
from token_exchange.core.errors import Outage
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.failures import RUN_AGAIN, AwsFailure

T = TypeVar("T")

_NEVER_SENT = (ConnectTimeoutError, EndpointConnectionError, ProxyConnectionError)

# What a change will have done, and the writing of it. None if there is nothing to write.
Plan = tuple[T, Callable[[], object] | None]

# For the change that this thread is making, each write that it has sent: whether it may have
# gone through. The SDK's retries count, because the last answer says nothing about earlier tries.
_writes: ContextVar[list[bool]] = ContextVar("writes")


def carry_out(attempt: Callable[[], T]) -> T:
    """`attempt` reads, decides and writes, and must be harmless once its work is done."""
    writes: list[bool] = []
    previous = _writes.set(writes)
    try:
        try:
            return until_written(attempt)
        except AwsFailure:
            if not writes:
                raise
            return until_written(attempt)  # It finds out whether the write has worked after all.
    except (AwsFailure, Outage) as failure:
        doubt = "The change may or may not have been made. " if any(writes) else ""
        raise ToolError(f"{failure}\n{doubt}{RUN_AGAIN}") from None
    finally:
        _writes.reset(previous)


def carry_out_plan(make_plan: Callable[[], Plan[T]]) -> T:
    """For a change whose result is reported, which a lost reply must not turn into "no change"."""
    intended: list[T] = []

    def attempt() -> T:
        result, write = make_plan()
        if write:
            intended.append(result)
            write()
        return intended[-1] if intended and (write or any(_writes.get())) else result

    return carry_out(attempt)


def count_writes(client: Any) -> None:
    for operation in ("PutItem", "DeleteItem", "TransactWriteItems"):
        for event, handler in (("before-send", _note_sent), ("response-received", _note_answer)):
            name = f"{event}.dynamodb.{operation}"
            client.meta.events.register(name, handler, unique_id=f"{__name__}.{name}")


def _note_sent(**_: Any) -> None:
    _writes.get([]).append(True)


def _note_answer(exception: Exception | None, response_dict: Any, **_: Any) -> None:
    is_refused = response_dict and 400 <= response_dict["status_code"] < 500
    if (writes := _writes.get([])) and (is_refused or isinstance(exception, _NEVER_SENT)):
        writes[-1] = False
