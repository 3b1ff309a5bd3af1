"""Processes many tenants in small parallel batches, because each needs several calls to AWS."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import wait
from functools import partial
from typing import TypeVar

from token_exchange.core.deadline import in_background
from token_exchange_tools.operations.stack.changes import Change, Plan
from token_exchange_tools.operations.stack.operator import Operator

T = TypeVar("T")
R = TypeVar("R")

Progress = Callable[[], None]  # Called once for each finished item, to advance a progress bar.

_AT_A_TIME = 8  # This must stay below the size of botocore's connection pool, which is 10.


def in_batches(work: Callable[[T], R], values: Sequence[T]) -> Iterator[R]:
    """Runs `work` on each value, several at a time, and yields the results in order."""
    for start in range(0, len(values), _AT_A_TIME):
        running = [
            in_background(partial(work, each)) for each in values[start : start + _AT_A_TIME]
        ]
        try:
            wait(running)
        except KeyboardInterrupt:
            # Give the running changes a second to finish, so that their outcome is known.
            wait(running, timeout=1)
            raise
        yield from (each.result() for each in running)


def apply_each(
    operator: Operator,
    make_plan: Callable[[T], Plan[R]],
    values: Mapping[str, T],
    progress: Progress,
) -> dict[str, R]:
    """Applies a separate change for each value. Returns the results under the same keys."""
    results: dict[str, R] = {}
    changes = [Change(operator, partial(make_plan, each)) for each in values.values()]
    try:
        for name, result in zip(values, in_batches(Change.apply, changes), strict=True):
            results[name] = result
            progress()
    except KeyboardInterrupt:
        # Ctrl-C interrupts only this thread. The others may still be waiting for their writes.
        for change in changes:
            change.abandon()
        raise
    return results
