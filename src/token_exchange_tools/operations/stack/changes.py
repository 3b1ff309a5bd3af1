"""How a command changes the table."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from token_exchange.aws.calls import until_written
from token_exchange.core.errors import Outage
from token_exchange_tools.common.errors import ToolError

T = TypeVar("T")


def carry_out(attempt: Callable[[], T]) -> T:
    """`attempt` reads, decides and writes, and must be harmless once its work is done."""
    with suppress(Outage):
        return until_written(attempt)
    # The write may have worked although its reply was lost. A second attempt finds that out.
    try:
        return until_written(attempt)
    except Outage as outage:
        raise ToolError(
            f"{outage.description}\nThe change may or may not have been made. "
            "Run this again: that is safe either way."
        ) from None
