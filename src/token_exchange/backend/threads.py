"""Puts a time limit on a network call inside a back end's process.

`core.deadline` does this for the Lambda function, but does not suit a back end. Its thread pool
delays the process's exit and stops with the main thread, and a test can freeze its clock.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from importlib.util import module_from_spec
from typing import TypeVar

from token_exchange.core.deadline import stretched

T = TypeVar("T")

# A clock that keeps running when a test freezes the time with freezegun. freezegun patches the
# imported `time` module, so this clock comes from a fresh copy of the module.
real_monotonic: Callable[[], float] = module_from_spec(time.__spec__).monotonic


def finish_in_own_thread(seconds: float, work: Callable[[], T]) -> T:
    """Returns the result of `work`, or raises TimeoutError after `seconds`."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:  # noqa: BLE001 - `result` raises it in the caller's thread
            outcome.set_exception(error)

    try:
        threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
    except RuntimeError:
        # Python 3.12 cannot start a thread after the main thread has ended, so use this thread.
        run()
    return outcome.result(stretched(seconds))
