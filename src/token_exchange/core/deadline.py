"""Enforces overall time limits on network calls.

Socket time-outs are not enough: they do not cover DNS look-ups, and they restart with every byte
received. So each network call runs in a worker thread, which the caller abandons at the deadline.
"""

import concurrent.futures
import math
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")

_ends_at: ContextVar[float] = ContextVar("ends_at", default=math.inf)
_stretch: ContextVar[float] = ContextVar("stretch", default=1)


@contextmanager
def stretched_time_limits(factor: float) -> Iterator[None]:
    """Makes every time limit that starts in the block `factor` times as long.

    The limits are chosen for AWS. The local stack needs longer ones, because its emulator shares
    the processor with whatever else the machine is doing.
    """
    previous = _stretch.set(factor)
    try:
        yield
    finally:
        _stretch.reset(previous)


def stretched(seconds: float) -> float:
    """Returns `seconds`, multiplied by the factor of any enclosing `stretched_time_limits`."""
    return seconds * _stretch.get()


def seconds_left() -> float:
    return _ends_at.get() - time.monotonic()


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Gives all network calls in the block a total of `seconds` to finish.

    If an enclosing `time_limit` block has an earlier deadline, that deadline still applies.
    """
    previous = _ends_at.set(min(_ends_at.get(), time.monotonic() + stretched(seconds)))
    try:
        yield
    finally:
        _ends_at.reset(previous)


@cache
def _workers(process_id: int) -> Executor:
    # Each process gets its own pool, because a forked child does not inherit its parent's threads.
    # Do not import ThreadPoolExecutor at the top of this file. That import fails after the main
    # thread has ended, and a back end's worker thread may import this module at such a time.
    return concurrent.futures.ThreadPoolExecutor(max_workers=256)


def in_background(work: Callable[[], T]) -> Future[T]:
    """Starts `work` in a thread, under the caller's time limit.

    Wait for the result before the handler returns, because Lambda then freezes all threads.
    """
    return _workers(os.getpid()).submit(copy_context().run, work)


def finish_within(seconds: float, work: Callable[[], T]) -> T:
    """Returns the result of `work`, or raises TimeoutError after `seconds`."""
    # `work` inherits this deadline, so it can stop retrying once the caller has stopped waiting.
    with time_limit(seconds):
        raise_if_past_deadline()
        return in_background(work).result(seconds_left())


def raise_if_past_deadline() -> None:
    if seconds_left() <= 0:
        raise TimeoutError


def run_in_parallel(first: Callable[[], T], second: Callable[[], U]) -> tuple[T, U]:
    """Runs both functions and waits for both. If both fail, raises the error from `first`."""
    running = in_background(first)
    try:
        second_result = second()
    except Exception:  # This does not catch KeyboardInterrupt, so Ctrl-C does not wait for `first`.
        running.result()
        raise
    return running.result(), second_result
