"""Stretches the time limits in tests, so that the tests pass on a busy machine."""

from contextvars import ContextVar

from token_exchange.core import deadline
from token_exchange_tools.local.stack.emulator import PATIENCE

# Put this line first in a Python program that a test starts, to stretch that program's limits too.
PATIENT_PROGRAM = (
    "import contextvars, token_exchange.core.deadline as deadline;"
    f"deadline._stretch = contextvars.ContextVar('stretch', default={PATIENCE})\n"
)


def stretch_time_limits_in_every_thread():
    # `stretched_time_limits` would not reach the threads that tests and their servers start.
    deadline._stretch = ContextVar("stretch", default=PATIENCE)


def real_time_limits():
    """Returns a context manager in which the deployed time limits apply.

    Put only the step that should time out into the block, and warm the instance up before it.
    """
    return deadline.stretched_time_limits(1)
