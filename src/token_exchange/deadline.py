"""Time limits that hold whatever the other side does.

Socket time-outs are not enough: they miss a slow name look-up, and every byte that drips in
starts them anew. So each outside call runs in a thread, and its caller stops waiting in time.
"""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Thread
from typing import TypeVar

T = TypeVar("T")

_ends_at: ContextVar[float] = ContextVar("ends_at", default=math.inf)


def seconds_left() -> float:
    return _ends_at.get() - time.monotonic()


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Bound all outside calls in the block together. An inner limit cannot extend an outer one."""
    previous = _ends_at.set(min(_ends_at.get(), time.monotonic() + seconds))
    try:
        yield
    finally:
        _ends_at.reset(previous)


def in_background(work: Callable[[], T]) -> Future[T]:
    """Start `work` under the caller's time limit. Lambda freezes threads, so await the result."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:  # noqa: BLE001 - raised again by future.result()
            future.set_exception(error)

    Thread(target=copy_context().run, args=(run,), daemon=True).start()
    return future


def finish_within(seconds: float, work: Callable[[], T]) -> T:
    """The result of `work`, or TimeoutError."""
    allowed = min(seconds, seconds_left())
    if allowed <= 0:
        raise TimeoutError
    return in_background(work).result(allowed)
